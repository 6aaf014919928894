"""One application at 250 nodes: `auto` against Algorithm 3 written plainly on NetworkX.

Run by hand: python -m tests.benchmarks.planner_single [INSTANCES]
"""

import sys
from dataclasses import replace
from statistics import mean, median

from edgebasin import plan
from edgebasin.planning.api import warm_up
from tests.benchmarks.planner_tools import drawn, gap, headings, row, timed, verdict
from tests.unit.planning.instances import AGGREGATES
from tests.unit.planning.plain_paper import PlainPaper

VARIATIONS = {
    "4-8 sources": {},
    "cloudlets up to 80% busy": {"busy": (0, 0.8)},
    "rates x5": {"rate": (10, 50)},
    "12 sources": {"sources": (12, 12)},
}


def baseline_seconds(scenario):
    """Algorithm 3 alone: building its graph and validating its tree are not counted."""
    return timed(PlainPaper(scenario).algorithm_3, scenario.applications[0])[0]


def speed(instances):
    headings("aggregate", "baseline", "`paper`", "`auto`, mean", "median", "worst", "speed-up")
    times = {}
    for aggregate in AGGREGATES:
        scenarios = [drawn(seed, aggregate=aggregate) for seed in range(instances)]
        times[aggregate] = [
            (baseline_seconds(each), timed(plan, each, "paper")[0], timed(plan, each)[0])
            for each in scenarios
        ]
    times["all"] = [each for rows in times.values() for each in rows]
    for name, rows in times.items():
        plain, paper, auto = zip(*rows, strict=True)
        figures = mean(plain), mean(paper), mean(auto), median(auto), max(auto)
        speed_up = sum(plain) / sum(auto)
        row(name, *(f"{1000 * each:.1f} ms" for each in figures), f"{speed_up:.0f}x")
    return {"30 times faster than the baseline": speed_up >= 30}


def quality(instances):
    headings(
        "instances", "aggregate", "mean time", "proven optimal", "mean gap", "worst gap",
        "cost / `paper`", "cost / `consolidated`",
    )  # fmt: skip
    worst_gap = worst_ratio = 0.0
    for name, changes in VARIATIONS.items():
        for aggregates in (("sum", "max", "min"), ("avg",)):
            scenarios = [
                drawn(seed, aggregate=aggregates[seed % len(aggregates)], **changes)
                for seed in range(instances)
            ]
            seconds, plans = zip(*(timed(plan, each) for each in scenarios), strict=True)
            gaps = [gap(each) for each in plans]
            ratios = [
                [
                    ours.cost.total / plan(scenario, rival).cost.total
                    for ours, scenario in zip(plans, scenarios, strict=True)
                ]
                for rival in ("paper", "consolidated")
            ]
            row(
                name, ", ".join(aggregates), f"{1000 * mean(seconds):.1f} ms",
                f"{sum(each < 1e-9 for each in gaps)}/{instances}",
                f"{mean(gaps):.3%}", f"{max(gaps):.3%}", *(f"{mean(each):.3f}" for each in ratios),
            )  # fmt: skip
            worst_ratio = max(worst_ratio, *map(max, ratios))
            worst_gap = max(worst_gap, 0 if "avg" in aggregates else max(gaps))
    return {
        "sum, max and min within 0.2% of the bound": worst_gap <= 0.002,
        "never more expensive than paper or consolidated": worst_ratio <= 1 + 1e-9,
    }


def averages(instances):
    """Whether the gap that `auto` leaves with avg lies in its plan or in its bound."""
    headings("avg by", "mean time", "proven optimal", "worst gap", "worst cost / `thorough`")
    scenarios = [drawn(seed, aggregate="avg") for seed in range(instances)]
    runs = {name: [timed(plan, each, name) for each in scenarios] for name in ("auto", "thorough")}
    best = [made.cost.total for _, made in runs["thorough"]]
    for name, results in runs.items():
        seconds, plans = zip(*results, strict=True)
        excess = max(made.cost.total / cost for made, cost in zip(plans, best, strict=True))
        row(
            f"`{name}`", f"{1000 * mean(seconds):.1f} ms",
            f"{sum(gap(made) < 1e-9 for made in plans)}/{instances}",
            f"{max(map(gap, plans)):.3%}", f"{excess:.4f}",
        )  # fmt: skip


def ties(instances):
    """On an idle network, `consolidated` finds all cloudlets equally loaded."""
    headings("`consolidated` breaks the tie for", "`paper` / `consolidated`")
    for name, used in (("the source", 0), ("the largest cloudlet", 1e-6)):
        totals = {"paper": 0.0, "consolidated": 0.0}
        for scenario in (drawn(seed, degree=4) for seed in range(instances)):
            nodes = tuple(replace(node, used=used) for node in scenario.network.nodes)
            scenario = replace(scenario, network=replace(scenario.network, nodes=nodes))
            for algorithm in totals:
                totals[algorithm] += plan(scenario, algorithm).cost.total
        row(name, f"{totals['paper'] / totals['consolidated']:.3f}")


def main(instances=30):
    warm_up()
    targets = speed(instances) | quality(instances)
    averages(instances)
    ties(4 * instances)
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
