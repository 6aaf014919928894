"""Networks as people build them: shaped links, routers, containers and several machines."""

import json
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from mininet.link import TCLink
from mininet.node import Host

from edgebasin.attachment import mininets
from edgebasin.attachment.agents import FOLDER
from edgebasin.emulation.network.sandbox import SCRATCH
from edgebasin.support.linux import namespaces
from edgebasin.support.timers import patience
from edgebasin.testbed import machine, ovs
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    EDGEBASIN,
    WAIT,
    assert_clean,
    by_name,
    children_of,
    edgebasin,
    links_of,
)
from tests.integration.mininets import (
    DATAPATH,
    Terminal,
    api,
    keep_sending,
    network,
    pings,
    serve,
    start,
    start_controller,
    succeeds,
    udp,
    wait_for_slice,
)

DETOUR = {("s1", "s2"), ("s2", "s3")}


def sent_by(interface):
    counts = ovs.ofctl("dump-ports", interface.node.name, interface.name)
    return int(re.search(r"tx pkts=\d+, bytes=(\d+)", counts)[1])


def test_plans_follow_the_scripts_links_and_the_applied_files_network(tmp_path):
    start_controller(EDGEBASIN_SCALE="10")
    net = network()
    for number in (1, 2, 3):
        net.addSwitch(f"s{number}")
    source, sink = net.addHost("h1"), net.addHost("h3")
    net.addLink(source, "s1", cls=TCLink, params1={"bw": 8, "use_tbf": True})
    net.addLink(sink, "s3")
    direct = net.addLink("s1", "s3", cls=TCLink, bw=0.4)
    for ends in sorted(DETOUR):
        net.addLink(*ends)
    start(net, links=3)
    assert "ignore the bandwidth of 3 switch ports until" in succeeds("attach")
    assert links_of(serve("one", "h3", {"h1": 10}, port=5683)) == {("s1", "s3")}

    # 100 packets of 1,000 bytes a second are twice what the direct link carries.
    assert "for 958-byte payloads" in succeeds("attach", "--packet-size=958")
    wait_for_slice("one", condition=lambda detail: links_of(detail) == DETOUR)
    shown = succeeds("topology")
    assert re.search(r"s1 - s3 +up +0.2 +- +5 ", shown), shown
    assert re.search(r"h1 .* - +100\n", shown), shown
    wait_for(lambda: api.get("/health")["settled"], "the rules")
    before, sender, receiver = sent_by(direct.intf1), udp(source), udp(sink, 5683)
    for _ in range(50):
        sender.sendto(bytes(958), (sink.IP(), 5683))
        receiver.recv(2000)
    assert sent_by(direct.intf1) - before < 25_000

    (path := tmp_path / "app.yaml").write_text("""
        network:
          nodes: [s1, s2, s3, attic, {id: h1, capacity: 0}, {id: h3, capacity: 700}]
          links:
            - {ends: [s3, s1], capacity: 50, delay: 3}
            - {ends: [s1, s2], delay: 40}
            - [s2, attic]
        functions: {gate: {}}
        applications:
          - {name: one, sources: {h1: 10}, destination: h3, chain: [gate], deadline: 10, port: 5683}
    """)
    done = edgebasin("apply", path)
    assert done.stderr.replace("edgebasin: ", "").splitlines() == [
        "took the capacity of 2 nodes (h1 and h3)",
        "warning: could not match 1 node (attic) yet: no switch or host has that name",
        "took the delay and capacity of 1 link (s3 - s1)",
        "took the delay of 1 link (s1 - s2)",
        "warning: could not match 1 link (s2 - attic) yet: no such link has been discovered",
    ]
    detail = wait_for_slice("one", condition=lambda detail: detail["stages"])
    assert (links_of(detail), detail["stages"][0]["node"]) == ({("s1", "s3")}, "h3")
    keep_sending(sender, (sink.IP(), 5683), receiver, b"21.5")


def test_a_router_with_a_leg_on_each_of_three_linked_switches():
    start_controller()
    net = network()
    router = net.addHost("r", ip="192.168.1.1/24")
    for n in (1, 2, 3):
        net.addLink(router, switch := net.addSwitch(f"s{n}"), params1={"ip": f"192.168.{n}.1/24"})
        route = f"via 192.168.{n}.1"
        net.addLink(net.addHost(f"h{n}", ip=f"192.168.{n}.10/24", defaultRoute=route), switch)
    for ends in sorted(DETOUR):
        net.addLink(*ends)
    hosts = [net[f"h{n}"] for n in (1, 2, 3)]
    # Its interface has the same number in its namespace as a switch's port has outside.
    net.addLink(hosts[0], net.addHost("behind", ip="172.16.0.2/24"))
    start(net, links=2)
    router.cmd("sysctl net.ipv4.ip_forward=1")
    assert net.ping([router, *hosts], timeout=str(WAIT)) == 0, "not even a first packet is lost"
    addresses = [f"192.168.{n}.{last}" for n in (1, 2, 3) for last in (1, 10)]
    for _ in ("before attach", "after it"):
        for host in (*hosts, router):
            assert [address for address in addresses if not pings(host, address)] == []
        assert api.get("/health")["warnings"] == []
        assert "behind: it is not plugged into an OpenFlow switch" in succeeds("attach")
        for host in net.hosts:
            host.cmd("ip neighbour flush all")


