"""What a plain switch would carry, on loops too; and what still must not reach a sink."""

import random
import re
import shlex
import socket
import struct
import subprocess
import urllib.request

from mininet.link import Intf
from mininet.topo import LinearTopo

from edgebasin.control.discovery import frames
from edgebasin.control.steering.base_rules import FLOOD_BURST
from edgebasin.support.linux import namespaces
from edgebasin.testbed import machine, ovs
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import BETWEEN_PAUSES, ROOT, WAIT, edgebasin
from tests.integration.mininets import (
    DATAPATH,
    LOG,
    RYU_MANAGER,
    api,
    keep_sending,
    network,
    pings,
    received,
    serve,
    start,
    start_controller,
    succeeds,
    udp,
    wait_for_log,
    wait_for_slice,
)


def triangle(**options):
    """Three switches in a loop with a host each. Two of them are joined through a Linux bridge."""
    net = network(**options)
    switches = [net.addSwitch(f"s{number}") for number in (1, 2, 3)]
    for number, switch in enumerate(switches, start=1):
        net.addLink(net.addHost(f"h{number}"), switch)
    net.addLink(switches[0], switches[1])
    net.addLink(switches[0], switches[2])
    machine.run("ip", "link", "add", "between", "up", "type", "bridge")
    for switch in switches[1:]:
        near, far = f"{switch}-far", f"{switch}-bridged"
        machine.run("ip", "link", "add", near, "up", "type", "veth", "peer", far)
        machine.run("ip", "link", "set", far, "master", "between", "up")
        Intf(near, switch)
    return net


def test_static_arp_fragments_ttl_broadcast_and_ipv6_on_a_loop_with_a_learning_bridge():
    start_controller()
    net = start(triangle(autoSetMacs=True, autoStaticArp=True), links=3)
    h1, h2, h3 = net.hosts
    assert net.pingAll(timeout=WAIT) == 0
    wait_for(lambda: api.get("/health")["settled"], "the routes")
    assert "ttl=64" in h2.cmd(f"ping -c1 -t1 -W{WAIT} 10.0.0.3")

    serve("one", "s3", {"s1": 5}, port=5683)
    large, listener = random.Random(1).randbytes(20_000), udp(h3, 4000)
    keep_sending(udp(h2), ("10.0.0.3", 4000), listener, large)

    sender, others = udp(h2), [udp(h1, 4001), udp(h3, 4001)]
    for number in range(5):
        sender.sendto(b"%d" % number, ("10.255.255.255", 4001))
    for other in others:
        assert [other.recv(10) for _ in range(5)] == [b"0", b"1", b"2", b"3", b"4"]
    for count in range(6 * FLOOD_BURST):
        sender.sendto(b"storm", ("10.255.255.255", 4002))
        if count % BETWEEN_PAUSES == 0:
            ovs.ofctl("probe", "s2")
    ovs.ofctl("probe", "s2")
    assert not any(map(received, others))  # no copy came round again
    assert max(map(int, re.findall(r"0: packet_count:(\d+)", ovs.ofctl("meter-stats", "s2")))) > 100

    # The sink listens on every address, and the source tries them all.
    sink = udp(h3, 5683, socket.AF_INET6)
    for host, last in ((h1, 1), (h3, 3)):
        host.cmd(f"ip address add fd00::{last}/64 dev {host.intf()} nodad")
    source, source6, beside = (
        udp(h1),
        udp(h1, family=socket.AF_INET6),
        udp(h3, 4006, socket.AF_INET6),
    )
    h1.cmd(f"ip route add 224.0.0.0/4 dev {h1.intf()}")
    for mark in (b"first", b"again"):
        for size in (10, 3000):
            for address in ("10.255.255.255", "224.0.0.1"):
                source.sendto(bytes(size), (address, 5683))
            for address in ("fd00::3", "ff02::1"):
                source6.sendto(bytes(size), (address, 5683))
            udp(h2).sendto(bytes(size), ("10.0.0.3", 5683))
        keep_sending(source6, ("fd00::3", 4006), beside, mark)
    assert keep_sending(source, ("10.0.0.3", 5683), sink, b"steered") == {b"steered"}
    wait_for_log("dropped UDP from 10.0.0.2 to port 5683 of application one")

    with namespaces.network_of(h3.pid):
        server = socket.create_server(("", 5683))
    with namespaces.network_of(h1.pid):
        socket.create_connection(("10.0.0.3", 5683), timeout=4 * WAIT).sendall(b"another service")
    assert server.accept()[0].recv(100) == b"another service"
    wait_for_log("TCP from 10.0.0.1 to port 5683 of application one does not pass the chain")


