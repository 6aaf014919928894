"""Planning a transparent slice again around the functions that it has, so they keep their state.

Streams that only join gain nothing by meeting, so with the functions fixed, the cheapest tree is
the cheapest path from each to the next.
"""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import count, pairwise
from typing import NamedTuple

from edgebasin.model.cost import chain_gains, fits_link
from edgebasin.model.hosting import functions_at_source, refusal
from edgebasin.model.plans import Plan, Slice, Step
from edgebasin.model.problem import Scenario
from edgebasin.model.validation import InvalidPlan, checked_cost

ALGORITHM = "rerouting"
_CANDIDATES = 12  # cloudlets that are tried in place of a lost one
_SINK = -1


class Anchor(NamedTuple):
    """A running function that should stay where it is."""

    stage: int
    node: str  # empty if its host is gone


Anchors = Mapping[str, tuple[Anchor, ...]]  # each source's, in the order of the chain


class _Router:
    """Shortest paths by one of a link's figures, over the links that have room for `rate`."""

    def __init__(self, scenario: Scenario, weight: str, rate: float) -> None:
        import networkx  # slow to import, and the controller itself needs only `Anchor`

        self._application = scenario.applications[0]
        against = networkx.DiGraph()  # searched from the target, so each edge is reversed
        against.add_nodes_from(scenario.network.by_id)
        against.add_edges_from(
            (b, a, {"weight": getattr(link, weight) or 0.0})
            for (a, b), link in scenario.network.directions.items()
            if fits_link(link, a, rate) and fits_link(link, b, rate * self._application.replies)
        )
        self._towards = cache(lambda target: networkx.single_source_dijkstra(against, target))

    def distance(self, node: str, target: str) -> float:
        return float(self._towards(target)[0].get(node, float("inf")))

    def tree(self, anchors: Anchors) -> Slice | None:
        """None if some anchor is out of reach."""
        application, steps = self._application, dict[tuple[int, str], Step]()
        sink = Anchor(_SINK, application.destination)
        steps[sink] = Step(0, sink.node, None)

        def inlet(node: str, target: Anchor) -> tuple[int, str]:
            """Make the steps from `node` to the target's, and return the key of the first."""
            parent = steps[target].id
            for each in self._towards(target.node)[1][node][1:]:
                parent = steps.setdefault((target.stage, each), Step(len(steps), each, parent)).id
            return target.stage, node

        for source in application.sources:
            target = sink
            stops = [source, *(each.node for each in anchors[source]), sink.node]
            if any(self.distance(*ends) == float("inf") for ends in pairwise(stops)):
                return None
            for anchor, name in reversed(
                list(zip(anchors[source], application.chain, strict=True))
            ):
                if anchor not in steps:
                    # A step that runs a function may send straight to the next node.
                    path = self._towards(target.node)[1][anchor.node]
                    parent = steps[inlet(path[max(0, len(path) - 2)], target)].id
                    steps[anchor] = Step(len(steps), anchor.node, parent, (name,))
                target = anchor
            first = inlet(source, target)
            steps[first] = replace(steps[first], source=True)
        return Slice(application.name, tuple(steps.values()))


def _choices(scenario: Scenario, anchors: Anchors, router: _Router) -> Iterator[Anchors]:
    """The anchors, with those of new sources added and each way of replacing the lost ones."""
    application, nodes = scenario.applications[0], scenario.network.by_id
    functions = [scenario.functions[name] for name in application.chain]
    at_source = functions_at_source(scenario, application)

    def may_run(node: str, layer: int) -> bool:
        return (
            node in nodes
            and not refusal(nodes[node], functions[layer], application)
            and router.distance(node, application.destination) < float("inf")
        )

    wanted = {(layer, a.node) for way in anchors.values() for layer, a in enumerate(way)}
    alive = {(layer, node) for layer, node in wanted if may_run(node, layer)}
    if not alive:
        return
    ends = (*{node for _, node in alive}, application.destination)
    near = sorted(nodes, key=lambda node: sum(router.distance(node, to) for to in ends))
    substitutes = {
        layer: [node for node in near if may_run(node, layer)] for layer, _ in wanted - alive
    }
    if not all(substitutes.values()):
        return
    unused = count(1 + max(anchor.stage for way in anchors.values() for anchor in way))
    for rank in range(min(max(map(len, substitutes.values()), default=1), _CANDIDATES)):
        instead = {layer: each[rank % len(each)] for layer, each in substitutes.items()}
        ways = {
            source: tuple(
                a if (layer, a.node) in alive else a._replace(node=instead[layer])
                for layer, a in enumerate(way)
            )
            for source, way in anchors.items()
        }
        chosen = {}
        for source in application.sources:
            way = ways.get(source) or min(
                ways.values(),
                key=lambda way: router.distance(source, way[min(at_source, len(way) - 1)].node),
            )
            # What must run at the source is nobody else's, and moves with it.
            chosen[source] = tuple(
                a if layer >= at_source or a.node == source else Anchor(next(unused), source)
                for layer, a in enumerate(way)
            )
        yield chosen


def reroute(scenario: Scenario, anchors: Anchors) -> Plan | None:
    """A valid plan for the one application that moves no function whose cloudlet is still there.

    None if no function can stay, or if no such plan is found.
    """
    (application,) = scenario.applications
    gains = chain_gains(scenario.functions[name] for name in application.chain)
    peak = max(gains) * sum(application.sources.values())
    for weight, rate in (("price", 0.0), ("price", peak), ("delay", 0.0), ("delay", peak)):
        router, plans = _Router(scenario, weight, rate), []
        for tree in filter(None, map(router.tree, _choices(scenario, anchors, router))):
            with contextlib.suppress(InvalidPlan):
                plans.append(Plan(ALGORITHM, checked_cost(scenario, [tree], ()), (tree,)))
        if plans:
            return min(plans, key=lambda plan: plan.cost.total)
    return None
