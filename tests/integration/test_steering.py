"""Every shape of tree that the model allows, judged by the packets."""

import os
import signal

import pytest

from edgebasin.cloudlet.protocol.addresses import MAX_DATAGRAM
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.support.timers import patience
from edgebasin.testbed import ovs
from edgebasin.testbed.measurement import Measurement
from tests.integration.labs import (
    assert_clean,
    by_name,
    flows,
    links_of,
    measure,
    running,
    udp,
    vnf_pids,
    wait_for_log,
)
from tests.scenarios import app, scenario

MESH = "a-b b-c c-d d-a a-c d-e e-f f-b"
AGGREGATES = ("sum", "avg", "max", "min")
both_frameworks = pytest.mark.parametrize("framework", ["ryu", "os-ken"])


def rates(entry):
    return {(link["from"], link["to"]): link["measured"] for link in entry["links"]}


@both_frameworks
def test_each_aggregate_sends_at_its_own_rate(framework):
    applications = [app(kind, "d", {"a": 4, "b": 10}, aggregate=kind) for kind in AGGREGATES]
    lab = running(scenario("a-m b-m m-d", *applications, cloudlets="m"), framework=framework)
    report = measure(lab, 2)
    assert_clean(report)
    for kind, rate in {"sum": 14, "avg": 7, "max": 10, "min": 4}.items():
        entry = by_name(report)[kind]
        assert rates(entry)["m", "d"] == pytest.approx(rate, rel=0.1)
        assert entry["aggregate"]["value"] == pytest.approx(entry["aggregate"]["true"])
        assert entry["chains"] == [{"passed": ["firewall", "ids"], "readings": entry["sent"]}]


@pytest.mark.parametrize("algorithm", ["auto", "paper", "unshared", "consolidated"])
def test_a_network_with_loops_under_every_planner(algorithm):
    applications = [
        app(kind, destination, {"a": 3, "c": 6, "e": 4}, "ids firewall ids", kind)
        for kind, destination in zip(AGGREGATES, "bdfc", strict=True)
    ]
    report = measure(running(scenario(MESH, *applications), algorithm))
    assert_clean(report)
    assert {entry["plan"]["algorithm"] for entry in report["applications"]} == {algorithm}


@both_frameworks
def test_a_source_may_be_a_transit_node_or_the_destination(framework):
    transit = app("transit", "c", {"a": 4, "b": 6})
    at_sink = app("at-sink", "c", {"a": 4, "c": 6}, aggregate="max")
    report = measure(running(scenario("a-b b-c", transit, at_sink), framework=framework))
    assert_clean(report)
    assert rates(by_name(report)["transit"]) == pytest.approx(
        {("a", "b"): 4, ("b", "c"): 10}, rel=0.1
    )


def test_everything_on_one_switch():
    chained, direct = app("chained", "a", {"a": 5}), app("direct", "a", {"a": 5}, "")
    report = measure(running(scenario("a", chained, direct)))
    assert_clean(report)
    assert by_name(report)["chained"]["chains"][0]["passed"] == ["firewall", "ids"]


@both_frameworks
def test_a_stream_returns_from_a_dead_end_over_the_same_link(framework):
    lab = running(
        scenario("a-b b-c b-x", app("one", "c", {"a": 5}), cloudlets="x"), framework=framework
    )
    report = measure(lab)
    assert_clean(report)
    way = [("a", "b"), ("b", "x"), ("x", "b"), ("b", "c")]
    assert rates(report["applications"][0]) == pytest.approx(dict.fromkeys(way, 5), rel=0.1)


def test_the_instances_of_a_function_are_processes_that_share_its_stream():
    lab = running(scenario("a-b", app("one", "b", {"a": 14}, "slow")))
    assert_clean(measure(lab))
    (stage,) = lab.testbed.detail("one")["stages"]
    assert len(stage["pids"]) == 4
    assert set(stage["pids"]) == vnf_pids(lab)
    assert min(stage["handled"]) > 0


def test_two_applications_with_the_same_ends_stay_apart():
    first = app("first", "c", {"a": 4, "b": 6}, "firewall")
    second = app("second", "c", {"a": 4, "b": 6}, "ids")
    report = by_name(measure(running(scenario("a-b b-c c-a", first, second))))
    for name, function in (("first", "firewall"), ("second", "ids")):
        assert report[name]["ok"]
        assert report[name]["chains"] == [{"passed": [function], "readings": report[name]["sent"]}]


