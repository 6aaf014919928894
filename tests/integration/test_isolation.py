"""Hosts that misbehave, and hosts that only want to talk to each other."""

import random
import re
import socket
import struct
from functools import partial

from edgebasin.cloudlet.protocol.addresses import AGENT_PORT, DEFAULT_SERVICE_ADDRESS
from edgebasin.control.discovery import frames
from edgebasin.control.steering.base_rules import PUNT_BURST
from edgebasin.control.steering.pipeline import step_label
from edgebasin.model.problem import Function
from edgebasin.support.linux import namespaces
from edgebasin.support.timers import patience
from edgebasin.testbed import machine, ovs
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    BETWEEN_PAUSES,
    WAIT,
    assert_clean,
    assert_lossless,
    measure,
    raw,
    running,
    start_streams,
    udp,
    vnf_pids,
    wait_for_flow,
    wait_for_log,
    wait_until_settled,
)
from tests.integration.mininets import received
from tests.scenarios import app, scenario

MESH = "a-b b-c c-d d-a a-c"


def any_udp_frame(source, target, payload, mac, own_mac):
    """`source` and `target` are (address, port), and `mac` is the target's."""
    backwards = frames.Packet(mac, target[0], source[0], frames.UDP, False, target[1], source[1])
    return sent_by(own_mac, frames.reply_frame(backwards, payload))


def sent_by(mac, frame):
    return frame[:6] + bytes.fromhex(mac.replace(":", "")) + frame[12:]


def test_a_host_cannot_enter_a_slice_or_skip_a_function():
    lab = running(scenario("a-b b-c c-d x-b x-d", app("one", "d", {"a": 50}), cloudlets="b"))
    detail, ip = lab.testbed.detail("one"), lab.naming.ip
    port, service = detail["port"], DEFAULT_SERVICE_ADDRESS
    sink, other = udp(lab, "d", port), udp(lab, "d", 4000)
    labels = [step_label(detail["generation"], step["id"]) for step in detail["plan"]["steps"]]
    # Linux gives up on ARP after three tries, and the controller reads the forgeries first.
    tries = f"net.ipv4.neigh.{lab.host('x').intf()}.mcast_solicit={round(3 * patience())}"
    lab.host("x").cmd("sysctl", tries)
    for _ in range(2):  # before and after ordinary routes to the destination exist
        for node in "axcd":
            cable, udp_frame = raw(lab, node), partial(any_udp_frame, own_mac=lab.naming.mac(node))
            for label in (*labels, frames.SERVICE_MAC, lab.naming.mac("d"), lab.naming.mac("b")):
                for claimed in {ip(node), ip("a"), ip("b"), service}:
                    if (node, claimed) != ("a", ip("a")):  # that is the way in
                        cable.send(udp_frame((claimed, 7001), (ip("d"), port), b"forged", label))
                    for peer, stage in enumerate(detail["stages"], start=7100):
                        cable.send(
                            udp_frame((claimed, stage["port"]), (service, peer), b"forged", label)
                        )
                        cable.send(
                            udp_frame((claimed, peer), (ip("b"), stage["port"]), b"forged", label)
                        )
        stranger = udp(lab, "x")
        for target in (ip("d"), "10.255.255.253"):
            stranger.sendto(b"forged", (target, port))
            stranger.sendto(b"forged" * 500, (target, port))
        stranger.sendto(b"ordinary", (ip("d"), 4000))
        assert other.recv(100) == b"ordinary"
        wait_until_settled(lab)
    udp(lab, "a").sendto(b"genuine", (ip("d"), port))
    assert [sink.recv(2000), *received(sink)] == [b"genuine"]
    handled = wait_for(
        lambda: (s := lab.testbed.detail("one")["stages"])[-1]["handled"] != [0] and s, "counts"
    )
    assert [stage["handled"] for stage in handled] == [[1], [1]]


def test_a_host_cannot_fake_a_link_or_pose_as_a_cloudlet():
    lab = running(scenario("a-b b-c c-d", app("one", "d", {"a": 5})))
    before = lab.client.get("/topology")
    measurement = start_streams(lab)
    # Genuine, fresh probes and agent reports, lifted from the wire and sent in from elsewhere.
    wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    cables, replayed = [raw(lab, node) for node in "ad"], {"probe": 0, "agent": 0}
    for _ in range(100_000):
        frame, (interface, *_) = wire.recvfrom(2000)
        packet = frames.parse(frame, b"")
        is_agent = isinstance(packet, frames.Packet) and packet.target_port == AGENT_PORT
        if interface.startswith(("s2-", "s3-")) and (is_agent or frame[12:14] == b"\x88\xb5"):
            replayed["agent" if is_agent else "probe"] += 1
            for cable in cables:
                cable.send(frame)
        if min(replayed.values()) >= 10:
            break
    assert min(replayed.values()) >= 10
    # An agent with another switch's key, and a claim to another host's address.
    impostor = lab.blueprint["hosts"][1]["agent"]
    lab.host("a").popen([*impostor, "--name=impostor"])
    cables[0].send(
        sent_by(
            mac := lab.naming.mac("a"),
            frames.arp_frame(frames.Arp(2, mac, "10.0.0.4", "10.0.0.2"), frames.BROADCAST),
        )
    )
    wait_for_log(lab, "refused an agent on port 1 of a: its key is not")
    wait_for_log(lab, "port 1 of a uses the address 10.0.0.4, which d has")
    wait_for_flow(measurement, more=30)
    after = lab.client.get("/topology")
    assert (after["version"], after["hosts"]) == (before["version"], before["hosts"])
    assert_lossless(measurement.finish()["applications"][0])


