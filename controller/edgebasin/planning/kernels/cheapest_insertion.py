"""Attaching an orphan to the tree by the cheapest way over links and through functions."""

from math import inf
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, routine
from edgebasin.planning.kernels.arrays import MIN, NONE, SUM, Array, Graph, Job, Tree, record
from edgebasin.planning.kernels.cost import function_floor, function_load
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.paths import link_price
from edgebasin.planning.kernels.rng import scrambled
from edgebasin.planning.kernels.trees import add_vertex, added_cost, join_cost, join_floors

PLACE = record(  # a node at a stage; a field is valid if the stamp before it is the present one
    reached="i8",
    cost="f8",
    previous="i4",  # NONE where the way starts
    start="i4",  # the orphan's vertex that the way starts from
    last_run="i4",  # the place where the way last ran a function
    done="?",
    occupied="i8",
    vertex="i4",  # an attached vertex here; the others follow through their `copy`
)
WHIM = record(  # how this round departs from the cheapest choice
    noise="f8",  # link prices seem up to this much higher
    salt="i8",
    magnet="i8",  # this node's links seem cheaper, to try it as a branching point
    turn="?",  # an orphan may be turned around, to leave from another of its vertices
)


class Grafter(NamedTuple):
    places: Array  # PLACE, at stage * nodes + node
    heap: Array
    stamp: Array  # one number
    whim: Array  # one WHIM
    tail: Array  # for each stage: a floor under the rest of the way
    routes: Array  # from the destination


@inline
def _mark_targets(job: Job, tree: Tree, work: Grafter, rate: float, pull: float) -> None:
    nodes, tail = len(tree.load), work.tail
    for stage in range(len(job.chain) + 1):
        tail[stage] = inf
    for index in range(tree.size[0]):
        vertex = tree.vertices[index]
        if vertex.top == 0:
            place = work.places[vertex.stage * nodes + vertex.node]
            vertex.copy = place.vertex if place.occupied == work.stamp[0] else NONE
            place.vertex = index
            place.occupied = work.stamp[0]
            floor = vertex.floor - pull * work.routes[vertex.node].distance
            tail[vertex.stage] = min(tail[vertex.stage], floor)
    for stage in range(len(job.chain) - 1, -1, -1):
        tail[stage] = min(tail[stage], tail[stage + 1] + function_floor(job.chain[stage], rate))


@inline
def _reach(work: Grafter, at: int, cost: float, previous: int, start: int, last_run: int) -> bool:
    place = work.places[at]
    if place.reached == work.stamp[0] and (place.done or place.cost <= cost):
        return False
    place.reached = work.stamp[0]
    place.done = False
    place.cost = cost
    place.previous = previous
    place.start = start
    place.last_run = last_run
    return True


@inline
def _queue_starts(job: Job, tree: Tree, work: Grafter, orphan: int, pull: float) -> int:
    """Queue the orphan's top, and its other vertices at a guess of what turning it costs."""
    top, queued = tree.vertices[orphan], 0
    for position in range(tree.size[0] - 1, -1, -1):
        index = tree.order[position]
        vertex = tree.vertices[index]
        if vertex.top != orphan or vertex.stage != top.stage:
            continue
        vertex.floor = 0.0
        if index != orphan:
            turned = top.rate - vertex.rate if job.aggregate == SUM else top.rate
            if job.aggregate == MIN and vertex.rate == top.rate:
                turned = (top.rate + job.highest_rate) / 2
            vertex.floor = tree.vertices[vertex.parent].floor
            vertex.floor += vertex.price * (turned - vertex.rate)
        at = vertex.stage * len(tree.load) + vertex.node
        if _reach(work, at, vertex.floor, NONE, index, NONE):
            floor = pull * work.routes[vertex.node].distance + work.tail[vertex.stage]
            queued = push(work.heap, queued, vertex.floor + floor, at)
        if not work.whim[0].turn:
            break
    return queued


