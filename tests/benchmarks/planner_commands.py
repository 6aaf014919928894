"""Whole commands: the first compilation, start-up, and batches of 1,000 and 10,000 applications.

Run by hand: python -m tests.benchmarks.planner_commands [BATCH_SCENARIO ...]
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from statistics import mean

from edgebasin import load_scenario, plan
from edgebasin.model.plans import optimality_gap
from edgebasin.planning.api import warm_up
from edgebasin.scenario.writing import json_text, scenario_to_json
from tests.benchmarks.planner_tools import command, drawn, headings, row, timed, verdict
from tests.unit.planning.plain_paper import PlainPaper

SMALL = Path(__file__).parents[2] / "topologies/examples/cameras.yaml"
SIZES = (1000, 10_000)
# The larger batch has the same load on each cloudlet, or it would be a different problem.
CAPACITY_EACH = (30, 60)  # MHz for each application


def start_up(folder):
    headings("command", "CPU", "elapsed", "memory")
    runs = {
        "`plan`, first run": first_run(folder),
        "`plan`": min(command("plan", SMALL) for _ in range(3)),
        "`plan --algorithm consolidated`": command("plan", SMALL, "--algorithm", "consolidated"),
        "`--help`": min(command("--help") for _ in range(3)),
    }
    for name, run in runs.items():
        row(name, f"{run.seconds:.2f} s", f"{run.elapsed:.2f} s", f"{run.megabytes:.0f} MB")
    return {
        "a small plan in about a second": runs["`plan`"].seconds < 1.25,
        "--help at once": runs["`--help`"].seconds < 0.4,
    }


def first_run(folder):
    """A copy of the package has no compiled kernels."""
    root, skipped = Path(__file__).parents[2], shutil.ignore_patterns("__pycache__")
    shutil.copytree(root / "controller/edgebasin", folder / "edgebasin", ignore=skipped)
    shutil.copytree(root / "topologies", folder / "edgebasin/topologies", ignore=skipped)
    places = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")}
    return command("plan", SMALL, environment=os.environ | places)


def batch(path):
    """Print a row; return the run, and its time as a share of one baseline call each."""
    scenario, run = load_scenario(path), command("plan", path, "--json")
    made, count = json.loads(run.output), len(scenario.applications)
    plain = PlainPaper(scenario)
    baseline = count * mean(timed(plain.algorithm_3, app)[0] for app in scenario.applications[:30])
    total, rival = made["cost"]["total"], "-"
    if count <= SIZES[0]:
        paper = plan(scenario, "paper")
        rival = f"{len(paper.slices)}"
        if not paper.rejected:
            rival += f", {paper.cost.total / total - 1:.1%} more expensive"
    row(
        path.stem, f"{run.seconds:.1f} s", f"1/{baseline / run.seconds:.0f}",
        f"{run.megabytes:.0f} MB", f"{len(made['slices'])}/{count}",
        f"{optimality_gap(total, made['lower_bound']):.2%}", rival,
    )  # fmt: skip
    return run, run.seconds / baseline


def batches(folder, others):
    headings("batch", "CPU", "of baseline", "memory", "admitted", "gap", "`paper` admits")
    runs = []
    for count in SIZES:
        capacity = tuple(count * each for each in CAPACITY_EACH)
        path = folder / f"{count} applications.json"
        path.write_text(
            json_text(scenario_to_json(drawn(0, applications=count, capacity=capacity)))
        )
        runs.append(batch(path))
    for path in others:
        batch(path)
    (small, share), (large, _) = runs
    return {
        "1,000 applications in a tenth of 1,000 baseline calls": share <= 0.1,
        "1,000 applications in under 500 MB": small.megabytes < 500,
        "ten times the applications in about ten times as long": large.seconds < 13 * small.seconds,
    }


def main(paths):
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        return verdict(start_up(Path(folder)) | batches(Path(folder), paths))


if __name__ == "__main__":
    sys.exit(main(list(map(Path, sys.argv[1:]))))
