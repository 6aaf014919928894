"""A stream's way through its slice, rule by rule, and where the counts stop."""

from collections.abc import Collection, Sequence

from edgebasin.api.contract import responses
from edgebasin.control.discovery.checksums import unfilled_checksums
from edgebasin.control.discovery.order_book import StageStatus
from edgebasin.control.openflow.rules import Flow
from edgebasin.control.slices import segments
from edgebasin.control.slices.segments import Place
from edgebasin.control.steering.counters import CounterSample
from edgebasin.control.steering.deployment import Deployment, Leg
from edgebasin.control.steering.path_mtu import Narrows
from edgebasin.control.steering.slice_rules import compiler_for
from edgebasin.control.steering.stages import Aggregator, InlineFunction
from edgebasin.support.messages import counted


def _describe(
    deployment: Deployment, source: str, leg: Leg | None, is_reply: bool
) -> tuple[str, str]:
    """The node of the rule after that leg, or of the first, and what it does."""
    if not leg:
        sink = deployment.application.destination
        return (sink, "enters from the sink") if is_reply else (source, "enters from the source")
    if leg.is_link:
        tail, head = segments.ends(deployment, Place(leg, is_reply))
        return head, f"arrives from {tail}"
    stage = deployment.stages[leg.place]
    which = counted(stage.instances, "instance")
    if isinstance(stage, InlineFunction) and stage.instances > 1:
        which = f"instance {stage.pins[source] + 1} of {stage.instances}"
    if isinstance(stage, Aggregator):
        return stage.node, f"is merged by {stage.function}"
    return stage.node, f"passes {stage.function} ({which})"


def _sites(deployment: Deployment, source: str, is_reply: bool) -> set[tuple[str, str]]:
    """The `node` and `at` of every place on the way that could drop packets."""
    sender = deployment.source_name(deployment.application.destination if is_reply else source)
    sites = {(sender, "replies" if is_reply else "requests")}
    for leg in deployment.legs(source):
        if leg.is_link:
            sites.add(segments.ends(deployment, Place(leg, is_reply)))
        elif not is_reply:
            sites.add((deployment.stages[leg.place].node, deployment.stages[leg.place].function))
    return sites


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
    drops: Sequence[responses.DroppedPackets],
    strays: Sequence[str | None],
    narrows: Narrows | None,
) -> responses.Trace:
    """Compare two samples of the counters along one source's way.

    `unfilled` are the nodes whose packets have checksums that no receiver accepts. `strays` has
    what is wrong with each stage's packets, if anything is.
    """
    before, after = samples
    compiler = compiler_for(deployment, service_address)
    flows = {r.cookie: r for _, r in (*compiler.body(), *compiler.entries()) if isinstance(r, Flow)}
    name, number = deployment.source_name(source), deployment.source_numbers[source]

    def follow(is_reply: bool) -> responses.TracedWay:
        hops: list[responses.TraceHop] = []
        for leg, cookie in (way := segments.way(deployment, source, is_reply)):
            node, what = _describe(deployment, source, leg, is_reply)
            status = (statuses[leg.place] if leg and not leg.is_link else None) or StageStatus()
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
        # A client may be idle, or have given up. Its own counts so far still say how it fared.
        is_idle = bool(number and stops_at == 0 and hops[0]["packets"])
        if is_idle:
            stops_at = next((place for place, hop in enumerate(hops) if not hop["packets"]), None)
        reached = hops if stops_at is None else hops[: stops_at + 1]
        if faulty := [hop["node"] for hop in reached if hop["node"] in unfilled]:
            verdict = f"the stream is lost: {unfilled_checksums(deployment.source_name(faulty[0]))}"
        else:
            verdict = _verdict(deployment, name, hops, stops_at, is_reply)
            verdict += " (by the counts so far; the source is idle now)" * is_idle
            last = None if stops_at is None else way[stops_at][0]
            if last and not last.is_link and (problem := strays[last.place]):
                verdict += f": {problem}"
        sites = _sites(deployment, source, is_reply)
        dropped = [each for each in drops if (each["node"], each["at"]) in sites]
        if causes := [each["message"] for each in dropped if each["recent"]]:
            verdict += f"{', but only in part' * (stops_at is None)}: {'; '.join(causes)}"
        if narrows and not is_reply:
            verdict += f". However, {narrows}"
        return {"hops": hops, "drops": dropped, "stops_at": stops_at, "verdict": verdict}

    replies = follow(is_reply=True) if deployment.has_replies else None
    return {"application": deployment.name, "source": name, **follow(False), "replies": replies}


def _verdict(
    deployment: Deployment,
    source: str,
    hops: list[responses.TraceHop],
    stops_at: int | None,
    is_reply: bool,
) -> str:
    sink, port = deployment.application.destination, deployment.port
    stream = "the reply" if is_reply else "the stream"
    if stops_at is None:
        return f"{stream} reaches {source if is_reply else f'the sink on {sink}, port {port}'}"
    hop = hops[stops_at]
    if hop["packets"] is None:
        return f"switch {hop['node']} does not hold this rule, or does not answer"
    if stops_at == 0 and is_reply:
        return f"{sink} is not answering {source} from port {port}"
    if stops_at == 0:
        return f"{source} is not sending to port {port}"
    last = hops[stops_at - 1]["node"]
    return f"{stream} gets as far as {last}, but never {hop['what']} at {hop['node']}"
