"""Floors under what a partly built tree still has to pay, for the best-first search.

A Dreyfus-Wagner recursion fills `inside`, the cost of gathering a subset of the sources on a
node, and from it `outside`, the cost of finishing from there. Entries are whole numbers, rounded
down, so they are true floors and 32 subsets can cross a link in one instruction.

With `depth` 1 only stage 0 is tabulated, and a function that runs before the last merge is priced
as if on the cheapest cloudlet. That is nearly always tight. With depth = stages all are tabulated.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import AVG, NONE, Array, Graph, Job
from edgebasin.planning.kernels.cost import (
    RATE_ROUNDING,
    combine,
    function_floor,
    function_load,
    load_cost,
)
from edgebasin.planning.kernels.simd import CEILING, LANES, lower_across, lower_to_sum

_ROUND_DOWN = 1 - 3e-7  # more than three roundings to single precision can add


class Floors(NamedTuple):
    """A subset of the sources is a bit mask. The flat tables are [stage, subset, node]."""

    depth: int
    width: int  # the number of nodes, rounded up to whole vectors
    unit: float  # the cost that 1 stands for in the tables
    routes: Array  # from the destination
    rates: Array  # for each subset: its merged rate; for avg, the lowest of any shape
    link_rates: Array  # the same, moved by `realism` towards the plain mean, to price links with
    realism: float  # above 0 the floors are mere estimates, which guide avg but prove nothing
    trunk: Array  # [stage, node]: the cost of finishing with all sources merged
    shift: Array  # [stage, subset]: to be added to `outside` for stages beyond the depth
    inside: Array
    outside: Array


class Scratch(NamedTuple):
    leaving: Array  # like `trunk`, for a stream that may run nothing more on this node
    splits: Array  # [subset, groups]: the least sum of the groups' rates
    block: Array  # [node, lane]
    block_rates: Array
    stale: Array  # for each node: its neighbours have not seen its latest cost
    fees: Array  # for each link


@inline
def floor_from(floors: Floors, subset: int, stage: int, node: int) -> float:
    """The least that finishing costs, from a proper subset merged on `node` at `stage`."""
    row = min(stage, floors.depth - 1) * len(floors.rates) + subset
    entry = floors.outside[row * floors.width + node]
    return float(entry * floors.unit + floors.shift[stage, subset])


@inline
def _whole(floors: Floors, cost: float) -> int:
    return int(min(cost / floors.unit, CEILING))


@routine
def _merge_rates(job: Job, rates: Array) -> None:
    for source in range(len(job.sources)):
        bit, rate = 1 << source, job.sources[source].rate
        rates[bit] = rate
        for rest in range(1, bit):
            rates[bit | rest] = combine(job.aggregate, rate, rates[rest])


@routine
def _average_rates(most: int, floors: Floors, splits: Array) -> None:
    """Turn each subset's total into the lowest rate that nested means can give it."""
    rates = floors.rates
    for subset in range(1, len(rates)):
        mean = rates[subset]
        for groups in range(2, most + 1):
            splits[subset, groups] = inf
        others = rest = subset & (subset - 1)
        while rest:  # one group holds the lowest source, and the remaining groups hold `rest`
            groups = 1
            while groups < most and splits[rest, groups] < inf:
                total = rates[subset ^ rest] + splits[rest, groups]
                groups += 1
                splits[subset, groups] = min(splits[subset, groups], total)
            rest = (rest - 1) & others
        for groups in range(2, most + 1):
            if splits[subset, groups] < inf:
                mean = splits[subset, groups] / groups  # in the end, each source is a group
                rates[subset] = min(rates[subset], mean)
        floors.link_rates[subset] = rates[subset] + floors.realism * (mean - rates[subset])
        splits[subset, 1] = rates[subset]


@inline
def _reachable(routes: Array) -> int:
    count = len(routes)
    while routes[count - 1].ranked == NONE:
        count -= 1
    return count


@routine
def _fill_trunk(graph: Graph, cloudlets: Array, job: Job, floors: Floors, work: Scratch) -> None:
    rate, last, nodes = floors.link_rates[-1], len(job.chain), _reachable(floors.routes)
    for stage in range(last, -1, -1):
        trunk, leaving = floors.trunk[stage], work.leaving[stage]
        for node in range(len(trunk)):
            trunk[node] = leaving[node] = inf
            work.stale[node] = True
        if stage == last:
            trunk[job.destination] = leaving[job.destination] = 0.0
        load = 0.0
        for end in range(stage + 1, last + 1):
            load += function_load(job.chain[end - 1], floors.rates[-1])
            for node in range(len(trunk)):
                cost = load_cost(cloudlets[node], load) + work.leaving[end, node]
                trunk[node] = min(trunk[node], cost)
        changed, outwards = True, True
        while changed:
            changed = False
            for rank in range(nodes):
                node = floors.routes[rank if outwards else nodes - 1 - rank].ranked
                if work.stale[node]:
                    work.stale[node] = False
                    for link in range(graph.first[node], graph.first[node + 1]):
                        neighbour, cost = graph.head[link], trunk[node] + rate * graph.price[link]
                        leaving[neighbour] = min(leaving[neighbour], cost)
                        if cost < trunk[neighbour]:
                            trunk[neighbour] = cost
                            work.stale[neighbour] = changed = True
            outwards = not outwards


