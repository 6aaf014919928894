"""Judging a transparent slice: by the packets of both directions, and by what its two ends saw."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.model.problem import Scenario
from edgebasin.support.messages import counted, listing
from edgebasin.testbed.access import Detail
from edgebasin.testbed.observation.passages import Direction, Passages
from edgebasin.testbed.observation.readout import Window
from edgebasin.testbed.traffic.end_programs import GRACE
from edgebasin.testbed.traffic.streams import Streams, drops
from edgebasin.testbed.verdict import report
from edgebasin.testbed.verdict.report import Json

_WAYS = {"requests": False, "replies": True}


class Evidence(NamedTuple):
    """What a run has shown of one slice. It had either the test streams or the user's programs."""

    passages: Passages
    missed: int  # frames that the wiretap had no room for
    streams: Streams | None
    programs: Json | None


def _direction(chain: list[str], counts: list[Direction]) -> Json:
    passed = sum((each.passed for each in counts), Counter[tuple[int, ...]]())
    dropped = sum((each.dropped for each in counts), Counter[int]())
    return {
        "sent": sum(each.sent for each in counts),
        "delivered": sum(each.delivered for each in counts),
        "chain_violations": sum(each.violations for each in counts),
        "chains": [
            {"passed": [chain[position] for position in positions], "packets": packets}
            for positions, packets in passed.most_common()
        ],
        "dropped_by": [{"function": chain[p], "packets": n} for p, n in sorted(dropped.items())],
    }


def _source(
    scenario: Scenario, detail: Detail, name: str, evidence: Evidence, window: Window
) -> Json:
    chain = detail["chain"]
    ways = {
        way: [c for owner, c in evidence.passages.of(detail["name"], is_reply) if owner == name]
        for way, is_reply in _WAYS.items()
    }
    both = [*ways["requests"], *ways["replies"]]
    on_purpose = (p for each in both for p in each.dropped if drops(scenario, chain[p]))
    entry: Json = {
        "name": name,
        **{way: sum(each.whole_way for each in counts) for way, counts in ways.items()},
        "filtered_by": next((chain[position] for position in on_purpose), None),
        "instances": [
            len(set[bytes]().union(*(each.instances[position] for each in both)))
            for position in range(len(chain))
        ],
    }
    entry["blocked"] = any(
        not entry[way] and any(drops(scenario, chain[p]) for each in counts for p in each.dropped)
        for way, counts in ways.items()
    )
    if evidence.programs:
        entry["program"] = evidence.programs["clients"].get(name)
    if streams := evidence.streams:
        truth, client = streams.sources[name].truth, streams.clients.get(name)
        arrivals = streams.sink.sources.get(list(streams.sources).index(name))
        entry["sent"] = truth.readings if truth else 0
        entry["delivered"] = arrivals.summary.readings if arrivals else 0
        entry["answered"] = client.answers if client else 0
        entry["broken"] = client.broken if client else ""
        missing = entry["sent"] - entry["delivered"]
        if detail["protocol"] == "udp":  # over TCP, one dropped packet may hold up all the rest
            dropped = (each.dropped.items() for each in ways["requests"])
            missing = sum(n for items in dropped for p, n in items if drops(scenario, chain[p]))
        # After a fault, a firewall may drop a connection only because it has forgotten it.
        is_meant = entry["blocked"] or (entry["filtered_by"] and window.last_fault is None)
        entry["dropped"] = missing if is_meant else 0
    return entry


def _links(detail: Detail, sources: list[Json], window: Window) -> list[Json]:
    """With what the switches counted, and the least that the delivered packets account for."""
    steps = {step["id"]: step for step in detail["plan"]["steps"]} if detail["plan"] else {}
    firsts = {step["node"]: step for step in steps.values() if step["source"]}
    due: Counter[tuple[int, str]] = Counter()
    for source in sources:
        step = firsts.get(detail["nodes"].get(source["name"]))
        while step:
            due.update({(step["id"], way): source[way] for way in _WAYS})
            step = steps.get(step["parent"])
    links = {(link["from"], link["to"]): link for link in report.links(detail, window)}
    for link in links.values():
        link |= {"reply_packets": 0, "due": dict.fromkeys(_WAYS, 0)}
    for crossing in detail["links"]:
        link, step_id = links[crossing["from"], crossing["to"]], crossing["step"]
        cookie = Cookie(detail["generation"], Role.REPLY_ARRIVAL, step_id)
        if (crossing["to"], crossing["from"]) not in window.after.cut:
            link["reply_packets"] += window.packets(cookie)
        for way in _WAYS:
            link["due"][way] += due[step_id, way]
    return list(links.values())


