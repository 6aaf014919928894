"""Cheapest insertion: attaching an orphan to the tree over links and through functions.

Each place keeps only its cheapest way. A way goes on only while the quickest way from there would
still meet the deadline, so keeping one loses cheap ways but never strands the orphan.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from edgebasin.planning.jit.compiler import inline, routine
from edgebasin.planning.kernels.arrays import MIN, NONE, SUM, App, Array, Graph, Tree, struct
from edgebasin.planning.kernels.cost import (
    function_load,
    least_function_cost,
    resource_load,
    resource_row,
)
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.limits import added_link_penalty, latest_departure
from edgebasin.planning.kernels.moves import transfer_cost
from edgebasin.planning.kernels.paths import find_link
from edgebasin.planning.kernels.rng import scrambled
from edgebasin.planning.kernels.trees import add_vertex, added_cost, bound_join_costs, join_cost

_FAVOURED_PRICE = 0.4  # the share of their price at which the favoured node's links appear

PLACE = struct(  # a node in a layer; a field is valid if the stamp before it is the present one
    reached="i8",
    cost="f8",
    delay="f8",  # of the links from the orphan's slowest source; only with limits
    previous="i4",  # NONE where the way starts
    start="i4",  # the orphan's vertex that the way starts from
    last_run="i4",  # the place where the way last ran a function
    done="?",
    occupied="i8",
    vertex="i4",  # an attached vertex here; the others follow through their `next_here`
)
PERTURBATION = struct(  # how this round departs from the cheapest choice
    noise="f8",  # link prices seem up to this much higher
    haste="f8",  # links seem dearer by this much for each ms of their delay
    salt="i8",
    favoured_node="i8",  # this node's links seem cheaper, to try it as a branching point
    overfill="?",  # even a full cloudlet may take a function, at the penalty
    reroot="?",  # an orphan may leave from any of its vertices, not only its top
)


class Inserter(NamedTuple):
    """Working space for `insert_orphan`. Raising `stamp` clears every place at once."""

    places: Array  # PLACE, at layer * nodes + node
    heap: Array
    stamp: Array  # one number
    perturbation: Array  # one PERTURBATION
    cost_to_go: Array  # for each layer: a lower bound on the rest of the way
    routes: Array  # from the destination


@inline
def _layer_and_node(at: int, nodes: int) -> tuple[int, int]:
    """Unsigned division is quicker than `divmod`, which must mind the signs."""
    layer = int(np.int64(np.uint32(at) // np.uint32(nodes)))
    return layer, at - layer * nodes


@inline
def _mark_targets(app: App, tree: Tree, work: Inserter, rate: float, root_rate: float) -> None:
    nodes, cost_to_go = len(work.routes), work.cost_to_go
    for layer in range(len(app.chain) + 1):
        cost_to_go[layer] = inf
    for index in range(tree.size[0]):
        vertex = tree.vertices[index]
        if vertex.top == 0:
            place = work.places[vertex.layer * nodes + vertex.node]
            vertex.next_here = place.vertex if place.occupied == work.stamp[0] else NONE
            place.vertex = index
            place.occupied = work.stamp[0]
            lower_bound = vertex.lower_bound - transfer_cost(
                root_rate, work.routes[vertex.node].distance
            )
            cost_to_go[vertex.layer] = min(cost_to_go[vertex.layer], lower_bound)
    for layer in range(len(app.chain) - 1, -1, -1):
        cost_to_go[layer] = min(
            cost_to_go[layer], cost_to_go[layer + 1] + least_function_cost(app.chain[layer], rate)
        )


@inline
def _is_done(work: Inserter, at: int) -> bool:
    return bool((work.places[at].reached == work.stamp[0]) & work.places[at].done)


@inline
def _reach(
    work: Inserter, at: int, cost: float, delay: float, previous: int, start: int, last_run: int
) -> bool:
    place = work.places[at]
    if (place.reached == work.stamp[0]) & (place.done | (place.cost <= cost)):  # one branch
        return False
    place.reached = work.stamp[0]
    place.done = False
    place.cost = cost
    place.delay = delay
    place.previous = previous
    place.start = start
    place.last_run = last_run
    return True


@inline
def _queue_starts(app: App, tree: Tree, work: Inserter, orphan: int, root_rate: float) -> int:
    """Queue the orphan's top, and its other vertices at a guess of what rerooting costs."""
    top, queued = tree.vertices[orphan], 0
    for position in range(tree.size[0] - 1, -1, -1):
        index = tree.order[position]
        vertex = tree.vertices[index]
        if vertex.top != orphan or vertex.layer != top.layer:
            continue
        vertex.reroot_cost = 0.0
        if index != orphan:
            reversed_rate = top.rate - vertex.rate if app.aggregate == SUM else top.rate
            if app.aggregate == MIN and vertex.rate == top.rate:
                reversed_rate = (top.rate + app.highest_rate) / 2
            vertex.reroot_cost = tree.vertices[vertex.parent].reroot_cost
            vertex.reroot_cost += transfer_cost(reversed_rate - vertex.rate, vertex.price)
        at = vertex.layer * len(work.routes) + vertex.node
        delay = top.delay_below + vertex.delay_above  # at most, once rerooted
        if _reach(work, at, vertex.reroot_cost, delay, NONE, index, NONE):
            lower_bound = (
                transfer_cost(root_rate, work.routes[vertex.node].distance)
                + work.cost_to_go[vertex.layer]
            )
            queued = push(work.heap, queued, vertex.reroot_cost + lower_bound, at)
        if not work.perturbation[0].reroot:
            break
    return queued


