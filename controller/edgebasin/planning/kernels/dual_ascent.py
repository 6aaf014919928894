"""Dual ascent for Steiner arborescences (Wong, 1984), with arc costs that depend on the rate.

Each source pays a share of some arcs, and the bound is the sum of what the sources' cheapest paths
cost at their own shares. That is valid while no stream pays more for an arc than it costs: for each
*level* of rate, the shares of the sources up to that level add up to no more than its cost.

In one *turn* a source spreads by Dijkstra's algorithm over what is left of the arcs' costs, and
pays for as far as it gets. The turn ends once its cut has clearly more arcs than another source's,
as small cuts raise the bound most for what they use up.
"""

from math import inf
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import NONE, Array, struct
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.layers import Layers

_ARC_WORK, _LEVELS_PER_WORK = 2, 8

MARK = struct(  # of a vertex; the fields from `distance` on are valid if `turn` is the present one
    waiting="i8",  # the level of a source here that has not reached the root, or NONE
    turn="i8",
    distance="f8",
    entering="i4",  # the arcs of the cut that lead here
    settled="?",
)
PROGRESS = struct(bound="f8", turn="i8", waiting="i8", work="i8")


class Ascent(NamedTuple):
    """The state from one call of `ascend` to the next."""

    slack: Array  # [arc, level]: the least that is left of its cost, at this level or a higher one
    levels: Array  # for each source
    patience: float  # how many times the next source's cut a turn may reach
    marks: Array  # MARK
    settled: Array  # the vertices of this turn
    heap: Array
    sources: Array  # a heap of those that are waiting, by the size of their cuts
    progress: Array  # one PROGRESS


@inline
def _slack(layers: Layers, work: Ascent, source: int, index: int) -> float:
    """What is left for this source to pay; infinite if it cannot use the arc in time."""
    arc = layers.arcs[index]
    if len(layers.earliest) and layers.earliest[source, arc.node] > arc.latest:
        return inf
    return float(work.slack[index, work.levels[source]])


@routine
def _pay(layers: Layers, work: Ascent, source: int, count: int, radius: float) -> None:
    level, marks, levels = work.levels[source], work.marks, work.slack.shape[1]
    for vertex in work.settled[:count]:
        near = marks[vertex].distance
        for index in range(layers.first[vertex], layers.first[vertex + 1] if near < radius else 0):
            slack = _slack(layers, work, source, index)
            if slack == inf:
                continue
            far = min(marks[layers.arcs[index].head].distance, radius)
            if far > near:
                share = slack if far >= near + slack else min(far - near, slack)
                for other in range(level):
                    work.slack[index, other] = min(work.slack[index, other], slack - share)
                for other in range(level, levels):
                    work.slack[index, other] -= share
                work.progress[0].work += levels // _LEVELS_PER_WORK


@routine
def _take_turn(layers: Layers, work: Ascent, source: int, widest: float) -> int:
    """Returns the size of the source's cut, or NONE if it need not take another turn."""
    marks, progress, start = work.marks, work.progress[0], layers.starts[source]
    progress.turn += 1
    marks[start].turn, marks[start].distance = progress.turn, 0.0
    marks[start].entering, marks[start].settled = 0, False
    queued, count, cut, radius = push(work.heap, 0, 0.0, start), 0, 0, 0.0
    while True:
        if not queued:
            progress.bound = inf
            return NONE
        distance, vertex = work.heap[0].key, work.heap[0].item
        queued = pop(work.heap, queued)
        mark = marks[vertex]
        if mark.settled:
            continue
        if distance > radius and cut > widest:
            break
        radius = distance
        # A waiting source of no lower level will pay the rest of the way, if it may be shared.
        joins = vertex != start and mark.waiting >= work.levels[source]
        if vertex == layers.root or (joins and not len(layers.earliest)):
            cut = NONE
            break
        mark.settled, work.settled[count] = True, vertex
        count, cut = count + 1, cut - mark.entering
        progress.work += _ARC_WORK * (1 + layers.first[vertex + 1] - layers.first[vertex])
        for index in range(layers.first[vertex], layers.first[vertex + 1]):
            further = distance + _slack(layers, work, source, index)
            if further == inf:
                continue
            head = marks[layers.arcs[index].head]
            if head.turn != progress.turn:
                head.turn, head.distance, head.entering, head.settled = progress.turn, inf, 0, False
            if not head.settled:
                head.entering += 1
                cut += 1
                if further < head.distance:
                    head.distance = further
                    queued = push(work.heap, queued, further, layers.arcs[index].head)
    _pay(layers, work, source, count, radius)
    progress.bound += radius
    return cut


@kernel
def ascend(layers: Layers, work: Ascent, work_limit: int) -> None:
    """Take turns until no source is waiting, or the work reaches the limit."""
    progress = work.progress[0]
    while progress.waiting and progress.work < work_limit:
        own, source = work.sources[0].key, work.sources[0].item
        progress.waiting = pop(work.sources, progress.waiting)
        widest = work.patience * max(own, work.sources[0].key) if progress.waiting else inf
        cut = _take_turn(layers, work, source, widest)
        if cut == NONE:
            work.marks[layers.starts[source]].waiting = NONE
        else:
            progress.waiting = push(work.sources, progress.waiting, float(cut), source)
