"""Simulated annealing over the set of nodes that a Steiner tree spans.

A set costs as much as its minimum spanning tree. Adding, dropping or swapping one node thus moves
all links around it at once, which ruin and recreate rarely does where nodes have many links.
"""

from math import inf, log
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import NONE, Array, Graph, struct
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.rng import below, uniform

_ADD, _DROP = 0.3, 0.45  # cumulative probabilities; otherwise both

SEARCH = struct(size="i8", cost="f8", best_cost="f8", work="i8")


class Skeleton(NamedTuple):
    """The state from one call of `anneal` to the next."""

    members: Array  # the terminals, then the other nodes of the set
    terminals: int
    keys: Array  # for each node: -inf outside the set; inside, scratch for Prim's algorithm
    links: Array  # for each member: the link that reached it in the last spanning tree
    best: Array  # for each node: the same in the cheapest tree so far, or NONE
    search: Array  # one SEARCH
    heap: Array
    counter: Array  # the random numbers' state


@routine
def _span(graph: Graph, work: Skeleton, size: int, limit: float) -> float:
    """The cost of the members' minimum spanning tree; infinite if none is within `limit`."""
    keys, cost, reached = work.keys, 0.0, 0
    for node in work.members[:size]:
        keys[node] = inf
    keys[work.members[0]] = 0.0
    work.heap[0].key, work.heap[0].item, queued = 0.0, work.members[0], 1
    while queued and cost <= limit and reached < size:
        node = work.heap[0].item
        queued = pop(work.heap, queued)
        if keys[node] == -inf:
            continue
        cost, reached, keys[node] = cost + keys[node], reached + 1, -inf
        work.search[0].work += 8 + (graph.first[node + 1] - graph.first[node]) // 4
        for link in range(graph.first[node], graph.first[node + 1]):
            head = graph.head[link]
            if graph.price[link] < keys[head]:
                keys[head], work.links[head] = graph.price[link], link
                queued = push(work.heap, queued, graph.price[link], head)
    for node in work.members[:size]:
        keys[node] = inf
    return cost if reached == size and cost <= limit else inf


@inline
def _neighbour(graph: Graph, counter: Array, node: int) -> int:
    first = graph.first[node]
    return int(graph.head[first + below(counter, graph.first[node + 1] - first)])


@inline
def _may_join(graph: Graph, work: Skeleton, node: int) -> bool:
    """A node with one link into the set would only be a leaf."""
    ties = 0
    for link in range(graph.first[node], graph.first[node + 1]):
        ties += work.keys[graph.head[link]] == inf
    return bool(ties > 1 and work.keys[node] == -inf)


@kernel
def anneal(graph: Graph, work: Skeleton, work_limit: int, temperature: float) -> None:
    """Try changes until the work reaches the limit. The set must be connected, and no lone node."""
    search, members, counter = work.search[0], work.members, work.counter
    while search.work < work_limit:
        search.work += 8
        draw, size, dropped, added = uniform(counter), search.size, NONE, NONE
        near = members[below(counter, size)]
        if draw >= _ADD and size > work.terminals:
            at, size = work.terminals + below(counter, size - work.terminals), size - 1
            dropped, members[at] = members[at], members[size]
            work.keys[dropped], near = -inf, _neighbour(graph, counter, dropped)
        cost, limit = inf, search.cost - temperature * log(1 - uniform(counter))
        newcomer = _neighbour(graph, counter, near)
        if dropped != NONE and draw < _DROP:
            cost = _span(graph, work, size, limit)
        elif _may_join(graph, work, newcomer):
            added = members[size] = newcomer
            cost = _span(graph, work, size + 1, limit)
        if cost == inf:
            if added != NONE:
                work.keys[added] = -inf
            if dropped != NONE:
                members[size], work.keys[dropped] = dropped, inf
            continue
        search.size, search.cost = size + (added != NONE), cost
        if cost < search.best_cost:
            search.best_cost = cost
            for node in range(len(work.best)):
                work.best[node] = NONE
            for node in members[1 : search.size]:
                work.best[node] = work.links[node]
