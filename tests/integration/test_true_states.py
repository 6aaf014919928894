"""Users' mistakes and hanging programs on real switches: what arrives, and what is said of it."""

import os
import signal
import socket
import urllib.request
from dataclasses import replace

from playwright.sync_api import expect

from edgebasin.model.problem import Function, Program
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from tests.integration.browsers import dashboard
from tests.integration.labs import (
    assert_lossless,
    by_name,
    edgebasin,
    fault,
    put,
    running,
    start_streams,
    udp,
    vnf_pids,
    wait_for_flow,
    wait_for_slice,
    wait_until_settled,
)
from tests.scenarios import app, scenario

SO_SNDBUFFORCE = 32
RELAY = 'open S, "+<&0"; send S, $_, 0 while defined recv S, $_, 1472, 0'
CATALOGUE = {
    "relay": Program(("perl", "-e", RELAY)),
    "slow": Program(("sh", "-c", f"sleep 1; exec perl -e '{RELAY}'")),
    "typo": Program(("python3", "no_such_file.py")),
    "chokes": Program(("perl", "-e", 'sysread STDIN, $_, 1472; die "cannot parse it\\n"')),
    "sieve": Program(("perl", "-e", "1 while sysread STDIN, $_, 1472"), drops=True),
    "deaf": Program(("sleep", "infinity"), inline=True),
}


def apply(folder, program, demand=50):
    """A file that changes only the function."""
    (folder / "change.yaml").write_text(
        f"catalogue: {{{program}: {{command: [x]}}}}\n"
        f"functions: {{f: {{program: {program}, demand: {demand}}}}}\n"
    )
    done = edgebasin("apply", folder / "change.yaml")
    return done.returncode, done.stdout


def test_a_change_either_works_or_leaves_things_as_they_were(tmp_path):
    one, functions = app("one", "c", {"a": 5}, "f"), {"f": Function(50, 100, "relay")}
    square = "a-b b-c a-d:1 d-c:1"
    lab = running(scenario(square, one, cloudlets="b d", functions=functions, catalogue=CATALOGUE))
    measurement = start_streams(lab)
    status, said = apply(tmp_path, "typo")
    assert (status, "version 1 serves, since version 2 failed" in said) == (1, True)
    assert "no_such_file.py" in said
    assert apply(tmp_path, "slow")[0] == 0
    status, said = apply(tmp_path, "slow", demand=500_000)
    assert (status, "version 3 serves, since version 4 does not fit" in said) == (1, True)
    wait_for_flow(measurement)
    assert_lossless(by_name(measurement.finish())["one"])

    measurement = start_streams(lab)
    fault(lab, "agent-kill:b")
    detail = wait_for_slice(lab, "one", "degraded", lambda d: d["stages"][0]["node"] == "d")
    wait_for_flow(measurement)
    assert (detail["version"], detail["serving_version"]) == (4, 3)
    assert detail["earlier"]["functions"]["f"]["program"] == "slow"
    assert "Version 3: sum through f" in edgebasin("status", "one").stdout
    health = lab.health()
    assert health["problems"] == ["slice one is degraded", "cloudlet b is lost"]
    assert health["status"] == "degraded"
    with dashboard(lab) as seen:
        expect(seen.page.get_by_text("serves in place of version 4")).to_be_visible()

    status, said = apply(tmp_path, "chokes")  # it comes up, and dies of its first packet
    assert (status, "version 3 serves, since version 5 failed" in said) == (1, True)
    assert "cannot parse it" in said
    wait_for_flow(measurement)
    fault(lab, "agent-start:b")
    assert apply(tmp_path, "slow")[0] == 0
    wait_for(lambda: lab.health()["status"] == "ok", lambda: str(lab.health()["problems"]))