@routine
def _fill_last_merge(job: Job, floors: Floors, work: Scratch) -> None:
    """Fill `shift`, and `outside` for the set of all sources."""
    subsets, last, nodes = len(floors.rates), len(job.chain), floors.trunk.shape[1]
    everyone, shift = subsets - 1, floors.shift
    for stage in range(last + 1):
        for subset in range(subsets):
            shift[stage, subset] = 0.0
    finish = floors.trunk
    if floors.depth == 1:
        # shift[stage, subset] first gathers what the other sources pay to reach that stage, and
        # shift[stage, 0] what all pay to reach it in two streams or more.
        for stage in range(last):
            function, apart = job.chain[stage], inf
            rounding = len(job.sources) * RATE_ROUNDING * function.throughput  # once a stream
            for subset in range(1, everyone):
                others = function_floor(function, floors.rates[everyone ^ subset] - rounding)
                apart = min(
                    apart, others + function_floor(function, floors.rates[subset] - rounding)
                )
                shift[stage + 1, subset] = shift[stage, subset] + others
            shift[stage + 1, 0] = shift[stage, 0] + apart
        finish = work.leaving  # [stage, node]: with the last merge here, at this stage or later
        for stage in range(last, -1, -1):
            for node in range(nodes):
                later = finish[stage + 1, node] if stage < last else inf
                finish[stage, node] = min(later, floors.trunk[stage, node] + shift[stage, 0])
        for stage in range(1, last + 1):
            penalty = inf  # the least that merging this late costs more than merging at will
            for node in range(nodes):
                if finish[stage, node] < inf:
                    penalty = min(penalty, finish[stage, node] - finish[0, node] - shift[stage, 0])
            for subset in range(1, everyone):
                shift[stage, subset] += penalty
    for stage in range(floors.depth):
        row = (stage * subsets + everyone) * floors.width
        for node in range(floors.width):
            floors.outside[row + node] = _whole(
                floors, finish[stage, node] if node < nodes else inf
            )


@kernel
def start_floors(graph: Graph, cloudlets: Array, job: Job, floors: Floors, work: Scratch) -> None:
    """Fill everything but the tables' rows for proper subsets."""
    _merge_rates(job, floors.rates)
    if job.aggregate == AVG:
        _average_rates(len(job.sources), floors, work.splits)
    _fill_trunk(graph, cloudlets, job, floors, work)
    _fill_last_merge(job, floors, work)
    for link in range(len(graph.price)):
        fee = graph.price[link] * job.highest_rate / floors.unit
        work.fees[link] = np.float32(min(fee * _ROUND_DOWN, 1e30))


@routine
def _cross_links(
    graph: Graph, job: Job, floors: Floors, work: Scratch, table: Array, start: int, subsets: Array
) -> None:
    """Let up to LANES subsets travel: Bellman-Ford, sweeping in turn to and from the root."""
    block, width, nodes = work.block, floors.width, _reachable(floors.routes)
    if len(subsets) < LANES:
        for entry in range(len(block)):
            block[entry] = 0
    for lane in range(len(subsets)):
        work.block_rates[lane] = floors.link_rates[subsets[lane]] / job.highest_rate
        row = table[start + subsets[lane] * width :]
        for node in range(width):
            block[node * LANES + lane] = row[node]
    for node in range(len(work.stale)):
        work.stale[node] = True
    changed, outwards = True, False
    while changed:
        changed = False
        for rank in range(nodes):
            node = floors.routes[rank if outwards else nodes - 1 - rank].ranked
            if work.stale[node]:
                work.stale[node] = False
                for link in range(graph.first[node], graph.first[node + 1]):
                    head, fee = graph.head[link], work.fees[link]
                    fell = lower_across(
                        block, head * LANES, block, node * LANES, work.block_rates, 0, fee
                    )
                    work.stale[head] |= fell
                    changed |= fell
        outwards = not outwards
    for lane in range(len(subsets)):
        row = table[start + subsets[lane] * width :]
        for node in range(width):
            row[node] = block[node * LANES + lane]


@kernel
def fill_rows(
    graph: Graph,
    cloudlets: Array,
    job: Job,
    floors: Floors,
    work: Scratch,
    subsets: Array,
    stage: int,
    outside: bool,
) -> None:
    """Fill the rows of some subsets of one size.

    Inside rows need smaller subsets and the stage before; outside rows need all inside rows,
    larger subsets and the stage after.
    """
    table, inside, width = floors.outside if outside else floors.inside, floors.inside, floors.width
    stride, everyone = len(floors.rates) * width, len(floors.rates) - 1
    start, known_stage = stage * stride, stage + 1 if outside else stage - 1
    for subset in subsets:
        at = start + subset * width
        row = table[at : at + width]
        for node in range(width):
            row[node] = CEILING
        if 0 <= known_stage < floors.depth:
            load = function_load(job.chain[min(stage, known_stage)], floors.rates[subset])
            known = table[known_stage * stride + subset * width :]
            for node in range(len(cloudlets)):
                cost = known[node] + _whole(floors, load_cost(cloudlets[node], load))
                row[node] = min(cost, CEILING)
        elif not outside:
            for source in range(len(job.sources)):
                if subset == 1 << source:
                    row[job.sources[source].node] = 0
        part = choices = everyone ^ subset if outside else subset & (subset - 1)
        while part:
            whole, other = start + (subset ^ part) * width, start + part * width
            for node in range(0, width, LANES):
                lower_to_sum(table, at + node, table, whole + node, inside, other + node)
            part = (part - 1) & choices
    for first in range(0, len(subsets), LANES):
        _cross_links(graph, job, floors, work, table, start, subsets[first : first + LANES])
