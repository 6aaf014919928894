"""Stock programs through gateways, NAT and proxies, on shared ports, and over narrow links."""

import os
import random
import re
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest
from mininet.topo import LinearTopo

from edgebasin.api.client.rest import application_path
from edgebasin.emulation.network.ovs_daemons import switch_daemon
from edgebasin.model.problem import Function
from edgebasin.scenario.loading import load_scenario
from edgebasin.support.linux import namespaces, syscalls
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from edgebasin.testbed.measurement import Measurement
from edgebasin.testbed.traffic.end_programs import Commands
from tests.integration import mininets
from tests.integration.labs import (
    ROOT,
    WAIT,
    assert_lossless,
    by_name,
    fault,
    links_of,
    measure,
    on,
    output,
    publisher_of,
    results,
    running,
    udp,
    vnf_pids,
    wait_for_port,
)
from tests.scenarios import app, scenario, tcp

EXAMPLES = ROOT / "topologies/examples"
MASQUERADE = "table ip n { chain out { type nat hook postrouting priority 100; masquerade; }; }"


def device_behind(pid, number):
    """A network namespace, cabled to the host of that process, which routes for it."""
    device, subnet = namespaces.create(), f"172.16.{number}"
    with namespaces.network_of(pid):
        namespaces.configure("ipv4/ip_forward", 1)
        cable = f"link add in{number} up type veth peer name eth0 netns {namespaces.path(device)}"
        namespaces.ip([cable, f"address add {subnet}.1/24 dev in{number}"], device)
    with namespaces.inside(device):
        address = f"address add {subnet}.2/24 dev eth0"
        namespaces.ip([address, "link set eth0 up", f"route add default via {subnet}.1"])
    return device


def trace(client, name, source):
    found = client.get(application_path(name, "/trace", source=source))
    return found["verdict"], found["replies"] and found["replies"]["verdict"]


def repaired(lab, times):
    return lab.controller_log().count("repaired") >= times and lab.health()["settled"]


def test_mqtt_from_behind_a_gateway_through_a_nat_to_a_subscriber_with_its_own_chain(tmp_path):
    """The firewall and the NAT let no connection resume whose start they have not seen."""
    lab = running(load_scenario(EXAMPLES / "mqtt/mqtt.yaml"), scale=50 / patience())
    for entry in measure(lab, 1)["applications"]:
        assert entry["ok"], entry["problems"]
        assert_lossless(entry)

    with (log := tmp_path / "broker").open("w") as file:
        on(lab, "control", EXAMPLES / "mqtt/listen", "1883", stderr=file)
    wait_for_port(lab, "control", 1883)
    broker = ("-h", lab.naming.ip("control"), "-q", "1")
    with (received := tmp_path / "received").open("w") as file:
        on(lab, "phone", "mosquitto_sub", *broker, "-v", "-t", "#", stdout=file)
    wait_for(lambda: "SUBACK" in log.read_text(), "the subscriber")
    publishers, pids, sent = {}, vnf_pids(lab), []
    for number in (1, 2):
        with namespaces.inside(device_behind(lab.testbed.pid("farm"), number)):
            command = ["mosquitto_pub", *broker, "-l", "-t", str(number)]
            publishers[number] = subprocess.Popen(command, stdin=subprocess.PIPE, text=True)

    publish_until = publisher_of(publishers, received, sent)
    publish_until(lambda: len(sent) > 10)
    assert ("square", "control") in links_of(lab.testbed.detail("gateways"))
    fault(lab, "link-down:square,control")
    publish_until(lambda: repaired(lab, 3))
    fault(lab, "controller-kill")
    fault(lab, "controller-start")
    # The restarted controller knows the devices, so their rules never leave the switches.
    wait_for(lambda: lab.health().get("settled"), "the controller")
    held = re.findall(r"holds (\d+) rules; keeping (\d+)", lab.controller_log())
    assert len(held) == len(lab.scenario.network.nodes)
    assert all(found == kept for found, kept in held)
    so_far = len(sent)
    publish_until(lambda: len(sent) > so_far + 10)
    there, back = trace(lab.client, "gateways", "farm")
    assert there.startswith("the stream reaches the sink")
    assert back.startswith("the reply reaches farm")

    for publisher in publishers.values():
        output(publisher)
    assert sorted(received.read_text().splitlines()) == sorted(sent)
    clients = re.findall(r"New connection from ([\d.]+):", log.read_text())
    assert clients == [lab.naming.ip("phone"), "10.255.255.252", "10.255.255.252"]
    assert vnf_pids(lab) == pids
    assert not lab.health()["warnings"]


