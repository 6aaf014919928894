"""Admitting as many applications as will fit, whatever their streams' detours cost.

A stream can reach any cloudlet of its part of the network. So admission is bin packing: give each
application its leanest tree, pack the lightest applications' loads, and reroute the trees.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from edgebasin.planning.auto.packing import Slots, pack
from edgebasin.planning.auto.solver import Solver
from edgebasin.planning.instance import Instance, Solution, Substrate
from edgebasin.planning.kernels.arrays import NONE, VERTEX, App
from edgebasin.planning.kernels.lower_bounds import price_functions

_SUM_ROUNDING = 1e-9


def pack_applications(solver: Solver, candidates: Sequence[int]) -> dict[int, Solution]:
    """Trees that fit the cloudlets together, but may break a limit. Nothing must be admitted."""
    instance = solver.instance
    by_component: defaultdict[int, dict[int, Solution]] = defaultdict(dict)
    for done, index in enumerate(candidates, 1):
        if solver.context.expired():
            return {}
        app = instance.apps[index]
        if tree := _leanest(solver, app):
            by_component[_component(instance, app)][index] = tree
        solver.context.report("Packing the cloudlets", done, len(candidates))
    packed: dict[int, Solution] = {}
    for node, trees in by_component.items():
        packed |= _pack_component(instance, node, trees)
    return packed


def packing_bound(instance: Instance, loads: Mapping[int, float]) -> int:
    """How many of the applications with these least loads fit the idle cloudlets' MHz in all."""
    free, by_component = instance.idle().cloudlets["free"][: instance.size], defaultdict(list)
    for index in loads:
        by_component[_component(instance, instance.apps[index])].append(index)
    fitting = 0
    for node, members in by_component.items():
        demands = np.concatenate([instance.apps[index].chain["demand"] for index in members])
        usable = free >= demands[demands > 0].min(initial=np.inf)
        room = free[usable & (instance.routes(node)["distance"] < np.inf)].sum()
        totals = list(accumulate(sorted(loads[index] for index in members)))
        fitting += bisect_right(totals, room * (1 + _SUM_ROUNDING))
    return fitting


def _component(instance: Instance, app: App) -> int:
    """The first node of the application's part of the network, which stands for that part."""
    return int((instance.routes(app.destination)["distance"] < np.inf).argmax())


def _leanest(solver: Solver, app: App) -> Solution | None:
    """The tree that takes the fewest MHz: one instance costs more than any transfer."""
    instance = solver.instance
    cloudlets = instance.cloudlets.copy()
    cloudlets["weight"] = cloudlets["linear"] = 0.0
    any_transfer = price_functions(cloudlets, app, instance.routes(app.destination)) or 1.0
    least_demand = min(filter(None, app.chain["demand"]), default=1.0)
    cloudlets["linear"][: instance.size] = any_transfer / least_demand
    return solver.solve(app, substrate=Substrate(instance.graph, cloudlets)).best


def _pack_component(
    instance: Instance, node: int, trees: dict[int, Solution]
) -> dict[int, Solution]:
    free = instance.cloudlets["free"][: instance.size]
    reachable = instance.routes(node)["distance"] < np.inf
    rooms = {int(each): float(free[each]) for each in np.flatnonzero(reachable & (free > 0))}
    loads = {
        index: list(filter(None, tree.vertices["load"].tolist())) for index, tree in trees.items()
    }
    lightest = sorted(trees, key=lambda index: sum(loads[index]))
    totals = list(accumulate(sum(loads[index]) for index in lightest))

    slots: Slots = {}
    fitting, too_many = 0, bisect_right(totals, sum(rooms.values())) + 1
    count = too_many - 1  # most often the answer, so it is tried first
    while fitting < count:
        attempt = pack([load for index in lightest[:count] for load in loads[index]], rooms)
        if attempt is None:
            too_many = count
        else:
            fitting, slots = count, attempt
        count = (fitting + too_many) // 2
    return {
        index: _reroute(instance, instance.apps[index], trees[index], slots)
        for index in lightest[:fitting]
    }


def _reroute(instance: Instance, app: App, tree: Solution, slots: Slots) -> Solution:
    """Keep the tree's merges where they are, and move each function to a near slot of its size."""
    old = tree.vertices[["node", "layer", "parent", "source", "inputs", "load"]].tolist()
    new = [(app.destination, len(app.chain), NONE, NONE)]  # node, layer, parent, link
    sources: dict[int, int] = {}

    def extend(at: int, target: int) -> int:
        previous = instance.routes(target)["previous"]
        while (node := new[at][0]) != target:
            below = int(previous[node])
            link = instance.link_numbers[instance.names[below], instance.names[node]]
            new.append((below, new[at][1], at, link))
            at = len(new) - 1
        return at

    anchors: list[int] = []  # for each old vertex: the new one that its inputs must reach
    for node, layer, parent, source, inputs, load in old:
        at = anchors[parent] if parent != NONE else 0
        if layer != new[at][1]:
            host = _take_slot(instance, slots, load, new[at][0], node) if load else node
            new.append((host, layer, extend(at, host), NONE))
            at = len(new) - 1
        elif parent != NONE and inputs + (source != NONE) > 1 and new[at][0] == node:
            at = extend(at, old[parent][0])  # two merges on a node must stay two, for avg's sake
        if inputs > 1 or source != NONE:
            at = extend(at, node)
        if source != NONE:
            sources[at] = source
        anchors.append(at)

    vertices = np.zeros(len(new), VERTEX)
    vertices[["node", "layer", "parent", "link"]] = new
    vertices["source"] = [sources.get(at, NONE) for at in range(len(new))]
    return instance.evaluated(app, vertices)


def _take_slot(instance: Instance, slots: Slots, load: float, above: int, old_host: int) -> int:
    detour = instance.routes(above)["distance"] + instance.routes(old_host)["distance"]
    nodes = slots[load]
    host = min(nodes, key=lambda node: float(detour[node]))
    nodes[host] -= 1
    if not nodes[host]:
        del nodes[host]
    return host
