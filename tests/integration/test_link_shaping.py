"""Links' delays and bandwidths, and functions' delays and ratios, judged by the packets."""

import itertools
import json
import os
import statistics
import time
from dataclasses import replace

import pytest

from edgebasin.model.problem import Function
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    assert_clean,
    assert_lossless,
    by_name,
    edgebasin,
    fault,
    links_of,
    measure,
    running,
    start_streams,
    udp,
    wait_for_flow,
    wait_for_log,
    wait_for_slice,
)
from tests.scenarios import app, scenario

DELAY = 150  # ms
BANDWIDTH = 0.25 / patience()  # Mbit/s
PAYLOAD, HEADERS = 1000, 42


def with_first_link_shaped(*applications, **shaping):
    plain = scenario("a-b b-c", *applications)
    first, second = plain.network.links
    return replace(plain, network=replace(plain.network, links=(replace(first, **shaping), second)))


def emulate(shaped, folder, **options):
    path = folder / "shaped.json"
    path.write_text(json.dumps(scenario_to_json(shaped)))
    done = edgebasin("emulate", path, "--duration", 2, "--json", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout), done.stderr


def megabits_a_second(lab, origin, target, datagrams=80, in_flight=4):
    """Enough are in flight to keep the link busy, and too few to hold up discovery's probes."""
    sender, receiver = udp(lab, origin), udp(lab, target)
    sender.connect((lab.naming.ip(target), receiver.getsockname()[1]))
    arrivals = []
    for number in range(datagrams + in_flight):
        if number >= in_flight:
            receiver.recv(PAYLOAD)
            arrivals.append(time.monotonic())
        if number < datagrams:
            sender.send(bytes(PAYLOAD))
    # The median, since the shaper lets a burst of 15 kB through at first and after any stall.
    gap = statistics.median(b - a for a, b in itertools.pairwise(arrivals[20:]))
    return (PAYLOAD + HEADERS) * 8 / 1e6 / gap


def test_a_deadline_turns_a_stream_onto_a_dearer_quicker_way_and_the_packets_take_that_long():
    """With netem where the kernel has it, and else in user space."""
    functions = {"slow": Function(50, 100, delay=4), "thin": Function(50, 100, ratio=0.25)}
    functions["echo"] = Function(50, 100, ratio=3, delay=2)
    plain = scenario(
        "a-b:0.1 b-d:0.1 a-c:1 c-d:1",
        app("cheap", "d", {"a": 4}, "slow"),
        replace(app("quick", "d", {"a": 4}, "slow"), deadline=20),
        app("shaped", "d", {"a": 6, "b": 2}, "thin echo", "avg"),
        app("grown", "d", {"a": 2, "b": 3}, "echo"),
        functions=functions,
    )
    links = (
        replace(k, delay=ms) for k, ms in zip(plain.network.links, (30, 40, 5, 6), strict=True)
    )
    lab = running(replace(plain, network=replace(plain.network, links=tuple(links))))
    assert links_of(lab.testbed.detail("cheap")) == {("a", "b"), ("b", "d")}
    assert links_of(lab.testbed.detail("quick")) == {("a", "c"), ("c", "d")}
    assert_clean(report := measure(lab, 2))
    cheap, quick, shaped = (
        by_name(report)[name]["latency_ms"] for name in ("cheap", "quick", "shaped")
    )
    assert (cheap["planned"], quick["planned"], quick["deadline"]) == (74, 15, 20)
    # How close it comes depends on the machine's load, and is a benchmark's matter.
    assert quick["planned"] <= quick["mean"] < cheap["mean"]
    assert cheap["planned"] <= cheap["mean"]
    assert shaped["mean"] - shaped["waiting"] >= shaped["planned"]
    assert (quick["waiting"], shaped["waiting"] > 0) == (0, True)

    for kind, words in (
        ("link-down", "its port went down"),
        ("link-blackhole", "probes no longer"),
    ):
        fault(lab, f"{kind}:a,c")
        wait_for_log(lab, f"link a - c is down: {words}")
        wait_for_slice(
            lab, "quick", "degraded", lambda detail: "deadline is 20" in detail["reason"]
        )
        fault(lab, "link-up:a,c")
        wait_for_slice(lab, "quick")


def test_a_kernel_that_cannot_shape_links_still_has_them_shaped(tmp_path):
    (tmp_path / "tc").symlink_to("/bin/false")
    shaped = with_first_link_shaped(app("one", "b", {"a": 2}, ""), delay=DELAY, bandwidth=0.01)
    report, said = emulate(
        shaped, tmp_path, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    )
    assert_clean(report)
    assert report["applications"][0]["latency_ms"]["mean"] >= DELAY
    assert report["applications"][0]["latency_ms"]["max"] > 1000  # they queue for the link
    assert "and its bandwidth is 0.01" in said
    assert "and its bandwidth is 0.01" in str(report["warnings"])


def test_a_full_link_harms_no_slice_on_other_links_and_does_not_pass_for_a_failed_one():
    heavy, elsewhere = app("heavy", "b", {"a": 60}, ""), app("elsewhere", "c", {"b": 5})
    lab = running(with_first_link_shaped(heavy, elsewhere, bandwidth=0.1 / patience()))
    measurement = start_streams(lab)
    streams = measurement.traffic.streams
    wait_for(lambda: streams["heavy"].sent - streams["heavy"].sink.delivered > 1500, "a full queue")
    wait_for_flow(measurement, "elsewhere", more=50)
    assert " is down" not in lab.controller_log()
    fault(lab, "link-down:a,b")  # or the queue would take a quarter of a minute to drain
    assert_lossless(by_name(measurement.finish())["elsewhere"])


def test_a_link_carries_its_bandwidth_and_no_more():
    shaped = with_first_link_shaped(app("light", "b", {"a": 1}, ""), bandwidth=BANDWIDTH)
    lab = running(shaped)
    for ends in ("ab", "ba"):
        assert megabits_a_second(lab, *ends) == pytest.approx(BANDWIDTH, rel=0.25)
    assert megabits_a_second(lab, "c", "b") > 2 * BANDWIDTH