def test_http_through_two_instances_of_haproxy_and_a_nat_survives_a_cut_link(tmp_path):
    example = load_scenario(EXAMPLES / "proxy.yaml")
    nat = Function(50, 1e6, "nftables", {"rules": MASQUERADE}, translates=True)
    functions = {"nat": nat, "wire": Function(50, 20), **example.functions}
    local = tcp("local", "origin", {"origin": 10, "home": 10}, "nat proxy wire", port=81)
    applications = (*example.applications, local)
    lab = running(replace(example, functions=functions, applications=applications), scale=100)
    (tmp_path / "index.html").write_text("hello")
    server = f"busybox httpd -f -p $EDGEBASIN_PORT -h {tmp_path}"
    client = "busybox wget -SO/dev/null http://$EDGEBASIN_ADDRESS:$EDGEBASIN_PORT/ 2>&1 | grep via"
    run = Measurement(lab.testbed, lab.testbed.details(), 0.5, 0, Commands(client, server))
    report = by_name(run.finish())
    for entry in report.values():
        assert entry["ok"], entry["problems"]
        for way, chain in (("requests", entry["chain"]), ("replies", entry["chain"][::-1])):
            assert [each["passed"] for each in entry[way]["chains"]] == [chain]
    via = {source["program"]["output"].split()[-1] for source in report["web"]["sources"]}
    assert via == {"haproxy-0", "haproxy-1"}

    (tmp_path / "large").write_bytes(content := random.Random(1).randbytes(10**6))
    on(lab, "origin", "busybox", "httpd", "-f", "-p", 80, "-h", tmp_path)
    wait_for_port(lab, "origin", 80)
    pids, url = vnf_pids(lab), f"http://{lab.naming.ip('origin')}/large"
    with namespaces.network_of(lab.testbed.pid("home")):  # it reads no more than the pipe holds
        download = subprocess.Popen(["busybox", "wget", "-qO-", url], stdout=subprocess.PIPE)
    first = download.stdout.read(1000)
    assert ("edge", "origin") in links_of(lab.testbed.detail("web"))
    fault(lab, "link-down:edge,origin")
    wait_for(lambda: repaired(lab, 2), "the repair")
    assert first + download.stdout.read() == content
    again = on(lab, "office", "busybox", "wget", "-qO-", url[:-5], stdout=subprocess.PIPE)
    assert output(again) == "hello"
    assert trace(lab.client, "web", "office")[1].startswith("the reply reaches office")
    assert vnf_pids(lab) == pids


