"""`edgebasin attach`, on Mininets that know nothing of Edgebasin."""

import json
import os
import re
import subprocess
from pathlib import Path
from urllib.request import urlopen

import pytest
import yaml
from mininet.topo import SingleSwitchTopo
from playwright.sync_api import expect

from edgebasin.emulation.network.sandbox import SCRATCH
from edgebasin.support.timers import patience
from edgebasin.testbed import ovs
from edgebasin.testbed.machine import wait_for
from tests.integration.browsers import dashboard
from tests.integration.labs import EDGEBASIN, ROOT, assert_clean, edgebasin
from tests.integration.mininets import (
    LOG,
    api,
    keep_sending,
    mn,
    network,
    script,
    serve,
    start,
    start_controller,
    streams,
    succeeds,
    udp,
    wait_for_slice,
)

TREE = ROOT / "topologies/tree.yaml"


def agents():
    """The ids of the agents and of the VNFs that they have forked."""
    found = set()
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if b"edgebasin.cloudlet.agent" in path.read_bytes():
                found.add(int(path.parent.name))
        except OSError:
            continue
    return found


def test_four_commands_are_all_that_it_takes_on_one_stock_topology_after_another(tmp_path):
    """One controller serves them all, so each must leave nothing in the way of the next."""
    start_controller()
    content = yaml.safe_load(TREE.read_text())
    for options, hosts, sources, destination in (
        (["--topo=tree,2,3"], 9, ["h1", "h2", "h5"], "h9"),
        (["--topo=linear,4,2", "--mac", "--arp"], 8, ["h1s1", "h2s1", "10.0.0.3"], "h2s4"),
        (["--topo=torus,3,3", "--mac"], 9, ["h1x1", "h3x3", "s514"], "h3x3"),
    ):
        prompt = mn(*options)
        assert f"Attached {hosts} hosts" in succeeds("attach")
        content["applications"][0] |= {
            "sources": dict.fromkeys(sources, 5),
            "destination": destination,
        }
        (path := tmp_path / "app.yaml").write_text(json.dumps(content))
        assert re.search(r"sensors +active", succeeds("apply", path))
        assert_clean(report := streams())
        assert report["applications"][0]["chains"][0]["passed"] == ["firewall", "ids"]
        topology = api.get("/topology")
        assert len(topology["hosts"]) == hosts
        assert all(node["connected"] for node in topology["nodes"])
        # What was only discovered can be saved, and planned without the controller.
        with urlopen(f"{api.url}/v1/scenario") as download:
            (path := tmp_path / "saved.yaml").write_bytes(download.read())
        cost = json.loads(succeeds("plan", path, "--json"))["cost"]["total"]
        assert cost == pytest.approx(api.get("/health")["cost"]["total"], rel=0.02)
        assert "0% dropped" in prompt.type("pingall")
        prompt.exit()
        wait_for(lambda: not agents(), "the agents to end with their hosts", 5)


def test_a_script_with_its_own_names_and_subnet(tmp_path):
    start_controller()
    prompt = script("campus.py")
    said = succeeds("attach", "--capacity=0", "--capacity=rack1=8000", "--capacity=rack2=8000")
    assert re.search(r"rack2 +192.168.7.5 +s2 +8,000 +started", said)
    succeeds("apply", ROOT / "topologies/campus.yaml")
    sending = subprocess.Popen(
        [EDGEBASIN, "streams", "--json", f"--duration={6 * patience()}"], stdout=-1
    )

    def trace():
        return api.get("/applications/climate/trace?source=192.168.7.4")

    assert wait_for(lambda: (t := trace())["stops_at"] is None and t, "the trace")["verdict"] == (
        "the stream reaches the sink on archive, port 10000"
    )
    assert_clean(report := json.loads(sending.communicate()[0]))
    stages = report["applications"][0]["stages"]
    assert {stage["node"] for stage in stages if stage["kind"] == "function"} <= {"rack1", "rack2"}
    assert "192.168.7.6:10000" in succeeds("status", "climate", "--draw", tmp_path / "tree.svg")
    assert "thermo" in (tmp_path / "tree.svg").read_text()
    assert re.search(r"rack1 +s1, port \d +up", succeeds("topology"))
    assert "warning" not in LOG.read_text()

    with dashboard() as seen:
        seen.wait_until(seen.streams, lambda drawn: {("camera", "s2"), ("s3", "archive")} <= drawn)
        assert seen.nodes()["thermo"]["roles"] == "source"
        assert sorted(row[0] for row in seen.table("Cloudlet load")) == ["rack1", "rack2"]
        prompt.type("rack1 echo 1 | socat -u - UDP:192.168.7.6:10000")
        expect(seen.page.get_by_role("alert")).to_contain_text("dropped UDP from rack1")


