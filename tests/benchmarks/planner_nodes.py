"""Unlike nodes: prices, tags, resources, functions that are bound to an end, replies and values.

Run by hand: python -m tests.benchmarks.planner_nodes [PART ...]
The parts are single, tight and valued.
"""

import sys
from statistics import mean

from edgebasin import plan
from edgebasin.planning.api import warm_up
from tests.benchmarks.planner_limits import singles
from tests.benchmarks.planner_tools import drawn, gap, headings, row, timed, verdict

EDGE = {"capacity": (6000, 12_000), "clouds": 1, "delay": (1, 5)}
PRICES = EDGE | {"compute_price": (0.08, 0.25)}
TAGS = {"gpu_nodes": 0.1, "gpu_functions": 0.3}
MEMORY = {"memory": (2048, 16_384), "function_memory": (128, 1024)}
ENDS = {"at_source": 0.1, "at_destination": 0.1}
REPLIES = {"replies": (0.2, 2), "link_capacity": (60, 200)}
MIXES = {
    "prices": PRICES,
    "tags": EDGE | TAGS,
    "memory": EDGE | MEMORY,
    "ends": EDGE | ENDS,
    "replies": EDGE | REPLIES,
    "all but replies, with a deadline": PRICES | TAGS | MEMORY | ENDS | {"slack": (1.3, 3)},
}
SCARCE = {"memory": (512, 2048), "function_memory": (128, 1024)}


def single():
    return singles(MIXES, 60)


def tight():
    """Nodes whose memory holds only a few instances each."""
    return singles({"scarce memory": SCARCE}, 30)


def valued(instances=3):
    headings(
        "100 applications on 30 nodes", "time", "admitted", "value", "bound", "below it",
        "gap in cost", "`paper`'s value",
    )  # fmt: skip
    crowds = {
        "MHz": {"capacity": (400, 900)},
        "memory": {"memory": (1024, 8192), "function_memory": (128, 1024)} | TAGS,
    }
    shortfalls = []
    for name, changes in crowds.items():
        for seed in range(instances):
            scenario = drawn(seed, 30, applications=100, sources=(4, 4), value=(1, 10), **changes)
            seconds, made = timed(plan, scenario)
            shortfalls.append(1 - made.value / made.value_bound)
            row(
                f"short of {name}, seed {seed}", f"{seconds:.1f} s", len(made.slices),
                f"{made.value:.1f}", f"{made.value_bound:.1f}", f"{shortfalls[-1]:.1%}",
                f"{gap(made):.1%}", f"{plan(scenario, 'paper').value:.1f}",
            )  # fmt: skip
    return {f"3% from the value bound on average: {mean(shortfalls):.1%}": mean(shortfalls) <= 0.03}


def main(*chosen):
    warm_up()
    targets = {}
    for part in (single, tight, valued):
        if not chosen or part.__name__ in chosen:
            targets |= part()
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
