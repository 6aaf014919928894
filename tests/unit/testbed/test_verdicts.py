"""The judge, on runs that are played frame by frame through the real observer, sources and sink.

tests/integration/test_sabotage.py does the like on real switches. These are the cases that need a
clock of their own, or many runs.
"""

import errno
import random
import socket
import struct
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

from edgebasin.cloudlet.protocol import addresses
from edgebasin.cloudlet.protocol.addresses import Side, side_mac
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.testbed.observation.passages import Passages
from edgebasin.testbed.observation.points import Points
from edgebasin.testbed.observation.readout import Readout
from edgebasin.testbed.timeline_report import Outcome, timeline_report
from edgebasin.testbed.traffic import source as sources
from edgebasin.testbed.traffic.end_programs import Endings
from edgebasin.testbed.traffic.sink import Sink
from edgebasin.testbed.verdict.evidence import ChainFunction, Evidence, Run
from edgebasin.testbed.verdict.findings import conclude
from edgebasin.testbed.verdict.latency_warnings import latency_warnings
from edgebasin.testbed.verdict.report import judge
from edgebasin.testbed.verdict.report_text import describe_report
from edgebasin.testbed.verdict.scale_advice import with_one_advice

PIDS, CLIENT, SERVER, SERVICE = {"a": 1, "b": 2, "c": 3}, "10.0.0.1", "10.0.0.3", "10.255.255.254"
PORT, RATE, SCALE, SECOND, START = 5000, 5, 10, 10**6, 10**15
UNENFORCED = {"dropped": 0, "enforced": False, "service": None}
KINDS = pytest.mark.parametrize("kind", ["one-way", "udp", "tcp"])


def described(kind):
    """From a, through f and g on b, to c."""
    steps = [
        {"id": 2 - n, "node": node, "parent": (1 - n if n < 2 else None), "source": n == 0}
        for n, node in enumerate("abc")
    ]
    stages = [
        {"step": 1, "node": "b", "kind": "function", "function": name, "port": 61000 + n}
        for n, name in enumerate("fg")
    ]
    links = [{"step": 2, "from": "a", "to": "b"}, {"step": 1, "from": "b", "to": "c"}]
    return {
        "name": "one",
        "destination": "c",
        "sources": {"a": RATE},
        "chain": ["f", "g"],
        "aggregate": "sum",
        "port": PORT,
        "state": "active",
        "reason": "why",
        "generation": 1,
        "protocol": "tcp" if kind == "tcp" else "udp",
        "transparent": kind != "one-way",
        "nodes": {"a": "a"},
        "send_to": {"a": SERVER},
        "deadline": None,
        "delay": 0,
        "plan": {"steps": [step | {"rate": RATE} for step in steps], "delays": {}},
        "links": [link | {"planned": RATE, "expected": RATE} for link in links],
        "stages": [stage | {"instances": 1, "restarts": 0} | UNENFORCED for stage in stages],
        "drops": [],
    }


