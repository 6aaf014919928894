"""Algorithms 1 to 3 of the paper.

The choices are those of the plain form, but lower bounds rule most candidates out unpriced, and a
path that avoids the tree is searched for only when the cheapest path does not already avoid it.
Paths leave out the links that have no room for the source, and a branch that breaks a limit is
passed over.
"""

from math import inf
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import NONE, App, Array, Graph, Struct, Tree
from edgebasin.planning.kernels.cost import (
    function_load,
    least_function_cost,
    resource_load,
    resource_row,
    run_cost,
    step_cost,
)
from edgebasin.planning.kernels.limits import link_room
from edgebasin.planning.kernels.lower_bounds import price_functions
from edgebasin.planning.kernels.moves import transfer_cost
from edgebasin.planning.kernels.paths import find_link, find_routes
from edgebasin.planning.kernels.trees import (
    add_vertex,
    bound_join_costs,
    evaluate,
    join_cost,
    reset_to_root,
)

TIE = 1e-9  # of two costs this close, relatively, the one found first wins
_MARGIN = 1e-6  # a bound must be this much too high before it rules a candidate out


class Greedy(NamedTuple):
    """Working space."""

    detour: Array  # ROUTE: from one source, around the tree
    heap: Array
    entry: Array  # for each node: the vertex where streams join it, or NONE if it is off the tree
    tree_nodes: Array  # in the order in which they were added
    path: Array  # the branch being priced, from the tree's end to the source
    counts: Array  # how many functions each node of the branch runs
    placing: Array  # Algorithm 1's present row
    takes: Array  # [node of the path, functions placed]: that node runs the last of them
    chain_bound: Array  # for each layer: the least that reaching it costs
    lower_bounds: Array  # [source, position in tree_nodes]
    waiting: Array  # for each source


@inline
def _cheaper(cost: float, best: float) -> bool:
    return cost < best - TIE * abs(cost)


@routine
def _place(
    cloudlets: Array, app: App, work: Greedy, length: int, missed: int, rate: float
) -> float:
    """Algorithm 1: put the first `missed` functions on the path, and return their cost.

    Those that must run at the source go there first.
    """
    best, load, movable = work.placing, 0.0, missed - app.at_source
    best[0] = 0.0
    for layer in range(app.at_source):
        load += function_load(app.chain[layer], rate)
    fixed = step_cost(cloudlets, app, work.path[length - 1], 0, app.at_source, rate, load)
    load = 0.0
    for placed in range(movable):
        layer = missed - 1 - placed
        load += function_load(app.chain[layer], rate)
        best[placed + 1] = step_cost(cloudlets, app, work.path[0], layer, missed, rate, load)
    for position in range(1, length):
        for placed in range(movable - 1, -1, -1):
            layer = missed - 1 - placed
            cost = best[placed] + run_cost(cloudlets, app, work.path[position], layer, rate)
            work.takes[position, placed + 1] = _cheaper(cost, best[placed + 1])
            if work.takes[position, placed + 1]:
                best[placed + 1] = cost
    left = movable
    for position in range(length - 1, 0, -1):
        work.counts[position] = left > 0 and work.takes[position, left]
        left -= work.counts[position]
    work.counts[0] = left
    work.counts[length - 1] += app.at_source
    return float(best[movable] + fixed)


@inline
def _trace(routes: Array, start: int, path: Array) -> int:
    """Write the path from `start` back to the routes' origin, and return its length."""
    length, node = 0, start
    while node != NONE:
        path[length] = node
        length, node = length + 1, routes[node].previous
    return length


@routine
def _branch_transfer(
    graph: Graph, app: App, work: Greedy, target: Struct, length: int, rate: float
) -> float:
    """The transfer of the placed branch at each layer's gain; infinite if it breaks a limit."""
    cost, above, layer = 0.0, target.node, target.layer
    delay = target.delay_above if app.limited else 0.0
    for position in range(length):
        link, sent = find_link(graph, work.path[position], above), rate * app.gains[layer]
        if app.limited and sent > link_room(graph, app, link):
            return inf
        cost += transfer_cost(sent, graph.price[link])
        delay += graph.links[link].delay
        above, layer = work.path[position], layer - work.counts[position]
    return cost if delay <= app.delay_budget else inf


@routine
def _price_branch(
    graph: Graph,
    cloudlets: Array,
    app: App,
    tree: Tree,
    work: Greedy,
    routes: Array,
    source: int,
    target: int,
) -> tuple[float, int]:
    """Algorithm 2: what joining `source` at node `target` adds, and the branch's length."""
    origin, rate = app.sources[source].node, app.sources[source].rate
    missed = tree.vertices[work.entry[target]].layer
    own_load = branch = 0.0
    if origin == target:
        length = 1 if missed else 0
        work.path[0], work.counts[0] = origin, missed
        for layer in range(missed):
            own_load += function_load(app.chain[layer], rate)
        if app.restricted and step_cost(cloudlets, app, origin, 0, missed, rate, own_load) == inf:
            return inf, 0
        for kind in range(app.needs.shape[1]):
            row = resource_row(app, origin, kind)
            if tree.load[row] + resource_load(app, kind, 0, missed, rate) > cloudlets[row].free:
                return inf, 0
    elif routes[target].distance == inf:
        return inf, 0
    else:
        node = target
        while node != origin and not routes[node].tied:
            node = routes[node].previous
            if work.entry[node] != NONE:
                break
        if node != origin:
            routes = work.detour
            find_routes(graph, origin, target, rate, work.entry, routes, work.heap)
            if routes[target].distance == inf:
                return inf, 0
        length = _trace(routes, routes[target].previous, work.path)
        branch = _place(cloudlets, app, work, length, missed, rate)
        if branch < inf:
            vertex = tree.vertices[work.entry[target]]
            branch += _branch_transfer(graph, app, work, vertex, length, rate)
    return branch + join_cost(
        graph, cloudlets, app, tree, work.entry[target], rate, own_load
    ), length


