"""Bounds for many sources, on random scenarios and on the PACE 2018 Steiner tree instances.

Run by hand: python -m tests.benchmarks.planner_bounds [--pace FOLDER [--only FIRST LAST]]

FOLDER is a checkout of github.com/PACE-challenge/SteinerTree-PACE-2018-instances, which has
`Track1/*.gr` and their optima in `track1.csv`.
"""

import argparse
import csv
import sys
from pathlib import Path
from statistics import median

import networkx as nx

from edgebasin import Application, from_graph, plan
from edgebasin.planning.api import warm_up
from tests.benchmarks.planner_tools import drawn, gap, headings, row, timed, verdict

DEADLINE = {"delay": (1, 5), "function_delay": (0, 2), "slack": (1, 1.4)}
WIDEST = {"sum": 0.055, "max": 0.01, "min": 0.15, "avg": 0.5}
WIDEST_TIMED, WIDEST_BATCH = 0.1, 0.15
SEEDS = range(5)


def singles():
    headings("aggregate", "sources", "nodes", "median gap", "worst gap", "worst time")
    rows = [(name, {}, widest) for name, widest in WIDEST.items()]
    rows += [(name, DEADLINE, max(widest, WIDEST_TIMED)) for name, widest in WIDEST.items()]
    targets = {}
    for aggregate, limits, widest in rows:
        name = aggregate + ", with a deadline" * bool(limits)
        for sources, nodes in ((25, 125), (60, 250)):
            options = {"sources": (sources, sources), "aggregate": aggregate} | limits
            runs = [timed(plan, drawn(seed, nodes, **options)) for seed in SEEDS]
            gaps, slowest = [gap(made) for _, made in runs], max(each for each, _ in runs)
            row(name, sources, nodes, f"{median(gaps):.1%}", f"{max(gaps):.1%}", f"{slowest:.1f} s")
            is_met = max(gaps) <= widest and slowest <= 5
            targets[f"{name}, {sources} sources: {widest:.1%} in 5 s"] = is_met
    return targets


def batches():
    headings("20 applications of 20 to 30 sources on 125 nodes", "gap", "time")
    gaps = []
    for name, limits in (("no limits", {}), ("deadlines", DEADLINE)):
        options = {"applications": 20, "sources": (20, 30), "capacity": (3000, 6000)} | limits
        seconds, made = timed(plan, drawn(0, 125, **options))
        row(name, f"{gap(made):.1%}", f"{seconds:.1f} s")
        gaps.append(gap(made))
    return {f"batches within {WIDEST_BATCH:.0%}": max(gaps) <= WIDEST_BATCH}


def read_steiner(path):
    """The first terminal is the destination, and the others are sources of rate 1."""
    graph, terminals = nx.Graph(), []
    for kind, *numbers in filter(None, map(str.split, path.read_text().splitlines())):
        if kind == "E":
            graph.add_edge(*numbers[:2], price=float(numbers[2]))
        elif kind == "T":
            terminals += numbers
    tree = Application("tree", terminals[0], dict.fromkeys(terminals[1:], 1), (), "max")
    return from_graph(graph, [tree], capacity=0)


def pace(folder, first, last):
    lines = (folder / "track1.csv").read_text().splitlines()[1:]
    headings("instance", "nodes", "terminals", "above the optimum", "gap", "time")
    results = []
    for name, optimum in list(csv.reader(lines))[first - 1 : last]:
        scenario = read_steiner(folder / "Track1" / name.strip())
        seconds, made = timed(plan, scenario)
        excess, terminals = made.cost.total / float(optimum) - 1, scenario.applications[0].sources
        row(
            name.strip(), len(scenario.network.nodes), len(terminals) + 1, f"{excess:.2%}",
            f"{gap(made):.2%}", f"{seconds:.1f} s",
        )  # fmt: skip
        results.append((excess, gap(made), seconds, made.lower_bound / float(optimum)))
    excesses, gaps, times, bounds = zip(*results, strict=True)
    print(f"\n{sum(each < 1e-9 for each in excesses)} optimal, {gaps.count(0)} proven so")
    return {
        "no bound above its optimum": max(bounds) <= 1 + 1e-9,
        f"a median gap under 0.5%: {median(gaps):.2%}, at worst {max(gaps):.1%}": median(gaps)
        < 5e-3,
        f"at most 1% above the optimum: {max(excesses):.2%}": max(excesses) <= 0.01,
        f"10 s each: {max(times):.1f} s, in the median {median(times):.2f} s": max(times) <= 10,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pace", type=Path, metavar="FOLDER")
    parser.add_argument("--only", type=int, nargs=2, default=(1, 200), metavar=("FIRST", "LAST"))
    options = parser.parse_args()
    warm_up()
    return verdict(pace(options.pace, *options.only) if options.pace else singles() | batches())


if __name__ == "__main__":
    sys.exit(main())
