"""Whether the evidence of the sink, the capture and the switches' counters adds up.

The capture must have missed no frame, and have seen what the sink got. Each counter must have
counted no more packets than set out towards it, and no fewer than got past it. That is exact,
unless packets were under way while the switches were read, or had to wait at the controller.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from edgebasin.control.steering.pipeline import Role
from edgebasin.support.messages import counted, listing
from edgebasin.testbed.observation.passages import Spot
from edgebasin.testbed.observation.points import Point
from edgebasin.testbed.traffic.sink import Sink
from edgebasin.testbed.verdict.evidence import Evidence, Visit
from edgebasin.testbed.verdict.findings import Finding, failed, not_measurable, passed

# Packets that are under way while the switches are read may be counted or not. No more than this
# share of a count is put down to that.
_UNDER_WAY = 0.1


class Agreement(NamedTuple):
    """The findings, and whether the capture can be believed about the rest."""

    findings: list[Finding]
    is_capture_whole: bool


class _Counter(NamedTuple):
    role: Role
    place: int
    what: str


class _Leg(NamedTuple):
    """From one host's cable to the next, with the counters that lie between."""

    start: frozenset[Spot]
    end: frozenset[Spot]
    counters: tuple[_Counter, ...]


def _legs(evidence: Evidence, source: str, is_reply: bool) -> Iterator[_Leg]:
    detail = evidence.last
    spots = partial(evidence.spots, source, is_reply)

    def leg(far: frozenset[Spot]) -> _Leg:
        return _Leg(far, near, tuple(counters)) if is_reply else _Leg(near, far, tuple(counters))

    near = spots(Point.SOURCE, 0, source)
    entry = _Counter(Role.ENTRY, evidence.first_steps[source], f"from source {source}")
    counters = [] if is_reply else [entry]
    for part in evidence.ways[source]:
        if isinstance(part, Visit):
            stage = detail["stages"][part.place]
            owner = (evidence.pids.get(stage["node"]), stage["port"])
            back = _Counter(
                Role.RETURN.directed(is_reply),
                part.place,
                f"out of {stage['function']} on {stage['node']}",
            )
            counters += [back] * is_reply
            yield leg(spots(Point.BEFORE, part.position, owner))
            near, counters = spots(Point.AFTER, part.position, owner), [back] * (not is_reply)
        else:
            ends = " -> ".join([part["from"], part["to"]][:: -1 if is_reply else 1])
            counters.append(
                _Counter(Role.ARRIVAL.directed(is_reply), part["step"], f"on link {ends}")
            )
    yield leg(spots(Point.SINK, 0, (evidence.pids.get(detail["destination"]), detail["port"])))


def _bounds(evidence: Evidence) -> Iterator[tuple[_Counter, int, int]]:
    """Each counter has seen no more than set out towards it, and no less than got past it."""
    starts: defaultdict[_Counter, set[Spot]] = defaultdict(set)
    ends: defaultdict[_Counter, set[Spot]] = defaultdict(set)
    feeding: defaultdict[Spot, set[Spot]] = defaultdict(set)
    for source in evidence.ways:
        for leg in (each for way in evidence.directions for each in _legs(evidence, source, way)):
            for spot in leg.end:
                feeding[spot] |= leg.start
            for counter in leg.counters:
                starts[counter] |= leg.start
                ends[counter] |= leg.end
    frames, inside = evidence.passages.frames, evidence.passages.counted_frames
    for counter, start in starts.items():
        end = ends[counter]
        feeds = start.union(*(feeding[spot] for spot in end))
        sent, fed, arrived = (sum(inside[spot] for spot in each) for each in (start, feeds, end))
        outside = sum(frames[spot] - inside[spot] for spot in start | end)
        doubtful = min(outside, max(2, round(_UNDER_WAY * sent)))
        # Open vSwitch may credit a new rule with packets that it has just sent to the controller.
        twice = evidence.held(counter.role, counter.place)
        yield counter, sent - max(0, fed - arrived) - doubtful, sent + outside + twice


def _at_sink(evidence: Evidence, sink: Sink) -> tuple[int, int, str]:
    """What the sink got, the nearest that the capture allows, and their unit."""
    (least, most), got, unit = evidence.passages.at_sink, sink.readings, "reading"
    if evidence.first["protocol"] == "tcp":  # a byte may have to be sent more than once
        got, unit, least = sink.bytes + sink.messages, "byte", 0
    elif evidence.first["transparent"]:
        got, unit = sink.messages, "datagram"
    return got, min(max(got, least), most), unit


def agreement(evidence: Evidence) -> Agreement:
    """Set the three against each other."""
    pids = {evidence.pids.get(host, 0) for host in evidence.hosts}
    missed = sum(evidence.run.missed.get(pid, 0) for pid in pids)
    findings, is_whole = [], not missed
    if evidence.streams:
        got, seen, unit = _at_sink(evidence, evidence.streams.sink)
        is_whole &= got <= seen
        if got != seen:
            text = f"the sink got {counted(got, unit)}, but the capture saw {seen:,} reach it"
            findings.append(failed(text))
    if missed:
        text = f"the capture missed {counted(missed, 'frame')}; lower the rates or --scale"
        findings.append(failed(text))
    if unwatched := [host for host in evidence.hosts if host not in evidence.pids]:
        has_marks = not evidence.first["transparent"] and all(f.marks for f in evidence.chain)
        text = f"the capture could not watch {listing(unwatched, 'and')}"
        return Agreement([*findings, (not_measurable if has_marks else failed)(text)], False)
    if not evidence.is_steady:
        findings.append(not_measurable("the slice changed, and so did the switches' counters"))
        return Agreement(findings, is_whole)
    compared = 0
    for counter, least, most in _bounds(evidence):
        count = evidence.counted(counter.role, counter.place)
        compared += least > 0
        if not least <= count <= most:
            findings.append(
                failed(
                    f"the switches counted {counted(count, 'packet')} {counter.what}, but the"
                    f" capture accounts for {least if count < least else most:,}"
                )
            )
            # More on a link may have gone round a stage. More from a host, the capture has missed.
            is_whole &= count < least or counter.role in (Role.ARRIVAL, Role.REPLY_ARRIVAL)
    if compared:
        ends = "the sink and " * bool(evidence.streams)
        findings.append(passed(f"the capture agrees with {ends}{counted(compared, 'counter')}"))
    return Agreement(findings, is_whole)
