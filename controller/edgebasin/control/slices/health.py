"""What the network can serve of an application, and whether a deployment still does that."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from edgebasin.cloudlet.programs import BUILT_IN
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.plans import Slice
from edgebasin.model.problem import Application, Function, Network
from edgebasin.parsing.messages import nearest


class Servable(NamedTuple):
    application: Application | None  # with only the sources that can be served
    shortfall: str = ""  # why that is not all of them
    undiscovered: bool = False  # some node or its host has not been seen


def _absence(node: str, view: View, suggest: bool) -> str | None:
    if node not in view.dpids:
        guess = nearest(node, view.dpids) if suggest else None
        return "has not been discovered" + (f" (did you mean {guess}?)" if guess else "")
    if node not in view.component:
        return "has lost its switch"
    return None if node in view.hosts else "has no working host"


def servable(application: Application, view: View, suggest: bool = False) -> Servable:
    destination = application.destination
    if absence := _absence(destination, view, suggest):
        return Servable(None, f"destination {destination} {absence}", True)
    faults: list[str] = []
    sources, undiscovered = {}, False
    for node, rate in application.sources.items():
        if absence := _absence(node, view, suggest and not faults):
            faults.append(f"source {node} {absence}")
            undiscovered = True
        elif view.component[node] != view.component[destination]:
            faults.append(f"source {node} cannot reach {destination}")
        else:
            sources[node] = rate
    if len(faults) > 3:
        faults[3:] = [f"and {len(faults) - 3} more"]
    served = replace(application, sources=sources) if sources else None
    return Servable(served, "; ".join(faults), undiscovered)


def is_current(
    deployment: Deployment, wanted: Application, functions: Mapping[str, Function], scale: float
) -> bool:
    same_functions = all(functions.get(name) == f for name, f in deployment.functions.items())
    return deployment.application == wanted and same_functions and deployment.scale == scale


def is_intact(deployment: Deployment, topology: Topology, view: View) -> bool:
    """Whether all that it relies on is still there."""
    merge_now_possible = any(
        deployment.carried[step.id] != deployment.rates[step.id] and step.node in view.cloudlets
        for step in deployment.steps
    )
    return (
        all(view.dpids.get(node) == dpid for node, dpid in deployment.dpids.items())
        and all(view.hosts.get(node) == host for node, host in deployment.hosts.items())
        and all(map(topology.usable, deployment.hops.values()))
        and all(stage.node in view.cloudlets for stage in deployment.stages)
        and all(
            view.network.by_id[node].capacity > 0 for node, mhz in deployment.load.items() if mhz
        )
        and not merge_now_possible
    )


def can_carry(planned: Slice, view: View) -> bool:
    """Whether the nodes, links and cloudlets of a fresh plan are still there."""
    nodes = {step.id: step.node for step in planned.steps}
    return all(
        step.node in view.component
        and (step.node in view.cloudlets or not step.functions)
        and (
            step.parent is None
            or nodes[step.parent] == step.node
            or (step.node, nodes[step.parent]) in view.hops
        )
        for step in planned.steps
    )


def own_programs(chain: Iterable[str], functions: Mapping[str, Function]) -> frozenset[str]:
    """The programs that a cloudlet must have in its catalogue to run the chain."""
    return frozenset(functions[name].program for name in chain).difference(BUILT_IN)


def network_for(programs: frozenset[str], view: View) -> Network:
    """The network, with no capacity on cloudlets that lack one of the programs."""
    if not programs:
        return view.network
    able = {name for name, each in view.cloudlets.items() if programs.issubset(each.programs)}
    nodes = (n if n.id in able else replace(n, capacity=0.0, used=0.0) for n in view.network.nodes)
    return Network(tuple(nodes), view.network.links)