def _packet_problems(entry: Json, evidence: Evidence, window: Window) -> Iterator[str]:
    if evidence.missed:
        yield f"the packet capture missed {evidence.missed} frames; lower the rates or --scale"
        return
    for way, is_reply in _WAYS.items():
        if violations := entry[way]["chain_violations"]:
            chain = entry["chain"]
            skipped = (f for each in entry[way]["chains"] for f in chain if f not in each["passed"])
            names = listing(list(dict.fromkeys(skipped)), "and")
            yield (
                f"{counted(violations, 'packet')} {'from' if is_reply else 'to'} the sink did not"
                f" pass the whole chain, in order{f': {way} bypassed {names}' * bool(names)}"
            )
    if window.last_fault is not None:
        return
    for source in entry["sources"]:
        for function, instances in zip(entry["chain"], source["instances"], strict=True):
            if instances > 1:
                yield f"source {source['name']} met {instances} instances of {function}, not one"
    for link in entry["links"]:
        for way, key, tail, head in (
            ("requests", "packets", link["from"], link["to"]),
            ("replies", "reply_packets", link["to"], link["from"]),
        ):
            if link[key] < link["due"][way]:
                yield (
                    f"link {tail} -> {head} carried {link[key]} of the {link['due'][way]} {way}"
                    " that were delivered and should have crossed it"
                )


def _stream_problems(entry: Json, streams: Streams, window: Window) -> Iterator[str]:
    open_sources = [source for source in entry["sources"] if not source["blocked"]]
    if streams.sink.strangers:
        yield f"{streams.sink.strangers} messages at the sink were not this application's readings"
    for source in open_sources:
        if source["broken"]:
            yield f"the connection from {source['name']} broke: {source['broken']}"
    if window.last_fault is not None:
        stalled = report.stalled(streams, window, window.last_fault)
        if names := [source["name"] for source in open_sources if source["name"] in stalled]:
            yield f"the streams from {', '.join(names)} did not resume"
        return
    if not entry["sent"]:
        yield "the run was too short to send a reading; raise --duration or --scale"
    if entry["lost"]:
        yield f"{entry['lost']} of {entry['sent']} readings were lost"
    unfiltered = (source for source in open_sources if not source["filtered_by"])
    if unanswered := sum(source["delivered"] - source["answered"] for source in unfiltered):
        yield f"the answers to {unanswered} of {entry['delivered']} readings were lost"


def _program_problems(entry: Json) -> Iterator[str]:
    if (server := entry["server"]) and server["status"]:
        yield f"the server exited with status {server['status']}: {server['output']}"
    for source in (each for each in entry["sources"] if each["program"] and not each["blocked"]):
        who, status = f"the client on {source['name']}", source["program"]["status"]
        if status is None:
            yield f"{who} had not finished {GRACE:g} s after the run"
        elif status:
            yield f"{who} exited with status {status}: {source['program']['output']}"
        elif not source["requests"]:
            yield f"no packet of {who} reached the sink"


def judge(scenario: Scenario, detail: Detail, evidence: Evidence, window: Window) -> Json:
    """One transparent application's entry in the report."""
    entry = {key: detail[key] for key in (*report.DESCRIPTION, "stages", "plan")}
    for way, is_reply in _WAYS.items():
        counts = [each for _, each in evidence.passages.of(detail["name"], is_reply)]
        entry[way] = _direction(detail["chain"], counts)
    sources = [_source(scenario, detail, name, evidence, window) for name in detail["sources"]]
    for key in ("sent", "delivered", "dropped", "answered"):
        entry[key] = sum(source.get(key, 0) for source in sources)
    entry |= {
        "lost": entry["sent"] - entry["delivered"] - entry["dropped"],
        "chain_violations": sum(entry[way]["chain_violations"] for way in _WAYS),
        "sources": sources,
        "links": _links(detail, sources, window),
        "max_gap_ms": None,
    }
    problems = list(_packet_problems(entry, evidence, window))
    if window.last_fault is None:
        problems += report.state_problems(entry)
    if streams := evidence.streams:
        entry |= report.timing(detail, streams, window)
        entry["replayed"] = report.replayed(scenario, streams)
        problems += _stream_problems(entry, streams, window)
    if evidence.programs:
        entry["server"] = evidence.programs["server"]
        problems += _program_problems(entry)
    return entry | {"ok": not problems, "problems": problems}
