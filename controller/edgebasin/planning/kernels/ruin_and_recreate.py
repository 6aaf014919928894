"""Large neighbourhood search by ruin and recreate, with the acceptance of simulated annealing.

A round removes part of the tree, which leaves *orphans*: subtrees with no way to the root. Cheapest
insertion attaches them again, one by one.
"""

from math import inf, log
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import MIN, NONE, App, Array, Graph, Tree, struct
from edgebasin.planning.kernels.cheapest_insertion import Inserter, insert_orphan
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.rng import below, uniform
from edgebasin.planning.kernels.trees import (
    add_vertex,
    evaluate,
    export,
    is_overloaded,
    reset_to_root,
)

KEEP, DETACH, REMOVE = range(3)  # what becomes of a vertex, in its `fate`
_LARGEST_RUIN = 24  # vertices

# Cumulative probabilities: one random number picks the first that it is below.
# Ruin operators; otherwise, the nearby vertices of every layer.
_DETACH_ONE, _TOWARDS_ROOT, _TOWARDS_SOURCES, _NEARBY_IN_LAYER = 0.2, 0.4, 0.6, 0.8
_BY_RATE, _BY_DISTANCE = 0.3, 0.45  # the order of insertion; otherwise random
_NOISE, _FAVOUR_NODE = 0.4, 0.6  # the perturbation of link prices; otherwise none

_REROOT = 0.6  # the probability that a round may reroot its orphans
_STRIP_FUNCTIONS = 0.2  # the probability that orphans lose their functions
_HASTE = 0.5  # the probability that a round under a deadline prefers quick links
_MOST_HASTE = 4  # then the mean delay counts up to this many times the mean price
_PRIORITY_BASE = 3  # chance raises an orphan's priority by up to one part in this many
_LINK_BITS = 20  # room for a link's index beside the round's salt

INCUMBENT = struct(
    cost="f8",  # of the current tree, penalties included
    best_cost="f8",
    best_size="i8",  # the vertices of `best` that are in use; 0 until a tree fits
    may_overload="?",  # `best` may be a tree that pays penalties
)


class LnsState(NamedTuple):
    """What the large neighbourhood search keeps from one call to the next."""

    current: Tree
    trial: Tree
    best: Array  # VERTEX: the cheapest tree so far that overloads nothing
    incumbent: Array  # one INCUMBENT
    counter: Array  # the random numbers' state
    inserter: Inserter


@routine
def _mark_nearby(graph: Graph, tree: Tree, work: Inserter, centre: int, count: int) -> None:
    """Remove the vertices on the `count` nodes of the tree that are nearest to a node."""
    work.stamp[0] += 1
    places, stamp = work.places, work.stamp[0]
    for index in range(tree.size[0]):
        places[tree.vertices[index].node].occupied = stamp
    work.heap[0].key = 0.0
    work.heap[0].item = centre
    queued = 1
    while queued and count:
        distance, node = work.heap[0].key, work.heap[0].item
        queued = pop(work.heap, queued)
        if places[node].reached != stamp:
            places[node].reached = stamp
            count -= places[node].occupied == stamp
            for link in range(graph.first[node], graph.first[node + 1]):
                if count and places[graph.head[link]].reached != stamp:
                    queued = push(work.heap, queued, distance + graph.price[link], graph.head[link])
    for index in range(tree.size[0]):
        if places[tree.vertices[index].node].reached == stamp:
            tree.vertices[index].fate = REMOVE


@routine
def _choose_ruin(graph: Graph, tree: Tree, work: Inserter, counter: Array) -> int:
    """Mark what to tear out, and return the node at the centre of it."""
    vertices, size = tree.vertices, tree.size[0]
    for index in range(size):
        vertices[index].fate = KEEP
    centre = vertices[below(counter, size)]
    count, operator = 1 + int(uniform(counter) ** 2 * min(size, _LARGEST_RUIN)), uniform(counter)
    if operator < _DETACH_ONE:
        centre.fate = DETACH
    elif operator < _TOWARDS_ROOT:
        vertex = centre
        while count and vertex.parent != NONE:
            vertex.fate = REMOVE
            vertex, count = vertices[vertex.parent], count - 1
    elif operator < _TOWARDS_SOURCES:
        centre.fate = REMOVE
        for position in range(size - 1, -1, -1):
            vertex = vertices[tree.order[position]]
            if count and vertex.parent != NONE and vertices[vertex.parent].fate == REMOVE:
                vertex.fate = REMOVE
                count -= 1
    else:
        _mark_nearby(graph, tree, work, centre.node, count)
        if operator < _NEARBY_IN_LAYER:
            for index in range(size):
                if vertices[index].layer != centre.layer:
                    vertices[index].fate = KEEP
    return int(centre.node)


