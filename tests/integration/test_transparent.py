"""Real clients and servers through inline functions, in both directions."""

import random
import re
import socket
import subprocess
import sys
import threading
from dataclasses import replace

import pytest
from mininet.topo import LinearTopo

from edgebasin.api.client.rest import application_path
from edgebasin.cli.status_text import describe_trace
from edgebasin.cloudlet.agent.supervisor import Supervisor
from edgebasin.cloudlet.programs.catalogue import Command
from edgebasin.cloudlet.protocol.addresses import FIRST_FUNCTION_PEER_PORT, Side, side_mac
from edgebasin.cloudlet.protocol.orders import InlineOrder
from edgebasin.cloudlet.stages.processes import Site
from edgebasin.model.problem import Function
from edgebasin.scenario.loading import load_scenario
from edgebasin.support.linux import namespaces
from edgebasin.support.linux.interfaces import interfaces
from edgebasin.support.timers import patience
from edgebasin.testbed import machine, ovs
from edgebasin.testbed.machine import wait_for
from tests.integration import mininets
from tests.integration.labs import (
    ROOT,
    by_name,
    edgebasin,
    fault,
    flows,
    links_of,
    measure,
    on,
    output,
    publisher_of,
    running,
    start_streams,
    vnf_pids,
    wait_for_flow,
    wait_for_log,
    wait_for_port,
    wait_for_slice,
    wait_until_settled,
)
from tests.scenarios import app, scenario, tcp

EXAMPLES = ROOT / "topologies/examples"
MQTT = ("--server", EXAMPLES / "mqtt/broker", "--client", EXAMPLES / "mqtt/client")
STRICT = {"policy": "drop", "rules": "ct state established accept\ntcp flags syn accept"}


def tcpdump(path):
    return machine.run("tcpdump", "-tnr", str(path)).splitlines()


def test_mqtt_loses_no_message_and_no_connection_to_a_cut_link_or_a_restart(tmp_path):
    """The firewall lets no connection resume whose start it has not seen."""
    example = load_scenario(EXAMPLES / "mqtt/mqtt.yaml")
    publishing = replace(example, applications=example.applications[:1])
    lab = running(publishing, framework="os-ken", scale=50)
    with (log := tmp_path / "broker").open("w") as file:
        on(lab, "control", EXAMPLES / "mqtt/listen", "1883", stderr=file)
    wait_for_port(lab, "control", 1883)
    with (received := tmp_path / "received").open("w") as file:
        on(lab, "control", "mosquitto_sub", "-q", 1, "-v", "-t", "#", stdout=file)
    wait_for(lambda: "SUBACK" in log.read_text(), "the subscriber")
    detail, pids, sent = lab.testbed.detail("sensors"), vnf_pids(lab), []
    publishers = {
        node: on(
            lab, node, "mosquitto_pub", "-h", to, "-q", 1, "-l", "-t", node, stdin=subprocess.PIPE
        )
        for node, to in detail["send_to"].items()
    }

    publish_until = publisher_of(publishers, received, sent)
    publish_until(lambda: len(sent) > 15)
    assert ("square", "control") in links_of(detail)
    fault(lab, "link-down:square,control")
    publish_until(lambda: "repaired" in lab.controller_log() and lab.health()["settled"])
    fault(lab, "controller-kill")
    fault(lab, "link-down:park,square")  # only the switches can mend this one
    for node in ("control", *publishers):
        lab.host(node).cmd("ip neigh flush all")
    so_far = len(sent)
    publish_until(lambda: len(sent) > so_far + 30)
    fault(lab, "controller-start")
    publish_until(lambda: lab.controller_log().count("repaired") == 2 and lab.health()["settled"])

    for publisher in publishers.values():
        output(publisher)
    assert sorted(received.read_text().splitlines()) == sorted(sent)
    clients = re.findall(r"New connection from (10\.[\d.]+):", log.read_text())
    assert sorted(clients) == sorted(map(lab.naming.ip, publishers))
    assert vnf_pids(lab) == pids


