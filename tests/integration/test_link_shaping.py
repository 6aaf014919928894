"""Links' delays and bandwidths, and functions' delays and ratios, judged by the packets."""

import itertools
import json
import os
import statistics
import time
from dataclasses import replace

import pytest

from edgebasin.scenario.writing import scenario_to_json
from tests.integration.labs import (
    assert_clean,
    edgebasin,
    running,
    udp,
)
from tests.scenarios import app, scenario

DELAY = 150  # ms
BANDWIDTH = 0.25  # Mbit/s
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


def test_a_kernel_that_cannot_shape_links_gets_a_warning_and_still_delays_them(tmp_path):
    (tmp_path / "tc").symlink_to("/bin/false")
    shaped = with_first_link_shaped(app("one", "b", {"a": 2}, ""), delay=DELAY, bandwidth=0.01)
    report, said = emulate(
        shaped, tmp_path, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    )
    assert_clean(report)
    assert report["applications"][0]["latency_ms"]["mean"] >= DELAY
    for warning in ("no htb, so the links' bandwidths are left out", "and its bandwidth is 0.01"):
        assert warning in said
        assert warning in str(report["warnings"])


@pytest.mark.needs_queueing("htb")
def test_a_link_carries_its_bandwidth_and_no_more():
    shaped = with_first_link_shaped(app("light", "b", {"a": 1}, ""), bandwidth=BANDWIDTH)
    lab = running(shaped)
    for ends in ("ab", "ba"):
        assert megabits_a_second(lab, *ends) == pytest.approx(BANDWIDTH, rel=0.25)
    assert megabits_a_second(lab, "c", "b") > 2 * BANDWIDTH