def test_no_address_of_a_plain_sinks_second_interface_leads_round_the_chain():
    start_controller()
    net = network()
    s1, s2 = net.addSwitch("s1"), net.addSwitch("s2")
    source, sink, beside = (net.addHost(name) for name in ("source", "sink", "beside"))
    for ends in ((source, s1), (sink, s2), (beside, s2), (s1, s2)):
        net.addLink(*ends)
    net.addLink(sink, s1, params1={"ip": "172.16.0.2/24"})
    start(net, links=1)
    source.cmd("ip address add 172.16.0.1/24 dev source-eth0")
    source.cmd("ip address add fd00::1/64 dev source-eth0 nodad")
    sink.cmd("ip address add fd00::2/64 dev sink-eth1 nodad")
    assert pings(sink, "10.0.0.1")
    succeeds("attach", "beside")
    api.request("PUT", "/functions/gate", {"program": "filter", "options": {"max": 50}})
    serve("one", "10.0.0.2", {"10.0.0.1": 50}, ["gate"], port=5683)
    listener, other = (udp(sink, port, socket.AF_INET6) for port in (5683, 4000))
    sender, sender6 = udp(source), udp(source, family=socket.AF_INET6)
    for mark in (b"first", b"again"):
        for each, address in (
            (sender, "172.16.0.2"),
            (sender, "172.16.0.255"),
            (sender6, "fd00::2"),
        ):
            each.sendto(b"99", (address, 5683))  # which the filter would drop
            keep_sending(each, (address, 4000), other, mark + address.encode())
    assert keep_sending(sender, ("10.0.0.2", 5683), listener, b"1") == {b"1"}
    wait_for_log("may be another interface of the sink 10.0.0.2")
    keep_sending(sender, ("10.0.0.3", 5683), udp(beside, 5683), b"another host's service")

    # IPv6 addresses are not checked, but none gets past the ACL or passes for an IPv4 one.
    def forge(address, port):
        with namespaces.network_of(source.pid):
            raw = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        ends = b"".join(socket.inet_pton(socket.AF_INET6, each) for each in (address, "fd00::2"))
        checksum = -(int.from_bytes(ends, "big") + 17 + 8 + 9 + port + 8) % 0xFFFF
        packet = struct.pack("!IHBB32s4H", 6 << 28, 8, 17, 64, ends, 9, port, 8, checksum or 0xFFFF)
        mac = bytes.fromhex(sink.MAC("sink-eth1").replace(":", ""))
        raw.sendto(packet, ("source-eth0", frames.IPV6, 0, 0, mac))

    received(other)
    for address in ("::ffff:10.0.0.3", "fd00::99"):
        for port in (5683, 4000):
            forge(address, port)
    assert (
        next(peer for data, peer in iter(lambda: other.recvfrom(99), None) if not data)[0]
        == "fd00::99"
    )
    assert b"" not in received(listener)
    assert "behind the controller's back" not in LOG.read_text()


def test_dhcp_a_gateway_and_a_router_between_two_subnets_of_one_network(tmp_path):
    start_controller()
    net = network()
    s1, s2 = net.addSwitch("s1"), net.addSwitch("s2")
    router, client = net.addHost("router", ip="10.1.0.1/24"), net.addHost("client", ip=None)
    beside = net.addHost("beside", ip="10.2.0.2/24", defaultRoute="via 10.2.0.1")
    far = net.addHost("far", ip="172.16.0.2/24", defaultRoute="via 172.16.0.1")
    thief = net.addHost("thief", ip="10.2.0.66/24")
    for ends in ((router, s1), (client, s2), (beside, s2), (thief, s1), (s1, s2)):
        net.addLink(*ends)
    net.addLink(router, s2, params1={"ip": "10.2.0.1/24"})
    net.addLink(router, far, params1={"ip": "172.16.0.1/24"})
    start(net, links=1)
    router.cmd("sysctl net.ipv4.ip_forward=1 net.ipv4.conf.all.arp_ignore=1")

    (settings := tmp_path / "udhcpd.conf").write_text(
        f"interface router-eth0\nstart 10.1.0.50\nend 10.1.0.50\nlease_file {tmp_path}/leases\n"
    )
    router.popen(["busybox", "udhcpd", "-f", "-a", "0", settings])
    lease = client.cmd(f"busybox udhcpc -f -q -n -t {4 * WAIT} -T 1 -i client-eth0 -s /bin/true")
    assert "lease of 10.1.0.50 obtained" in lease
    client.cmd("ip address add 10.1.0.50/24 dev client-eth0; ip route add default via 10.1.0.1")

    assert pings(client, "172.16.0.2")
    assert pings(client, "10.2.0.2")
    assert pings(far, "10.2.0.2")
    # More than the controller would pass on, so the switches must be carrying it.
    wait_for(
        lambda: " 0% packet loss" in far.cmd(f"ping -c 600 -f -W1 -w{WAIT} -q 10.1.0.50"),
        "the rules",
    )
    assert " 0% packet loss" in client.cmd(f"ping -c 600 -f -q -w{4 * WAIT} 10.2.0.2")

    # Looking like a router gives a host no right to its neighbours' addresses.
    listener, mac = udp(beside, 4000), beside.MAC()
    thief.cmd(
        f"sysctl net.ipv4.ip_nonlocal_bind=1; ip neigh add 10.2.0.2 lladdr {mac} dev {thief.intf()}"
    )
    senders = {}
    for address in ("9.9.9.9", "10.1.0.50"):
        with namespaces.network_of(thief.pid):
            senders[address] = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        senders[address].setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
        senders[address].bind((address, 0))
    senders["9.9.9.9"].sendto(b"foreign", ("10.2.0.2", 4000))
    admitted = f"priority=6,ip,in_port={s1.ports[thief.intf().link.intf2]},"
    wait_for(lambda: admitted in ovs.ofctl("dump-flows", "s1"), "the thief to count as a router")
    senders["10.1.0.50"].sendto(b"stolen", ("10.2.0.2", 4000))
    assert b"stolen" not in keep_sending(udp(thief), ("10.2.0.2", 4000), listener, b"own")


