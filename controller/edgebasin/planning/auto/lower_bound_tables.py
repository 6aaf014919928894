"""Filling the tables of floors that guide the exact search."""

import math
from functools import cache

import numpy as np

from edgebasin.planning.instance import Instance
from edgebasin.planning.kernels.arrays import AVG, Array, Job
from edgebasin.planning.kernels.lower_bounds import Floors, Scratch, fill_rows, start_floors
from edgebasin.planning.kernels.simd import CEILING, LANES
from edgebasin.planning.request import Settings

MOST_ENTRIES = 50_000_000  # in each of two tables, of four bytes each
_MERGES_UNWATCHED = 100_000_000  # the work between two looks at the clock


def table_entries(instance: Instance, job: Job) -> int:
    """The size of one stage of a table."""
    return _width(instance) << len(job.sources)


def table_work(instance: Instance, job: Job) -> int:
    """Roughly what one stage of the tables takes, in the exact search's units of work."""
    sources: int = len(job.sources)
    return int(_width(instance) * (3**sources / 30 + 2**sources))


def fill_floors(
    instance: Instance,
    cloudlets: Array,
    job: Job,
    depth: int,
    ceiling: float,
    settings: Settings,
    realism: float,
) -> Floors | None:
    """Costs above `ceiling` are not told apart. None if time runs out."""
    nodes, width, sources = instance.size, _width(instance), len(job.sources)
    stages, subsets = len(job.chain) + 1, 1 << sources
    rates = np.zeros(subsets)
    floors = Floors(
        depth=depth,
        width=width,
        unit=max(ceiling * 1.01 / CEILING, 1e-300),
        realism=realism,
        routes=instance.routes(job.destination),
        rates=rates,
        link_rates=np.zeros(subsets) if job.aggregate == AVG else rates,
        trunk=np.empty((stages, nodes)),
        shift=np.empty((stages, subsets)),
        inside=_aligned(depth * subsets * width),
        outside=_aligned(depth * subsets * width),
    )
    scratch = Scratch(
        leaving=np.empty((stages, nodes)),
        splits=np.empty((subsets if job.aggregate == AVG else 0, sources + 1)),
        block=_aligned(width * LANES),
        block_rates=np.zeros(LANES, np.float32),
        stale=np.empty(nodes, np.bool_),
        fees=np.empty(len(instance.graph.price), np.float32),
    )
    start_floors(instance.graph, cloudlets, job, floors, scratch)
    at_once = math.ceil(_MERGES_UNWATCHED / (subsets * width * LANES)) * LANES
    inward = [(stage, rows) for stage in range(depth) for rows in _batches(sources, at_once)]
    for outside, order in ((False, inward), (True, inward[::-1])):
        for stage, rows in order:
            if settings.expired():
                return None
            fill_rows(instance.graph, cloudlets, job, floors, scratch, rows, stage, outside)
    return floors


def _width(instance: Instance) -> int:
    return -(-instance.size // LANES) * LANES


def _aligned(length: int) -> Array:
    """Whole numbers that start on a cache line."""
    room = np.empty(length + 16, np.int32)
    start = -room.ctypes.data % 64 // 4
    return room[start : start + length]


@cache
def _batches(sources: int, at_once: int) -> list[Array]:
    """The proper subsets from small to large, in batches that each hold one size."""
    by_size: list[list[int]] = [[] for _ in range(sources + 1)]
    for subset in range(1 << sources):
        by_size[subset.bit_count()].append(subset)
    return [
        np.array(subsets[first : first + at_once], np.int64)
        for subsets in by_size[1:-1]
        for first in range(0, len(subsets), at_once)
    ]
