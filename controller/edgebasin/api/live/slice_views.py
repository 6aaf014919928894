"""Slices, as the API shows them. These run on the controller's loop."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import cast

from edgebasin.api.contract import applications, costs, responses
from edgebasin.api.live import booking_views
from edgebasin.cloudlet.protocol.addresses import loop_address
from edgebasin.control.core import Core
from edgebasin.control.discovery.order_book import StageStatus
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.steering.counters import CounterSample
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.pinning import overloads
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.control.steering.stages import Aggregator, InlineFunction
from edgebasin.scenario.writing import function_to_json


def serving(core: Core) -> list[Deployment]:
    """The deployments that carry streams now."""
    return [
        lifecycle.serving for lifecycle in core.manager.lifecycles.values() if lifecycle.serving
    ]


def cost_of(core: Core, deployments: Sequence[Deployment]) -> responses.CostByPart:
    """These slices' share of the cost of all that are serving."""
    own = Counter[str]()
    for deployment in deployments:
        own.update(deployment.load)
    transfer = sum(deployment.transfer for deployment in deployments)
    load = core.manager.serving_load.load
    return costs.share(core.scheduler.prices, core.view.network, load, own, transfer)


def drops(core: Core, name: str) -> list[responses.DroppedPackets]:
    """Where the application's packets have been dropped, the latest first."""
    return [
        {
            "cause": site.cause,
            "node": site.node,
            "at": site.at,
            "packets": drop.packets,
            "recent": core.watch.is_recent(name, drop),
            "message": drop.message,
        }
        for site, drop in reversed(list(core.watch.drops.get(name, ())))
    ]


def _earlier(lifecycle: Lifecycle) -> responses.EarlierVersion | None:
    for version in lifecycle.history.earlier:
        if version.number == lifecycle.history.serving:
            return {
                "application": applications.requested(version.application, version.port),
                "functions": {n: function_to_json(each) for n, each in version.functions.items()},
            }
    return None


def followed(deployment: Deployment) -> dict[str, float]:
    """The rates that it is planned for, by the user's names for the sources."""
    rates = deployment.application.sources
    return {deployment.source_name(node): rate for node, rate in rates.items()}


def _summary(core: Core, name: str) -> responses.ApplicationSummary:
    if not (lifecycle := core.manager.lifecycles.get(name)):
        return booking_views.summary(core, core.timetable.bookings[name])
    application, deployment = lifecycle.application, lifecycle.serving
    names = (*application.sources, application.destination)
    nodes = {each: node for each in names if (node := core.view.resolve(each))}
    if deployment:
        nodes |= {deployment.source_name(node): node for node in deployment.application.sources}
    summary: responses.ApplicationSummary = {
        **applications.requested(application, lifecycle.port),
        "identity": core.registry.histories[name].identity,
        "state": lifecycle.state,
        "reason": lifecycle.reason,
        "generation": deployment.generation if deployment else None,
        "cost": cost_of(core, [deployment]) if deployment else None,
        "delay": max(deployment.delays.values(), default=0.0) if deployment else None,
        "nodes": nodes,
        "version": lifecycle.requested.number,
        "serving_version": lifecycle.history.serving if deployment else None,
        "drops": drops(core, name),
    }
    if deployment and deployment.declared:
        summary["followed"] = followed(deployment)
    if booking := core.timetable.bookings.get(name):
        summary["schedule"] = booking_views.schedule(core, booking)
    return summary


def summaries(core: Core, names: Iterable[str]) -> responses.ApplicationList:
    """Each slice's request, state and cost."""
    return {"applications": [_summary(core, name) for name in names]}


def _steps(deployment: Deployment) -> list[responses.PlannedStep]:
    steps = []
    for step, rate in zip(deployment.steps, deployment.rates, strict=True):
        stages = (deployment.stages[place] for place in deployment.stages_by_step[step.id])
        instances = [each.instances for each in stages if not isinstance(each, Aggregator)]
        added = {"functions": list(step.functions), "rate": rate, "instances": instances}
        steps.append(cast(responses.PlannedStep, vars(step) | added))
    return steps


def _plan(deployment: Deployment) -> responses.SlicePlan:
    cost, bound = deployment.planned_cost, deployment.lower_bound
    return {
        "application": deployment.name,
        "algorithm": deployment.algorithm,
        "cost": cost,
        "lower_bound": bound,
        "gap": costs.gap(cost, bound),
        "steps": _steps(deployment),
        "delays": {deployment.source_name(node): ms for node, ms in deployment.delays.items()},
    }


def _links(deployment: Deployment) -> list[responses.SliceLink]:
    return [
        {**link, "expected": deployment.carried[link["step"]]}
        for link in reversed(applications.links(_steps(deployment)))
        if link["step"] in deployment.hops
    ]


