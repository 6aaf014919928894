"""Steps of the primal-dual hybrid gradient method on the linear program of `bounds.flow_bound`.

Nothing here has to be exact: the bound is proven afterwards, from whatever duals it is given.
"""

from typing import NamedTuple

import numpy as np

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import NONE, Array, struct
from edgebasin.planning.kernels.layers import Layers

ENTRY = struct(first="i4", second="i4", output="i4")  # levels; an input may be NONE
_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)


class Variables(NamedTuple):
    """The primal variables, and then the duals."""

    flows: Array  # [arc, source]
    streams: Array  # [arc, level]
    entries: Array  # [source, entry]
    shares: Array  # [arc, source]: for a flow needing a stream
    distances: Array  # [vertex, source]: for the conservation of a flow
    worths: Array  # [vertex, level]: for the conservation of streams
    exits: Array  # [vertex, level]: for a source's mean having to leave its vertex
    delay_prices: Array  # [source]: for the deadline


class Program(NamedTuple):
    """All numbers are in single precision, and scaled to be near 1."""

    costs: Array  # [arc, level]
    usable: Array  # [arc, source]: 1 or 0
    delays: Array  # for each arc, as a share of what the deadline allows
    level_starts: Array  # the first source of each level, and the end
    rides_up: bool  # a source's flow may ride on a stream of a higher level than its own
    rides_down: bool  # or of a lower one
    entries: Array  # [source, entry] of ENTRY: the ways to enter; none if streams are not conserved
    dearest_exits: Array  # for each vertex: what it costs not to leave; 0 where nothing need leave
    # Step sizes:
    flow_step: Array  # one number
    stream_steps: Array  # for each level
    entry_step: Array  # one number
    share_steps: Array  # for each source
    distance_steps: Array  # for each vertex
    worth_steps: Array  # for each vertex
    delay_step: Array  # one number
    # Scratch:
    outflows: Array  # [vertex, source]
    outstreams: Array  # [vertex, level]
    staying: Array  # [vertex, level]
    lateness: Array  # for each source
    by_level: Array
    by_source: Array
    by_entry: Array


@inline
def _gather(values: Array, upwards: bool, downwards: bool) -> None:
    """Add to each level the values of those below it, above it, or both."""
    total, last = _ZERO, len(values) - 1
    for step in range(len(values)):
        level = step if upwards else last - step
        total += values[level]
        values[level] = total
    for level in range(last if upwards and downwards else 0):
        values[level] = total


@routine
def _step_streams(program: Program, now: Variables, index: int, tail: int, head: int) -> None:
    """Leaves in `by_source` how much of the arc's streams each source may ride on."""
    by_level, starts, shares = program.by_level, program.level_starts, now.shares[index]
    streams, costs = now.streams[index], program.costs[index]
    for level in range(len(by_level)):
        total = _ZERO
        for source in range(starts[level], starts[level + 1]):
            total += shares[np.uint64(source)]
        by_level[level] = total
    _gather(by_level, program.rides_up, program.rides_down)
    here, there, steps = now.worths[tail], now.worths[head], program.stream_steps
    exits = now.exits[tail]
    for level in range(len(by_level)):
        slope = costs[level] - by_level[level] + here[level] - there[level] - exits[level]
        moved = max(streams[level] - steps[level] * slope, _ZERO)
        by_level[level], streams[level] = _TWO * moved - streams[level], moved
    leaving, arriving = program.outstreams[tail], program.outstreams[head]
    for level in range(len(by_level)):
        leaving[level] += by_level[level]
        arriving[level] -= by_level[level]
    staying = program.staying[tail]
    for level in range(len(by_level) if program.dearest_exits[tail] else 0):
        staying[level] -= by_level[level]
    _gather(by_level, program.rides_down, program.rides_up)
    for level in range(len(by_level)):
        for source in range(starts[level], starts[level + 1]):
            program.by_source[np.uint64(source)] = by_level[level]


