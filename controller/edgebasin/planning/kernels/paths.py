"""Cheapest paths."""

from math import inf

from edgebasin.planning.jit.compiler import kernel, routine
from edgebasin.planning.kernels.arrays import NONE, Array, Graph
from edgebasin.planning.kernels.heap import pop, push

_NODE_BITS = 32


@kernel
def find_routes(
    graph: Graph, origin: int, target: int, rate: float, stops: Array, routes: Array, heap: Array
) -> None:
    """Dijkstra's algorithm, until `target` is reached. No path goes on from a node in `stops`.

    Links without room for `rate` are left out. Ties go to the path found first, as in NetworkX.
    """
    for route in routes:
        route.distance = inf
        route.previous = NONE
        route.ranked = NONE
    routes[origin].distance = 0.0
    routes[origin].tied = False
    heap[0].key = 0.0
    heap[0].item = origin
    size, pushed, reached = 1, 0, 0
    while size:
        distance, node = heap[0].key, heap[0].item & ((1 << _NODE_BITS) - 1)
        size = pop(heap, size)
        if distance > routes[node].distance:
            continue
        routes[reached].ranked = node
        reached += 1
        if node == target:
            return
        if stops[node] != NONE:
            continue
        for link in range(graph.first[node], graph.first[node + 1]):
            if rate > 0 and rate > graph.links[link].free:
                continue
            neighbour, further = graph.head[link], distance + graph.price[link]
            route = routes[neighbour]
            if further < route.distance:
                route.distance = further
                route.previous = node
                route.tied = False
                pushed += 1
                size = push(heap, size, further, pushed << _NODE_BITS | neighbour)
            elif further == route.distance:
                route.tied = True


@routine
def find_link(graph: Graph, node: int, neighbour: int) -> int:
    """The link from one node to another, which must be its neighbour."""
    link: int = graph.first[node]
    while graph.head[link] != neighbour:
        link += 1
    return link
