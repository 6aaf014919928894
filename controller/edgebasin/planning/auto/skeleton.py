"""Links for a better tree, where all streams have one rate and the network is dense."""

import math

import numpy as np

from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Solution, random_counter
from edgebasin.planning.kernels.arrays import NONE, SUM, App, Array, Graph
from edgebasin.planning.kernels.skeleton import SEARCH, Skeleton, anneal

_DENSE = 5  # links a node
_COOLINGS, _TEMPERATURES = 6, 16
_HOT, _COLD = 0.45, 0.04  # as shares of the mean price of the tree's links


def has_skeleton(instance: Instance, app: App) -> bool:
    """Whether its transfer is that of a Steiner tree, in a network where that search pays."""
    is_steiner = app.aggregate != SUM and app.lowest_rate == app.highest_rate
    return is_steiner and len(instance.tail) >= _DENSE * instance.size


def skeleton_links(
    instance: Instance, graph: Graph, app: App, tree: Solution, work: int, context: PlanContext
) -> Array:
    """1 for both directions of each link of a Steiner tree, found from `tree`'s nodes; else 0."""
    terminals = dict.fromkeys([app.destination, *app.sources["node"].tolist()])
    nodes = list(terminals | dict.fromkeys(tree.vertices["node"].tolist()))
    suggested, links = np.zeros(len(graph.head)), tree.vertices["link"]
    if len(terminals) < 2:
        return suggested
    state = Skeleton(
        members=np.resize(nodes, instance.size + 1),
        terminals=len(terminals),
        keys=np.full(instance.size, -math.inf),
        links=np.empty(instance.size, np.int64),
        best=np.full(instance.size, NONE),
        search=np.array([(len(nodes), math.inf, math.inf, 0)], SEARCH),
        heap=instance.heap,
        counter=random_counter(context.seed),
    )
    state.keys[nodes] = math.inf
    scale = float(graph.price[links[links != NONE]].mean())
    shares = np.tile(np.geomspace(_HOT, _COLD, _TEMPERATURES), _COOLINGS)
    for step, share in enumerate(shares.tolist(), 1):
        anneal(graph, state, work * step // len(shares), scale * share)
        if context.expired():
            break
    best = state.best[state.best != NONE]
    suggested[best] = suggested[graph.links["back"][best]] = 1.0
    return suggested