def test_a_router_between_unlinked_switches_is_a_source_by_the_interface_that_faces_the_sink(
    tmp_path,
):
    start_controller()
    net = network()
    router, sink = net.addHost("r", ip="192.168.1.1/24"), net.addHost("h2", ip="192.168.2.10/24")
    net.addLink(router, net.addSwitch("s1"))
    net.addLink(router, net.addSwitch("s2"), params1={"ip": "192.168.2.1/24"})
    net.addLink(sink, "s2")
    start(net, links=0)
    succeeds("attach")
    router.cmd("ethtool -K r-eth1 tx off")
    scenario = """
        functions: {gate: {}}
        applications:
          - {name: web, protocol: tcp, port: 80, sources: {%s: 2}, destination: h2, chain: [gate]}
    """
    (path := tmp_path / "app.yaml").write_text(scenario % "r")
    done = edgebasin("apply", path)
    assert "from its interface 192.168.1.1; name another" in done.stdout + done.stderr
    # No agent speaks for this one, so its rule changes once its first checksum has been seen.
    path.write_text(scenario % "192.168.2.1")
    assert "OK: 10 of 10 readings" in succeeds("streams", path, f"--duration={patience()}")


def test_a_sink_that_filters_by_reverse_path_is_named_with_a_cure_that_works():
    start_controller()
    net = network(ipBase="192.168.7.0/24")
    switch, source, sink = net.addSwitch("s1"), net.addHost("h1"), net.addHost("h2")
    for host in (source, sink):
        net.addLink(host, switch)
    start(net, links=0)
    sink.cmd("sysctl net.ipv4.conf.all.rp_filter=2")
    serve("one", sink.IP(), {source.IP(): 50}, port=5683)
    (warning,) = wait_for(lambda: api.get("/health")["warnings"], "a warning")
    assert warning.startswith("the sink 192.168.7.2 ignores 10.255.255.254")
    sink.cmd(re.search("`(.*)`", warning)[1].replace("INTERFACE", "h2-eth0"))
    keep_sending(udp(source), (sink.IP(), 5683), udp(sink, 5683), b"21.5")
    wait_for(lambda: not api.get("/health")["warnings"], "the warning to go", 10)


class Container(Host):
    """As in Containernet: a daemon starts the shell, and Mininet's child only asks for that."""

    def startShell(self, mnopts=None):
        shell = ["bash", "--norc", "--noediting", "-is", f"mininet:{self.name}"]
        (SCRATCH / "exec").write_text("sleep 600; :")
        self.client = subprocess.Popen(["docker", "exec", *shell], executable="sh", cwd=SCRATCH)
        # The image has no Edgebasin.
        inside = f"mount -t tmpfs tmpfs {sys.prefix}; PS1=$'\\x7f' exec {' '.join(shell)}"
        self._command = ["setsid", "unshare", "--pid", "--fork", "unshare", "--net", "--mount"]
        self._command += ["bash", "-c", inside]
        super().startShell(mnopts)
        self.pid = children_of({self.shell.pid}).pop()

    def _popen(self, command, **options):
        return subprocess.Popen(self._command, **options)


def test_containers_are_hosts_of_the_mininet_that_asked_for_them():
    start_controller()
    net = network()
    switch = net.addSwitch("s1")
    private = partial(Host, privateDirs=["/var/run"])
    for name, kind in (("d1", Container), ("d2", Container), ("h3", private)):
        net.addLink(switch, net.addHost(name, cls=kind))
    start(net, links=0, offload=True)
    assert "Attached 3 hosts" in succeeds("attach", "--capacity=0", "--capacity=d2=900")
    api.request("PUT", "/functions/gate", {"program": "filter", "options": {"max": 50}})
    serve("one", "h3", {"d1": 50}, ["gate"], port=5683)
    ends = udp(net["d1"]), (net["h3"].IP(), 5683), udp(net["h3"], 5683)
    assert keep_sending(*ends, b"99", b"7") == {b"7"}

    succeeds("attach", "h3", "--capacity=900")
    succeeds("detach", "d2")
    detail = wait_for_slice("one", condition=lambda detail: detail["stages"][0]["node"] == "h3")
    assert Path(detail["stages"][0]["log"]).exists()  # although that host has a /run of its own
    succeeds("detach")
    assert not list(FOLDER.glob("*/*"))


