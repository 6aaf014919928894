"""Building trees, pricing them, and pricing one more stream joining them."""

from math import inf

import numpy as np

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import AVG, NONE, App, Array, Graph, Struct, Tree
from edgebasin.planning.kernels.cost import (
    function_load,
    penalised_cost,
    resource_load,
    resource_row,
)
from edgebasin.planning.kernels.limits import added_link_penalty, free_rate
from edgebasin.planning.kernels.moves import merge_rates, transfer_cost


@inline
def add_vertex(tree: Tree, node: int, layer: int, parent: int, link: int) -> int:
    """Append a vertex with no source and return its index. The caller ensures there is room."""
    index: int = tree.size[0]
    tree.size[0] += 1
    vertex = tree.vertices[index]
    vertex.node = node
    vertex.layer = layer
    vertex.parent = parent
    vertex.link = link
    vertex.source = NONE
    return index


@inline
def reset_to_root(tree: Tree, app: App) -> int:
    """Start again from the root alone, and return it."""
    tree.size[0] = 0
    return add_vertex(tree, app.destination, len(app.chain), NONE, NONE)


@routine
def _evaluate_places(cloudlets: Array, app: App, tree: Tree) -> float:
    """Work out the loads on named resources. Returns their cost; infinite if a rule is broken."""
    cost = 0.0
    for index in range(tree.size[0]):
        vertex = tree.vertices[index]
        node, layer = vertex.node, vertex.layer
        if vertex.link != NONE:
            cost += inf if layer < app.at_source else 0.0
        elif vertex.parent != NONE:
            cost += 0.0 if app.hosts[layer, node] else inf
            for kind in range(app.needs.shape[1]):
                load = resource_load(app, kind, layer, layer + 1, vertex.rate)
                tree.load[resource_row(app, node, kind)] += load
    for row in range(resource_row(app, 0, 0), resource_row(app, 0, app.needs.shape[1])):
        if tree.load[row] > 0:
            cost += penalised_cost(app, cloudlets[row], tree.load[row])
    return cost


@routine
def _evaluate_limits(graph: Graph, app: App, tree: Tree) -> float:
    """Work out link loads and delays. Returns the links' penalties; infinite past the deadline."""
    vertices, size, penalties = tree.vertices, tree.size[0], 0.0
    for link in range(len(tree.link_load)):
        tree.link_load[link] = 0.0
    for index in range(size):
        vertices[index].delay_below = 0.0
    for position in range(size):
        vertex = vertices[tree.order[position]]
        vertex.delay_above = 0.0
        if vertex.link != NONE:
            vertex.delay_above = graph.links[vertex.link].delay
            penalties += added_link_penalty(graph, app, vertex.link, tree.link_load, vertex.sent)
            tree.link_load[vertex.link] += vertex.sent * (1 - app.reply_share)
            tree.link_load[graph.links[vertex.link].back] += vertex.sent * app.reply_share
        if vertex.parent != NONE:
            parent = vertices[vertex.parent]
            parent.delay_below = max(parent.delay_below, vertex.delay_below + vertex.delay_above)
    for position in range(size - 1, -1, -1):
        vertex = vertices[tree.order[position]]
        if vertex.parent != NONE:
            vertex.delay_above += vertices[vertex.parent].delay_above
    # Two infinite penalties on one link leave NaN.
    return penalties if penalties < inf and vertices[0].delay_below <= app.delay_budget else inf


@kernel
def evaluate(graph: Graph, cloudlets: Array, app: App, tree: Tree) -> float:
    """Work out the order, rates and loads of a tree and its orphans, and return their cost.

    Every tree that a planner keeps has passed here, where a broken limit costs the penalty.
    """
    vertices, order, size = tree.vertices, tree.order, tree.size[0]
    for row in range(len(tree.load)):
        tree.load[row] = 0.0
    for index in range(size):
        vertex = vertices[index]
        vertex.pending_children = 0
        vertex.inputs = vertex.source != NONE
        vertex.rate = app.sources[vertex.source].rate if vertex.inputs else 0.0
        vertex.load = vertex.price = vertex.sent = 0.0
    for index in range(size):
        if vertices[index].parent != NONE:
            vertices[vertices[index].parent].pending_children += 1

    cost, evaluated = 0.0, 0
    for start in range(size - 1, -1, -1):
        index = start
        while vertices[index].pending_children == 0:
            vertex = vertices[index]
            vertex.pending_children = NONE
            order[evaluated] = index
            evaluated += 1
            if app.aggregate == AVG and vertex.inputs > 1:
                vertex.rate /= vertex.inputs
            if vertex.parent == NONE:
                break
            index, parent = vertex.parent, vertices[vertex.parent]
            rate = vertex.rate
            parent.rate = merge_rates(app.aggregate, parent.rate, rate) if parent.inputs else rate
            parent.inputs += 1
            parent.pending_children -= 1
            if parent.layer == vertex.layer:
                gain = app.gains[vertex.layer]
                vertex.price, vertex.sent = graph.price[vertex.link] * gain, rate * gain
                cost += transfer_cost(rate, vertex.price)
            else:
                vertex.load = function_load(app.chain[vertex.layer], rate)
                tree.load[vertex.node] += vertex.load

    for position in range(size - 1, -1, -1):
        vertex = vertices[order[position]]
        vertex.top = order[position] if vertex.parent == NONE else vertices[vertex.parent].top
        if vertex.load > 0:
            load = tree.load[vertex.node]
            cost += penalised_cost(app, cloudlets[vertex.node], load) * (vertex.load / load)
    if app.restricted:
        cost += _evaluate_places(cloudlets, app, tree)
    return cost + _evaluate_limits(graph, app, tree) if app.limited else cost


