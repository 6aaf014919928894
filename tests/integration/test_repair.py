"""Faults in the network, and the slices' recovery from them."""

import os
import signal
import time
from dataclasses import replace

import pytest

from edgebasin.emulation.network.blueprint import make_blueprint
from edgebasin.emulation.network.lab import MN_CUSTOM
from edgebasin.model.problem import Link, Node
from edgebasin.support.linux import namespaces
from edgebasin.support.timers import patience
from edgebasin.testbed import machine, ovs
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    assert_clean,
    assert_lossless,
    by_name,
    fault,
    links_of,
    measure,
    results,
    running,
    start_streams,
    vnf_pids,
    wait_for_flow,
    wait_for_log,
    wait_for_slice,
    wait_until_settled,
    worker_pids,
)
from tests.scenarios import app, scenario

# The cheap way is a-b-c-d; each of its links has a dear way round.
LADDER = "a-b:0.1 b-c:0.1 c-d:0.1 a-x:1 x-b:1 x-y:1 y-c:1 y-d:1"
both_frameworks = pytest.mark.parametrize("framework", ["ryu", "os-ken"])


def assert_resumed(measurement, refresh=True):
    wait_for_flow(measurement)
    report = measurement.finish(refresh)
    for entry in report["applications"]:
        assert entry["chain_violations"] == entry["duplicates"] == 0
        assert results(entry)["chain"] == results(entry)["contents"] == "passed", entry["checks"]
    return by_name(report)


@both_frameworks
def test_a_cut_link_is_planned_around_and_used_again_when_it_returns(framework):
    lab = running(
        scenario(LADDER, app("one", "d", {"a": 5}), app("apart", "y", {"x": 5}, "")),
        framework=framework,
    )
    apart = lab.testbed.detail("apart")["generation"]
    measurement = start_streams(lab)
    wait_for_flow(measurement)
    fault(lab, "link-down:b,c")
    wait_for_slice(lab, "one", condition=lambda detail: ("b", "c") not in links_of(detail))
    wait_for_flow(measurement)
    fault(lab, "link-up:b,c")
    wait_for_slice(lab, "one", condition=lambda detail: ("b", "c") in links_of(detail))
    assert_lossless(assert_resumed(measurement)["apart"])
    assert lab.testbed.detail("apart")["generation"] == apart


@both_frameworks
def test_the_switches_detour_round_each_link_with_no_controller(framework):
    # Out to the cloudlet on c and back, so detours start and end on the port that a packet came by.
    lab = running(
        scenario("a-b:0.1 b-c:0.1 c-x:1 x-a:1", app("one", "a", {"a": 5}), cloudlets="c"),
        framework=framework,
    )
    assert links_of(lab.testbed.detail("one")) == {("a", "b"), ("b", "c"), ("c", "b"), ("b", "a")}
    measurement = start_streams(lab)
    lab.stop_controller()
    for link in ("a,b", "b,c"):
        fault(lab, f"link-down:{link}")
        wait_for_flow(measurement, more=25)
        fault(lab, f"link-up:{link}")
        wait_for_flow(measurement, more=25)
    assert_resumed(measurement, refresh=False)


def test_two_cuts_with_no_controller_lose_packets_rather_than_loop_them():
    lab = running(scenario("a-b:0.1 b-c:1 c-a:1", app("one", "b", {"a": 5}, "")))
    measurement = start_streams(lab)
    lab.stop_controller()
    fault(lab, "link-down:a,b")
    wait_for_flow(measurement)
    fault(lab, "link-down:c,b")
    streams = measurement.traffic.streams["one"]
    sent = streams.sent
    wait_for(lambda: streams.sent > sent + 50, "more readings to be sent")
    measurement.finish(refresh=False)
    onto_detour, back = (
        int(machine.run("cat", f"/sys/class/net/{end}/statistics/tx_packets"))
        for end in lab.link_ends("a", "c")
    )
    assert 50 < onto_detour < streams.sent + 100
    assert back < 100  # the probes of before