class Played:
    """`fate(number)` gives the place at which a reading's packet ends: f, g, a link, or None."""

    def __init__(self, monkeypatch, kind, seconds=4, fate=lambda number: None, speed=1, **changes):
        monkeypatch.setattr(sources, "microseconds", lambda: self.now)
        self.kind, self.detail, self.now = kind, described(kind) | changes, START
        self.counts, self.number, self.fate = Counter(), 0, fate
        self.points, self.passages = Points(PIDS, [self.detail], SERVICE), Passages(self.detail)
        self.passages.count_from(START)
        self.client = SimpleNamespace(answers=0, broken="")
        per_reading = 2 if kind == "tcp" else 1
        self.source = sources.Source("one", 0, rate := RATE * SCALE / per_reading, self)
        self.sink = Sink("one", "sum", [self.source.account], self.detail["deadline"])
        for self.number in range(round(seconds * rate * speed)):
            self.now = START + round(self.number * SECOND / rate / speed)
            self.source.send()
        entry = {Cookie(1, Role.ENTRY, 2): 0}
        readouts = (Readout(each, set(), 0, 0) for each in (entry, entry | self.counts))
        run = Run(SCALE, START, START + round(seconds * SECOND), None, 0, *readouts, seconds, {})
        chain = (ChainFunction("f", True, False, False), ChainFunction("g", False, False, False))
        streams = SimpleNamespace(
            sources={"a": self.source},
            clients={"a": self.client},
            sink=self.sink,
            sent=self.source.account.sent,
            scale=SCALE / per_reading,
            is_slowed=False,
            withheld=lambda node: 0,
        )
        self.evidence = Evidence(run, self.detail, self.detail, chain, PIDS, self.passages, streams)

    def send(self, reading):
        line = reading + b"\n" * (self.kind == "tcp")
        if not self.carry(line, self.fate(self.number)):
            return
        self.sink.receive(reading, self.now + 1000 * (1 + self.number % 100))
        if self.kind != "one-way":
            self.client.answers += self.carry(b"ok\n", None, is_reply=True)
        if self.kind == "tcp":
            self.carry(b"", None)

    def see(self, host, outgoing, ends, payload, macs=(b"host..", b"host..")):
        (sender, port), (target, to_port) = ends
        if self.kind == "tcp":
            segment = struct.pack("!HHIIBB6x", port, to_port, self.number, 0, 0x50, 0) + payload
        else:
            segment = struct.pack("!HH4x", port, to_port) + payload
        protocol, ips = 6 if self.kind == "tcp" else 17, map(socket.inet_aton, (sender, target))
        number = 2 * self.number + (not payload)
        header = struct.pack(
            "!HBxHH3xB2x4s4s", 0x800, 0x45, 20 + len(segment), number, protocol, *ips
        )
        frame = b"".join(macs) + header + segment
        self.passages.see(self.points.locate(self.now, PIDS[host], outgoing, frame))

    def carry(self, payload, end, is_reply=False):
        def count(role, place):
            self.counts[Cookie(1, role.directed(is_reply), place)] += 1

        turn = -1 if is_reply else 1
        ends, (first, last) = [(CLIENT, 999), (SERVER, PORT)][::turn], "ac"[::turn]
        self.see(first, True, ends, payload)
        count(Role.ENTRY, 2)
        count(Role.ARRIVAL, 1 if is_reply else 2)
        for position, name in list(enumerate("fg"))[::turn]:
            for outgoing in (False, True):
                if outgoing and end == name:
                    return False
                if self.kind == "one-way":
                    peer = (SERVICE, addresses.FIRST_FUNCTION_PEER_PORT + position)
                    hop = [peer, ("10.0.0.2", 61000 + position)][:: -1 if outgoing else 1]
                    self.see("b", outgoing, hop, payload)
                else:
                    side = side_mac(position, Side(outgoing != is_reply)).replace(":", "")
                    macs = [name.encode() * 6, bytes.fromhex(side)][:: -1 if outgoing else 1]
                    self.see("b", outgoing, ends, payload, macs)
            count(Role.RETURN, position)
        if end == "link":
            return False
        count(Role.ARRIVAL, 2 if is_reply else 1)
        if self.kind == "one-way":
            ends = [(SERVICE, addresses.SINK_PEER_PORT), (SERVER, PORT)]
        self.see(last, False, ends, payload)
        return True

    def judged(self, run=None, **changes):
        evidence = replace(self.evidence, run=self.evidence.run._replace(**run or {}), **changes)
        entry = judge(evidence, {})
        return entry | {check["name"]: check for check in entry["checks"]}


@pytest.fixture
def play(monkeypatch):
    return lambda *arguments, **options: Played(monkeypatch, *arguments, **options)


def says(entry, check, result, words):
    return entry[check]["result"] == result and words in " ".join(entry[check]["reasons"])


def test_a_check_that_finds_nothing_has_not_passed():
    assert conclude("any", [])["result"] == "not measurable"


@KINDS
def test_a_right_run_passes_every_check_and_says_why(play, kind):
    entry = play(kind).judged()
    assert (entry["ok"], entry["problems"], len(entry["checks"])) == (True, [], 6)
    assert all(check["result"] == "passed" and check["reasons"] for check in entry["checks"])
    assert "late" not in entry


@KINDS
def test_a_run_that_sent_nothing_passes_no_check_of_packets(play, kind):
    entry = play(kind, seconds=0.001).judged()
    assert [check["name"] for check in entry["checks"] if check["result"] == "passed"] == ["slice"]
    assert says(entry, "delivery", "failed", "too short to send a reading")