def test_an_empty_chain_starts_no_process():
    lab = running(scenario("a-b b-c", app("one", "c", {"a": 4, "b": 3}, "")))
    assert_clean(measure(lab))
    assert not vnf_pids(lab)


def test_a_switch_with_no_capacity_still_merges():
    lab = running(
        scenario("a-m b-m m-d", app("one", "d", {"a": 4, "b": 8}, aggregate="min"), cloudlets="d")
    )
    report = measure(lab)
    assert_clean(report)
    assert rates(report["applications"][0])["m", "d"] == pytest.approx(4, rel=0.1)


def test_a_switch_with_no_host_forwards_and_leaves_merging_to_the_next():
    applications = [app(kind, "d", {"a": 4, "b": 8}, aggregate=kind) for kind in ("sum", "min")]
    report = measure(running(scenario("a-m b-m m-c c-d", *applications, cloudlets="c", bare="m")))
    assert_clean(report)
    measured = rates(by_name(report)["min"])
    assert (measured["m", "c"], measured["c", "d"]) == pytest.approx((12, 4), rel=0.1)


def test_full_size_datagrams_pass_and_larger_ones_are_refused_in_words():
    lab = running(scenario("a-b b-c", app("one", "c", {"a": 5})))
    assert_clean(measure(lab, size=MAX_DATAGRAM))
    detail = lab.testbed.detail("one")
    sink, source, target = (
        udp(lab, "c", detail["port"]),
        udp(lab, "a"),
        (detail["send_to"]["a"], detail["port"]),
    )
    source.sendto(b"y" * (MAX_DATAGRAM + 1), target)
    wait_for_log(lab, "datagrams may hold 1472 bytes at most")
    source.sendto(b"x" * MAX_DATAGRAM, target)
    assert sink.recv(9000) == b"x" * MAX_DATAGRAM


def measure_after_tampering(lab, tamper):
    """With the controller held, since it would put the switches right at once."""
    measurement = Measurement(lab.testbed, lab.testbed.details(), seconds := 2 * patience())
    os.kill(lab.controller.pid, signal.SIGSTOP)
    tamper()
    measurement.wait_until(seconds)
    return measurement.finish(refresh=False)


def test_the_report_catches_a_removed_rule():
    lab = running(scenario("a-b b-c", app("one", "c", {"a": 5}), app("other", "c", {"a": 5})))
    detail = lab.testbed.detail("one")
    assert ("b", "c") in links_of(detail)
    step = next(link["step"] for link in detail["links"] if link["to"] == "c")
    cookie = Cookie(detail["generation"], Role.ARRIVAL, step).pack()
    report = measure_after_tampering(
        lab, lambda: ovs.ofctl("del-flows", "s3", f"cookie={cookie}/-1")
    )
    broken = by_name(report)["one"]
    assert not report["ok"]
    assert broken["delivered"] < broken["sent"]
    assert any("were lost" in problem for problem in broken["problems"])
    assert any("link b -> c" in problem for problem in broken["problems"])
    assert by_name(report)["other"]["ok"]


@pytest.mark.parametrize("aggregate", ["sum", "avg"])
def test_the_report_catches_a_bypassed_vnf(aggregate):
    lab = running(
        scenario("a-b b-c", app("one", "c", {"a": 5, "b": 5}, aggregate=aggregate), cloudlets="b")
    )
    ports = {s["function"]: s["port"] for s in lab.testbed.detail("one")["stages"]}
    lines = flows(lab, "b")
    after_ids = next(line for line in lines if f"tp_src={ports['ids']}," in line).partition(
        "actions="
    )[2]
    skip_ids = f"table=2,priority=99,udp,tp_src={ports['firewall']},actions={after_ids}"
    (entry,) = measure_after_tampering(lab, lambda: ovs.ofctl("add-flow", "s2", skip_ids))[
        "applications"
    ]
    assert not entry["ok"]
    assert entry["delivered"] == entry["sent"]
    assert entry["chain_violations"] > 0
    assert {"passed": ["firewall"], "readings": entry["chain_violations"]} in entry["chains"]