def test_a_host_that_the_script_moves_keeps_its_slice(tmp_path):
    start_controller()
    prompt = script("mobility.py")
    succeeds("attach", "--capacity=car=0", "--capacity=depot=0")
    succeeds("apply", ROOT / "topologies/mobility.yaml")
    prompt.type("move car ap3")
    wait_for_slice("telemetry", condition=lambda detail: len(detail["links"]) == 1)
    (tmp_path / "speed.csv").write_text("speed\n50\n")
    content = (ROOT / "topologies/mobility.yaml").read_text()
    (path := tmp_path / "s.yaml").write_text(content + "replay: {telemetry: {car: speed.csv}}\n")
    assert_clean(report := streams(path))
    [entry] = report["applications"]
    assert entry["aggregate"]["value"] == 50 * entry["sent"]


def test_attach_can_be_repeated_narrowed_and_undone_and_shows_no_key(tmp_path):
    start_controller()
    net = start(network(SingleSwitchTopo(3), ipBase="172.20.0.0/16"), links=0, offload=True)

    def settings():
        return [
            host.cmd(f"ip route; ethtool -k {host.intf()} | grep tx-checksumming")
            for host in net.hosts[:3]
        ]

    before = settings()
    (tmp_path / "own.yaml").write_text("catalogue: {upper: {command: [python3, upper.py]}}")
    (tmp_path / "upper.py").write_text("from edgebasin.cloudlet import vnf; vnf.serve(bytes.upper)")
    succeeds("attach", "h1", "h2", "--catalogue", tmp_path / "own.yaml")
    first = agents()
    assert (len(first), settings()[2]) == (2, before[2])

    late = net.addHost("late", ip="172.20.0.9/16")
    net["s1"].attach(net.addLink(late, net["s1"]).intf2)
    late.configDefault()
    net.addHost("loose")
    said = succeeds("attach")
    assert re.findall(r"kept|started", said) == ["kept", "kept", "started", "started"]
    assert "loose: it is not plugged into an OpenFlow switch" in said
    assert first < agents()
    assert re.search(r"h3 .* 700 +restarted", succeeds("attach", "h3", "--capacity", "700"))

    api.request("PUT", "/functions/shout", {"program": "upper"})
    port = serve("one", "late", {"h3": 5}, ["shout"])["port"]
    source, sink = udp(net["h3"]), udp(late, port)
    source.sendto(b"hello", (late.IP(), port))
    assert sink.recv(100) == b"HELLO"

    keys = [succeeds("agent-key", "--host=h1", "--state", api.get("/health")["state"]).strip()[3:]]
    keys.append(Path(api.get("/health")["state"], "network.key").read_text().strip())
    as_nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    places = [
        "/run",
        "/tmp",
        *(f"/proc/{pid}/{part}" for pid in agents() for part in ("cmdline", "environ", "fd")),
    ]
    search = [*as_nobody, "grep", "-Rsl", "-D", "skip", *(f"-e{key}" for key in keys), *places]
    assert not subprocess.run(search, capture_output=True).stdout

    assert succeeds("detach") == "Stopped the agents of h1, h2, h3 and late\n"
    assert settings() == before
    wait_for(lambda: not agents(), "the VNFs to end")


