"""The graph of (node, layer) vertices as arrays, and cheapest paths in it that meet a deadline."""

from math import inf
from typing import NamedTuple

from edgebasin.planning.jit.compiler import kernel
from edgebasin.planning.kernels.arrays import NONE, App, Array, Graph, struct
from edgebasin.planning.kernels.cost import run_cost
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.limits import latest_departure, link_room

_ROUND_UP = 1 + 1e-14  # more than dividing can take away

ARC = struct(
    tail="i4",
    head="i4",
    link="i4",  # NONE if it runs a function
    layer="i4",  # that of its tail
    node="i8",  # that of its tail
    price="f8",  # of the link, times the gain
    room="f8",  # the highest rate that fits on the link
    delay="f8",
    latest="f8",  # the most delay with which a stream may enter it
)


class Layers(NamedTuple):
    """Vertex v's arcs are those from first[v] up to first[v + 1]. They lead towards the root."""

    first: Array
    arcs: Array  # ARC
    root: int
    starts: Array  # each source's vertex, slowest source first
    rates: Array  # in that order
    earliest: Array  # [source, node]: the least delay from one to the other; empty if no deadline


class Paths(NamedTuple):
    """Working space for `cheapest_path`."""

    heap: Array  # an entry's item is a label
    vertices: Array  # for each label
    costs: Array  # for each label
    delays: Array  # for each label
    parents: Array  # for each label: the one that it came from
    arcs: Array  # for each label: by which it came
    runs: Array  # for each function: the arc by which the last path ran it, or NONE
    quickest: Array  # for each vertex: the least delay of the labels that have left the heap


@kernel
def limit_links(graph: Graph, app: App, arcs: Array, gain: float, delay_row: int) -> None:
    """Fill in `room` and `latest` for one layer's arcs, which are in the order of the links."""
    for link in range(len(arcs)):
        arcs[link].room = link_room(graph, app, link) / gain * _ROUND_UP if gain else inf
        arcs[link].latest = latest_departure(graph, app, link, delay_row)


@kernel
def price_runs(cloudlets: Array, app: App, rates: Array, costs: Array) -> None:
    """Fill costs[layer, node, i] with what running that function there costs at rates[layer, i]."""
    for layer in range(len(app.chain)):
        for node in range(costs.shape[1]):
            for level in range(rates.shape[1]):
                costs[layer, node, level] = run_cost(
                    cloudlets, app, node, layer, rates[layer, level]
                )


@kernel
def cheapest_path(
    layers: Layers, weights: Array, to_go: Array, source: int, rate: float, work: Paths
) -> float:
    """The least weight of a path to the root that is in time and has room for `rate`.

    This is A* over labels, of which a vertex keeps each that is quicker than all cheaper ones.
    `to_go` is a consistent estimate. If the labels run out, the result is still a lower bound.
    """
    for vertex in range(len(work.quickest)):
        work.quickest[vertex] = inf
    for layer in range(len(work.runs)):
        work.runs[layer] = NONE
    work.vertices[0], work.costs[0], work.delays[0] = layers.starts[source], 0.0, 0.0
    labels, queued = 1, push(work.heap, 0, to_go[layers.starts[source]], 0)
    while queued:
        key, label = work.heap[0].key, work.heap[0].item
        queued = pop(work.heap, queued)
        vertex, delay = work.vertices[label], work.delays[label]
        if delay >= work.quickest[vertex]:
            continue
        work.quickest[vertex] = delay
        first, end = layers.first[vertex], layers.first[vertex + 1]
        if vertex == layers.root or labels + end - first > len(work.vertices):
            while label:
                if layers.arcs[work.arcs[label]].link == NONE:
                    work.runs[layers.arcs[work.arcs[label]].layer] = work.arcs[label]
                label = work.parents[label]
            return float(key)
        for index in range(first, end):
            arc = layers.arcs[index]
            is_open = delay <= arc.latest and rate <= arc.room and weights[index] < inf
            if is_open and delay + arc.delay < work.quickest[arc.head]:
                work.vertices[labels], work.delays[labels] = arc.head, delay + arc.delay
                work.parents[labels], work.arcs[labels] = label, index
                work.costs[labels] = cost = work.costs[label] + weights[index]
                queued = push(work.heap, queued, cost + to_go[arc.head], labels)
                labels += 1
    return inf
