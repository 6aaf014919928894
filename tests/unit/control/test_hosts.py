"""Hosts that appear, change, move and lie, as the whole controller sees them."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from edgebasin.control.discovery import frames
from edgebasin.control.discovery.stations import MAX_STATIONS_A_PORT
from edgebasin.control.openflow.rules import Flow
from edgebasin.control.steering.pipeline import Reason, Table, host_label
from edgebasin.support.timers import Timers
from tests.scenarios import app, scenario
from tests.unit.simulation import Agent, Simulation, Switch

LINE = "a-b b-c"


@pytest.fixture
def network(tmp_path):
    """Only b has a host, which is a cloudlet."""
    return Simulation(scenario(LINE, bare="a c"), tmp_path).settle()


def serve(network, destination, *sources):
    network.core.apply({}, [app("one", destination, dict.fromkeys(sources, 5), port=5683)])
    return wait_for_service(network)


def wait_for_service(network, condition=lambda deployment: True, seconds=60):
    slice = network.slice("one")
    network.run(seconds, until=lambda: slice.is_settled and condition(slice.serving))
    return slice.serving


def protected_ports(network):
    return {
        (dpid, dict(rule.match)["metadata"])
        for dpid, switch in network.switches.items()
        for rule in switch.rules.values()
        if isinstance(rule, Flow)
        and rule.table == Table.DELIVER
        and ("udp_dst", 5683) in rule.match
    }


def test_hosts_that_only_listen_are_found_by_address_and_by_switch(network):
    source, sink = network.add_host("a", "10.0.0.50"), network.add_host("c", "10.0.0.77")
    deployment = serve(network, "c", "10.0.0.50")
    assert (deployment.hosts["a"].mac, deployment.hosts["c"].mac) == (source.mac, sink.mac)
    assert deployment.endpoints.names == {"a": "10.0.0.50"}


@pytest.mark.parametrize("name", ["c", "10.0.0.77"])
@pytest.mark.parametrize("mac_is_known", [False, True])
def test_a_sink_gets_nothing_past_the_chain_while_it_is_being_found(network, name, mac_is_known):
    """With static ARP, a source sends to a sink that the controller has no address for."""
    source, sink = network.add_host("a", "10.0.0.50"), network.add_host("c", "0.0.0.0")
    if mac_is_known:
        sink.announce()
    network.core.apply({}, [app("one", name, {"a": 5}, port=5683)])
    network.run(0.1)
    sink.ip = "10.0.0.77"
    for _ in range(30):
        for port in (5683, 5683, 4000):
            source.send_udp(sink, port, b"to %d" % port)
        network.run(0.05)
    assert (set(sink.received), network.slice("one").state) == ({b"to 4000"}, "active")


def test_two_interfaces_of_one_cloudlet_are_no_rivals_and_both_lead_to_its_sink(network):
    first, second = network.add_host("a", "10.0.0.50"), network.add_host("c", "10.0.0.51")
    first.agent = Agent(first, "twin", other_macs=[second.mac])
    second.announce()
    serve(network, "twin", "b")
    first.ip, second.ip, first.agent = second.ip, first.ip, None
    for host in (first, second):
        host.announce()
    assert network.run(0.2).core.alarms.current() == []
    assert protected_ports(network) == {first.at, second.at}


def test_a_sink_named_by_its_cloudlets_second_address_is_guarded_on_both_ports(network):
    first, second = network.add_host("a", "10.0.0.50"), network.add_host("c", "10.0.0.51")
    first.agent = Agent(first, "twin", other_macs=[second.mac])
    serve(network.run(1), second.ip, "b")
    assert protected_ports(network) == {first.at, second.at}


@pytest.mark.parametrize("is_late", [False, True])
def test_a_plain_sinks_second_interface_is_never_a_way_round_the_chain(network, is_late):
    source, sink = network.add_host("a", "10.0.0.50"), network.add_host("c", "10.0.0.77")
    second, bystander = network.add_host("a", "10.0.0.78"), network.add_host("c", "10.0.0.79")
    second.other_interfaces = [sink]
    for host in (source, sink) if is_late else (source, sink, second, bystander):
        host.announce()
    serve(network.run(0.1), sink.ip, source.ip)
    for _ in range(40):
        for host in (second, bystander):
            host.announce()
            source.send_udp(host, 5683, b"direct")
        source.send_udp(second, 4000, b"ordinary")
        network.run(0.05)
    assert (set(second.received), set(bystander.received)) == ({b"ordinary"}, {b"direct"})
    assert protected_ports(network) == {sink.at, second.at}
    assert sum("another interface of the sink 10.0.0.77" in line for line in network.log) == 1

    def stays_guarded():
        assert {sink.at, second.at} <= protected_ports(network)
        return network.now > end

    sink.ip, end = "10.0.0.103", network.now + 15
    network.run(16, until=stays_guarded).start()
    assert protected_ports(network.run(3)) == {sink.at, second.at}


def test_a_lie_about_interfaces_closes_only_the_liars_port_and_only_while_it_lasts(network):
    sink, liar, victim = (network.add_host("c", f"10.0.0.{last}") for last in (77, 78, 79))
    for host in (sink, liar, victim):
        host.announce()
    network.run(0.1)
    liar.other_interfaces, sink.other_interfaces = [sink, victim], [victim]
    before = serve(network, sink.ip, "b").hosts
    for mac in (victim.mac, liar.mac):  # first as if from the victim
        liar.mac = mac
        answer = frames.Arp(frames.ARP_REPLY, mac, sink.ip, "0.0.0.0")
        liar.send(frames.arp_frame(answer, frames.SERVICE_MAC), Reason.CONTROL)
    assert protected_ports(network.run(3)) == {sink.at, liar.at}
    assert network.slice("one").serving.hosts == before
    liar.other_interfaces = []
    network.run(15, until=lambda: protected_ports(network) == {sink.at})


def test_hosts_enter_a_new_route_only_once_every_switch_holds_it(network):
    source, sink = network.add_host("a", "10.0.0.50"), network.add_host("c", "10.0.0.77")
    for host in (source, sink):
        host.announce()
    network.run(1)
    source.send_udp(sink, 4000, b"first")

    def holders(table, mac):
        key = ("eth_dst", mac)
        return {
            dpid
            for dpid, switch in network.switches.items()
            for rule in switch.rules.values()
            if isinstance(rule, Flow) and (rule.table, rule.match) == (table, (key,))
        }

    label = host_label(network.core.topology.stations.by_mac[sink.mac].id)
    network.run(1, until=lambda: holders(Table.LINKS, label))
    assert (holders(Table.ROUTES, sink.mac), sink.received) == (set(), [b"first"])
    assert holders(Table.LINKS, label) == {1, 2, 3}
    network.settle()
    assert holders(Table.ROUTES, sink.mac) == {1, 2, 3}


def test_each_host_of_a_switch_is_a_source_and_one_host_cannot_be_two(network):
    for last in (50, 51, 52):
        network.add_host("a", f"10.0.0.{last}").announce()
    deployment = serve(network, "b", "a", "10.0.0.51", "10.0.0.52")
    assert list(deployment.application.sources) == ["a", "10.0.0.51", "10.0.0.52"]
    meters = [key for key in network.switches[1].rules if key[0] == "meter" and key[1] % 2 == 0]
    assert len(meters) == 3
    network.core.apply({}, [app("two", "b", {"a": 1, "10.0.0.50": 1})])
    network.run(until=lambda: network.slice("two").state == "degraded")
    assert network.slice("two").reason == "sources a and 10.0.0.50 are the same host"


@pytest.mark.parametrize("name", ["c", "10.0.0.77"])
def test_a_sink_that_silently_changes_its_address_is_followed_and_never_exposed(network, name):
    sink = network.add_host("c", "10.0.0.77")
    serve(network, name, "b")
    sink.ip = "10.0.0.103"

    def followed(deployment):
        assert sink.at in protected_ports(network)
        return deployment.endpoints.sink_addresses == ("10.0.0.103", "10.0.0.77")

    wait_for_service(network, followed, seconds=6)


@pytest.mark.parametrize("ip", ["10.0.0.77", "10.0.0.78"])
def test_a_host_that_silently_changes_its_mac_is_followed(network, ip):
    sink = network.add_host("c", "10.0.0.77")
    before = serve(network, "c", "b").hosts["c"]
    sink.mac, sink.ip = "02:00:00:00:99:99", ip
    after = wait_for_service(network, lambda d: d.hosts["c"].mac == sink.mac, seconds=6)
    assert after.hosts["c"].station == before.station


@pytest.mark.parametrize("has_agent", [False, "host key", "switch key"])
@pytest.mark.parametrize("new_mac", [False, True])
def test_a_host_that_moves_keeps_its_name_and_its_slice_within_a_second(
    network, has_agent, new_mac
):
    host = network.add_host("a", "10.0.0.50")
    if has_agent:
        host.agent = Agent(host, "rover" if has_agent == "host key" else 1)
    name = "rover" if has_agent == "host key" else "a"
    serve(network, name, name, "b")
    host.mac = "02:00:00:00:99:99" if new_mac else host.mac
    network.move(host, "c")
    moved = wait_for_service(network, lambda d: host.at in {h.at for h in d.hosts.values()}, 1)
    assert len(moved.application.sources) == 2
    assert protected_ports(network) == {host.at}
    assert len(network.core.view.stations) == 2
    assert len(network.core.view.cloudlets) == 1 + bool(has_agent)


def test_a_moved_host_is_asked_for_once_its_new_port_lets_the_answer_through(network):
    host = network.add_host("a", "10.0.0.50")
    serve(network, "b", host.ip)
    punt = network.punt

    def as_a_switch_does(at, frame, reason):
        key = tuple(sorted({"in_port": at.port, "metadata": int(reason)}.items()))
        flows = (r for r in network.switches[at.dpid].rules.values() if isinstance(r, Flow))
        if any(flow.table == Table.PUNT and flow.match == key for flow in flows):
            punt(at, frame, reason)

    network.punt = as_a_switch_does
    network.move(host, "c")
    network.run(0.2, until=lambda: network.core.topology.stations.by_mac[host.mac].at == host.at)


def test_an_agent_that_is_slow_to_speak_after_a_move_gets_its_name_back(network):
    (host,) = network.hosts
    serve(network, "b", "b")
    agent, host.agent = host.agent, None
    network.move(host, "c")
    assert network.run(3).core.view.resolve("b") is None
    host.agent = agent
    wait_for_service(network, lambda d: host.at in {h.at for h in d.hosts.values()}, seconds=2)


def test_a_host_moves_although_its_old_port_stays_up(network):
    host = network.add_host("a", "10.0.0.50")
    serve(network, "b", "a")
    network.move(host, "c", remove_port=False)
    host.announce()
    wait_for_service(network, lambda d: host.at in {h.at for h in d.hosts.values()}, seconds=3)


@pytest.mark.parametrize("victim", ["plain", "cloudlet"])
@pytest.mark.parametrize("taken", ["ip", "mac"])
def test_a_host_cannot_take_what_a_living_host_has_and_the_log_says_so(network, victim, taken):
    holder = network.add_host("c", "10.0.0.77") if victim == "plain" else network.hosts[0]
    before = serve(network, holder.ip, "b")
    thief = network.add_host("a", "10.0.0.66")
    setattr(thief, taken, getattr(holder, taken))
    for _ in range(8):
        thief.announce()
        network.run(1)
    assert network.slice("one").serving.hosts == before.hosts
    (warning,) = network.core.alarms.current()
    assert f"port {thief.at.port} of a uses the" in warning
    assert getattr(holder, taken) in warning


def test_an_unplugged_cloudlets_name_is_not_had_by_taking_its_address_and_mac(network):
    host = network.add_host("c", "10.0.0.77")
    host.agent = Agent(host, "vault")
    serve(network, "vault", "b")
    network.unplug(host)
    thief = network.add_host("a", host.ip, host.mac)
    thief.announce()
    network.run(5)
    assert network.core.view.resolve("vault") is None
    assert network.slice("one").state == "degraded"
    assert protected_ports(network) == {thief.at}  # in case it is the same host after all


def test_a_second_agent_under_one_name_or_on_one_host_is_refused(network):
    host, other = network.add_host("a", "10.0.0.50"), network.add_host("c", "10.0.0.51")
    host.agent = first = Agent(host, "h1")
    network.run(1)
    other.agent = Agent(other, "h1")
    network.run(2)
    assert other.agent.hints[-1] == "its name h1 is that of the cloudlet on port 3 of a"
    host.agent = Agent(host, "h1")
    network.run(1)
    host.agent = first
    network.run(1)
    assert first.hints[-1] == "a newer agent runs on the same host"


def test_a_switchs_name_means_its_own_agent_or_else_its_first_attached_host(network):
    first, second = network.add_host("a", "10.0.0.50"), network.add_host("a", "10.0.0.51")
    beside = network.add_host("b", "10.0.0.52")
    for host, name in ((second, "h2"), (first, "h1"), (beside, "h3")):
        host.agent = Agent(host, name)
        network.run(1)
    view = network.core.view
    assert [view.resolve(name) for name in ("a", "b", "h2", "10.0.0.52")] == ["h1", "b", "h2", "h3"]


def test_a_flood_of_macs_is_limited_and_named(network):
    host = network.add_host("a", "0.0.0.0")
    for number in range(2 * MAX_STATIONS_A_PORT):
        host.mac = f"02:00:00:00:77:{number:02x}"
        host.announce()
    network.run(0.2)
    assert len(network.core.topology.stations.on_port(host.at)) == MAX_STATIONS_A_PORT
    assert "MAC addresses; ignoring new ones" in network.core.alarms.current()[0]


@pytest.mark.parametrize("patience", [1, 4])
def test_a_warning_outlasts_its_cause_for_longer_on_a_slow_machine(tmp_path, patience):
    network = Simulation(scenario(LINE, bare="a c"), tmp_path, timers=Timers().stretched(patience))
    network.core.alarms.report("cause", "something is wrong")
    assert network.run(14 * patience).core.alarms.current() == ["something is wrong"]
    assert network.run(2 * patience).core.alarms.current() == []


def test_arp_takes_neither_a_link_nor_a_reserved_address(network):
    version, host = network.core.topology.version, network.add_host("a", "10.255.255.254")
    version += 1  # its port
    host.announce()
    host.at, host.ip = next(iter(network.cables)), "10.0.0.9"
    host.announce()
    assert network.run(1).core.topology.version == version


def test_a_second_switch_with_an_id_is_named_and_takes_over_only_when_the_first_goes(network):
    twin = Switch(network, 1, "twin")
    network.core.on_connect(twin, twin.ports)
    network.run(1)
    assert "switches a and twin have the same datapath id, 1" in network.core.alarms.current()[0]
    assert (network.core.switches[1].title, twin.rules, twin.closed) == ("a", {}, False)
    network.core.on_disconnect(network.switches[1])
    assert twin.closed


def test_another_network_leaves_no_host_rule_or_process_of_the_old_one(network):
    network.add_host("c", "10.0.0.77")
    serve(network, "10.0.0.77", "b")
    for switch in network.switches.values():
        network.core.on_disconnect(switch)
    network.run(1)
    network.build(
        replace(network.scenario.network, links=network.scenario.network.links[:1]), "new"
    )
    for switch in network.switches.values():
        network.core.on_connect(switch, dict(switch.ports))
    network.settle().run(5)
    assert (network.slice("one").state, network.core.rollout.installed) == ("waiting", {})
    assert "10.0.0.77" not in str([switch.rules for switch in network.switches.values()])
    assert [each.mac for each in network.core.view.stations.values()] == [network.hosts[0].mac]


def test_a_probes_two_macs_differ_so_that_a_learning_bridge_passes_it():
    frame = frames.probe_frame(b"", frames.Probe(1, 1, 1))
    assert frame[:6] != frame[6:12]


def test_an_address_that_another_host_takes_over_no_longer_means_the_first(network):
    old, new = network.add_host("a", "10.0.0.50"), network.add_host("c", "10.0.0.51")
    for host in (old, new):
        host.announce()
    network.run(1).unplug(old)
    new.ip = old.ip
    new.announce()
    stations = network.run(5).core.topology.stations
    assert network.core.view.station(old.ip).mac == new.mac
    assert old.ip not in stations.by_mac[old.mac].addresses + stations.by_mac[old.mac].former


def legs(network, *addresses):
    """The interfaces of one Linux host, each on a switch of its own."""
    hosts = [network.add_host(node, ip) for node, ip in zip("abc", addresses, strict=False)]
    for host in hosts:
        host.other_interfaces = hosts
    return hosts


def is_heard_as(network, host, ip, listener):
    """Whether its ARP request with that address is passed on."""
    heard, listener.hear = [], lambda frame: heard.append(frames.parse(frame, b""))
    for _ in range(3):
        arp = frames.Arp(frames.ARP_REQUEST, host.mac, ip, "10.9.9.9")
        host.send(frames.arp_frame(arp, frames.BROADCAST), Reason.MISS)
        network.run(0.5)
    return arp in heard


@pytest.mark.parametrize("found_by", ["speaking", "answering", "an agent"])
def test_a_routers_leg_may_use_the_addresses_of_its_other_legs_and_a_thief_may_not(
    network, found_by
):
    router = legs(network, "10.0.1.1", "10.0.2.1", "10.0.3.1")
    listener, thief = network.add_host("b", "10.0.0.50"), network.add_host("c", "10.0.0.66")
    if found_by == "an agent":
        router[0].agent = Agent(router[0], "r", other_macs=[leg.mac for leg in router[1:]])
    for host in (listener, thief) if found_by == "answering" else (listener, thief, *router):
        host.announce()
    for leg in router:
        arp = frames.Arp(frames.ARP_REQUEST, listener.mac, listener.ip, leg.ip)
        network.run(1.5)
        listener.send(frames.arp_frame(arp, frames.BROADCAST), Reason.MISS)
    network.run(1.5)
    assert all(is_heard_as(network, leg, other.ip, listener) for leg in router for other in router)
    assert network.core.alarms.current() == []
    thief.other_interfaces = router
    assert not any(is_heard_as(network, thief, leg.ip, listener) for leg in router)


@pytest.mark.parametrize("sign", ["its port came up", "DHCP", "a probe"])
def test_the_search_for_an_address_is_no_rival_to_a_host_that_is_about_to_take_it(network, sign):
    client, heard = network.add_host("a", "0.0.0.0"), []
    network.run(0.2 if sign == "its port came up" else 10)
    if sign == "DHCP":
        client.send_udp(SimpleNamespace(mac=frames.BROADCAST, ip="255.255.255.255"), 67, b"")
    elif sign == "a probe":
        probe = frames.Arp(frames.ARP_REQUEST, client.mac, "0.0.0.0", "10.0.0.51")
        client.send(frames.arp_frame(probe, frames.BROADCAST), Reason.MISS)
    client.hear = lambda frame: heard.append(frames.parse(frame, b""))
    network.run(0.1).core.apply({}, [app("one", "b", {"10.0.0.51": 5})])

    def askers():
        questions = (each for each in heard if isinstance(each, frames.Arp))
        return {each.sender_ip for each in questions if each.target_ip == "10.0.0.51"}

    network.run(3)
    assert askers() == {"10.255.255.254"}
    # A host that filters by reverse path answers only the other kind of question.
    network.run(5, until=lambda: "0.0.0.0" in askers())


def test_a_sink_that_answers_the_service_address_raises_no_alarm(network):
    serve(network, network.add_host("c", "192.168.7.3").ip, "b")
    assert network.run(10).core.alarms.current() == []