@routine
def _add_branch(
    graph: Graph,
    app: App,
    tree: Tree,
    work: Greedy,
    tree_nodes: int,
    at: int,
    length: int,
    source: int,
) -> int:
    """Hang the priced branch on vertex `at`, and return the new number of nodes on the tree."""
    for position in range(length):
        node, above = work.path[position], tree.vertices[at]
        if node != above.node:
            at = add_vertex(tree, node, above.layer, at, find_link(graph, node, above.node))
        entry = at
        for _ in range(work.counts[position]):
            at = add_vertex(tree, node, tree.vertices[at].layer - 1, at, NONE)
            if tree.vertices[at].layer >= app.at_source:  # or no other stream could come here
                entry = at
        if work.entry[node] == NONE:
            work.entry[node] = entry
            work.tree_nodes[tree_nodes] = node
            tree_nodes += 1
    tree.vertices[at].source = source
    return tree_nodes


@routine
def _bound_joins(
    graph: Graph,
    cloudlets: Array,
    app: App,
    tree: Tree,
    work: Greedy,
    routes: Array,
    tree_nodes: int,
    source: int,
) -> int:
    """Bound the cost of joining `source` at each tree node; return the lowest's position."""
    origin, rate = app.sources[source].node, app.sources[source].rate
    bound_join_costs(cloudlets, app, tree, rate)
    work.chain_bound[0] = 0.0
    for layer in range(len(app.chain)):
        lower_bound = least_function_cost(app.chain[layer], rate)
        work.chain_bound[layer + 1] = work.chain_bound[layer] + lower_bound
    lower_bounds, lowest = work.lower_bounds[source], 0
    for position in range(tree_nodes):
        node = work.tree_nodes[position]
        distance = routes[node].distance
        if work.entry[origin] != NONE:
            distance = 0.0 if node == origin else inf
        elif work.entry[routes[node].previous] != NONE:
            distance = inf  # the branch's last link must come from off the tree
            for link in range(graph.first[node], graph.first[node + 1]):
                if work.entry[graph.head[link]] == NONE:
                    distance = min(distance, routes[graph.head[link]].distance + graph.price[link])
        vertex = tree.vertices[work.entry[node]]
        lower_bounds[position] = inf
        if distance < inf:
            lower_bounds[position] = vertex.lower_bound + transfer_cost(
                rate * app.least_gain, distance
            )
            lower_bounds[position] += work.chain_bound[vertex.layer]
        if lower_bounds[position] < lower_bounds[lowest]:
            lowest = position
    return lowest


@kernel
def prepare(cloudlets: Array, app: App, routes: Array) -> bool:
    """Call before `grow`. False if a source is cut off from the destination."""
    price_functions(cloudlets, app, routes[0])
    source = 0
    while source < len(app.sources) and routes[source, app.destination].distance < inf:
        source += 1
    return source == len(app.sources)


@kernel
def grow(
    graph: Graph, cloudlets: Array, app: App, tree: Tree, work: Greedy, routes: Array, first: int
) -> float:
    """One tree of Algorithm 3, begun with source `first`. Returns its cost, or infinity.

    routes[i] start at source i.
    """
    sources = len(app.sources)
    for node in range(len(work.entry)):
        work.entry[node] = NONE
    for source in range(sources):
        work.waiting[source] = source != first
    length = _trace(routes[first], app.destination, work.path)
    if _place(cloudlets, app, work, length, len(app.chain), app.sources[first].rate) == inf:
        return inf
    root = reset_to_root(tree, app)
    tree_nodes = _add_branch(graph, app, tree, work, root, root, length, first)
    cost = evaluate(graph, cloudlets, app, tree)

    for _ in range(sources - 1):
        if cost == inf:
            return inf
        lowest_bound, chosen, target = inf, NONE, NONE
        for source in range(sources):
            if work.waiting[source]:
                position = _bound_joins(
                    graph, cloudlets, app, tree, work, routes[source], tree_nodes, source
                )
                if work.lower_bounds[source, position] < lowest_bound:
                    lowest_bound = work.lower_bounds[source, position]
                    chosen, target = source, work.tree_nodes[position]
        if chosen == NONE:
            return inf
        likely, _ = _price_branch(graph, cloudlets, app, tree, work, routes[chosen], chosen, target)

        best, upper_bound = inf, likely + _MARGIN * (cost + abs(likely))
        for source in range(sources):
            for position in range(tree_nodes if work.waiting[source] else 0):
                lower_bound, node = work.lower_bounds[source, position], work.tree_nodes[position]
                if lower_bound <= upper_bound and cost + lower_bound < best:
                    added, _ = _price_branch(
                        graph, cloudlets, app, tree, work, routes[source], source, node
                    )
                    if _cheaper(cost + added, best):
                        best, chosen, target = cost + added, source, node
        if best == inf:
            return inf
        _, length = _price_branch(graph, cloudlets, app, tree, work, routes[chosen], chosen, target)
        tree_nodes = _add_branch(
            graph, app, tree, work, tree_nodes, work.entry[target], length, chosen
        )
        work.waiting[chosen] = False
        cost = evaluate(graph, cloudlets, app, tree)
    return cost