@KINDS
def test_deliveries_with_no_captured_packet_and_counters_of_zero_are_not_ok(play, kind):
    played = play(kind)
    silent = {"after": played.evidence.run.before}
    entry = played.judged(silent, passages=Passages(played.detail))
    assert says(entry, "evidence", "failed", "but the capture saw 0 reach it")
    assert (entry["ok"], entry["chain"]["result"]) == (False, "not measurable")


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("kind", ["one-way", "udp"])
def test_dropped_is_just_what_ended_in_the_function_that_may_drop(play, kind, seed):
    rng = random.Random(seed)
    places = [None, *rng.sample(["f", "g", "link"], rng.randint(1, 3))]
    ends = rng.choices(places, k=100)
    entry, ended = play(kind, 2, ends.__getitem__).judged(), Counter(ends)
    assert (entry["delivered"], entry["dropped"]) == (ended[None], ended["f"])
    assert entry["lost"] == ended["g"] + ended["link"]
    assert entry["ok"] == (not entry["lost"])
    assert entry["evidence"]["result"] == "passed"
    assert entry["rates"]["result"] != "passed"


def test_over_tcp_one_dropped_packet_does_not_excuse_a_loss_elsewhere(play):
    filtered = play("tcp", fate=lambda number: "f" if number > 50 else None).judged()
    assert (filtered["ok"], filtered["dropped"]) == (True, 49)
    broken = play("tcp", fate=lambda number: {5: "f"}.get(number, number > 50 and "link")).judged()
    assert (broken["ok"], broken["dropped"], broken["lost"]) == (False, 0, 50)


@KINDS
def test_what_a_function_swallowed_as_it_crashed_was_not_on_purpose(play, kind):
    played = play(kind, fate=lambda number: "f" if number > 50 else None)
    stages = [stage | {"restarts": 1} for stage in played.detail["stages"]]
    entry = played.judged(last=played.detail | {"stages": stages})
    assert says(entry, "delivery", "failed", "went into f, which crashed")


@KINDS
@pytest.mark.parametrize("speed", [0.3, 1.15, 7.21])
def test_a_link_that_is_off_its_plan_fails_however_far_the_sources_fell_behind(play, kind, speed):
    entry = play(kind, 8, speed=speed).judged({"lag": 100})
    assert says(entry, "rates", "failed", f"a -> b carried a rate of {RATE * speed:.2g}"[:-1])


@pytest.mark.parametrize("lag", [0, 0.1, 0.3, 1, 100])
@pytest.mark.parametrize("speed", [1, 1.11, 1.21, 7.21])
def test_lag_before_a_paced_stage_never_widens_the_tolerance(play, lag, speed):
    played = play("one-way", speed=speed)
    f, g = played.evidence.chain
    (_, link) = played.judged({"lag": lag}, chain=(f, g._replace(lowers_rate=True)))["links"]
    assert (link["check"] == "passed") == (speed == 1 and lag <= 0.3)
    assert link["check"] == "failed" or speed < 1.2 or lag > 0.3


@KINDS
def test_too_few_packets_are_not_measurable_and_the_advised_duration_is_enough(play, kind):
    entry = play(kind, 0.04, speed=7).judged()
    needed = entry["links"][0]["duration_needed"]
    assert entry["ok"]
    assert says(entry, "rates", "not measurable", f"--duration {needed} would measure it")
    assert play(kind, needed).judged()["rates"]["result"] == "passed"