def test_a_users_mininet_with_a_gateway_errors_an_undeclared_nat_and_narrow_links():
    mininets.start_controller(EDGEBASIN_SCALE="100")
    net = mininets.network(LinearTopo(3), ipBase="192.168.7.0/24")
    h1, h2, h3 = mininets.start(net, links=2).hosts
    mininets.succeeds("attach", "--capacity=0", "--capacity=h2=1000")
    api, sink = mininets.api, h3.IP()
    snat = MASQUERADE.replace("masquerade", "snat to 192.168.7.99")
    for name, rules, translates in (
        ("refuse", "udp length 10 reject with icmp type admin-prohibited", False),
        ("nat", MASQUERADE, True),
        ("chosen", snat, True),
        ("undeclared", snat, False),
    ):
        body = {"program": "nftables", "options": {"rules": rules}, "translates": translates}
        api.request("PUT", f"/functions/{name}", body)
    wanted = {
        "plain": ([], {"port": 5000}),
        "errors": (["nat", "refuse"], {"port": 5001, "transparent": True}),
        "bulk": (["chosen"], {"port": 5001, "protocol": "tcp"}),
        "first": (["chosen"], {"port": 5003, "transparent": True}),
        "hidden": (["undeclared"], {"port": 5002, "transparent": True}),
    }
    for name, (chain, more) in wanted.items():
        body = {"destination": "h3", "sources": {"h1": 40}, "chain": chain, **more}
        api.request("PUT", application_path(name), body)
    for name in wanted:
        mininets.wait_for_slice(name)

    def client(kind, port):
        with namespaces.inside(device):
            made = socket.socket(type=kind)
        made.settimeout(4 * WAIT)
        made.connect((sink, port))
        return made

    def warns(words):
        wait_for(lambda: any(words in each for each in api.get("/health")["warnings"]), words)

    # Not even the first datagram of a new device is lost.
    device, readings = device_behind(h1.pid, 1), mininets.udp(h3, 5000)
    sensor = client(socket.SOCK_DGRAM, 5000)
    for number in range(10):
        sensor.send(b"%d" % number)
    assert sorted(int(readings.recv(99)) for _ in range(10)) == list(range(10))

    echo, once = mininets.udp(h3, 5003), client(socket.SOCK_DGRAM, 5003)
    once.send(b"once")  # nor the first from an address that a NAT has chosen
    echo.sendto(*echo.recvfrom(99))
    assert once.recv(99) == b"once"

    asking = client(socket.SOCK_DGRAM, 5001)
    asking.send(b"nobody listens")
    with pytest.raises(ConnectionRefusedError):  # the server's error, back through the NAT
        asking.recv(99)
    asking.send(b"no")
    with pytest.raises(OSError, match="No route to host"):  # the function's own
        asking.recv(99)

    client(socket.SOCK_DGRAM, 5002).send(b"lost")
    cause = "undeclared changes the client's address to 192.168.7.99, but does not have `translates"
    warns(cause)
    assert cause in trace(api, "hidden", "h1")[0]

    def set_mtu(links, size):
        for end in (end for link in links for end in (link.intf1, link.intf2)):
            end.node.cmd(f"ip link set {end.name} mtu {size}")

    def transfers():
        with client(socket.SOCK_STREAM, 5001) as near, ExitStack() as stack:
            far = stack.enter_context(server.accept()[0])
            far.settimeout(4 * WAIT)
            for sender, receiver in ((near, far), (far, near)):
                sender.sendall(bytes(20_000))
                assert len(receiver.makefile("rb").read(20_000)) == 20_000
            return far.getpeername()[0]

    with namespaces.network_of(h3.pid):
        server = socket.create_server(("", 5001))
    # The gateway's own error about a reply has to pass the NAT to reach the server.
    h1.cmd("ip route add 172.16.1.2 dev in1 mtu lock 1200")
    assert transfers() == "192.168.7.99"
    assert "mtu 1200" in h3.cmd("ip route get 192.168.7.99")
    h1.cmd("ip route del 172.16.1.2")
    h3.cmd("ip route flush cache")

    assert "behind the controller's back" not in mininets.LOG.read_text()
    set_mtu(net.linksBetween(net["s2"], net["s3"]), 1234)
    warns("the link between s2 and s3 has an MTU of 1234, but h1 may send packets of 1500 bytes")
    set_mtu(net.links, 9000)
    set_mtu(net.linksBetween(h2, net["s2"]), 1400)
    warns("the link between host h2 and its switch has an MTU of 1400")
    transfers()

    h1.cmd("ip link set in1 mtu 9000")
    with namespaces.inside(device):
        namespaces.ip(["link set eth0 mtu 9000"])
    set_mtu(net.links, 9000)
    wait_for(
        lambda: not any("MTU" in each for each in api.get("/health")["warnings"]), "no warning"
    )
    answering = mininets.udp(h3, 5001)
    mininets.keep_sending(asking, (sink, 5001), answering, bytes(8000))


def test_packets_that_wait_for_the_controller_or_the_switch_are_neither_lost_nor_counted_twice():
    """Open vSwitch credits a new rule with packets that it sent to the controller just before."""
    sensors = replace(app("sensors", "d", {"a": 500}, "wire"), transparent=True, port=5000)
    lab = running(scenario("a-d", sensors, functions={"wire": Function(1, 1e6)}), scale=10)
    sink, address = udp(lab, "d", 5000), (lab.naming.ip("d"), 5000)
    syscalls.enlarge_queue(sink, 2**22)
    devices = []
    for number in (1, 2, 3):
        with namespaces.inside(device_behind(lab.testbed.pid("a"), number)):
            devices.append(socket.socket(type=socket.SOCK_DGRAM))
    run = Measurement(lab.testbed, lab.testbed.details(), 0.1, 0, Commands("true"))

    def assert_arrival(count):
        assert sorted(int(sink.recv(99)) for _ in range(count)) == list(range(count))

    for device in devices:
        for number in range(30):  # until after its rules are in place
            device.sendto(b"%d" % number, address)
            time.sleep(0.001)
        assert_arrival(30)
    os.kill(switch_daemon(), signal.SIGSTOP)
    for number in range(1000):
        device.sendto(b"%d" % number, address)
    os.kill(switch_daemon(), signal.SIGCONT)
    assert_arrival(1000)
    (entry,) = run.finish()["applications"]
    assert entry["ok"], entry["problems"]
    assert results(entry)["evidence"] == "passed"
