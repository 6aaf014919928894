"""Allocating and filling the tables of lower bounds that guide the exact search."""

import math
from functools import cache
from itertools import product

import numpy as np

from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Substrate
from edgebasin.planning.jit.simd import LANES, MAX_ENTRY
from edgebasin.planning.kernels.arrays import AVG, App, Array
from edgebasin.planning.kernels.lower_bounds import BoundTables, Scratch, fill_rows, start_tables

MOST_ENTRIES = 50_000_000  # in each of two tables, of four bytes each
_MERGES_PER_WORK = 30  # entries merged in the time of one unit of work
_CACHE_LINE = 64  # bytes
_HEADROOM = 1.01  # keeps the upper bound itself below the largest entry
_MERGES_PER_CLOCK_CHECK = 100_000_000  # the work between two looks at the clock


def table_entries(instance: Instance, app: App) -> int:
    """The size of one layer of a table."""
    return _width(instance) << len(app.sources)


def table_work(instance: Instance, app: App) -> int:
    """Roughly what one layer of the tables takes, in the exact search's units of work."""
    sources: int = len(app.sources)
    return int(_width(instance) * (3**sources / _MERGES_PER_WORK + 2**sources))


def first_depth(instance: Instance, app: App) -> int:
    """One layer stands for all, unless they differ and there is room for a table each."""
    layers = len(app.gains)
    differ = app.least_gain < max(app.gains.tolist()) or app.restricted
    return layers if differ and layers * table_entries(instance, app) <= MOST_ENTRIES else 1


def fill_tables(
    instance: Instance,
    substrate: Substrate,
    app: App,
    depth: int,
    upper_bound: float,
    context: PlanContext,
    heuristic_weight: float,
) -> BoundTables | None:
    """Costs above `upper_bound` are not told apart. None if time runs out."""
    nodes, width, sources = instance.size, _width(instance), len(app.sources)
    layers, subsets = len(app.chain) + 1, 1 << sources
    rates = np.zeros(subsets)
    entries = depth * subsets * width  # whole vectors, so each part below is aligned too
    room = aligned_bytes(4 * (2 * entries + width * LANES)).view(np.int32)
    tables = BoundTables(
        depth=depth,
        width=width,
        unit=max(upper_bound * _HEADROOM / MAX_ENTRY, 1e-300),
        heuristic_weight=heuristic_weight,
        routes=instance.routes_to(app.destination, substrate.graph),
        rates=rates,
        link_rates=np.zeros(subsets) if app.aggregate == AVG else rates,
        cost_to_go=np.empty((layers, nodes)),
        shift=np.empty((layers, subsets)),
        inside=room[:entries],
        outside=room[entries : 2 * entries],
    )
    scratch = Scratch(
        leaving=np.empty((layers, nodes)),
        splits=np.empty((subsets if app.aggregate == AVG else 0, sources + 1)),
        block=room[2 * entries :],
        block_rates=np.zeros(LANES, np.float32),
        stale=np.empty(nodes, np.bool_),
        link_costs=np.empty(len(instance.graph.price), np.float32),
        source_delays=_source_delays(instance, app),
        subset_delays=np.zeros((subsets * (app.delay_budget < math.inf), nodes), np.float32),
        block_delays=np.zeros(width * LANES * app.limited, np.float32),
        block_loads=np.zeros(LANES, np.float32),
        block_costs=np.zeros(LANES, np.float32),
    )
    start_tables(*substrate, app, tables, scratch)
    at_once = math.ceil(_MERGES_PER_CLOCK_CHECK / (subsets * width * LANES)) * LANES
    for is_outside, order in ((False, range(depth)), (True, range(depth)[::-1])):
        for layer, rows in product(order, _batches(sources, at_once, is_outside)):
            if context.expired():
                return None
            fill_rows(*substrate, app, tables, scratch, rows, layer, is_outside)
    return tables


def _source_delays(instance: Instance, app: App) -> Array:
    delays = np.zeros((len(app.sources) + 2, instance.size * app.limited))
    if app.delay_budget < math.inf:
        for source, node in enumerate(app.sources["node"].tolist()):
            delays[source] = instance.routes(node, by_delay=True)["distance"]
        delays[-2:] = delays[:-2].min(axis=0), delays[:-2].max(axis=0)
    return delays


def _width(instance: Instance) -> int:
    return -(-instance.size // LANES) * LANES


def aligned_bytes(size: int) -> Array:
    """Memory that starts on a cache line."""
    room = np.empty(size + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    return room[start : start + size]


@cache
def _batches(sources: int, at_once: int, descending: bool) -> list[Array]:
    """The proper subsets in the order of their sizes, in batches."""
    subsets = sorted(range(1, (1 << sources) - 1), key=int.bit_count, reverse=descending)
    return [
        np.array(subsets[first : first + at_once], np.int64)
        for first in range(0, len(subsets), at_once)
    ]