def test_unfilled_checksums_are_named_by_status_and_trace_until_they_are_filled():
    start_controller()
    net = start(network(LinearTopo(2, 1)), links=1, offload=True)
    source, sink = net.hosts
    serve("one", "s2", {"s1": 50}, port=5683)
    sender, listener = udp(source), udp(sink, 5683)
    if DATAPATH == "user":  # the kernel's datapath fills them itself
        sender.sendto(b"lost", ("10.0.0.2", 5683))
        assert "s1 sends TCP and UDP without valid" in wait_for_slice("one", "degraded")["reason"]
        assert "without valid checksums" in api.get("/applications/one/trace?source=s1")["verdict"]
        assert "ethtool -K" in edgebasin("status").stderr
        source.cmd(f"ethtool -K {source.intf()} tx off")
    assert keep_sending(sender, ("10.0.0.2", 5683), listener, b"good") == {b"good"}
    wait_for_slice("one")
    assert api.get("/health")["warnings"] == []
    wait_for(
        lambda: "CONTROLLER" not in ovs.ofctl("dump-flows", "s1", "table=2"), "sampling to end"
    )


def test_beside_ryus_rest_applications():
    apps = ("ryu.app.ofctl_rest", "ryu.app.rest_topology", "--observe-links")
    clash = subprocess.run([*RYU_MANAGER, *apps[:2]], capture_output=True, text=True, cwd="/run")
    assert "Traceback" not in clash.stderr
    assert "both want port 8080. Move theirs with --wsapi-port" in clash.stderr.splitlines()[-1]

    start_controller("--wsapi-host=127.0.0.1", "--wsapi-port=8081", apps[2], *apps[:2])
    net = start(network(LinearTopo(2, 1)), links=1)
    assert net.pingAll(timeout=WAIT) == 0
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"GOTO_TABLE" in opener.open("http://127.0.0.1:8081/stats/flow/1").read()
    wait_for(
        lambda: b"dpid" in opener.open("http://127.0.0.1:8081/v1.0/topology/links").read(), "links"
    )
    assert "warning" not in LOG.read_text()


def test_the_manuals_recipe_for_a_real_switch_leaves_no_hidden_rules():
    """In-band control adds rules that flood, and that the controller can neither see nor remove."""
    start_controller()
    recipe = re.search(
        r"switch\$ (ovs-vsctl add-br.*?6653)", (ROOT / "docs/vnfs.md").read_text(), re.S
    )
    command = shlex.split(recipe[1].replace("\\\n", "").replace("192.0.2.10", "127.0.0.1"))
    machine.run("ip", "link", "add", "eth1", "type", "veth", "peer", "eth2")
    machine.run(*command, "--", "set", "bridge", "br0", "datapath_type=netdev")
    wait_for(lambda: api.get("/health")["switches"], "the switch")

    def hidden():
        return "priority=1800" in machine.run("ovs-appctl", "bridge/dump-flows", "br0")

    assert not hidden()
    machine.run("ovs-vsctl", "remove", "bridge", "br0", "other-config", "disable-in-band")
    wait_for(hidden, "the hidden rules that the option keeps away")


def test_another_application_that_writes_rules_is_named_once():
    start_controller("ryu.app.simple_switch_13")
    network(LinearTopo(1, 2)).start()
    flow = "priority=1,in_port=1,dl_dst=02:00:00:00:00:09,actions=drop"
    for _ in range(2):
        wait_for(lambda: api.get("/health")["settled"] and api.get("/health")["switches"], "it")
        ovs.ofctl("add-flow", "s1", flow)
        wait_for(lambda: "00:09" not in ovs.ofctl("dump-flows", "s1"), "the rule to go")
    assert "The likely cause is ryu.app.simple_switch_13" in edgebasin("status").stderr
    assert LOG.read_text().count("behind the controller's back") == 1
    assert "ryu.app.simple_switch_13 also handles packets" in LOG.read_text()