@both_frameworks
def test_a_link_that_drops_everything_with_its_carrier_up_is_noticed(framework):
    lab = running(scenario(LADDER, app("one", "d", {"a": 5})), framework=framework)
    measurement = start_streams(lab)
    fault(lab, "link-blackhole:b,c")
    wait_for_log(lab, "link b - c is down: probes no longer cross it")
    wait_for_slice(lab, "one", condition=lambda detail: ("b", "c") not in links_of(detail))
    assert_resumed(measurement)
    fault(lab, "link-up:b,c")
    wait_for_log(lab, "link b - c is back")


@both_frameworks
def test_a_lost_switch_is_planned_around_and_restored_when_it_returns_empty(framework):
    lab = running(scenario(LADDER, app("one", "d", {"a": 5}), cloudlets="b y"), framework=framework)
    measurement = start_streams(lab)
    fault(lab, "switch-down:b")
    wait_for_slice(lab, "one", condition=lambda detail: detail["stages"][0]["node"] == "y")
    wait_for_flow(measurement)
    fault(lab, "switch-up:b")
    wait_for_slice(lab, "one", condition=lambda detail: ("b", "c") in links_of(detail))
    assert_resumed(measurement)


def test_a_repair_may_keep_a_link_whose_detour_ran_through_the_lost_switch():
    lab = running(scenario("a-b:0.1 b-c:0.1 c-d:0.1 a-c:9 b-d:1", app("one", "d", {"a": 5}, "")))
    measurement = start_streams(lab)
    fault(lab, "switch-down:c")
    wait_for_slice(lab, "one", condition=lambda d: links_of(d) == {("a", "b"), ("b", "d")})
    assert_resumed(measurement)


def test_a_switch_that_falls_silent_with_its_connection_open_is_lost():
    lab = running(scenario(LADDER, app("one", "d", {"a": 5}), cloudlets="b y"))
    connections = machine.run("ss", "-Htn", "dport", "=", "6653").splitlines()
    # Which is whose is not shown, so silence one and let the controller say.
    port = connections[0].split()[3].rpartition(":")[2]
    # On a slow machine it would connect afresh before the controller had missed it.
    rules = f"tcp sport {port} drop; tcp dport 6653 tcp flags == syn drop"
    namespaces.nft(f"table ip t {{ chain c {{ type filter hook input priority 0; {rules}; }}; }}")
    wait_for_log(lab, "is lost: it has stopped answering")
    assert lab.controller_log().count("is lost") == 1


@both_frameworks
def test_a_dead_vnf_is_restarted_and_its_queue_survives(framework):
    lab = running(scenario("a-b", app("one", "b", {"a": 5})), framework=framework)
    before = vnf_pids(lab)
    measurement = start_streams(lab)
    wait_for_flow(measurement)
    fault(lab, "vnf-kill:one,ids")
    wait_for_slice(
        lab, "one", condition=lambda d: any(s["restarts"] and s["pids"] for s in d["stages"])
    )
    entry = assert_resumed(measurement)["one"]
    assert entry["lost"] <= 1  # the one that it may have been holding
    assert len(vnf_pids(lab) - before) == 1
    wait_for_log(lab, "was killed by signal 9")


@both_frameworks
def test_the_functions_of_a_dead_agent_move_and_its_host_stays_a_source(framework):
    lab = running(
        scenario("a-b b-c", app("one", "c", {"a": 5, "b": 5}, aggregate="max"), cloudlets="b c"),
        framework=framework,
    )
    victim = lab.testbed.detail("one")["stages"][0]["node"]
    assert victim == "b"
    measurement = start_streams(lab)
    fault(lab, "agent-kill:b")
    wait_for_slice(lab, "one", condition=lambda d: {s["node"] for s in d["stages"]} == {"c"})
    wait_for_flow(measurement)
    fault(lab, "agent-start:b")
    wait_for_slice(lab, "one", condition=lambda d: "b" in {s["node"] for s in d["stages"]})
    assert_resumed(measurement)


def test_a_slice_that_cannot_be_whole_serves_the_rest_says_why_and_heals():
    lab = running(scenario("a-b b-c x-b", app("one", "c", {"a": 5, "x": 5}), cloudlets="b"))
    measurement = start_streams(lab)
    fault(lab, "link-down:x,b")
    assert wait_for_slice(lab, "one", "degraded")["reason"] == "source x cannot reach c"
    wait_for_flow(measurement, sources=["a"], more=50)
    assert not lab.health()["warnings"]  # its sender does nothing wrong
    fault(lab, "link-down:b,c")
    wait_for_slice(lab, "one", "degraded", lambda detail: "source a cannot" in detail["reason"])
    fault(lab, "link-up:b,c")
    fault(lab, "link-up:x,b")
    wait_for_slice(lab, "one", condition=lambda detail: len(detail["send_to"]) == 2)
    assert_resumed(measurement)


