"""Deadlines, link capacity and changing rates, and batches that must not fall off a cliff.

Run by hand: python -m tests.benchmarks.planner_limits [PART ...]
The parts are single, tight, crowded, large and averages.
"""

import sys
from statistics import mean, median

from edgebasin import plan
from edgebasin.planning.api import warm_up
from tests.benchmarks.planner_tools import drawn, gap, headings, row, timed, verdict

DEADLINE = {"delay": (1, 5), "function_delay": (0, 2), "slack": (1, 1.4)}
RATIO = {"ratio": (0.1, 2)}
NARROW = {"link_capacity": (10, 120), "rate": (4, 20)}
MIXES = {
    "deadline": DEADLINE,
    "ratio": RATIO,
    "link capacity": NARROW,
    "all three": DEADLINE | RATIO | NARROW,
}
CROWD = {"applications": 100, "sources": (4, 4)}
CROWDS = {
    "links": CROWD | {"link_capacity": (20, 60)},
    "all limits": CROWD | DEADLINE | {"slack": (1.3, 2.5), "ratio": (0.25, 1.5)}
    | {"link_capacity": (25, 70), "capacity": (600, 1200)},
}  # fmt: skip
LARGE = {"applications": 1000, "ratio": (0.25, 1.5), **DEADLINE, "slack": (1.1, 2)}


def single():
    return singles(MIXES, 60)


def tight():
    """Cloudlets that hold only a few instances each."""
    return singles(
        {"all three, small cloudlets": MIXES["all three"] | {"capacity": (100, 400)}}, 30
    )


def singles(mixes, instances):
    headings(
        "limits", "median", "mean", "worst", "planned", "proven impossible", "undecided",
        "within 0.2%", "worst gap",
    )  # fmt: skip
    medians, is_exact = [], True
    for name, changes in mixes.items():
        aggregates = ["sum"] if "replies" in changes else ["sum", "max", "min"]
        scenarios = [
            drawn(seed, aggregate=aggregates[seed % len(aggregates)], **changes)
            for seed in range(instances)
        ]
        seconds, plans = zip(*(timed(plan, each) for each in scenarios), strict=True)
        gaps = [gap(each) for each in plans if each.slices]
        impossible = sum(each.admission_bound == 0 for each in plans)
        near = sum(each <= 0.002 for each in gaps)
        row(
            name, *(f"{1000 * of(seconds):.0f} ms" for of in (median, mean, max)), len(gaps),
            impossible, instances - len(gaps) - impossible, near, f"{max(gaps):.3%}",
        )  # fmt: skip
        medians.append(median(seconds))
        is_exact &= near + impossible == instances
    rows = ", ".join(mixes)
    return {f"a median of 50 ms: {rows}": max(medians) <= 0.05, f"within 0.2%: {rows}": is_exact}


def batch_row(name, scenario):
    seconds, made = timed(plan, scenario)
    short = 1 - len(made.slices) / made.admission_bound
    row(
        name, f"{seconds:.1f} s", len(made.slices), made.admission_bound, f"{short:.1%}",
        f"{gap(made):.1%}", len(plan(scenario, "paper").slices),
    )  # fmt: skip
    return seconds, short


def batch_headings(name):
    headings(name, "time", "admitted", "bound", "below it", "gap in cost", "`paper` admits")


def crowded(instances=3):
    batch_headings("100 applications on 30 nodes")
    shortfalls = [
        batch_row(f"{name}, seed {seed}", drawn(seed, 30, aggregate=aggregate, **changes))[1]
        for name, changes in CROWDS.items()
        for seed, aggregate in zip(range(instances), ("sum", "max", None), strict=False)
    ]
    return {
        f"3% from the admission bound on average: {mean(shortfalls):.1%}": mean(shortfalls) <= 0.03
    }


def large():
    batch_headings("1,000 applications on 250 nodes")
    rows = [
        batch_row(name, drawn(0, **LARGE, link_capacity=links, capacity=cloudlets))
        for name, links, cloudlets in (
            ("room for most", (300, 900), (30_000, 60_000)),
            ("crowded", (60, 180), (1000, 2000)),
        )
    ]
    seconds, short = map(max, zip(*rows, strict=True))
    return {"1,000 applications in 60 s": seconds <= 60, "within 8% of the bound": short <= 0.08}


def averages():
    headings("three `avg` applications of 12 sources", "time", "gap")
    targets = {}
    for nodes, allowed in ((250, 3), (2500, 20)):
        scenario = drawn(0, nodes, applications=3, sources=(12, 12), aggregate="avg")
        seconds, made = timed(plan, scenario)
        row(f"{nodes:,} nodes", f"{seconds:.1f} s", f"{gap(made):.1%}")
        targets[f"{nodes:,} nodes in {allowed} s"] = seconds <= allowed
    return targets


def main(*chosen):
    warm_up()
    targets = {}
    for part in (single, tight, crowded, large, averages):
        if not chosen or part.__name__ in chosen:
            targets |= part()
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
