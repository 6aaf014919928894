"""A stream's way through its slice, rule by rule, and where the counts stop."""

from collections.abc import Collection, Iterator, Sequence

from edgebasin.api import responses
from edgebasin.control.discovery.agents import StageStatus
from edgebasin.control.discovery.checksums import unfilled_checksums
from edgebasin.control.openflow.rules import Flow
from edgebasin.control.steering.counters import CounterSample
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.control.steering.slice_rules import SliceCompiler
from edgebasin.parsing.messages import counted


def _way(deployment: Deployment, source: str) -> Iterator[tuple[Role, int, str, str]]:
    """Each rule's role, place, node and doing."""
    first = next(step for step in deployment.steps if step.source and step.node == source)
    yield Role.ENTRY, first.id, source, "enters from the source"
    for step in deployment.way(first):
        for place in deployment.stages_by_step[step.id]:
            stage = deployment.stages[place]
            what = f"passes {stage.function} ({counted(stage.instances, 'instance')})"
            yield (
                Role.RETURN,
                place,
                stage.node,
                f"is merged by {stage.function}" if stage.is_aggregator else what,
            )
        if step.parent is not None and step.id in deployment.hops:
            yield (
                Role.ARRIVAL,
                step.id,
                deployment.steps[step.parent].node,
                f"arrives from {step.node}",
            )


def window(deployment: Deployment, source: str) -> float:
    """Seconds in which the slowest part of the way should see packets, within reason."""
    rates = (*deployment.rates, *map(deployment.stage_rate, deployment.stages))
    slowest = min(deployment.application.sources[source], *rates) * deployment.scale
    return min(1.2 + 2 / slowest, 8.0)


def trace(
    deployment: Deployment,
    source: str,
    service_address: str,
    statuses: Sequence[StageStatus | None],
    samples: tuple[CounterSample, CounterSample],
    unfilled: Collection[str],
) -> responses.Trace:
    """Compare two samples of the counters along one source's way.

    `unfilled` are the nodes whose packets have checksums that no receiver accepts.
    """
    before, after = samples
    compiler = SliceCompiler(deployment, service_address)
    flows = {r.cookie: r for _, r in (*compiler.body(), *compiler.entries()) if isinstance(r, Flow)}
    hops: list[responses.TraceHop] = []
    for role, place, node, what in _way(deployment, source):
        cookie = Cookie(deployment.generation, role, place)
        status = (statuses[place] if role == Role.RETURN else None) or StageStatus()
        packets = after.packets.get(cookie)
        hops.append(
            {
                "node": node,
                "dpid": deployment.dpids[node],
                "what": what,
                "rule": str(flows[cookie.pack()]),
                "packets": packets,
                "moving": packets is not None and packets > before.packets.get(cookie, packets),
                "pids": status.pids,
                "handled": status.handled,
            }
        )
    stops_at = next((place for place, hop in enumerate(hops) if not hop["moving"]), None)
    source = deployment.source_name(source)
    verdict = _verdict(deployment, source, hops, stops_at)
    passed = [
        hop["node"]
        for hop in hops[: (len(hops) if stops_at is None else stops_at) + 1]
        if hop["node"] in unfilled
    ]
    if passed:
        cause = unfilled_checksums(deployment.source_name(passed[0]))
        verdict = f"the stream is lost: {cause}"
    return {
        "application": deployment.name,
        "source": source,
        "hops": hops,
        "stops_at": stops_at,
        "verdict": verdict,
    }


def _verdict(
    deployment: Deployment, source: str, hops: list[responses.TraceHop], stops_at: int | None
) -> str:
    if stops_at is None:
        sink = deployment.application.destination
        return f"the stream reaches the sink on {sink}, port {deployment.port}"
    hop = hops[stops_at]
    if hop["packets"] is None:
        return f"switch {hop['node']} does not hold this rule, or does not answer"
    if stops_at == 0:
        return f"{source} is not sending to port {deployment.port}"
    last = hops[stops_at - 1]["node"]
    return f"the stream gets as far as {last}, but never {hop['what']} at {hop['node']}"