def test_coap_and_a_large_transfer_pass_and_nothing_goes_round_the_chain(tmp_path):
    functions = {
        "strict": Function(50, 1e6, "nftables", STRICT),
        "stateful": Function(50, 100, "nftables", {"rules": 'iifname "right" ct state new drop'}),
        "wire": Function(50, 1e6),
        "late": Function(50, 100, delay=40),
    }
    drawn = scenario(
        "a-b b-c c-d",
        tcp("files", "b", {"a": 1e4, "b": 1e4}, "strict wire", port=8000),
        replace(app("coap", "b", {"a": 5}, "stateful late", port=5683), transparent=True),
        cloudlets="c",
        functions=functions,
    )
    lab = running(drawn)
    measurement = start_streams(lab, details=[lab.testbed.detail("coap")])
    wait_for_flow(measurement)
    report = by_name(measurement.finish())
    assert report["coap"]["ok"], report["coap"]["problems"]
    assert report["coap"]["answered"] == report["coap"]["sent"] > 0
    assert report["coap"]["latency_ms"]["mean"] > 40

    on(lab, "b", "coap-server-notls")
    wait_for_port(lab, "b", 5683)
    ask = ("coap-client-notls", "-B", round(patience()), "coap://10.0.0.2/.well-known/core")
    assert "</time>" in output(on(lab, "a", *ask, stdout=subprocess.PIPE))
    assert "</time>" not in on(lab, "d", *ask, stdout=subprocess.PIPE).communicate()[0]

    (original := tmp_path / "original").write_bytes(random.Random(1).randbytes(10**7))
    on(lab, "b", "socat", "TCP-LISTEN:8000,fork", "EXEC:cat")
    wait_for_port(lab, "b", 8000)
    for node, address in lab.testbed.detail("files")["send_to"].items():
        with original.open() as given, (copy := tmp_path / node).open("w") as echoed:
            echo = ("socat", f"-t{60 * patience()}", "-", f"TCP:{address}:8000")
            output(on(lab, node, *echo, stdin=given, stdout=echoed))
        assert copy.read_bytes() == original.read_bytes()
    counters = lab.client.get(application_path("files", "/counters"))
    for direction in (counters, counters["replies"]):
        assert min(stage["packets"] for stage in direction["stages"]) > 10**7 / 1500

    with namespaces.network_of(lab.testbed.pid("d")), pytest.raises(TimeoutError):
        socket.create_connection(("10.0.0.2", 8000), 0.5 * patience())
    wait_for_log(lab, "dropped TCP from d to port 8000")

    broken = {"program": "nftables", "throughput": 1e6, "options": {"rules": "tcp dport 80 acept"}}
    lab.client.request("PUT", "/functions/wire", broken)
    reason = wait_for_slice(lab, "files", "failed")["reason"]
    assert re.search("cloudlet c cannot run wire: nft: syntax error.* tcp dport 80 acept", reason)


def test_the_report_and_trace_show_a_blocked_source_a_crash_and_a_bypass_in_one_direction():
    lab = running(load_scenario(EXAMPLES / "own-inline.yaml"))
    entry = by_name(measure(lab, 1))["meters"]
    assert entry["ok"], entry["problems"]
    park, pier = entry["sources"]
    assert park["answered"] == park["sent"] > 0
    assert (park["blocked"], pier["blocked"], pier["delivered"]) == (False, True, 0)
    assert pier["broken"] == "Connection refused"  # the firewall's own reset came back
    assert "a connection from 10.0.0.2" in (lab.logs / "h3/meters.logger.log").read_text()

    trace = lab.client.get(application_path("meters", "/trace", source="pier"))
    assert "never passes firewall" in trace["verdict"]

    measurement = start_streams(lab)
    trace = lab.client.get(application_path("meters", "/trace", source="park"))
    assert (trace["stops_at"], trace["replies"]["stops_at"]) == (None, None)
    order = re.findall(r"passes (\w+)", describe_trace(trace))
    assert order == ["logger", "firewall", "firewall", "logger"]
    fault(lab, "vnf-kill:firewall")
    wait_for_log(lab, "firewall of meters on square was killed")
    wait_for_flow(measurement, sources=["park"])

    # Replies from the firewall now go on as if they came from the logger.
    wait_until_settled(lab)
    fault(lab, "controller-kill")
    returns = flows(lab, "square", "table=0,tcp,nw_dst=10.0.0.1")
    firewall, logger = (
        next(line for line in returns if f"dl_dst=02:eb:02:00:0{position}:00" in line)
        for position in (1, 0)
    )
    match = re.search(r"priority=\d+(\S+) actions", firewall)[1]
    bypass = f"priority=99{match} actions={logger.partition('actions=')[2]}"
    ovs.ofctl("add-flow", lab.naming.switch("square"), bypass)
    wait_for_flow(measurement, sources=["park"])
    entry = by_name(measurement.finish())["meters"]
    assert entry["requests"]["chain_violations"] == 0 < entry["replies"]["chain_violations"]
    assert entry["sources"][0]["answered"] == entry["sources"][0]["sent"]
    assert not entry["ok"]
    assert "replies bypassed logger" in entry["problems"][0]


def test_link_rates_are_unknown_if_a_fault_leaves_the_clients_no_time():
    options = ("--duration=2", "--fault=link-down:square,depot@1.9")
    done = edgebasin("emulate", EXAMPLES / "mqtt/mqtt.yaml", *MQTT, *options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"\? link rates are unknown: the clients ended", done.stdout)
    assert "planned  measured" not in done.stdout


