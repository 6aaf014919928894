"""Carrying out an experiment's runs: resuming, showing progress and writing the manifest."""

import json
import os
import platform
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, timezone
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from edgebasin.experiments.cluster import run_on_cluster
from edgebasin.experiments.journal import VERSION, Journal
from edgebasin.experiments.runs import Run, code_digest
from edgebasin.experiments.workers import run_here
from edgebasin.planning import api
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import say
from edgebasin.version import __version__

Row = dict[str, Any]

_SECONDS_BETWEEN_LINES = 5.0


class Trial(NamedTuple):
    """A run and the columns that name it in the results. Trials may share a run."""

    labels: Row
    run: Run


@dataclass(frozen=True)
class ExecutionOptions:
    """Where the runs happen and where their results go."""

    folder: Path
    workers: int | None = None  # None: one for each core
    scheduler: str | None = None
    fresh: bool = False  # run again what the journal holds already

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise EdgebasinError(f"--workers must be 1 or more, not {self.workers}")
        if self.workers and self.scheduler:
            raise EdgebasinError(
                "--workers is for this machine; with --scheduler the cluster decides"
            )


def run_trials(trials: Sequence[Trial], execution: ExecutionOptions) -> list[Row]:
    """One row for each trial, in their order."""
    keys = {run: run.key() for run in dict.fromkeys(trial.run for trial in trials)}
    with Journal(execution.folder) as journal:
        waiting = [run for run, key in keys.items() if execution.fresh or not journal.is_done(key)]
        if kept := len(keys) - len(waiting):
            say(f"{kept:,} of {len(keys):,} runs are in {execution.folder} already")
        if waiting:
            _carry_out(waiting, keys, journal, execution)
    return [
        {"applications": run.parameters.applications, **labels, "seed": run.seed}
        | journal.results[keys[run]]
        for labels, run in trials
    ]


def _carry_out(
    waiting: list[Run], keys: dict[Run, str], journal: Journal, execution: ExecutionOptions
) -> None:
    if execution.scheduler:
        finished = run_on_cluster(waiting, execution.scheduler)
    else:
        if not api.kernels_compiled() and any(run.needs_kernels for run in waiting):
            api.warm_up_for(["auto"])  # once here, and not in every worker
        finished = run_here(waiting, execution.workers or len(os.sched_getaffinity(0)))
    console, total = Console(stderr=True), len(keys)
    bar = Progress(
        "runs", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True),
        console=console, disable=not sys.stderr.isatty(), speed_estimate_period=900,
    )  # fmt: skip
    said = time.monotonic()
    with closing(finished), bar:
        task = bar.add_task("", total=total, completed=total - len(waiting))
        for done, (run, result) in enumerate(finished, total - len(waiting) + 1):
            journal.append(keys[run], result)
            bar.advance(task)
            is_step = 20 * done // total > 20 * (done - 1) // total
            if bar.disable and is_step and time.monotonic() - said > _SECONDS_BETWEEN_LINES:
                said = time.monotonic()
                say(f"{done:,} of {total:,} runs")


def write_manifest(folder: Path, **experiment: object) -> None:
    """What someone needs to repeat the experiment."""
    packages = {name: metadata.version(name) for name in ("numpy", "numba", "topohub")}
    manifest = {
        "version": VERSION,
        **experiment,
        "versions": {"edgebasin": __version__, "python": platform.python_version(), **packages},
        "code_digest": code_digest(),
        "machine": {"platform": platform.platform(), "cores": len(os.sched_getaffinity(0))},
        "finished": datetime.now(timezone.utc).isoformat(timespec="seconds"),
    }
    (folder / "manifest.json").write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
