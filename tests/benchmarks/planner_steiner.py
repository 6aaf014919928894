"""Many sources: `auto` against NetworkX's `steiner_tree`, SteinerPy, and the paper's planners.

Run by hand: python -m tests.benchmarks.planner_steiner [--optima CSV] [SCENARIO ...]

A scenario is a Steiner tree problem if it has one application with `max`, no chain and all rates 1.
Without files, random ones are drawn. SteinerPy (`pip install steinerpy`) runs if it is installed.
"""

import argparse
import csv
import logging
import signal
import sys
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

from networkx.algorithms.approximation import steiner_tree

from edgebasin import load_scenario, plan, to_graph
from edgebasin.planning.api import warm_up
from tests.benchmarks.planner_tools import drawn, headings, row, timed, verdict
from tests.unit.planning.instances import AGGREGATES

STEINERPY_SECONDS = 10
TIME_LIMIT = 1.0


def by_networkx(graph, terminals):
    """The better of two runs: the first may import modules or collect garbage."""
    runs = [timed(steiner_tree, graph, terminals, method="mehlhorn") for _ in range(2)]
    return min(seconds for seconds, _ in runs), runs[0][1].size("weight")


def by_steinerpy(graph, terminals):
    """In a process that ends at a limit of CPU time, as SteinerPy's own limit is on the clock."""
    __import__("steinerpy")  # once, and not counted
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        try:
            return pool.submit(_solve_exactly, graph, terminals).result()
        except BrokenExecutor:
            return STEINERPY_SECONDS, None


def _solve_exactly(graph, terminals):
    from steinerpy import SteinerProblem

    logging.disable(logging.INFO)
    signal.setitimer(signal.ITIMER_PROF, STEINERPY_SECONDS)
    return timed(lambda: SteinerProblem(graph, [terminals]).get_solution(threads=1).objective)


def steiner(scenarios, optima):
    rivals = {"NetworkX": by_networkx}
    if find_spec("steinerpy"):
        rivals["SteinerPy"] = by_steinerpy
    headings("case", "nodes", "terminals", "reference", "`auto`", *rivals)
    worst = 0.0
    for name, scenario in scenarios.items():
        [application], graph = scenario.applications, to_graph(scenario.network)
        if (
            application.chain
            or application.aggregate != "max"
            or {1} != {*application.sources.values()}
        ):
            sys.exit(f"{name} is not a Steiner tree problem")
        for _, _, link in graph.edges(data=True):
            link["weight"] = link["price"]
        terminals = list(dict.fromkeys([application.destination, *application.sources]))
        seconds, made = timed(plan, scenario)
        results = [(seconds, made.cost.total)]
        results += [rival(graph, terminals) for rival in rivals.values()]
        best = optima.get(name) or min(cost for _, cost in results if cost)
        cells = [
            f"{f'+{max(cost / best - 1, 0):.2%}' if cost else 'stopped'}, {1000 * seconds:,.0f} ms"
            for seconds, cost in results
        ]
        if made.lower_bound and made.cost.total <= made.lower_bound * (1 + 1e-9):
            cells[0] += ", proven"
        row(name, len(graph), len(terminals), f"{best:.10g}", *cells)
        worst = max(worst, made.cost.total / best - 1)
    return {"within 2% of the reference on every Steiner case": worst <= 0.02}


def hundred_sources():
    headings(
        "100 sources, 1,000 nodes", "`auto`", f"with `--time-limit {TIME_LIMIT:g}`", "`paper`",
        "`consolidated`",
    )  # fmt: skip
    is_cheapest = True
    for aggregate in AGGREGATES:
        scenario = drawn(0, 1000, sources=(100, 100), aggregate=aggregate)
        seconds, best = timed(plan, scenario)
        others = [
            timed(plan, scenario, time_limit=TIME_LIMIT),
            timed(plan, scenario, "paper"),
            timed(plan, scenario, "consolidated"),
        ]
        excess = [(made.cost.total / best.cost.total - 1, each) for each, made in others]
        cells = (f"{more:+.1%}, {each:.2f} s" for more, each in excess)
        row(aggregate, f"{best.cost.total:.1f}, {seconds:.1f} s", *cells)
        is_cheapest &= all(more >= -1e-9 for more, _ in excess[1:])
    return {"never more expensive than paper or consolidated": is_cheapest}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--optima", type=Path, help="a CSV file: a heading, then name,optimum")
    options = parser.parse_args()
    lines = options.optima.read_text().splitlines()[1:] if options.optima else []
    scenarios = {path.stem: load_scenario(path) for path in options.scenarios} or {
        f"random-{count}": drawn(
            count, sources=(count, count), rate=(1, 1), chain=(0, 0), aggregate="max"
        )
        for count in (6, 12, 25, 50)
    }
    warm_up()
    optima = {name: float(optimum) for name, optimum, *_ in csv.reader(lines)}
    return verdict(steiner(scenarios, optima) | hundred_sources())


if __name__ == "__main__":
    sys.exit(main())
