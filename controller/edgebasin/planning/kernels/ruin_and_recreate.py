"""Local search: tear out part of the tree, graft the orphans back, and accept by annealing."""

from math import inf, log
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import MIN, NONE, Array, Graph, Job, Tree, record
from edgebasin.planning.kernels.cheapest_insertion import Grafter, graft
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.rng import below, uniform
from edgebasin.planning.kernels.trees import add_vertex, export, is_overloaded, plant, settle

KEEP, DETACH, REMOVE = range(3)  # what becomes of a vertex, in its `mark`
_LARGEST_RUIN = 24  # vertices

PROGRESS = record(cost="f8", best_cost="f8", best_size="i8")


class Annealer(NamedTuple):
    current: Tree
    trial: Tree
    best: Array  # VERTEX: the cheapest tree so far that overloads no cloudlet
    progress: Array  # one PROGRESS
    counter: Array  # the random numbers' state
    grafter: Grafter


@routine
def _mark_nearby(graph: Graph, tree: Tree, work: Grafter, centre: int, count: int) -> None:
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
            tree.vertices[index].mark = REMOVE


@routine
def _choose_ruin(graph: Graph, tree: Tree, work: Grafter, counter: Array) -> int:
    """Mark what to tear out, and return the node at the centre of it."""
    vertices, size = tree.vertices, tree.size[0]
    for index in range(size):
        vertices[index].mark = KEEP
    centre = vertices[below(counter, size)]
    count, kind = 1 + int(uniform(counter) ** 2 * min(size, _LARGEST_RUIN)), uniform(counter)
    if kind < 0.2:
        centre.mark = DETACH
    elif kind < 0.4:  # towards the root
        vertex = centre
        while count and vertex.parent != NONE:
            vertex.mark = REMOVE
            vertex, count = vertices[vertex.parent], count - 1
    elif kind < 0.6:  # towards the sources
        centre.mark = REMOVE
        for position in range(size - 1, -1, -1):
            vertex = vertices[tree.order[position]]
            if count and vertex.parent != NONE and vertices[vertex.parent].mark == REMOVE:
                vertex.mark = REMOVE
                count -= 1
    else:
        _mark_nearby(graph, tree, work, centre.node, count)
        if kind < 0.8:
            for index in range(size):
                if vertices[index].stage != centre.stage:
                    vertices[index].mark = KEEP
    return int(centre.node)


@routine
def _copy_remains(tree: Tree, remains: Tree, strip_functions: bool) -> None:
    """Copy what the marks leave, without the branches that no longer carry or merge anything."""
    vertices, size = tree.vertices, tree.size[0]
    for index in range(size):
        vertices[index].copy = vertices[index].source != NONE  # for now: its remaining inputs
    for position in range(size - 1):
        vertex = vertices[tree.order[position]]
        if vertex.copy and vertex.mark == KEEP:
            vertices[vertex.parent].copy += 1
    remains.size[0] = 0
    for position in range(size - 1, -1, -1):
        vertex = vertices[tree.order[position]]
        inputs, parent, stage = vertex.copy, NONE, vertex.stage
        vertex.copy = NONE
        if vertex.parent != NONE:
            if vertex.mark == KEEP:
                parent = vertices[vertex.parent].copy
            if vertex.mark == REMOVE:
                inputs = vertex.source != NONE
            if not inputs or (parent == NONE and inputs == 1 and vertex.source == NONE):
                continue
        top = remains.size[0] if parent == NONE else remains.vertices[parent].top
        if strip_functions and top != 0:
            stage = 0
        if strip_functions and top != 0 and parent != NONE and _runs_function(tree, position):
            copy = parent
        else:
            price = 0.0 if parent == NONE else vertex.price
            copy = add_vertex(remains, vertex.node, stage, parent, price)
            remains.vertices[copy].top = top
        if vertex.source != NONE:
            remains.vertices[copy].source = vertex.source
        if vertex.mark != REMOVE or vertex.parent == NONE:
            vertex.copy = copy


@inline
def _runs_function(tree: Tree, position: int) -> bool:
    vertex = tree.vertices[tree.order[position]]
    return bool(vertex.stage != tree.vertices[vertex.parent].stage)


@routine
def _rebuild(
    graph: Graph, cloudlets: Array, job: Job, tree: Tree, work: Grafter, counter: Array
) -> float:
    """Graft every orphan: in random order, by rate, or by distance. Returns the tree's cost."""
    rule = uniform(counter)
    while True:
        cost, orphan, highest = settle(cloudlets, job, tree), NONE, -inf
        for index in range(1, tree.size[0]):
            vertex = tree.vertices[index]
            if vertex.parent == NONE:
                urgency = uniform(counter)
                if rule < 0.3:
                    urgency = (3 + urgency) * (
                        -vertex.rate if job.aggregate == MIN else vertex.rate
                    )
                elif rule < 0.45:
                    urgency = (3 + urgency) * work.routes[vertex.node].distance
                if urgency > highest:
                    orphan, highest = index, urgency
        if orphan == NONE:
            return cost
        if not graft(graph, cloudlets, job, tree, work, orphan):
            return inf


@inline
def _accept(cloudlets: Array, work: Annealer, cost: float) -> None:
    trial, current, progress = work.trial, work.current, work.progress[0]
    progress.cost = cost
    current.size[0] = trial.size[0]
    for index in range(trial.size[0]):
        current.vertices[index] = trial.vertices[index]
        current.order[index] = trial.order[index]
    if cost < progress.best_cost and not is_overloaded(cloudlets, trial):
        progress.best_cost = cost
        progress.best_size = export(trial, work.best)


@kernel
def anneal(
    graph: Graph, cloudlets: Array, job: Job, work: Annealer, rounds: int, temperature: float
) -> None:
    """Try `rounds` changes to the current tree. While there is none, a round builds one."""
    counter, whim, progress = work.counter, work.grafter.whim[0], work.progress[0]
    for _ in range(rounds):
        whim.magnet = NONE
        whim.noise = 0.0
        whim.turn = uniform(counter) < 0.6
        if progress.cost == inf:
            plant(work.trial, job)
            for source in range(len(job.sources)):
                orphan = add_vertex(work.trial, job.sources[source].node, 0, NONE, 0.0)
                work.trial.vertices[orphan].source = source
        else:
            centre, mood = (
                _choose_ruin(graph, work.current, work.grafter, counter),
                uniform(counter),
            )
            _copy_remains(work.current, work.trial, uniform(counter) < 0.2)
            links = graph.first[centre + 1] - graph.first[centre]
            if mood < 0.4:
                whim.noise = uniform(counter)
                whim.salt = counter[0] << 20
            elif mood < 0.6 and links:
                whim.magnet = graph.head[graph.first[centre] + below(counter, links)]
        cost = _rebuild(graph, cloudlets, job, work.trial, work.grafter, counter)
        if cost < inf and cost <= progress.cost - temperature * log(1 - uniform(counter)):
            _accept(cloudlets, work, cost)


@kernel
def adopt(cloudlets: Array, job: Job, work: Annealer, vertices: Array) -> None:
    """Make a given tree the current one."""
    work.trial.size[0] = len(vertices)
    for index in range(len(vertices)):
        work.trial.vertices[index] = vertices[index]
    _accept(cloudlets, work, settle(cloudlets, job, work.trial))