def test_hung_functions_are_restarted_and_every_drop_is_named_where_users_look():
    functions = {name: Function(50, 1000, name) for name in CATALOGUE}
    applications = (
        app("hung", "c", {"a": 500}, "relay"),
        app("greedy", "c", {"a": 1}, "firewall"),
        app("picky", "c", {"a": 5}, "sieve"),
        app("idle", "c", {"a": 5}, "relay"),
        replace(app("inline", "c", {"a": 5}, "deaf"), transparent=True),
        app("長い名前" * 16, "c", {"a": 5}, "長" * 60),
    )
    functions["長" * 60] = Function(1, 100)
    whole = scenario("a-b b-c", *applications, cloudlets="b", functions=functions)
    lab = running(replace(whole, catalogue=CATALOGUE))
    details = {each["name"]: each for each in lab.testbed.details()}
    assert {each["state"] for each in details.values()} == {"active"}
    sender, states = udp(lab, "a"), {name: set() for name in details}
    sinks = {name: udp(lab, "c", each["port"]) for name, each in details.items()}
    os.kill(*details["hung"]["stages"][0]["pids"], signal.SIGSTOP)

    def send_and_look():
        for name, count in (("hung", 60), ("greedy", 10), ("picky", 1), ("inline", 1)):
            for _ in range(count):
                sender.sendto(bytes(1200), ("10.0.0.3", details[name]["port"]))
        for each in lab.client.get("/applications")["applications"]:
            states[each["name"]].add((each["state"], each["reason"].partition(";")[0]))
        log = lab.controller_log()
        return all(f"of {name} on b was killed, since it had hung" in log for name in killed)

    killed = ("hung", "inline")
    wait_for(send_and_look, lambda: f"restarts: {states}", every=0.1)
    states["hung"] -= {("active", "")}
    assert states.pop("hung") == {("degraded", "relay on b has stopped reading its packets")}
    assert ("degraded", "deaf on b takes packets and returns none") in states.pop("inline")
    assert set.union(*states.values()) == {("active", "")}
    assert sinks["hung"].recv(2000) == bytes(1200)  # what its queue held
    wait_for_slice(lab, "hung")

    def drops(name):
        return [(d["cause"], d["node"], d["at"]) for d in lab.testbed.detail(name)["drops"]]

    assert (drops("hung"), drops("picky")) == ([("queue", "b", "relay")], [])
    assert drops("greedy") == [("meter", "a", "requests")]
    for _ in range(100):
        sender.sendto(b"1", ("10.0.0.3", details["greedy"]["port"]))
    words = "source a sends faster than its declared rate"
    assert words in edgebasin("trace", "greedy", "a").stdout
    assert words in edgebasin("status", "greedy").stdout
    metrics = urllib.request.urlopen(f"{lab.client.url}/metrics").read().decode()
    labels = 'application="hung",at="relay",cause="queue",node="b"'
    assert f"edgebasin_dropped_packets_total{{{labels}}}" in metrics
    with dashboard(lab) as seen:
        seen.choose("greedy")
        seen.wait_until(lambda: seen.table("Dropped packets"), lambda rows: rows)
        assert seen.table("Dropped packets")[0][0] == "Rate limit of a"


def test_what_a_meter_and_a_full_link_drop_adds_up_to_what_is_missing():
    plain = scenario("a-b b-c", app("one", "c", {"a": 60}, ""))
    first, second = plain.network.links
    thin = replace(plain.network, links=(first, replace(second, bandwidth=2 / patience())))
    lab = running(replace(plain, network=thin))
    sender, sink, sent, arrived = udp(lab, "a"), udp(lab, "c", 10_000), 0, 0
    sink.setblocking(False)
    # On the kernel datapath, a full link would otherwise only slow the sender down.
    sender.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 2**24)

    def receive():
        nonlocal arrived
        try:
            while sink.recv(2000):
                arrived += 1
        except BlockingIOError:
            return arrived

    def dropped():
        return {
            (d["cause"], d["node"], d["at"]): d["packets"]
            for d in lab.testbed.detail("one")["drops"]
        }

    def send_and_look():
        nonlocal sent
        for _ in range(20):  # up to 2,000 a second, which the switch keeps up with
            sent += bool(sender.sendto(bytes(600), ("10.0.0.3", 10_000)))
        receive()
        return not sent % 400 and {("meter", "a", "requests"), ("link", "b", "c")} <= {*dropped()}

    wait_for(send_and_look, lambda: f"both to drop: {dropped()}", every=0.01)
    wait_for(
        lambda: receive() + sum(dropped().values()) == sent,
        lambda: f"{arrived}, {dropped()}",
        every=0.02,
    )


def test_a_large_application_comes_and_goes_beside_a_stream_that_loses_nothing():
    small = app("small", "b", {"a": 2})
    lab = running(scenario("a-b", small, cloudlets="b", functions={"tiny": Function(1, 5 / 64)}))
    measurement, before = start_streams(lab), vnf_pids(lab)
    put(lab, replace(app("large", "b", {"a": 5}, "tiny"), transparent=True))
    wait_for(lambda: len(vnf_pids(lab)) > len(before) + 4, "its first instances")
    put(lab, app("late", "b", {"a": 1}))
    wait_for_slice(lab, "late")
    assert lab.testbed.detail("large")["state"] == "installing"
    wait_for(lambda: lab.testbed.detail("large")["state"] == "active", "64 instances", 120)
    for name in ("large", "late"):
        lab.client.request("DELETE", f"/applications/{name}")
    wait_until_settled(lab)
    wait_for(lambda: vnf_pids(lab) == before, "its instances to end")
    assert_lossless(by_name(measurement.finish())["small"])
    assert "is lost" not in lab.controller_log()