def test_failures_in_the_middle_of_a_repair_are_retried():
    lab = running(scenario(LADDER + " x-z:1 z-d:2", app("one", "d", {"a": 5}), cloudlets="c y z"))
    measurement = start_streams(lab)
    # The repair's planner hangs; the next picks y, whose agent never answers.
    for worker in worker_pids(lab):
        os.kill(worker, signal.SIGSTOP)
    fault(lab, "switch-down:c")
    wait_for_log(lab, "The repair falls back to consolidated")
    lab.host("y").agent.send_signal(signal.SIGSTOP)
    wait_for_slice(lab, "one", condition=lambda detail: detail["stages"][0]["node"] == "z")
    assert_resumed(measurement)


def test_a_switch_links_and_a_cloudlet_added_while_running_are_used():
    before = scenario("a-b:5 b-c:5 c-d:5", app("one", "d", {"a": 5}), cloudlets="b")
    lab = running(before)
    measurement = start_streams(lab)
    network = replace(
        before.network, nodes=(*before.network.nodes, Node("new")), links=(Link(("a", "new")),)
    )
    blueprint = make_blueprint(replace(before, network=network), lab.state, lab.state, lab.logs)
    switch = lab.net.addSwitch(
        datapath=blueprint["datapath"], protocols="OpenFlow13", **blueprint["switches"][-1]
    )
    host = lab.net.addHost(cls=MN_CUSTOM["CloudletHost"], **blueprint["hosts"][-1])
    lab.net.addLink(host, switch)
    for neighbour in (lab.switch("a"), lab.switch("d")):
        neighbour.attach(lab.net.addLink(neighbour, switch).intf1)
    switch.start(lab.net.controllers)
    host.configDefault()
    detail = wait_for_slice(lab, "one", condition=lambda d: d["stages"][0]["node"] == "new")
    assert links_of(detail) == {("a", "new"), ("new", "d")}
    assert_lossless(assert_resumed(measurement)["one"])


def test_a_source_that_moves_keeps_its_slice_and_its_cloudlet():
    lab = running(scenario("a-b b-c c-d", app("one", "d", {"a": 5}), cloudlets="a"))
    measurement = start_streams(lab)
    for switch, links in (("c", 1), ("d", 0), ("a", 3)):
        fault(lab, f"move:a,{switch}")
        wait_for_slice(lab, "one", condition=lambda detail, n=links: len(detail["links"]) == n)
        wait_for_flow(measurement)
    assert_resumed(measurement)


def test_a_stalled_controller_or_switch_daemon_invents_no_failure():
    lab = running(scenario(LADDER, app("one", "d", {"a": 5})))
    vswitchd = int((lab.state.parent / "ovs" / "ovs-vswitchd.pid").read_text())
    for pid in (lab.controller.pid, vswitchd):
        os.kill(pid, signal.SIGSTOP)
        time.sleep(2.5 * patience())  # the fault: longer than any silence is allowed
        os.kill(pid, signal.SIGCONT)
        wait_until_settled(lab)
        assert_clean(measure(lab, 1))
    assert "warning" not in lab.controller_log()
    assert ovs.ofctl("dump-groups", "s1").count("type=ff") == 3


def test_with_more_patience_the_switches_wait_longer_for_the_controller(monkeypatch):
    monkeypatch.setenv("EDGEBASIN_PATIENCE", str(3 * patience()))
    lab = running(scenario("a-b", app("one", "b", {"a": 5})))
    os.kill(lab.controller.pid, signal.SIGSTOP)
    time.sleep(12)  # the fault: by default, a switch hangs up after 10 s
    os.kill(lab.controller.pid, signal.SIGCONT)
    assert_clean(measure(lab, 1))
    assert "inactivity probe" not in (lab.logs / "ovs.log").read_text()
    assert "warning" not in lab.controller_log()