@inline
def _load_on_way(app: App, work: Inserter, nodes: int, node: int, run: int, rate: float) -> float:
    """The MHz that a way already runs on `node`, if it last ran a function at place `run`."""
    load = 0.0
    while run != NONE:
        layer, host = _layer_and_node(run, nodes)
        if host == node:
            load += function_load(app.chain[layer], rate)
        run = work.places[run].last_run
    return load


@routine
def _placement_cost(
    cloudlets: Array, app: App, tree: Tree, work: Inserter, at: int, rate: float
) -> float:
    """What running the next function at place `at` costs besides MHz, beside the tree and way."""
    nodes, cost = len(work.routes), 0.0
    layer, node = _layer_and_node(at, nodes)
    if not app.hosts[layer, node]:
        return inf
    for kind in range(app.needs.shape[1]):
        row, load = resource_row(app, node, kind), resource_load(app, kind, layer, layer + 1, rate)
        room = cloudlets[row].capacity if work.perturbation[0].overfill else 0.0
        if min(load, app.needs[layer, kind]) > max(room, cloudlets[row].free):
            return inf
        before, run = tree.load[row], work.places[at].last_run
        while run != NONE:
            earlier, host = _layer_and_node(run, nodes)
            if host == node:
                before += resource_load(app, kind, earlier, earlier + 1, rate)
            run = work.places[run].last_run
        cost += added_cost(app, cloudlets[row], before, load)
    return cost