@routine
def _step_flows(program: Program, now: Variables, index: int, tail: int, head: int) -> None:
    """In several short loops, each of which the compiler can vectorise."""
    flows, shares, usable = now.flows[index], now.shares[index], program.usable[index]
    here, there, prices = now.distances[tail], now.distances[head], now.delay_prices
    step, delay, ahead = program.flow_step[0], program.delays[index], program.by_entry
    for source in range(len(flows)):
        slope = shares[source] - here[source] + there[source] + prices[source] * delay
        moved = min(max(flows[source] - step * slope, _ZERO), usable[source])
        ahead[source], flows[source] = _TWO * moved - flows[source], moved
    steps, rides = program.share_steps, program.by_source
    for source in range(len(flows)):
        moved = shares[source] + steps[source] * (ahead[source] - rides[source])
        shares[source] = max(moved, _ZERO)
    leaving, arriving, lateness = program.outflows[tail], program.outflows[head], program.lateness
    for source in range(len(flows)):
        leaving[source] += ahead[source]
        arriving[source] -= ahead[source]
        lateness[source] += delay * ahead[source]


@routine
def _step_entries(program: Program, now: Variables, source: int, vertex: int) -> None:
    """The shares of a source's ways to enter are projected to add up to 1 (Michelot, 1986)."""
    entries, chosen, worths = program.entries[source], now.entries[source], now.worths[vertex]
    moved, total = program.by_entry, _ZERO
    for index in range(len(entries)):
        entry = entries[index]
        slope = now.exits[vertex, entry.output] - worths[entry.output]
        slope += worths[entry.first] if entry.first != NONE else _ZERO
        slope += worths[entry.second] if entry.second != NONE else _ZERO
        moved[index] = chosen[index] - program.entry_step[0] * slope
        total += moved[index]
    count, before, excess = len(entries), len(entries) + 1, _ZERO
    while 0 < count < before:
        excess, before, count, total = (total - _ONE) / np.float32(count), count, 0, _ZERO
        for index in range(len(entries)):
            count += moved[index] > excess
            total += moved[index] if moved[index] > excess else _ZERO
    balance = program.outstreams[vertex]
    for index in range(len(entries)):
        entry, share = entries[index], max(moved[index] - excess, _ZERO)
        ahead, chosen[index] = _TWO * share - chosen[index], share
        if ahead:
            balance[entry.output] -= ahead
            program.staying[vertex, entry.output] += ahead
            if entry.first != NONE:
                balance[entry.first] += ahead
            if entry.second != NONE:
                balance[entry.second] += ahead


@kernel
def take_steps(layers: Layers, program: Program, now: Variables, steps: int) -> None:
    """Each step moves the primal variables, and then the duals against their extrapolation."""
    sources, conserves = len(layers.starts), program.entries.shape[1] > 0
    for _ in range(steps):
        for index in range(len(layers.arcs)):
            arc = layers.arcs[index]
            _step_streams(program, now, index, arc.tail, arc.head)
            _step_flows(program, now, index, arc.tail, arc.head)
        for source in range(sources):
            program.outflows[layers.starts[source], source] -= _ONE
            program.outflows[layers.root, source] = _ZERO
            late, program.lateness[source] = program.lateness[source] - _ONE, _ZERO
            moved = now.delay_prices[source] + program.delay_step[0] * late
            now.delay_prices[source] = max(moved, _ZERO)
            if conserves:
                _step_entries(program, now, source, layers.starts[source])
        for vertex in range(len(now.distances)):
            distances, outflows = now.distances[vertex], program.outflows[vertex]
            step = program.distance_steps[vertex]
            for source in range(sources):
                distances[source] -= step * outflows[source]
                outflows[source] = _ZERO
            worths, outstreams = now.worths[vertex], program.outstreams[vertex]
            step = program.worth_steps[vertex]
            for level in range(len(worths)):
                worths[level] = max(worths[level] + step * outstreams[level], _ZERO)
                outstreams[level] = _ZERO
            exits, staying = now.exits[vertex], program.staying[vertex]
            dearest = program.dearest_exits[vertex]
            for level in range(len(exits) if dearest else 0):
                exits[level] = min(max(exits[level] + step * staying[level], _ZERO), dearest)
                staying[level] = _ZERO
