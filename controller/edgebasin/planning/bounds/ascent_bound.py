"""The bound by dual ascent. It is tight for max; min and avg are taken at their lowest rate."""

import math
from typing import NamedTuple

import numpy as np

from edgebasin.planning.bounds.relaxation import Relaxation
from edgebasin.planning.context import PlanContext
from edgebasin.planning.kernels.arrays import HEAP_ENTRY, MAX, NONE, Array
from edgebasin.planning.kernels.dual_ascent import MARK, PROGRESS, Ascent, ascend

_MOST_SLACKS, _MOST_LEVELS = 8_000_000, 256
_WORK_PER_CLOCK_CHECK = 10_000_000


class Guide(NamedTuple):
    """A proven bound, and for each link how far its proof suggests using it, from 0 to 1."""

    bound: float
    links: Array


def ascent_bound(
    relaxation: Relaxation, context: PlanContext, work: float, patience: float
) -> Guide:
    """The bound holds wherever work or time runs out. It suggests links as far as they are paid."""
    layers, arcs = relaxation.layers, relaxation.arcs
    most = min(max(_MOST_SLACKS // max(len(arcs), 1), 1), _MOST_LEVELS)
    rates, levels = relaxation.levels(most if relaxation.app.aggregate == MAX else 1)
    ascent = Ascent(
        slack=relaxation.arc_costs(rates),
        levels=levels,
        patience=patience,
        marks=np.zeros(relaxation.vertices, MARK),
        settled=np.empty(relaxation.vertices, np.int64),
        heap=np.empty(len(arcs) + 2, HEAP_ENTRY),
        sources=np.zeros(len(levels) + 1, HEAP_ENTRY),
        progress=np.zeros(1, PROGRESS),
    )
    ascent.marks["waiting"] = NONE
    ascent.marks["waiting"][layers.starts] = levels
    ascent.sources["item"] = np.arange(len(ascent.sources))
    progress = ascent.progress[0]
    progress["waiting"] = len(levels)
    while progress["waiting"] and progress["work"] < work:
        ascend(layers, ascent, int(min(progress["work"] + _WORK_PER_CLOCK_CHECK, work)))
        if context.expired():
            break
    costs = arcs["price"] * rates[0]
    priced = np.flatnonzero((arcs["link"] != NONE) & (costs > 0) & (ascent.slack[:, 0] < math.inf))
    links = (relaxation.substrate.graph.price == 0).astype(np.float64)
    np.maximum.at(links, arcs["link"][priced], 1 - ascent.slack[priced, 0] / costs[priced])
    return Guide(float(progress["bound"]), links)