@inline
def _load_on_way(job: Job, work: Grafter, nodes: int, at: int, rate: float) -> float:
    """The MHz that the way to a place already runs on that place's node."""
    load, run = 0.0, work.places[at].last_run
    while run != NONE:
        if run % nodes == at % nodes:
            load += function_load(job.chain[run // nodes], rate)
        run = work.places[run].last_run
    return load


@routine
def _find_way(
    graph: Graph, cloudlets: Array, job: Job, tree: Tree, work: Grafter, orphan: int
) -> int:
    """A* over places. Returns the attached vertex that is cheapest to join, or NONE."""
    nodes, rate, whim = len(tree.load), tree.vertices[orphan].rate, work.whim[0]
    work.stamp[0] += 1
    # Where the stream pays for the whole way to the root, steer the search towards the root.
    pull = rate if job.aggregate == SUM or tree.vertices[0].inputs == 0 else 0.0
    join_floors(cloudlets, job, tree, rate)
    _mark_targets(job, tree, work, rate, pull)
    queued, best, target = _queue_starts(job, tree, work, orphan, pull), inf, NONE
    while queued and work.heap[0].key < best:
        at = work.heap[0].item
        queued = pop(work.heap, queued)
        place, (stage, node) = work.places[at], divmod(at, nodes)
        if place.done:
            continue
        place.done = True
        own_load = _load_on_way(job, work, nodes, at, rate)
        index = place.vertex if place.occupied == work.stamp[0] else NONE
        while index != NONE:
            if place.cost + tree.vertices[index].floor < best:
                cost = place.cost + join_cost(cloudlets, job, tree, index, rate, 0.0)
                if cost < best:
                    best, target = cost, index
            index = tree.vertices[index].copy

        for link in range(graph.first[node], graph.first[node + 1]):
            head, price = graph.head[link], graph.price[link]
            if whim.noise:
                price *= 1 + whim.noise * scrambled(whim.salt + link)
            if whim.magnet == head or whim.magnet == node:
                price *= 0.4
            cost = place.cost + rate * price
            key = cost + pull * work.routes[head].distance + work.tail[stage]
            if key < best and _reach(work, at - node + head, cost, at, place.start, place.last_run):
                queued = push(work.heap, queued, key, at - node + head)
        if stage < len(job.chain):
            function = job.chain[stage]
            load = function_load(function, rate)
            if min(load, function.demand) <= cloudlets[node].free:
                before = tree.load[node] + own_load
                cost = place.cost + added_cost(job, cloudlets[node], before, load)
                key = cost + pull * work.routes[node].distance + work.tail[stage + 1]
                if key < best and _reach(work, at + nodes, cost, at, place.start, at):
                    queued = push(work.heap, queued, key, at + nodes)
    return target


@inline
def _turn(tree: Tree, new_top: int) -> None:
    index, parent, price = new_top, NONE, 0.0
    while index != NONE:
        vertex = tree.vertices[index]
        above, above_price = vertex.parent, vertex.price
        vertex.parent = parent
        vertex.price = price
        index, parent, price = above, index, above_price


@inline
def _fuse(tree: Tree, top: int, target: int) -> None:
    """Hand an orphan's inputs to a vertex in the same place, and fill the hole that it leaves."""
    vertices, last = tree.vertices, tree.size[0] - 1
    vertices[target].source = max(vertices[target].source, vertices[top].source)
    vertices[top] = vertices[last]
    tree.size[0] = last
    for index in range(last):
        if vertices[index].parent == top:
            vertices[index].parent = target
        if vertices[index].parent == last:
            vertices[index].parent = top


@routine
def graft(graph: Graph, cloudlets: Array, job: Job, tree: Tree, work: Grafter, orphan: int) -> bool:
    """Attach an orphan of a settled tree. False if there is no way."""
    above = _find_way(graph, cloudlets, job, tree, work, orphan)
    if above == NONE:
        return False
    nodes = len(tree.load)
    place = work.places[tree.vertices[above].stage * nodes + tree.vertices[above].node]
    top = place.start
    _turn(tree, top)
    if place.previous == NONE:
        _fuse(tree, top, above)
    while place.previous != NONE:
        stage, node = divmod(place.previous, nodes)
        place, parent = work.places[place.previous], tree.vertices[above]
        price = link_price(graph, node, parent.node) if stage == parent.stage else 0.0
        if place.previous == NONE:
            tree.vertices[top].parent = above
            tree.vertices[top].price = price
        elif tree.size[0] + len(job.sources) >= len(tree.vertices):
            return False
        else:
            above = add_vertex(tree, node, stage, above, price)
    return True