def test_the_mqtt_example_runs_with_one_command_and_any_slice_can_be_captured(tmp_path):
    one_way = "  - {name: plain/udp, sources: {park: 2}, chain: [monitor], destination: control}\n"
    text = (EXAMPLES / "mqtt/mqtt.yaml").read_text().replace("\nscale:", f"{one_way}scale:")
    (path := tmp_path / "both.yaml").write_text(text)
    done = edgebasin("emulate", path, *MQTT, "--duration=2", "--capture", tmp_path / "pcap")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "the broker received 100 messages" in done.stdout
    assert re.search(r"requests +\d+ packets passed firewall > nat", done.stdout)
    assert re.search(r"phone: received [1-4]\d messages", done.stdout)
    assert re.search(r"replies +\d+ packets passed monitor > firewall", done.stdout)

    files = {path.stem: tcpdump(path) for path in (tmp_path / "pcap").iterdir()}
    at_sources = [
        line for name in ("park", "pier", "market") for line in files[f"sensors.source-{name}"]
    ]
    assert any("10.0.0.6.1883 > 10.0.0.1." in line for line in at_sources)
    around = [
        f"{function}-{side}"
        for function in ("1-firewall", "2-monitor")
        for side in ("before", "after")
    ]
    for point in (*around, "sink"):
        payloads = (line for line in files[f"sensors.{point}"] if "length 0" not in line)
        assert (
            len(set(payloads)) == len({line for line in at_sources if "length 0" not in line}) > 60
        )
    points = ("source-park", "1-monitor-before", "1-monitor-after", "sink")
    assert [len(files[f"plain_udp.{point}"]) for point in points] == [40] * 4


def test_on_a_users_mininet_a_connection_outlives_the_move_of_its_firewalls_host(tmp_path):
    mininets.start_controller()
    net = mininets.start(mininets.network(LinearTopo(3)), links=2, offload=True)
    attach = ("attach", "--capacity=0", "--capacity=h2=1000")
    mininets.succeeds(*attach)
    firewall = {"program": "nftables", "options": STRICT}
    mininets.api.request("PUT", "/functions/firewall", firewall)
    (stage,) = mininets.serve("web", "h3", {"h1": 5}, ["firewall"], protocol="tcp")["stages"]
    (entry,) = mininets.streams("--capture", tmp_path)["applications"]
    assert entry["answered"] == entry["sent"] > 0
    assert len(tcpdump(tmp_path / "web.1-firewall-after.pcap")) > 2 * entry["sent"]

    with namespaces.network_of(net["h3"].pid):
        server = socket.create_server(("", entry["port"]))
    with namespaces.network_of(net["h1"].pid):
        client = socket.create_connection(("10.0.0.3", entry["port"]), 30 * patience())
    accepted, peer = server.accept()
    assert peer == client.getsockname()
    net.delLinkBetween(net["h2"], net["s2"])
    link = net.addLink(net["h2"], net["s1"])
    link.intf1.setIP("10.0.0.2/8")
    net["s1"].attach(link.intf2)
    accepted.sendall(b"still here")
    assert client.recv(99) == b"still here"
    assert mininets.wait_for_slice("web")["stages"][0]["pids"] == stage["pids"]


def test_a_function_gets_whole_frames_from_hosts_that_leave_offload_on(tmp_path):
    """As on the kernel datapath. With no switch, the two ends take the sides' MAC addresses."""
    machine.run("ip", "link", "add", "near", "up", "type", "veth", "peer", "name", "far")
    machine.run("ip", "link", "set", "far", "up")
    mac, ends = "12:00:00:01:00:00", []
    for side in Side:
        own, other = (f"10.0.0.{each + 1}" for each in (side, side.other))
        place = f"address {side_mac(0, side)} netns {namespaces.path(home := namespaces.create())}"
        namespaces.ip([f"link add link far name end {place} up type macvlan mode private"], home)
        with namespaces.inside(home):
            namespaces.ip([f"addr add {own}/8 dev end", f"neigh add {other} lladdr {mac} dev end"])
            ends.append(socket.socket())
    program = Command(["python3", "wire.py"], str(EXAMPLES), inline=True)
    supervisor = Supervisor(Site("", {"wire": program}, tmp_path))
    supervisor.follow(next(each for each in interfaces() if each.name == "near").as_uplink)
    order = InlineOrder("one", "logger", "wire", {}, 1, FIRST_FUNCTION_PEER_PORT, {}, [mac])
    supervisor.apply({1: order}, 0)
    supervisor.tend(0)
    wait_for(lambda: not supervisor.status(0)[1]["starting"], "the function")

    (client, server), data = ends, random.Random(1).randbytes(10**6)
    server.bind(("", 80))
    server.listen()
    client.settimeout(20 * patience())
    client.connect(("10.0.0.2", 80))
    threading.Thread(target=client.sendall, args=(data,), daemon=True).start()
    (accepted := server.accept()[0]).settimeout(20 * patience())
    assert accepted.makefile("rb").read(len(data)) == data
    assert supervisor.status(0)[1]["handled"][0] > len(data) / 1500


def test_an_agent_without_the_privilege_says_so():
    code = "from edgebasin.support.linux import namespaces; print(namespaces.obstacle())"
    command = [sys.executable, "-c", code]
    assert machine.run(*command) == "\n"
    assert "run it as root" in machine.run("setpriv", "--bounding-set=-sys_admin", *command)
