"""What keeps a stream off a link, for every kernel. Nothing here is called unless `app.limited`.

docs/constraints.md shows how to add a limit.
"""

from math import inf

from edgebasin.planning.jit.compiler import inline, kernel
from edgebasin.planning.kernels.arrays import App, Array, Graph
from edgebasin.planning.kernels.cost import LEAST_PENALTY, run_cost
from edgebasin.planning.kernels.heap import pop, push


@inline
def free_rate(graph: Graph, app: App, link: int) -> float:
    """The rate that the application may put on `link`, in all its streams and replies together."""
    return float(graph.links[link].free)


@inline
def link_room(graph: Graph, app: App, link: int) -> float:
    """The most rate times gain that may cross `link`, whose replies must fit the other way."""
    room = free_rate(graph, app, link)
    if app.reply_share > 0:
        back = free_rate(graph, app, graph.links[link].back)
        room = min(room / (1 - app.reply_share), back / app.reply_share)
    return room


@inline
def latest_departure(graph: Graph, app: App, link: int, layer: int) -> float:
    """The most delay with which a stream may enter `link` and still meet the deadline.

    It is negative or NaN, and so fails `delay <= ...`, if no stream can finish from there.
    """
    if layer < app.at_source:
        return -inf
    return float(
        app.delay_budget - app.delay_to_go[layer, graph.head[link]] - graph.links[link].delay
    )


@inline
def may_cross(graph: Graph, app: App, link: int, layer: int, rate: float, delay: float) -> bool:
    """Whether a stream that has taken `delay` so far fits on `link` alone, and can be in time."""
    fits = rate * app.gains[layer] <= link_room(graph, app, link)
    return bool(fits and delay <= latest_departure(graph, app, link, layer))


@inline
def link_penalty(graph: Graph, app: App, link: int, load: float) -> float:
    """What it costs to have `load` on a link: nothing if it fits."""
    excess = load - free_rate(graph, app, link)
    return app.penalty * (LEAST_PENALTY + excess / app.highest_rate) if excess > 0 else 0.0


@inline
def _added_penalty(graph: Graph, app: App, link: int, load: float, change: float) -> float:
    return link_penalty(graph, app, link, load + change) - link_penalty(graph, app, link, load)


@inline
def added_link_penalty(graph: Graph, app: App, link: int, loads: Array, change: float) -> float:
    """The penalty for changing what crosses a link, where the tree has put `loads` already."""
    penalty = _added_penalty(graph, app, link, loads[link], change * (1 - app.reply_share))
    if app.reply_share > 0:
        back = graph.links[link].back
        penalty += _added_penalty(graph, app, back, loads[back], change * app.reply_share)
    return penalty


@kernel
def fill_delay_to_go(graph: Graph, cloudlets: Array, app: App, heap: Array) -> None:
    """The least delay from each layer and node to the root; infinite where no way has room.

    Only links and cloudlets that take the slowest source count. The row after the last layer has
    the least of all layers.
    """
    last, least = len(app.chain), app.delay_to_go[len(app.chain) + 1]
    for layer in range(last, -1, -1):
        delays, load, size = app.delay_to_go[layer], app.lowest_rate * app.gains[layer], 0
        for node in range(len(delays)):
            delays[node] = inf
            if layer == last:
                least[node] = inf
                if node == app.destination:
                    delays[node] = 0.0
                    size = push(heap, size, 0.0, node)
            elif run_cost(cloudlets, app, node, layer, app.lowest_rate) < inf:
                delays[node] = app.delay_to_go[layer + 1, node]
        for node in range(len(delays) if layer < last else 0):
            # The layer above has settled most nodes: queue only those that improve a neighbour.
            for link in range(graph.first[node], graph.first[node + 1]):
                if delays[node] + graph.links[link].delay < delays[graph.head[link]]:
                    size = push(heap, size, delays[node], node)
                    break
        while size and layer >= app.at_source:
            delay, node = heap[0].key, heap[0].item
            size = pop(heap, size)
            if delay > delays[node]:
                continue
            for link in range(graph.first[node], graph.first[node + 1]):
                sender, further = graph.head[link], delay + graph.links[link].delay
                fits = load <= link_room(graph, app, graph.links[link].back)
                if fits and further < delays[sender]:
                    delays[sender] = further
                    size = push(heap, size, further, sender)
        for node in range(len(delays)):
            least[node] = min(least[node], delays[node])