@KINDS
def test_late_readings_are_counted_and_warned_of_and_the_run_stays_ok(play, kind):
    entry = play(kind, 4, deadline=90).judged()
    assert (entry["ok"], entry["late"]) == (True, entry["sent"] // 10)
    ms = [entry["latency_ms"][key] for key in ("p50", "p95", "p99", "max")]
    assert ms == pytest.approx([50, 95, 99, 100], rel=0.001)
    (warning,) = latency_warnings([entry])
    assert f"{entry['late']} of {entry['sent']} readings missed the deadline of 90 ms" in warning
    assert not list(latency_warnings([play(kind, deadline=100).judged()]))


def test_a_timelines_report_has_the_latencies_and_warns_once_of_what_made_readings_late(play):
    def outcome(name, seconds, queued, deadline=90):
        entry = play("one-way", seconds, deadline=deadline).judged() | {"name": name, "stages": []}
        entry["latency_ms"] |= {"queued": queued, "predicted": queued + 5}
        entry["checks"][0]["reasons"] = ["the machine, and not the model, was the bottleneck"]
        report = dict.fromkeys(("instances", "aggregators", "rules", "duration"), 1)
        report |= {"applications": [entry], "warnings": ["other", *latency_warnings([entry])]}
        schedule = {"admitted": True, "over": False, "cost": None, "setup": 0.1}
        return Outcome({"start": 0, "duration": 4, "value": 1, "schedule": schedule}, report)

    outcomes = [*(outcome(name, 2, 10) for name in "abc"), outcome("d", 6, 30)]
    outcomes.append(outcome("e", 8, 20, deadline=None))
    health = dict.fromkeys(("framework", "algorithm", "scale", "switches", "policy"), 1)
    report = timeline_report(outcomes, health | {"warnings": []}, 1, 8)
    other, late, machine, advice = report["warnings"]
    assert "--scale" not in late + machine and "Use an idle or faster machine" in advice
    for each in outcomes:  # as their own runs leave them
        each.report["warnings"] = with_one_advice(each.report["warnings"])
    again = timeline_report(outcomes, health | {"warnings": []}, 1, 8)
    assert again["warnings"] == report["warnings"]
    (slowed,) = with_one_advice(list(latency_warnings(outcomes[-1].report["applications"])))
    assert slowed.endswith("try a lower --scale")
    assert other == "other" and machine.startswith("for a, b, c and 2 more, the machine")
    assert late.startswith("4 applications (a, b, c and d): 60 of 600 readings missed their")
    assert "they waited 20.0 ms for enforced capacity" in late
    text = describe_report(report)
    rows = {line.split()[0]: line.split() for line in text.splitlines() if line}
    assert (rows["d"][-3:], rows["e"][-3:]) == (["50.5", "30", "ok"], ["50.5", "-", "ok"])
    assert "mean 50.5 ms, longest 100.0 ms. Late: 60 of 600 readings with a deadline." in text
    assert "5 applications: mean 50.5 ms; queueing theory predicts 25.0 ms." in text


@KINDS
def test_after_a_fault_readings_may_be_lost_but_the_streams_must_resume(play, kind):
    fault = {"last_fault": START + SECOND}
    resumed = play(kind, fate=lambda number: "link" if 20 < number < 40 else None).judged(fault)
    assert (resumed["ok"], resumed["lost"]) == (True, 19)
    # What the first function goes on dropping shows nothing of the way after it.
    dead = play(kind, fate=lambda n: None if n < 20 else "f" if n % 2 else "link").judged(fault)
    assert says(dead, "delivery", "failed", "the streams from a did not resume")
    swallowed = play(kind, fate=lambda number: "f" if number > 20 else None).judged(fault)
    assert swallowed["delivery"]["result"] == ("not measurable" if kind == "one-way" else "failed")


@KINDS
def test_a_slice_that_is_not_active_or_has_changed_fails(play, kind):
    played = play(kind)
    degraded = played.judged(last=played.detail | {"state": "degraded"})
    assert says(degraded, "slice", "failed", "the slice is degraded: why")
    moved = played.judged({"before": Readout({}, set(), 0, 0)})
    assert says(moved, "slice", "failed", "changed during the run")
    assert (moved["unknown"], moved["links"]) == (["links"], [])
    assert moved["evidence"]["result"] == moved["rates"]["result"] == "not measurable"
    gone = played.judged(last=played.detail | {"generation": 2})
    assert (gone["ok"], gone["state"], gone["plan"]) == (False, "unknown", None)


def test_a_host_that_the_capture_cannot_watch_passes_only_by_the_marks(play):
    played, pids = play("one-way"), {"a": 1, "c": 3}
    marking = tuple(each._replace(marks=True) for each in played.evidence.chain)
    assert says(played.judged(pids=pids), "evidence", "failed", "could not watch b")
    entry = played.judged(pids=pids, chain=marking)
    assert says(entry, "evidence", "not measurable", "could not watch b")
    assert says(entry, "chain", "failed", "did not pass the whole chain")  # they bear none


def test_the_ends_have_their_say(play):
    played = play("tcp", fate=lambda number: "link" if number < 2 else None)
    played.client.answers -= 3
    played.client.broken = "reset"
    played.source.refusals[errno.ENOBUFS] = 2
    problems = " ".join(played.judged()["problems"])
    for words in ("from a broke: reset", "2 of 100 readings were lost", "the answers to 3 of 98"):
        assert words in problems
    assert "ARP table may be full" in problems
    played.sink.receive(b"21.5", START)
    assert says(played.judged(), "contents", "failed", "were not this application's readings")


def test_a_source_must_meet_one_instance(play):
    played = play("udp")
    played.passages.tallies[True, "a"].visits[1].instances.add(b"other.")
    assert says(played.judged(), "chain", "failed", "source a met 2 instances of g")


@pytest.mark.parametrize(
    ("client", "server", "end", "result", "words"),
    [
        (0, None, None, "passed", "succeeded"),
        (0, 3, None, "failed", "server exited with status 3: oops"),
        (3, None, None, "failed", "on a exited with status 3: oops"),
        (None, None, None, "failed", "on a had not finished"),
        (0, None, "link", "failed", "no packet of the client on a"),
        (3, None, "f", "passed", "blocked on purpose"),
        (3, None, "g", "failed", "went into g, which may not drop"),
    ],
)
def test_the_users_programs_must_succeed(play, client, server, end, result, words):
    endings = ({"status": status, "output": "oops"} for status in (client, server))
    programs = Endings({"a": next(endings)}, next(endings))
    entry = play("tcp", fate=lambda number: end).judged(streams=None, programs=programs)
    assert says(entry, "delivery", result, words)
    assert entry["ok"] == (result == "passed")
    assert says(entry, "rates", "not measurable", "your own clients")


@pytest.mark.parametrize(
    ("kind", "replies", "result", "words"),
    [
        ("udp", 1, "passed", "its planned rate"),
        ("udp", 0.5, "failed", "carried replies at a rate of 5, but the plan gives 2.5"),
        ("udp", 2, "not measurable", "replies only to what the functions let through"),
        ("tcp", 2, "not measurable", "one answer for each reading"),
    ],
)
def test_planned_replies_are_judged_like_requests(play, kind, replies, result, words):
    entry = play(kind, replies=replies).judged()
    assert says(entry, "rates", result, words), entry["rates"]
    assert entry["links"][0]["replies"]["planned"] == replies * RATE


@KINDS
@pytest.mark.parametrize("speed", [0.5, 3])
def test_links_are_judged_by_what_a_source_with_traffic_really_sent(play, kind, speed):
    played = play(kind, speed=speed)
    assert played.judged()["rates"]["result"] != "passed"
    played.source.steps = ((0, 1), (9, 1))
    entry = played.judged()
    assert says(entry, "rates", "passed", "its share of what the sources sent")
    assert entry["links"][0]["offered"] == pytest.approx(RATE * speed)
    mean = pytest.approx(RATE * speed)
    assert entry["traffic"] == [{"source": "a", "declared": RATE, "mean": mean, "steps_missed": 1}]


def test_a_link_that_loses_half_of_what_a_source_with_traffic_sent_still_fails(play):
    played = play("one-way", speed=2, fate=lambda number: "link" if number % 2 else None)
    played.source.steps = ((0, 1),)
    assert says(played.judged(), "rates", "failed", "what its sources sent gives 10")


@pytest.mark.parametrize("kind", ["one-way", "udp"])
def test_what_a_filters_queue_dropped_is_lost_and_the_rest_was_dropped_on_purpose(play, kind):
    played = play(kind, fate=lambda number: "f" if number % 2 else None)
    first, second = played.detail["stages"]
    entry = played.judged(last=played.detail | {"stages": [first | {"dropped": 30}, second]})
    assert (entry["lost"], entry["dropped"], entry["overflowed"]) == (30, 70, 30)
    assert says(entry, "delivery", "failed", "f on b was overloaded, and dropped 30 packets")


def test_a_source_that_was_told_to_fall_silent_has_not_failed_to_resume(play):
    played = play("one-way")
    played.source.steps = ((4, 0),)
    entry = played.judged({"last_fault": START + SECOND, "end": START + 9 * SECOND})
    assert says(entry, "delivery", "not measurable", "silent at the end")
