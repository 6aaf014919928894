"""Judging an application by what its packets did."""

import errno
import math
import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

from edgebasin.cloudlet.programs import readings
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.model.cost import chain_gains
from edgebasin.model.problem import Scenario
from edgebasin.testbed.access import Detail
from edgebasin.testbed.observation.readout import Window
from edgebasin.testbed.traffic.streams import Streams, marks

Json = dict[str, Any]

DESCRIPTION = ("name", "state", "reason", "chain", "port", "protocol", "transparent", "unknown")
RATE_TOLERANCE = 0.1
_STRAY_PACKETS = 2  # one at each edge of the window, for the sources and for each aggregator


def _chains(scenario: Scenario, streams: Streams) -> tuple[list[Json], int]:
    """The functions that the delivered readings had passed, and how many broke the chain."""
    chain, sink = streams.detail["chain"], streams.sink
    names = {readings.token(name): name for name in (*scenario.functions, *chain)}
    right = "".join(readings.token(name) for name in chain if marks(scenario, name))
    # A program that leaves no mark must at least have put out all that arrived.
    unmarked = [(place, name) for place, name in enumerate(chain) if not marks(scenario, name)]
    evaded = {
        name: sink.marks[right] - streams.tally.left[streams.tag, place] for place, name in unmarked
    }
    evaders = max([0, *evaded.values()])
    passed = [
        {"passed": list(chain), "readings": sink.marks[right] - evaders},
        {"passed": [name for name in chain if evaded.get(name, 0) <= 0], "readings": evaders},
        *(
            {
                "passed": [names.get(mark, "?") for mark in readings.split_marks(borne)],
                "readings": count,
            }
            for borne, count in sink.marks.items()
            if borne != right
        ),
    ]
    return [each for each in passed if each["readings"]], sink.delivered - sink.marks[
        right
    ] + evaders


def _aggregate(streams: Streams) -> Json:
    kind = streams.detail["aggregate"]
    truths = {i: s.truth for i, s in enumerate(streams.sources.values()) if s.truth}
    arrived = {index: arrivals.summary for index, arrivals in streams.sink.sources.items()}
    # Source by source, so that a loss and a duplicate cannot cancel out.
    exact = truths.keys() == arrived.keys() and all(
        math.isclose(truth.total, arrived[index].total, abs_tol=1e-3)
        and truth._replace(total=0, marks="") == arrived[index]._replace(total=0, marks="")
        for index, truth in truths.items()
    )
    return {
        "kind": kind,
        "value": readings.combine(kind, list(arrived.values())) if arrived else None,
        "true": readings.combine(kind, list(truths.values())) if truths else None,
        "exact": exact and not streams.sink.wrong_values,
    }


def replayed(scenario: Scenario, streams: Streams) -> list[Json]:
    """For each source that replayed a recording: which, its length, and how many it sent."""
    recordings = scenario.replay.get(streams.detail["name"], {})
    return [
        {"source": node, **vars(recordings[node]), "values": len(source.recorded)}
        | {"sent": source.truth.readings if source.truth else 0}
        for node, source in streams.sources.items()
        if source.recorded
    ]


def links(detail: Detail, window: Window) -> list[Json]:
    """A slice may cross a link more than once; each direction of a link has one entry."""
    links: dict[tuple[str, str], Json] = {}
    for crossing in detail["links"]:
        ends = {"from": crossing["from"], "to": crossing["to"]}
        blank = ends | {"planned": 0.0, "expected": 0.0, "measured": 0.0, "detoured": 0.0}
        link = links.setdefault((crossing["from"], crossing["to"]), blank | {"packets": 0})
        link["planned"] += crossing["planned"]
        link["expected"] += crossing["expected"]
        arrived = window.packets(Cookie(detail["generation"], Role.ARRIVAL, crossing["step"]))
        # What reached the far end of a cut link came by its detour.
        if (crossing["from"], crossing["to"]) in window.after.cut:
            link["detoured"] += arrived / window.seconds / window.scale
        else:
            link["packets"] += arrived
        link["measured"] = link["packets"] / window.seconds / window.scale
    return list(links.values())


def state_problems(entry: Json) -> Iterator[str]:
    """What is wrong with a slice that no fault was meant to disturb."""
    if entry["unknown"]:
        yield "the slice or its links changed during the run, so its link rates are unknown"
    elif entry["state"] != "active":
        yield f"the slice is {entry['state']}: {entry['reason']}"


def _refusals(streams: Streams) -> Iterator[str]:
    counts = sum((source.refusals for source in streams.sources.values()), Counter[int]())
    for number, count in counts.items():
        cause = os.strerror(number)
        if number in (errno.ENOBUFS, errno.EINVAL):
            cause += ". The kernel's ARP table may be full; see `edgebasin doctor`"
        yield f"the sources could not send {count} readings: {cause}"


def _latency(detail: Detail, streams: Streams) -> Json:
    """In ms. `planned` is a mean over the same readings as `mean`, and leaves out `waiting`."""
    sink, delays = streams.sink, detail["plan"]["delays"] if detail["plan"] else {}
    planned = sum(
        delays.get(name, 0.0) * sink.sources[index].summary.readings
        for index, name in enumerate(streams.sources)
        if index in sink.sources
    )
    measured = {
        "mean": sink.latency_total / 1000 / max(1, sink.delivered),
        "max": sink.latency_max / 1000,
        "waiting": sink.waiting_total / 1000 / max(1, sink.delivered),
        "planned": planned / max(1, sink.delivered) if detail["plan"] else None,
    }
    limits = {"planned_max": detail["delay"], "deadline": detail["deadline"]}
    return (measured if sink.delivered else dict.fromkeys(measured)) | limits