def test_attach_names_what_stands_in_its_way():
    def complaint(*arguments):
        done = edgebasin("attach", *arguments, stdin=subprocess.DEVNULL)
        assert done.returncode == 1
        return done.stdout + done.stderr

    start_controller()
    assert "no Mininet is running" in complaint()
    start(network(SingleSwitchTopo(2)), links=0)
    assert "unknown host 'h22'; did you mean 'h2'?" in complaint("h22")
    other = script("campus.py")
    said = complaint()
    assert "2 Mininets are running. Choose one with --pid" in said
    assert f"{other.process.pid}: " in said
    assert "switches s1 and lab1 have the same datapath id, 1" in edgebasin("status").stderr

    (state := SCRATCH / "other").mkdir()
    (state / "network.key").write_text("00" * 32)
    assert "the controller refuses this agent: its key is not" in complaint(
        "h1", f"--pid={os.getpid()}", "--state", state
    )
    assert "Attached 2 hosts" in succeeds("attach", f"--pid={os.getpid()}")
    assert len(agents()) == 2  # and none on the other Mininet
    other.exit()

    subprocess.run(["ovs-vsctl", "del-controller", "s1"], check=True)
    wait_for(lambda: not api.get("/health")["switches"], "the switch to go")
    assert "h1 and h2: its switch s1 is not connected to the controller" in complaint()


@pytest.mark.parametrize("attached", [True, False])
def test_a_slice_follows_its_hosts_and_nothing_ever_skips_its_chain(attached):
    start_controller()
    net = network()
    s1, s2 = net.addSwitch("s1"), net.addSwitch("s2")
    source, sink, edge = (net.addHost(name) for name in ("source", "sink", "edge"))
    for ends in ((source, s1), (edge, s1), (sink, s2), (s1, s2)):
        net.addLink(*ends)
    start(net, links=1)
    succeeds("attach", *([] if attached else ["edge"]))
    api.request("PUT", "/functions/gate", {"program": "filter", "options": {"max": 50}})
    names = ("sink", "source") if attached else ("s2", "10.0.0.1")
    serve("one", names[0], {names[1]: 50}, ["gate"], port=5683)
    listener, sender, marks = udp(sink, 5683), udp(source), iter(range(50))

    def check(address):
        """The filter drops 99, so that could arrive only by another way."""
        good = b"%d" % next(marks)
        assert b"99" not in keep_sending(sender, (address, 5683), listener, b"99", good)

    check("10.0.0.2")
    sink.setIP("10.0.0.103/8")
    for address in ("10.0.0.103", "10.0.0.2", "10.255.255.253"):
        check(address)
    sink.setMAC("02:00:00:00:00:77")
    check("10.0.0.103")
    source.setIP("10.0.0.50/8")
    source.setMAC("02:00:00:00:00:50")
    check("10.0.0.103")
    for host in (sink, source):
        net.configLinkStatus(host.name, host.intf().link.intf2.node.name, "down")
        wait_for_slice("one", "degraded")
        net.configLinkStatus(host.name, host.intf().link.intf2.node.name, "up")
        check("10.0.0.103")
    # A new cable to another switch, and so a new interface with a new MAC.
    s2.detach(sink.intf().link.intf2)
    net.delLinkBetween(sink, s2)
    link = net.addLink(sink, s1)
    sink.cmd(f"ethtool -K {link.intf1} tx off")
    link.intf1.setIP("10.0.0.103/8")
    s1.attach(link.intf2)
    check("10.0.0.103")
    assert wait_for_slice("one")["links"] == []
    sink.cmd(f"ip address add 10.0.0.104/8 dev {link.intf1}")
    check("10.0.0.104")
    assert not ovs.ofctl("dump-flows", "s2", "table=5,udp,udp_dst=5683").count("cookie")