@inline
def _find_way(
    graph: Graph, cloudlets: Array, app: App, tree: Tree, work: Inserter, orphan: int
) -> int:
    """A* over places. Returns the attached vertex that is cheapest to join, or NONE."""
    nodes, rate, perturbation = len(work.routes), tree.vertices[orphan].rate, work.perturbation[0]
    work.stamp[0] += 1
    # Where the stream pays for the whole way to the root, steer the search towards the root.
    root_rate = (
        rate * app.least_gain if app.aggregate == SUM or tree.vertices[0].inputs == 0 else 0.0
    )
    bound_join_costs(cloudlets, app, tree, rate)
    _mark_targets(app, tree, work, rate, root_rate)
    queued, best, target = _queue_starts(app, tree, work, orphan, root_rate), inf, NONE
    while queued and work.heap[0].key < best:
        at = work.heap[0].item
        queued = pop(work.heap, queued)
        place = work.places[at]
        if place.done:
            continue
        place.done = True
        layer, node = _layer_and_node(at, nodes)
        sent, delay = rate * app.gains[layer], place.delay
        index = place.vertex if place.occupied == work.stamp[0] else NONE
        while index != NONE:
            vertex = tree.vertices[index]
            is_late = app.limited and place.delay + vertex.delay_above > app.delay_budget
            if place.cost + vertex.lower_bound < best and not is_late:
                cost = place.cost + join_cost(graph, cloudlets, app, tree, index, rate, 0.0)
                if perturbation.haste:
                    cost += transfer_cost(sent, perturbation.haste * vertex.delay_above) / 2
                if cost < best:
                    best, target = cost, index
            index = tree.vertices[index].next_here

        # Read once: the compiler must assume that each write to an array may change these.
        so_far, start, last_run = place.cost, place.start, place.last_run
        cost_to_go, noise, favoured = (
            work.cost_to_go[layer],
            perturbation.noise,
            perturbation.favoured_node,
        )
        for link in range(graph.first[node], graph.first[node + 1]):
            head, price = graph.head[link], graph.price[link]
            if noise:
                price *= 1 + noise * scrambled(perturbation.salt + link)
            if (favoured == head) | (favoured == node):
                price *= _FAVOURED_PRICE
            cost = so_far + transfer_cost(sent, price)
            if app.limited:
                if not place.delay <= latest_departure(graph, app, link, layer):
                    continue
                delay = place.delay + graph.links[link].delay
                cost += transfer_cost(sent, perturbation.haste * graph.links[link].delay)
                cost += added_link_penalty(graph, app, link, tree.link_load, sent)
            key = cost + transfer_cost(root_rate, work.routes[head].distance) + cost_to_go
            if key < best and _reach(work, at - node + head, cost, delay, at, start, last_run):
                queued = push(work.heap, queued, key, at - node + head)
        if layer < len(app.chain) and not _is_done(work, at + nodes):
            function = app.chain[layer]
            load = function_load(function, rate)
            room = cloudlets[node].capacity if perturbation.overfill else cloudlets[node].free
            if min(load, function.demand) <= room:
                before = tree.load[node] + _load_on_way(app, work, nodes, node, last_run, rate)
                cost = place.cost + added_cost(app, cloudlets[node], before, load)
                if app.restricted:
                    cost += _placement_cost(cloudlets, app, tree, work, at, rate)
                key = (
                    cost
                    + transfer_cost(root_rate, work.routes[node].distance)
                    + work.cost_to_go[layer + 1]
                )
                if key < best and _reach(work, at + nodes, cost, place.delay, at, start, at):
                    queued = push(work.heap, queued, key, at + nodes)
    return target


@inline
def _reroot(graph: Graph, tree: Tree, new_top: int) -> None:
    index, parent, link = new_top, NONE, NONE
    while index != NONE:
        vertex = tree.vertices[index]
        above, back = vertex.parent, NONE if vertex.link == NONE else graph.links[vertex.link].back
        vertex.parent = parent
        vertex.link = link
        index, parent, link = above, index, back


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
def insert_orphan(
    graph: Graph, cloudlets: Array, app: App, tree: Tree, work: Inserter, orphan: int
) -> bool:
    """Attach an orphan of an evaluated tree. False if there is no way."""
    above = _find_way(graph, cloudlets, app, tree, work, orphan)
    if above == NONE:
        return False
    nodes = len(work.routes)
    place = work.places[tree.vertices[above].layer * nodes + tree.vertices[above].node]
    top = place.start
    _reroot(graph, tree, top)
    if place.previous == NONE:
        _fuse(tree, top, above)
    while place.previous != NONE:
        layer, node = _layer_and_node(place.previous, nodes)
        place, parent = work.places[place.previous], tree.vertices[above]
        link = find_link(graph, node, parent.node) if layer == parent.layer else NONE
        if place.previous == NONE:
            tree.vertices[top].parent = above
            tree.vertices[top].link = link
        elif tree.size[0] + len(app.sources) >= len(tree.vertices):
            return False
        else:
            above = add_vertex(tree, node, layer, above, link)
    return True