def test_the_hosts_that_the_cluster_edition_starts_through_ssh_are_one_mininet():
    """Each has a session of the daemon, and a sudo, for itself."""
    (sshd := Path(os.environ["TEST_FOLDER"], "sshd")).symlink_to("/bin/bash")
    session = "sh -c '\"$@\"; :' sudo unshare --net bash --norc -is mininet:$0 <&3; :"
    daemon = 'exec 3<&0; for name in h1 h2; do "$0" -c "$1" $name & done; wait'
    listener = subprocess.Popen(
        [sshd, "-c", daemon, sshd, session], stdin=subprocess.PIPE, start_new_session=True
    )
    wait_for(lambda: sum(len(each.hosts) for each in mininets.running()) == 2, "the shells")
    (found,) = mininets.running()
    assert (found.process.pid, sorted(found.hosts)) == (listener.pid, ["h1", "h2"])


TOKEN = "a secret of the two machines"
# Each runs this with its own numbers, and its own Open vSwitch.
MACHINE = """
import sys
from functools import partial
from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

setLogLevel("output")
Mininet.inited, RemoteController.checkListening = True, lambda self: None
net = Mininet(switch=partial(OVSSwitch, datapath=sys.argv[1]))
net.addController("c0", RemoteController, ip="192.0.2.1", port=6653)
for n in sys.argv[2:]:
    net.addLink(net.addHost(f"h{n}", ip=f"10.0.0.{n}/8"), net.addSwitch(f"s{n}"))
net.addLink(*net.switches)
net.start()
CLI(net)
"""
OWN_SWITCH_DAEMONS = """
mount -t sysfs sysfs /sys; ip link set lo up; mkdir $0
export OVS_RUNDIR=$0 OVS_DBDIR=$0 OVS_LOGDIR=$0 OVS_SYSCONFDIR=$0
ovsdb-tool create $0/conf.db; ovsdb-server $0/conf.db --remote=punix:$0/db.sock --pidfile --detach
ovs-vsctl --no-wait init; ovs-vswitchd --pidfile --detach; exec "$@"
"""


def test_two_machines_joined_by_tunnels_are_one_network():
    """h1 - s1 - s2 - h2 here, h3 - s3 - s4 - h4 there, and tunnels from s2 to s3 and s1 to s4."""
    os.environ["EDGEBASIN_TOKEN"] = api._token = TOKEN  # the test has a process of its own
    start_controller("--ofp-listen-host=0.0.0.0", EDGEBASIN_API="0.0.0.0:8080")
    script = ("/usr/bin/python3", "-uc", MACHINE, DATAPATH)
    elsewhere = ("unshare", "--net", "--mount", "sh", "-ec", OWN_SWITCH_DAEMONS, SCRATCH / "far")
    near, far = Terminal(*script, "1", "2"), Terminal(*elsewhere, *script, "3", "4")
    namespaces.ip([f"link add wire type veth peer name wire netns {far.process.pid}"])
    for prompt, own, other, switches in ((near, 1, 2, "s2 s1"), (far, 2, 1, "s3 s4")):
        prompt.type(f"sh ip address add 192.0.2.{own}/24 dev wire; ip link set wire up mtu 1550")
        for key, switch in enumerate(switches.split(), start=1):
            tunnel = f"vx{key} up type vxlan id {key} remote 192.0.2.{other} dstport 4789"
            prompt.type(f"sh ip link add {tunnel}; ovs-vsctl add-port {switch} vx{key}")
    wait_for(lambda: api.get("/health")["links"] == 4, "the links")
    (keys := SCRATCH / "copied").mkdir()
    machine.run("cp", f"{api.get('/health')['state']}/network.key", str(keys))
    assert "Attached 2 hosts" in succeeds("attach", "--capacity=0")
    there = f"{EDGEBASIN} attach --api 192.0.2.1:8080 --state {keys} --capacity h4=0"
    assert "Attached 2 hosts" in far.type(f"sh {there}")

    def socket_on(prompt, host, port=0):
        pid = int(prompt.type(f"py {host}.pid"))
        return udp(SimpleNamespace(pid=pid), port)

    api.request("PUT", "/functions/gate", {"program": "filter", "options": {"max": 50}})
    assert ("s2", "s3") in links_of(serve("across", "h4", {"h2": 50}, ["gate"], port=5683))
    ends = socket_on(near, "h2"), ("10.0.0.4", 5683), socket_on(far, "h4", 5683)
    assert keep_sending(*ends, b"99", b"7".ljust(1472)) == {b"7".ljust(1472)}

    # Nothing tells the near switch of this, as when the network between the machines fails.
    far.type("sh ip link set vx1 down")
    wait_for_slice("across", condition=lambda detail: ("s1", "s4") in links_of(detail))
    assert b"99" not in keep_sending(*ends, b"99", b"8")
    assert "1 received" in near.type("h2 ping -c1 -w10 10.0.0.3")

    serve("local", "h2", {"h1": 5})
    serve("outing", "h2", {"h1": 5}, ["gate"])
    done = edgebasin("streams", f"--duration={patience()}", "--json")
    assert_clean(report := json.loads(done.stdout))
    assert (list(by_name(report)), done.returncode) == (["local"], 1)
    assert "cannot test across: this Mininet has no host h4" in done.stderr
    assert "cannot test outing: its slice crosses another machine, at s3 and s4" in done.stderr
