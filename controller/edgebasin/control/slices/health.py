"""Health checks: what the network can serve of an application, and whether its slice does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from edgebasin.control.discovery.view import View
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.transitions import Checked
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application, Function
from edgebasin.parsing.messages import nearest


class Servable(NamedTuple):
    """The part of an application that the network can serve."""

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
    """Leave out the sources that cannot send. With `suggest`, guess at a misspelt name."""
    destination = application.destination
    if absence := _absence(destination, view, suggest):
        return Servable(None, f"destination {destination} {absence}", True)
    absences: list[str] = []
    sources, undiscovered = {}, False
    for node, rate in application.sources.items():
        if absence := _absence(node, view, suggest and not absences):
            absences.append(f"source {node} {absence}")
            undiscovered = True
        elif view.component[node] != view.component[destination]:
            absences.append(f"source {node} cannot reach {destination}")
        else:
            sources[node] = rate
    if len(absences) > 3:
        absences[3:] = [f"and {len(absences) - 3} more"]
    served = replace(application, sources=sources) if sources else None
    return Servable(served, "; ".join(absences), undiscovered)


def check(
    slice: Lifecycle,
    view: View,
    rollout: Rollout,
    functions: Mapping[str, Function],
    *,
    scale: float,
    epoch: int,
    suggest: bool,
) -> Checked:
    """Compare the slice's deployments with the request and the network."""
    wanted, shortfall, undiscovered = servable(slice.wanted, view, suggest)

    def is_current(deployment: Deployment) -> bool:
        same = all(functions.get(name) == each for name, each in deployment.functions.items())
        return same and deployment.application == wanted and deployment.scale == scale

    incoming, serving = slice.incoming, slice.serving
    suits = not incoming or (is_current(incoming) and _is_intact(incoming, view))
    result = Checked(wanted, epoch, shortfall, undiscovered, suits)
    if not serving:
        return result
    return replace(
        result,
        current=is_current(serving),
        intact=_is_intact(serving, view),
        refusal=rollout.refusal(serving, serving=True),
        crashes=tuple(
            f"{stage.function} on {stage.node} keeps crashing: it {status.last_crash}"
            for stage, status in rollout.statuses(serving)
            if status and status.failing
        ),
    )


def _is_intact(deployment: Deployment, view: View) -> bool:
    merge_now_possible = any(
        deployment.carried[step.id] != deployment.rates[step.id] and step.node in view.cloudlets
        for step in deployment.steps
    )
    return (
        all(view.dpids.get(node) == dpid for node, dpid in deployment.dpids.items())
        and all(view.hosts.get(node) == host for node, host in deployment.hosts.items())
        and all(hop in view.exits.get(hop.tail.dpid, ()) for hop in deployment.hops.values())
        and all(stage.node in view.cloudlets for stage in deployment.stages)
        and all(
            view.network.by_id[node].capacity > 0 for node, mhz in deployment.load.items() if mhz
        )
        and not merge_now_possible
    )
