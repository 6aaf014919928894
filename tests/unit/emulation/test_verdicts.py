"""Every check of a report can fail. Each case spoils one thing in a run that is otherwise right."""

import copy
import errno
from collections import Counter
from functools import reduce
from types import SimpleNamespace as Fields

import pytest

from edgebasin.testbed.verdict import report, transparent_report
from tests.scenarios import scenario

COUNTS = {"chain_violations": 0, "chains": []}
SOURCE = {"name": "a", "instances": [1], "blocked": False, "broken": "", "filtered_by": None}
LINK = {"from": "a", "to": "b", "measured": 5, "expected": 5, "packets": 9, "reply_packets": 9}
RUN = {
    "entry": {
        **COUNTS,
        "state": "active",
        "reason": "why",
        "unknown": [],
        "chain": ["ids"],
        "stages": [],
        "sent": 9,
        "delivered": 9,
        "lost": 0,
        "dropped": 0,
        "aggregate": {"exact": True},
        "requests": dict(COUNTS),
        "replies": dict(COUNTS),
        "server": {"status": 0, "output": "oops"},
        "links": [LINK | {"due": {"requests": 9, "replies": 9}}],
        "sources": [
            SOURCE
            | {"delivered": 9, "answered": 9, "requests": 9}
            | {"program": {"status": 0, "output": "oops"}}
        ],
    },
    "sink": {"wrong_values": 0, "strangers": 0, "latency_total": 0, "waiting_total": 0},
    "window": {"last_fault": None, "seconds": 10, "scale": 10, "lag": 0, "end": 10**7},
    "other": {"missed": 0, "freshest": 10**7, "refusals": Counter()},
}


def problems(transparent, changes):
    run = copy.deepcopy(RUN)
    for path, value in changes.items():
        *way, last = (int(key) if key.isdigit() else key for key in path.split("."))
        reduce(lambda part, key: part[key], way, run)[last] = value
    entry, other, window = run["entry"], Fields(**run["other"]), Fields(**run["window"])
    sink = Fields(**run["sink"], delivered=9, sources={0: other})
    source = Fields(period=0.1, refusals=other.refusals)
    streams = Fields(sink=sink, sources={"a": source}, dropping=[], detail={"delay": 0})
    if not transparent:
        return list(report._problems(scenario("a-b"), entry, streams, window))
    return [
        *transparent_report._packet_problems(entry, other, window),
        *transparent_report._stream_problems(entry, streams, window),
        *transparent_report._program_problems(entry),
    ]


BOTH = [
    ({"sink.strangers": 2}, "were not this application's readings"),
    ({"entry.sent": 0}, "too short to send a reading"),
    ({"entry.lost": 2}, "2 of 9 readings were lost"),
    ({"window.last_fault": 1, "other.freshest": 5}, "the streams from a did not resume"),
]
ONE_WAY = [
    ({"entry.chain_violations": 2}, "2 readings did not pass the whole chain"),
    ({"sink.wrong_values": 2}, "not their readings' aggregate"),
    ({"entry.lost": -2}, "2 readings arrived twice"),
    ({"entry.aggregate.exact": False}, "do not add up"),
    ({"entry.state": "degraded"}, "the slice is degraded: why"),
    ({"entry.unknown": ["links"]}, "its link rates are unknown"),
    ({"entry.links.0.measured": 4.4}, "a -> b carried a rate of 4.4, but the plan gives 5"),
    ({"entry.links.0.measured": 5.6}, "a -> b carried a rate of 5.6, but the plan gives 5"),
    ({"entry.lost": 2, "other.refusals": Counter({errno.ENOBUFS: 2})}, "ARP table may be full"),
]
TRANSPARENT = [
    ({"other.missed": 3}, "missed 3 frames"),
    ({"entry.requests.chain_violations": 1}, "1 packet to the sink did not pass"),
    ({"entry.replies.chain_violations": 1}, "1 packet from the sink did not pass"),
    ({"entry.sources.0.instances": [2]}, "met 2 instances of ids"),
    ({"entry.links.0.packets": 8}, "a -> b carried 8 of the 9 requests"),
    ({"entry.links.0.reply_packets": 8}, "b -> a carried 8 of the 9 replies"),
    ({"entry.sources.0.broken": "reset"}, "from a broke: reset"),
    ({"entry.sources.0.answered": 7}, "the answers to 2 of 9"),
    ({"entry.server.status": 3}, "server exited with status 3: oops"),
    ({"entry.sources.0.program.status": 3}, "on a exited with status 3: oops"),
    ({"entry.sources.0.program.status": None}, "on a had not finished"),
    ({"entry.sources.0.requests": 0}, "no packet of the client on a"),
]


@pytest.mark.parametrize("transparent", [False, True])
@pytest.mark.parametrize("changes", [{}, {"window.last_fault": 1, "entry.lost": 2}])
def test_a_right_run_has_no_problem_and_a_fault_may_lose_readings(transparent, changes):
    assert problems(transparent, changes) == []


@pytest.mark.parametrize(
    ("transparent", "changes", "words"),
    [(False, *case) for case in BOTH + ONE_WAY] + [(True, *case) for case in BOTH + TRANSPARENT],
)
def test_each_check_names_its_problem(transparent, changes, words):
    assert words in problems(transparent, changes)[-1]