def _longest_gap(streams: Streams, window: Window) -> float:
    """In ms. A stream that started late or never came back has a gap up to the run's edge."""
    gaps = [0]
    for index in range(len(streams.sources)):
        if arrivals := streams.sink.sources.get(index):
            gaps += [arrivals.longest_gap, window.end - arrivals.last]
        else:
            gaps.append(window.end - window.start)
    return max(gaps) / 1000


def timing(detail: Detail, streams: Streams, window: Window) -> Json:
    """How long the readings took, and the longest that the sink waited for one."""
    return {"latency_ms": _latency(detail, streams), "max_gap_ms": _longest_gap(streams, window)}


def stalled(streams: Streams, window: Window, last_fault: int) -> list[str]:
    """The sources of which nothing sent near the end of the run has arrived."""
    slowest = max(source.period for source in streams.sources.values())
    under_way = 1 + 2 * slowest + (streams.detail["delay"] or 0) / 1000
    since = max(last_fault, window.end - 10**6 * under_way)
    stalled = []
    for index, node in enumerate(streams.sources):
        arrivals = streams.sink.sources.get(index)
        seen = [arrivals.freshest if arrivals else 0]
        seen += (streams.tally.freshest.get((streams.tag, p, index), 0) for p in streams.dropping)
        if max(seen) < since:
            stalled.append(node)
    return stalled


def _problems(scenario: Scenario, entry: Json, streams: Streams, window: Window) -> Iterator[str]:
    sink = streams.sink
    if entry["chain_violations"]:
        yield f"{entry['chain_violations']} readings did not pass the whole chain, in order"
    if sink.wrong_values:
        yield f"{sink.wrong_values} datagrams held a value that is not their readings' aggregate"
    if sink.strangers:
        yield f"{sink.strangers} datagrams at the sink were not this application's readings"
    if entry["lost"] < 0:
        yield f"{-entry['lost']} readings arrived twice"
    if window.last_fault is not None:
        if names := stalled(streams, window, window.last_fault):
            yield f"the streams from {', '.join(names)} did not resume"
        return
    yield from state_problems(entry)
    if not entry["sent"]:
        yield "the run was too short to send a reading; raise --duration or --scale"
    if entry["lost"] > 0:
        yield f"{entry['lost']} of {entry['sent']} readings were lost"
        yield from _refusals(streams)
    elif not (entry["dropped"] or entry["lost"] or entry["aggregate"]["exact"]):
        yield "the readings that arrived do not add up to those that were sent"
    functions = (scenario.functions.get(name) for name in entry["chain"])
    gains = chain_gains(filter(None, functions))
    rounding = sum(
        stage["instances"]
        for stage in entry["stages"]
        if stage["kind"] == "aggregator" or min(gains) < 1
    )
    packets = max(_STRAY_PACKETS, len(streams.sources)) + _STRAY_PACKETS * rounding
    strays = packets * max(gains) / window.seconds / window.scale
    # An aggregator sends for as long as readings come, which is longer or shorter if they are late.
    late = (sink.latency_total - sink.waiting_total) / 10**6 / max(1, sink.delivered)
    tolerance = RATE_TOLERANCE + ((late + window.lag) / window.seconds if rounding else 0)
    for link in entry["links"]:
        error = link["measured"] - link["expected"]
        allowed = max(tolerance * link["expected"], strays)
        # What a filter drops is rightly missing from the links after it.
        if error > allowed or (-error > allowed and not entry["dropped"]):
            yield (
                f"link {link['from']} -> {link['to']} carried a rate of {link['measured']:.3g},"
                f" but the plan gives {link['expected']:.3g}"
            )


def judge(scenario: Scenario, detail: Detail, streams: Streams | None, window: Window) -> Json:
    """One application's entry in the report. `detail` is its latest description."""
    entry = {key: detail[key] for key in DESCRIPTION}
    if not streams:
        nothing = dict.fromkeys(("sent", "delivered", "dropped", "lost", "chain_violations"), 0)
        problem = f"the slice is {detail['state']}: {detail['reason']}"
        return (
            entry | nothing | {"ok": False, "problems": [problem], "links": [], "max_gap_ms": None}
        )
    sink, (chains, violations) = streams.sink, _chains(scenario, streams)
    entry |= {
        "sent": streams.sent,
        "delivered": sink.delivered,
        "dropped": streams.dropped,
        "lost": streams.sent - sink.delivered - streams.dropped,
        "chain_violations": violations,
        "chains": chains,
        "dropped_by": [
            {"function": detail["chain"][place], "readings": streams.dropped_at(place)}
            for place in streams.dropping
        ],
        "anomalies": sink.flagged,
        "aggregate": _aggregate(streams),
        "replayed": replayed(scenario, streams),
        **timing(detail, streams, window),
        "links": links(detail, window),
        "stages": detail["stages"],
        "plan": detail["plan"],
    }
    problems = list(_problems(scenario, entry, streams, window))
    return entry | {"ok": not problems, "problems": problems}