@inline
def is_overloaded(graph: Graph, cloudlets: Array, app: App, tree: Tree) -> bool:
    """Whether an evaluated tree takes more than is free on any cloudlet or link."""
    for index in range(tree.size[0]):
        node, link = tree.vertices[index].node, tree.vertices[index].link
        if tree.load[node] > cloudlets[node].free:
            return True
        for kind in range(app.needs.shape[1]):
            if (
                tree.load[resource_row(app, node, kind)]
                > cloudlets[resource_row(app, node, kind)].free
            ):
                return True
        if app.limited and link != NONE:
            for way in (np.int64(link), graph.links[link].back):
                if tree.link_load[way] > max(free_rate(graph, app, way), 0.0):
                    return True
    return False


@inline
def added_cost(app: App, cloudlet: Struct, load: float, change: float) -> float:
    """The cost of changing a load that the tree already has on a cloudlet."""
    if change == 0:
        return 0.0
    return penalised_cost(app, cloudlet, load + change) - penalised_cost(app, cloudlet, load)


@routine
def _resize_resources(cloudlets: Array, app: App, tree: Tree, vertex: Struct, rate: float) -> float:
    """What a function's named resources cost more at `rate`. The change goes into `extra`."""
    cost, layer = 0.0, vertex.layer
    for kind in range(app.needs.shape[1]):
        row = resource_row(app, vertex.node, kind)
        change = resource_load(app, kind, layer, layer + 1, rate)
        change -= resource_load(app, kind, layer, layer + 1, vertex.rate)
        cost += added_cost(app, cloudlets[row], tree.load[row] + tree.extra[row], change)
        tree.extra[row] += change
    return cost


@inline
def bound_join_costs(cloudlets: Array, app: App, tree: Tree, rate: float) -> None:
    """Give each attached vertex a lower bound on its `join_cost`, all in one pass."""
    vertices = tree.vertices
    for position in range(tree.size[0] - 1, -1, -1):
        vertex = vertices[tree.order[position]]
        if vertex.top != 0:
            continue
        if vertex.parent == NONE:
            vertex.lower_bound = vertex.slope = vertex.saving = 0.0
            continue
        parent = vertices[vertex.parent]
        if app.aggregate == AVG:
            # Transfer is linear in the rate. Functions save at most what the largest drop saves.
            joined = max(app.lowest_rate, vertex.rate - (app.highest_rate - rate) / 2)
        else:
            joined = merge_rates(app.aggregate, vertex.rate, rate)
        resizing = 0.0
        if parent.layer != vertex.layer and joined != vertex.rate:
            change = function_load(app.chain[vertex.layer], joined) - vertex.load
            resizing = added_cost(app, cloudlets[vertex.node], tree.load[vertex.node], change)
        if app.aggregate == AVG:
            vertex.slope = vertex.price + parent.slope / parent.inputs
            vertex.saving = parent.saving + resizing
            vertex.lower_bound = vertex.slope * (rate - vertex.rate) / (vertex.inputs + 1)
            if rate < vertex.rate:
                vertex.lower_bound += vertex.saving
        else:
            vertex.lower_bound = (
                parent.lower_bound + transfer_cost(joined - vertex.rate, vertex.price) + resizing
            )


@inline
def join_cost(
    graph: Graph, cloudlets: Array, app: App, tree: Tree, at: int, rate: float, own_load: float
) -> float:
    """What the way to the root costs more once a stream of `rate` joins vertex `at`.

    `own_load` is what that stream runs on the vertex's node before it joins.
    """
    vertices, extra = tree.vertices, tree.extra
    vertex, cost, last_resized = vertices[at], 0.0, NONE
    joined = merge_rates(app.aggregate, vertex.rate, rate)
    if app.aggregate == AVG:
        joined = vertex.rate + (rate - vertex.rate) / (vertex.inputs + 1)
    while vertex.parent != NONE and joined != vertex.rate and cost < inf:
        parent, node = vertices[vertex.parent], vertex.node
        if parent.layer == vertex.layer:
            cost += transfer_cost(joined - vertex.rate, vertex.price)
            if app.limited:
                link, change = vertex.link, (joined - vertex.rate) * app.gains[vertex.layer]
                cost += added_link_penalty(graph, app, link, tree.link_load, change)
        else:
            change = function_load(app.chain[vertex.layer], joined) - vertex.load
            if change != 0:
                cost += added_cost(app, cloudlets[node], tree.load[node] + extra[node], change)
                extra[node] += change
                last_resized = vertex.parent
            if app.needs.shape[1]:
                cost += _resize_resources(cloudlets, app, tree, vertex, joined)
                last_resized = vertex.parent
        if app.aggregate == AVG:
            joined = parent.rate + (joined - vertex.rate) / parent.inputs
        else:
            joined = merge_rates(app.aggregate, parent.rate, rate)
        vertex = parent
    node = vertices[at].node
    if cost < inf:
        cost += added_cost(app, cloudlets[node], tree.load[node] + extra[node], own_load)
    index = at
    while last_resized != NONE and index != last_resized:
        extra[vertices[index].node] = 0.0
        for kind in range(app.needs.shape[1]):
            extra[resource_row(app, vertices[index].node, kind)] = 0.0
        index = vertices[index].parent
    return cost


@routine
def export(tree: Tree, copies: Array) -> int:
    """Copy an evaluated tree, each parent before its children, and return its size."""
    size: int = tree.size[0]
    for position in range(size):
        vertex = tree.vertices[tree.order[size - 1 - position]]
        vertex.copy_index = position
        copies[position] = vertex
        if vertex.parent != NONE:
            copies[position].parent = tree.vertices[vertex.parent].copy_index
    return size