@routine
def _copy_remains(tree: Tree, remains: Tree, highest_layer: int) -> None:
    """Copy what the marks leave, without the branches that no longer carry or merge anything.

    Orphans lose the functions that would take them beyond `highest_layer`.
    """
    vertices, size = tree.vertices, tree.size[0]
    for index in range(size):
        vertices[index].kept_inputs = vertices[index].source != NONE
    for position in range(size - 1):
        vertex = vertices[tree.order[position]]
        if vertex.kept_inputs and vertex.fate == KEEP:
            vertices[vertex.parent].kept_inputs += 1
    remains.size[0] = 0
    for position in range(size - 1, -1, -1):
        vertex = vertices[tree.order[position]]
        inputs, parent, layer = vertex.kept_inputs, NONE, vertex.layer
        vertex.copy_index = NONE
        if vertex.parent != NONE:
            if vertex.fate == KEEP:
                parent = vertices[vertex.parent].copy_index
            if vertex.fate == REMOVE:
                inputs = vertex.source != NONE
            if not inputs or (parent == NONE and inputs == 1 and vertex.source == NONE):
                continue
        top = remains.size[0] if parent == NONE else remains.vertices[parent].top
        is_stripped = top != 0 and layer >= highest_layer
        if is_stripped:
            layer = highest_layer
        if is_stripped and parent != NONE and _runs_function(tree, position):
            copy = parent
        else:
            link = NONE if parent == NONE else vertex.link
            copy = add_vertex(remains, vertex.node, layer, parent, link)
            remains.vertices[copy].top = top
        if vertex.source != NONE:
            remains.vertices[copy].source = vertex.source
        if vertex.fate != REMOVE or vertex.parent == NONE:
            vertex.copy_index = copy


@inline
def _runs_function(tree: Tree, position: int) -> bool:
    vertex = tree.vertices[tree.order[position]]
    return bool(vertex.layer != tree.vertices[vertex.parent].layer)


@routine
def _recreate(
    graph: Graph, cloudlets: Array, app: App, tree: Tree, work: Inserter, counter: Array
) -> float:
    """Insert every orphan: in random order, by rate, or by distance. Returns the tree's cost."""
    ordering = uniform(counter)
    while True:
        cost, orphan, highest = evaluate(graph, cloudlets, app, tree), NONE, -inf
        for index in range(1, tree.size[0]):
            vertex = tree.vertices[index]
            if vertex.parent == NONE:
                priority = uniform(counter)
                if ordering < _BY_RATE:
                    priority = (_PRIORITY_BASE + priority) * (
                        -vertex.rate if app.aggregate == MIN else vertex.rate
                    )
                elif ordering < _BY_DISTANCE:
                    priority = (_PRIORITY_BASE + priority) * work.routes[vertex.node].distance
                if priority > highest:
                    orphan, highest = index, priority
        if orphan == NONE:
            return cost
        if not insert_orphan(graph, cloudlets, app, tree, work, orphan):
            return inf


@inline
def _accept(graph: Graph, cloudlets: Array, app: App, work: LnsState, cost: float) -> None:
    trial, current, incumbent = work.trial, work.current, work.incumbent[0]
    incumbent.cost = cost
    current.size[0] = trial.size[0]
    for index in range(trial.size[0]):
        current.vertices[index] = trial.vertices[index]
        current.order[index] = trial.order[index]
    if cost < incumbent.best_cost and (
        incumbent.may_overload or not is_overloaded(graph, cloudlets, app, trial)
    ):
        incumbent.best_cost = cost
        incumbent.best_size = export(trial, work.best)


@inline
def _price_of_delay(graph: Graph) -> float:
    """The links' mean price over their mean delay."""
    price = delay = 0.0
    for link in range(len(graph.links)):
        price += graph.price[link]
        delay += graph.links[link].delay
    return price / delay if delay > 0 else 0.0


@kernel
def iterate(
    graph: Graph, cloudlets: Array, app: App, work: LnsState, rounds: int, temperature: float
) -> None:
    """Try `rounds` changes to the current tree. While there is none, a round builds one."""
    counter, perturbation, incumbent = (
        work.counter,
        work.inserter.perturbation[0],
        work.incumbent[0],
    )
    perturbation.overfill = incumbent.may_overload
    price_of_delay = _price_of_delay(graph) if app.delay_budget < inf else 0.0
    for _ in range(rounds):
        perturbation.haste = 0.0
        if price_of_delay and uniform(counter) < _HASTE:
            perturbation.haste = price_of_delay * _MOST_HASTE * uniform(counter) ** 2
        perturbation.favoured_node = NONE
        perturbation.noise = 0.0
        perturbation.reroot = uniform(counter) < _REROOT
        if incumbent.cost == inf:
            reset_to_root(work.trial, app)
            for source in range(len(app.sources)):
                orphan = add_vertex(work.trial, app.sources[source].node, 0, NONE, NONE)
                work.trial.vertices[orphan].source = source
        else:
            centre = _choose_ruin(graph, work.current, work.inserter, counter)
            draw = uniform(counter)
            strips = uniform(counter) < _STRIP_FUNCTIONS
            _copy_remains(work.current, work.trial, app.at_source if strips else len(app.chain))
            links = graph.first[centre + 1] - graph.first[centre]
            if draw < _NOISE:
                perturbation.noise = uniform(counter)
                perturbation.salt = counter[0] << _LINK_BITS
            elif draw < _FAVOUR_NODE and links:
                perturbation.favoured_node = graph.head[graph.first[centre] + below(counter, links)]
        cost = _recreate(graph, cloudlets, app, work.trial, work.inserter, counter)
        if cost < inf and cost <= incumbent.cost - temperature * log(1 - uniform(counter)):
            _accept(graph, cloudlets, app, work, cost)


@kernel
def adopt(graph: Graph, cloudlets: Array, app: App, work: LnsState, vertices: Array) -> None:
    """Make a given tree the current one."""
    work.trial.size[0] = len(vertices)
    for index in range(len(vertices)):
        work.trial.vertices[index] = vertices[index]
    _accept(graph, cloudlets, app, work, evaluate(graph, cloudlets, app, work.trial))