def _generation(deployment: Deployment, date: float) -> responses.Generation:
    links: dict[int, responses.PastLink] = {
        link["step"]: {**link, "sources": [], "combined": False} for link in _links(deployment)
    }
    for node in deployment.application.sources:
        is_combined = False
        for leg in deployment.legs(node):
            if leg.is_link:
                links[leg.place]["sources"].append(deployment.source_name(node))
                links[leg.place]["combined"] |= is_combined
            else:
                is_combined |= isinstance(deployment.stages[leg.place], Aggregator)
    instances = Counter[str]()
    for stage in (each for each in deployment.stages if not isinstance(each, Aggregator)):
        instances[stage.function] += stage.instances
    return {
        "generation": deployment.generation,
        "time": round(date, 3),
        "followed": followed(deployment),
        "instances": dict(instances),
        "links": list(links.values()),
    }


def running(core: Core, deployment: Deployment) -> list[responses.RunningStage]:
    """Its stages, as their agents last reported them."""
    stages: list[responses.RunningStage] = []
    for stage, reported in core.rollout.statuses(deployment):
        cloudlet = core.view.cloudlets.get(stage.node)
        status = reported if reported and cloudlet else StageStatus()
        pins = stage.pins if isinstance(stage, InlineFunction) else {}
        stages.append(
            {
                "step": stage.step,
                "node": stage.node,
                "kind": "aggregator" if isinstance(stage, Aggregator) else "function",
                "function": stage.function,
                "program": stage.program,
                "instances": stage.instances,
                "port": stage.port,
                "pids": status.pids,
                "shared": status.shared,
                "handled": status.handled,
                "restarts": status.restarts,
                "last_crash": status.last_crash,
                "log": status.log,
                "pins": {deployment.source_name(node): at for node, at in pins.items()},
                "dropped": status.all_dropped,
                "enforced": bool(cloudlet and cloudlet.enforces),
                "utilisation": status.utilisation,
                "queue": status.queue,
                "service": status.service,
            }
        )
        if status.limits:
            stages[-1]["limits"] = status.limits
    return stages


def detail(core: Core, name: str) -> responses.ApplicationDetail:
    """A slice's summary, with its plan, links and processes."""
    summary, lifecycle = _summary(core, name), core.manager.lifecycles.get(name)
    if not (lifecycle and (deployment := lifecycle.serving)):
        return applications.idle(summary)
    send_to = {
        deployment.source_name(node): loop_address(core.settings.service_address)
        if node == deployment.application.destination
        else deployment.endpoints.sink_addresses[0]
        for node in deployment.application.sources
    }
    offset, served = time.time() - core.clock(), core.elasticity.served(name)
    return {
        **summary,
        "send_to": send_to,
        "plan": _plan(deployment),
        "links": _links(deployment),
        "stages": running(core, deployment),
        "rules": core.rollout.rule_count(deployment),
        "warnings": list(overloads(deployment, core.view)),
        "earlier": _earlier(lifecycle),
        "generations": [_generation(each, since + offset) for since, each in served],
    }


def load(core: Core, name: str) -> responses.Load:
    """The application's instances and queues over the last minutes."""
    now, history = time.time(), core.watch.loads.get(name)
    offset = now - core.clock()
    return {
        "now": now,
        "samples": [
            {
                "time": when + offset,
                "functions": [cast(responses.FunctionLoad, each._asdict()) for each in loads],
            }
            for when, loads in (history.samples if history else ())
        ],
    }


def counters(deployment: Deployment, reading: CounterSample) -> responses.SliceCounters:
    """The sample's counts beside the planned rates."""
    replies = _direction(deployment, reading, is_reply=True) if deployment.has_replies else None
    requests = _direction(deployment, reading, is_reply=False)
    return {"generation": deployment.generation, **requests, "replies": replies}


def _direction(
    deployment: Deployment, reading: CounterSample, is_reply: bool
) -> responses.DirectionCounters:
    def count(role: Role, place: int, planned: float) -> responses.Count:
        cookie = Cookie(deployment.generation, role.directed(is_reply), place)
        planned *= deployment.application.replies if is_reply else 1
        rate = reading.rates.get(cookie)
        measured = None if rate is None else rate / deployment.scale
        return {"packets": reading.packets.get(cookie), "planned": planned, "measured": measured}

    rates = deployment.application.sources
    return {
        "sources": [
            {
                "node": deployment.source_name(step.node),
                **count(Role.ENTRY, step.id, rates[step.node]),
            }
            for step in deployment.steps
            if step.source
        ],
        "links": [
            {
                "step": link["step"],
                "from": link["to"] if is_reply else link["from"],
                "to": link["from"] if is_reply else link["to"],
                **count(Role.ARRIVAL, link["step"], link["planned"]),
            }
            for link in _links(deployment)
        ],
        "stages": [
            {
                "step": stage.step,
                "node": stage.node,
                "function": stage.function,
                **count(Role.RETURN, place, deployment.stage_rate(stage)),
            }
            for place, stage in enumerate(deployment.stages)
        ],
    }
