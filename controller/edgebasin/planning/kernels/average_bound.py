"""A lower bound for avg that follows the tree's shape.

The tables of `lower_bounds` give each subset the lowest rate of any shape, though that shape may be
dear. But transfer is linear in a stream's rate. Let its *weight* w be what one unit of its rate
costs on the way to the root, and F(S, v, w) the least of transfer + w * rate over the trees that
merge the sources S on node v. Then, exactly,

    F({s}, node of s, w) = w * rate of s
    F(S, v, w) = min of  F(S, u, w + price(u, v))                 over links (u, v)
                         F(A1, v, w / m) + ... + F(Am, v, w / m)  over the splits of S in m parts

F is a minimum of lines, so it is concave in w and lies above its chords. It is kept at GRID evenly
spaced weights and read between them along the chords, which keeps it a lower bound.

A *state* is a subset on a node. Only those that the tables do not rule out get a slot in `values`.
A slot holds two vectors of four blocks of GRID entries: F four times over, and the least sums over
splits in 1, 2, 3, and 4 or more parts. One vector addition then extends all four kinds of split.
"""

from math import inf
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, kernel, lower_to_sum, routine
from edgebasin.planning.jit.simd import LANES, MAX_ENTRY
from edgebasin.planning.kernels.arrays import NONE, App, Array, Graph
from edgebasin.planning.kernels.lower_bounds import BoundTables

GRID = LANES // 4
SLOT = 2 * LANES
_MANY = 5  # from here on, splits are not told apart by their number of parts


class Shapes(NamedTuple):
    """Slot 0 of `values` is working space."""

    spacing: float  # of the weights
    nested: bool  # whether a merge may feed another on its node, which takes a function between
    slots: Array  # [node, subset]: where its values start, or NONE
    values: Array
    by_size: Array  # the subsets, smallest first
    size_starts: Array  # where each size starts in `by_size`
    by_rate: Array  # the sources, slowest first
    finish: Array  # for each node: the cost from a last merge there, at the lowest rate
    current: Array  # [node, GRID]: F of the subset at hand
    arrived: Array  # the same, for a stream that a merge on the node may take in
    queue: Array  # of nodes, as a ring
    queued: Array  # for each node


@inline
def _read(values: Array, start: int, position: float, slope: float) -> float:
    """Along the chord at `position`, in grid steps; beyond the grid, rising by `slope` a step."""
    if position >= GRID - 1:
        return float(values[start + GRID - 1] + (position - (GRID - 1)) * slope)
    below = int(position)
    low = values[start + below]
    return float(low + (position - below) * (values[start + below + 1] - low))


@inline
def _slowest_mean(app: App, work: Shapes, subset: int) -> float:
    """No mean of _MANY or more streams of these sources is lower."""
    total, count = 0.0, 0
    for source in work.by_rate:
        if subset >> source & 1 and count < _MANY:
            total, count = total + app.sources[source].rate, count + 1
    return total / count


@routine
def _merge(work: Shapes, subset: int, node: int, sources: int, slope: float) -> None:
    """Fill a slot with the sums over splits, and its first block with the best merge."""
    values, slots, at = work.values, work.slots[node], work.slots[node, subset]
    for lane in range(LANES):
        values[lane] = MAX_ENTRY
    others = rest = subset & (subset - 1)
    while rest:  # one part holds the lowest source, and the remaining parts hold `rest`
        first, remaining = slots[subset ^ rest], slots[rest]
        if (first | remaining) >= 0:
            lower_to_sum(values, 0, values, first, values, remaining + LANES)
        rest = (rest - 1) & others
    for step in range(GRID):
        many = _read(values, 3 * GRID, step / sources, 0.0)
        least = max(many, values[3 * GRID] + step * slope)
        for parts in range(2, _MANY):
            least = min(least, _read(values, (parts - 2) * GRID, step / parts, 0.0))
        values[at + step] = int(least)
        values[at + LANES + GRID + step] = values[step]
        values[at + LANES + 2 * GRID + step] = values[GRID + step]
        values[at + LANES + 3 * GRID + step] = min(values[2 * GRID + step], values[3 * GRID + step])


@routine
def _travel(graph: Graph, app: App, work: Shapes, subset: int, size: int, slope: float) -> None:
    """Bellman-Ford from the `size` queued nodes, over those where the subset has a slot."""
    current, nodes, front = work.current, len(work.queue), 0
    while size:
        node = work.queue[front]
        front, size, work.queued[node] = (front + 1) % nodes, size - 1, False
        for link in range(graph.first[node], graph.first[node + 1]):
            head = graph.head[link]
            if work.slots[head, subset] == NONE:
                continue
            shift, fell = graph.price[link] * app.least_gain / work.spacing, False
            for step in range(GRID):
                value = int(min(_read(current, node * GRID, step + shift, slope), MAX_ENTRY))
                at = head * GRID + step
                work.arrived[at] = min(work.arrived[at], value)
                fell |= value < current[at]
                current[at] = min(current[at], value)
            if fell and not work.queued[head]:
                work.queue[(front + size) % nodes], work.queued[head] = head, True
                size += 1


@routine
def _spread(graph: Graph, app: App, work: Shapes, subset: int, slope: float) -> None:
    """Let a subset travel from where it is merged, and store what a further merge may take in."""
    nodes, size = len(work.queue), 0
    for node in range(nodes):
        slot = work.slots[node, subset]
        if slot == NONE:
            continue
        is_source = subset & (subset - 1) == 0
        for step in range(GRID):
            work.current[node * GRID + step] = work.values[slot + step]
            work.arrived[node * GRID + step] = work.values[slot + step] if is_source else MAX_ENTRY
        if work.values[slot] < MAX_ENTRY:
            work.queue[size], work.queued[node] = node, True
            size += 1
    _travel(graph, app, work, subset, size, slope)
    inputs = work.current if work.nested else work.arrived
    for node in range(nodes):
        slot = work.slots[node, subset]
        for lane in range(LANES + GRID if slot != NONE else 0):
            work.values[slot + lane] = inputs[node * GRID + lane % GRID]


@kernel
def bound_shapes(graph: Graph, app: App, tables: BoundTables, work: Shapes) -> float:
    """The least cost of a tree whose states all have slots."""
    nodes, scale = len(work.queue), work.spacing / tables.unit
    for sources in range(1, len(app.sources) + 1):
        subsets = work.by_size[work.size_starts[sources] : work.size_starts[sources + 1]]
        for node in range(nodes):  # outermost, so that one node's slots stay in the cache
            for subset in subsets:
                if work.slots[node, subset] != NONE:
                    _merge(work, subset, node, sources, _slowest_mean(app, work, subset) * scale)
        for source in range(len(app.sources) if sources == 1 else 0):
            slot = work.slots[app.sources[source].node, 1 << source]
            for step in range(GRID if slot != NONE else 0):
                value = step * app.sources[source].rate * scale
                work.values[slot + step] = int(min(value, MAX_ENTRY))
        for subset in subsets:
            _spread(graph, app, work, subset, tables.rates[subset] * scale)

    least, slope = inf, tables.rates[-1] * scale
    for node in range(nodes):
        if work.slots[node, -1] != NONE and work.finish[node] < inf:
            position = tables.routes[node].distance * app.least_gain / work.spacing
            above_lowest = _read(work.current, node * GRID, position, slope) - position * slope
            least = min(least, above_lowest * tables.unit + work.finish[node])
    return least
