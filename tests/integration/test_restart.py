"""The controller's own death, and what it makes of the network afterwards."""

import operator
import re
import signal
import socket
from pathlib import Path

import pytest

from edgebasin.api.client.rest import application_path
from edgebasin.testbed import ovs
from edgebasin.testbed.machine import wait_for
from edgebasin.testbed.verdict.report_text import describe_report
from tests.integration.labs import (
    WAIT,
    assert_lossless,
    fault,
    generations_in_switches,
    links_of,
    put,
    running,
    start_streams,
    switch_contents,
    vnf_pids,
    wait_for_flow,
    wait_for_slice,
    wait_until_settled,
    worker_pids,
)
from tests.scenarios import app, scenario

MESH = "a-b:0.1 b-c:0.1 c-d d-a"


def youngest_flow(lab):
    dumps = "".join(ovs.ofctl("dump-flows", switch.name) for switch in lab.net.switches)
    return min(map(float, re.findall(r"duration=([\d.]+)s", dumps)))


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_streams_outlive_the_controller_which_then_adopts_everything(framework):
    lab = running(
        scenario(MESH, app("one", "c", {"a": 5, "b": 8}, aggregate="avg")), framework=framework
    )
    assert "1 received" in lab.host("a").cmd(f"ping -c1 -W{WAIT} 10.0.0.4")
    wait_until_settled(lab)
    measurement = start_streams(lab)
    wait_for_flow(measurement, more=30)
    contents, pids = switch_contents(lab), vnf_pids(lab)
    lab.stop_controller()
    for node in "ab":  # as if their ARP entries had timed out
        lab.host(node).cmd("ip neigh flush all")
    wait_for_flow(measurement, more=30)
    lab.start_controller()
    restarted = lab.controller_log().count("\n")
    wait_until_settled(lab)
    wait_for_slice(lab, "one")
    assert (switch_contents(lab), vnf_pids(lab)) == (contents, pids)
    assert youngest_flow(lab) > lab.health()["uptime"]
    assert "warning" not in "".join(lab.controller_log().splitlines()[restarted:])
    assert_lossless(measurement.finish()["applications"][0])


def test_a_restart_mends_what_broke_meanwhile_and_knows_what_it_had_answered():
    lab = running(scenario(MESH, app("one", "c", {"a": 5}), app("gone", "c", {"b": 5})))
    lab.client.request("DELETE", application_path("gone"))
    put(lab, app("late", "d", {"b": 5}))
    lab.stop_controller()
    fault(lab, "link-down:b,c")
    ovs.ofctl("del-flows", "s1")
    lab.start_controller()
    wait_until_settled(lab)
    details = [
        wait_for_slice(lab, "one", condition=lambda detail: ("b", "c") not in links_of(detail)),
        wait_for_slice(lab, "late"),
    ]
    assert {each["name"] for each in lab.client.get("/applications")["applications"]} == {
        "one",
        "late",
    }
    wait_until_settled(lab)
    assert len(generations_in_switches(lab)) == 2
    wait_for(
        lambda: len(vnf_pids(lab)) == sum(len(d["stages"]) for d in details), "old VNFs to end"
    )


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_sigterm_stops_it_cleanly_and_leaves_the_streams_flowing(framework):
    lab = running(scenario("a-b", app("one", "b", {"a": 5})), framework=framework)
    measurement = start_streams(lab)
    workers = worker_pids(lab)
    assert lab.stop_controller(signal.SIGTERM) == 0
    assert workers
    assert not any(Path(f"/proc/{worker}").exists() for worker in workers)
    assert "Traceback" not in lab.controller_log()
    wait_for_flow(measurement)
    assert_lossless(measurement.finish(refresh=False)["applications"][0])


def test_the_report_says_unknown_of_a_slice_that_changed_unseen():
    lab = running(scenario(MESH, app("one", "c", {"a": 5})))
    unseen = start_streams(lab)
    fault(lab, "link-down:a,b")
    wait_for_slice(lab, "one", condition=lambda detail: ("a", "b") not in links_of(detail))
    wait_until_settled(lab)
    lab.stop_controller()
    unseen.note_fault()
    wait_for_flow(unseen)
    report = unseen.finish()
    (entry,) = report["applications"]
    assert (entry["ok"], entry["state"]) == (True, "unknown")
    assert (entry["links"], entry["plan"], entry["latency_ms"]["planned"]) == ([], None, None)
    assert "unknown: the switches no longer hold the slice" in describe_report(report)


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_closed_connections_leave_no_threads_or_sockets_behind(framework):
    lab = running(scenario("a-b", app("one", "b", {"a": 5})), framework=framework)

    def held():
        return [
            len([*Path(f"/proc/{lab.controller.pid}", kind).iterdir()]) for kind in ("task", "fd")
        ]

    before = held()
    for _ in range(20):
        with socket.create_connection(("127.0.0.1", 6653), timeout=2 * WAIT) as connection:
            assert connection.recv(8)  # the controller's hello
    wait_for(lambda: all(map(operator.le, held(), before)), lambda: f"{held()} to be {before}")
