"""Gateways, translation, shared ports and MTUs in the whole controller."""

import random
import struct
from dataclasses import replace
from socket import inet_aton

import pytest

from edgebasin.control.discovery import frames
from edgebasin.control.openflow.rules import Flow
from edgebasin.control.steering import icmp, learned_addresses, strays
from edgebasin.control.steering.pipeline import Reason
from edgebasin.control.steering.policing import meters
from edgebasin.model.problem import Function
from edgebasin.scenario.loading import scenario_from_json
from edgebasin.support.errors import Conflict, InputError
from tests.scenarios import app, scenario, tcp
from tests.unit.control.slices.test_transparent import DIAMOND, instances, said
from tests.unit.simulation import Simulation

NAT = {"nat": Function(20, 4, translates=True)}


def serving(tmp_path, *applications):
    drawn = scenario(DIAMOND, *applications, cloudlets="b c", functions=NAT)
    network = Simulation(drawn, tmp_path, algorithm="auto").settle()
    assert {network.slice(each.name).state for each in applications} == {"active"}, network.log
    return network, dict(zip("abdce", network.hosts, strict=True))


def two_way(name, sources, chain="firewall"):
    return replace(app(name, "d", sources, chain, port=5683), transparent=True)


def datagram(source_ip, target, port=5683):
    back = frames.Packet(target.mac, target.ip, source_ip, frames.UDP, False, port, 9)
    return frames.reply_frame(back, b"reading")


def rules_for(network, address):
    held = (rule for switch in network.switches.values() for rule in switch.rules.values())
    return {
        rule for rule in held if isinstance(rule, Flow) and address in dict(rule.match).values()
    }


def test_a_device_gets_rules_that_outlive_a_repair_and_a_restart_but_not_its_slice(tmp_path):
    network, hosts = serving(tmp_path, two_way("one", {"a": 3, "e": 3}))
    generation, transmit, sent = network.slice("one").serving.generation, network.transmit, []
    network.transmit = lambda at, frame: (sent.append(at), transmit(at, frame))
    hosts["a"].send(datagram("172.16.0.2", hosts["d"]), Reason.MISS)
    hosts["c"].send(datagram("172.16.0.3", hosts["d"]), Reason.MISS)
    network.run(1)
    assert [at.dpid for at in sent if at.port == strays.TABLES] == [hosts["a"].at.dpid]
    assert network.slice("one").serving.generation == generation
    assert not rules_for(network, "172.16.0.3")
    assert said(network, "For the devices behind a gateway, make the gateway a source: c")
    count = len(rules_for(network, "172.16.0.2"))

    # Neither another gateway nor a host can take the address, and so the replies.
    hosts["e"].send(datagram("172.16.0.2", hosts["d"]), Reason.MISS)
    network.add_host("e", "172.16.0.2").announce()
    network.run(3)
    assert said(network, "source e sends from 172.16.0.2: source a uses that address too")
    assert said(network, "uses the address 172.16.0.2, which application one knows from source a")
    assert len(rules_for(network, "172.16.0.2")) == count
    assert sum(at.port == strays.TABLES for at in sent) == 1
    assert not network.core.view.station("172.16.0.2")

    network.set_link("b", "d", up=False)
    network.run(until=lambda: network.slice("one").serving.generation != generation).settle()
    repaired = rules_for(network, "172.16.0.2")
    assert len(repaired) > count  # the way is longer
    network.start()
    assert rules_for(network.settle(), "172.16.0.2") == repaired
    network.core.delete("one")
    assert not rules_for(network.run(1).settle(), "172.16.0.2")


def test_a_gateway_with_too_many_devices_loses_the_oldest(tmp_path, monkeypatch):
    monkeypatch.setattr(learned_addresses, "MAX_ADDRESSES", 3)
    network, hosts = serving(tmp_path, two_way("one", {"a": 3}))
    addresses = [f"172.16.0.{number}" for number in range(2, 7)]
    for address in addresses:
        hosts["a"].send(datagram(address, hosts["d"]), Reason.MISS)
    network.run(1)
    assert [each for each in addresses if rules_for(network, each)] == addresses[-3:]


def test_sources_behind_one_instance_of_a_nat_stay_together_and_keep_its_address(tmp_path):
    rates = {"a": 2, "e": 2, "d": 4}
    network, _ = serving(tmp_path, tcp("one", "d", rates, "nat slow", port=80))

    def addresses():
        stages = (each for each in network.slice("one").serving.stages if each.server)
        return {s: each.addresses[each.mac_of(s)] for each in stages for s in each.pins}

    before, own = instances(network), addresses()
    assert before["a"] == before["e"] != before["d"]
    assert own["a"] == own["e"] != own["d"]
    network.set_link("b", "d", up=False)
    network.run(3).settle().start()
    assert (instances(network.settle()), addresses()) == (before, own)
    network.core.apply({}, [tcp("two", "d", {"c": 1}, "nat", port=80)])
    (other,) = network.settle().slice("two").serving.stages
    assert set(other.addresses.values()).isdisjoint(own.values())


def test_rules_that_masquerade_need_the_key_that_gives_them_an_address(tmp_path):
    core = Simulation(scenario("a-d"), tmp_path).core
    rules = "table ip n { chain o { type nat hook postrouting priority 100; masquerade; }; }"
    nat, wanted = Function(1, 1, "nftables", {"rules": rules}), [tcp("one", "d", {"a": 1}, "nat")]
    with pytest.raises(InputError, match="needs `translates: true`"):
        core.apply({"nat": nat}, wanted)
    core.apply({"nat": replace(nat, translates=True)}, wanted)
    core.apply({"nat": replace(nat, options={"rules": "accept # no masquerade"})}, wanted)