def test_a_source_above_its_rate_is_policed():
    lab = running(scenario("a-b", app("greedy", "b", {"a": 1}, "")))
    detail = lab.testbed.detail("greedy")
    sink, source, marker = udp(lab, "b", detail["port"]), udp(lab, "a"), udp(lab, "b", 4000)
    for _ in range(10):
        for _ in range(40):
            source.sendto(b"reading", ("10.0.0.2", detail["port"]))
        source.sendto(b"that was forty", ("10.0.0.2", 4000))
        marker.recv(100)
    assert 20 <= len(received(sink)) < 200
    dropped = re.findall(
        r"0: packet_count:(\d+)", ovs.ofctl("meter-stats", "s1", f"meter={2 * detail['port']}")
    )
    assert int(dropped[0]) > 200


def test_a_rejected_source_that_keeps_sending_costs_its_cloudlet_nothing():
    rejected = app("rejected", "c", {"b": 5}, "huge")
    functions = {"huge": Function(10**6, 100)}
    lab = running(
        scenario("a-b b-c", app("one", "c", {"a": 5}), rejected, functions=functions, cloudlets="b")
    )
    detail, source = lab.testbed.detail("rejected"), udp(lab, "b")
    assert detail["state"] == "rejected"
    measurement = start_streams(lab, details=[lab.testbed.detail("one")])
    for tick in range(300):  # 1,000 packets a second, for longer than a lost agent takes to show
        for target in ["10.0.0.3"] * 8 + ["10.255.255.253", f"10.0.9.{tick % 250 + 1}"]:
            source.sendto(b"21.5", (target, detail["port"]))
        measurement.wait_until(tick / 100 * patience())
    assert_lossless(measurement.finish()["applications"][0])
    assert " is lost" not in lab.controller_log()


def test_rubbish_stops_no_process_and_a_flood_of_it_is_limited():
    functions = {"odd": Function(50, 100, "anomaly")}
    lab = running(
        scenario(
            "a-b b-c x-b",
            app("one", "c", {"a": 100, "b": 5}, "ids odd", "avg"),
            functions=functions,
        )
    )
    pids, rng, detail = vnf_pids(lab), random.Random(1), lab.testbed.detail("one")
    cable, source, sink = raw(lab, "x"), udp(lab, "a"), udp(lab, "c", detail["port"])
    payloads = [
        b"",
        b"nan",
        b"1e999",
        b"[" * 1400,
        b"\xff\xfe",
        b'{"value": 1e400}',
        b'{"edgebasin": 1}',
    ]
    payloads += [
        b'{"edgebasin":"x","value":1,"marks":"","readings":[[0,0,0,0,0,0,0,""],[]]}',
        b"9" * 1400,
    ]
    for payload in [*payloads, *(rng.randbytes(rng.randrange(1400)) for _ in range(50))]:
        source.sendto(payload, ("10.0.0.3", detail["port"]))
    source.sendto(b"the end", ("10.0.0.3", detail["port"]))
    assert b"the end" in iter(lambda: sink.recv(2000), None)
    sink.close()
    to_agent_port = ((lab.naming.ip("x"), 9), (DEFAULT_SERVICE_ADDRESS, AGENT_PORT))
    for count in range(6 * PUNT_BURST):
        rubbish = rng.randbytes(rng.randrange(80))
        kind = struct.pack("!H", rng.choice([frames.PROBE, frames.ARP, frames.IPV4]))
        cable.send(
            any_udp_frame(*to_agent_port, rubbish, frames.SERVICE_MAC, lab.naming.mac("x"))
            if count % 2
            else bytes(6) + b"\2" * 6 + kind + rubbish
        )
        if count % BETWEEN_PAUSES == 0:
            ovs.ofctl("probe", "s4")
    assert (
        int(re.findall(r"0: packet_count:(\d+)", ovs.ofctl("meter-stats", "s4", "meter=3"))[0]) > 0
    )
    assert_clean(measure(lab, 1))
    assert vnf_pids(lab) == pids
    assert all(host.agent.poll() is None for host in lab.net.hosts)
    assert "Traceback" not in lab.controller_log()
    assert " is down" not in lab.controller_log()


def test_ping_and_tcp_work_across_loops_without_a_storm():
    lab = running(scenario(MESH, app("one", "c", {"a": 5})))
    assert lab.net.pingAll(timeout=WAIT) == 0
    with namespaces.network_of(lab.testbed.pid("d")):
        server = socket.create_server(("", 5001))
    with namespaces.network_of(lab.testbed.pid("b")):
        client = socket.create_connection(("10.0.0.4", 5001), timeout=4 * WAIT)
    content = random.Random(1).randbytes(60_000)
    client.sendall(content)
    client.close()
    assert server.accept()[0].makefile("rb").read() == content
    lab.host("a").cmd("ping -b -c3 -i0.01 -W0.1 10.255.255.255; ping -c1 -W0.2 10.0.0.99")
    for a, b in (link.ends for link in lab.scenario.network.links):
        for end in lab.link_ends(a, b):
            assert int(machine.run("cat", f"/sys/class/net/{end}/statistics/tx_packets")) < 500
    machine.run("ip", "link", "set", lab.link_ends("a", "c")[0], "down")
    wait_for(
        lambda: "1 received" in lab.host("a").cmd(f"ping -c1 -W{WAIT / 10} 10.0.0.3"), "a new route"
    )