def test_a_port_is_shared_unless_a_packet_would_belong_to_two_applications(tmp_path):
    first = tcp("first", "d", {"a": 1, "e": 1}, "", port=1883)
    others = [
        replace(first, name="elsewhere", destination="c"),
        replace(first, name="datagrams", protocol="udp"),
        replace(first, name="subscribers", sources={"b": 1}),
    ]
    network, hosts = serving(tmp_path, first, *others)
    slices = [network.slice(name).serving for name in ("first", "elsewhere", "datagrams")]
    assert len({meters(each)["a"].id for each in slices}) == 3

    words = "port 1883 belongs to application 'first' for TCP from e to d"
    for port in (1883, None):  # with none, it keeps the one that it has
        with pytest.raises(Conflict, match=words):
            network.core.apply({}, [replace(others[2], sources={"b": 1, "e": 1}, port=port)])
    entry = {"protocol": "tcp", "port": 1883, "destination": "d"}
    entries = [entry | {"name": "first", "sources": {"e": 1}}, entry | {"sources": {"a": 1}}]
    file = {"network": {"links": [["a", "d"], ["e", "d"]]}, "applications": entries}
    assert len(scenario_from_json(file).applications) == 2
    entries[1]["sources"]["e"] = 1
    with pytest.raises(InputError, match=words):
        scenario_from_json(file)

    # Only the network shows that these names mean the same hosts.
    alias = replace(first, name="alias", destination=hosts["d"].ip, sources={hosts["a"].ip: 1})
    network.core.apply({}, [alias])
    network.run(until=lambda: network.slice("alias").state == "failed")
    assert "port 1883 belongs to application 'first'" in network.slice("alias").reason
    network.core.delete("first")
    network.run(until=lambda: network.slice("alias").state == "active")


@pytest.mark.parametrize("seed", range(6))
def test_the_smallest_mtu_is_named_exactly_and_loss_is_not_taken_for_one(tmp_path, seed):
    rng, limits = random.Random(seed), {}
    network, hosts = serving(tmp_path, tcp("one", "d", {"a": 3}, "firewall"))
    transmit = network.transmit

    def carry(at, frame):
        if len(frame) - 14 <= limits.get(at, 1500) and (len(frame) < 80 or rng.random() > 0.1):
            transmit(at, frame)

    network.transmit = carry
    assert not said(network.run(20), "MTU")
    hop = network.core.view.hops["b", "d"]
    places = {hop.tail: "b and d", hop.head: "b and d", hosts["b"].at: "host b and its switch"}
    at, size = list(places)[seed % 3], rng.randrange(576, 1500)
    limits[at] = size
    assert said(network.run(20), "MTU") == [
        f"on the way of application one, the link between {places[at]} has an MTU of {size}, but a"
        " may send packets of 1500 bytes. Larger ones are lost there; give both the same MTU"
    ]
    limits.clear()
    assert not network.run(8).core.alarms.current()


def error(to, quoted_from, quoted_to, kind=3):
    def header(protocol, source, target):
        return struct.pack("!B8xB2x4s4s", 0x45, protocol, inet_aton(source), inet_aton(target))

    quoted = header(frames.UDP, quoted_from[0], quoted_to[0])
    quoted += struct.pack("!HH4x", quoted_from[1], quoted_to[1])
    return b"\x08\0" + header(icmp.PROTOCOL, "192.0.0.8", to) + bytes([kind, *[0] * 7]) + quoted


def test_a_functions_error_goes_back_through_the_chain_and_only_to_its_own_clients(tmp_path):
    network, hosts = serving(tmp_path, two_way("one", {"a": 3}, "firewall ids"))
    first, second = (stage.macs[0] for stage in network.slice("one").serving.stages)
    client, server, sent = (hosts["a"].ip, 9), (hosts["d"].ip, 5683), []
    transmit = network.transmit
    network.transmit = lambda at, frame: (sent.append((at, frame)), transmit(at, frame))

    def relayed(mac, packet, at=hosts["b"].at):
        sent.clear()
        network.punt(at, bytes.fromhex("02eb02000000" + mac.replace(":", "")) + packet, Reason.ICMP)
        network.run(0.1)
        return [(at, frame[:6].hex(":")) for at, frame in sent if icmp.parse(frame)]

    genuine = error(client[0], client, server)
    assert relayed(second, genuine) == [(hosts["b"].at, first)]
    assert relayed(first, genuine) == [(hosts["a"].at, hosts["a"].mac)]
    assert relayed(second, error(server[0], server, client)) == [(hosts["d"].at, hosts["d"].mac)]
    assert not relayed(first, genuine, hosts["c"].at)
    for other in (
        error(hosts["e"].ip, (hosts["e"].ip, 9), server),
        error(hosts["e"].ip, client, server),
        error(client[0], client, (server[0], 22)),
        error(client[0], client, (hosts["e"].ip, 5683)),
        error(client[0], client, server, kind=5),  # a redirect
        *(genuine[:size] for size in range(2, len(genuine) - 4, 7)),
    ):
        assert not relayed(first, other)
