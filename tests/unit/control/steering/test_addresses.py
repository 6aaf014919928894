"""Gateways, translation and shared ports, on random networks and plans, by where packets go."""

import itertools
import random
from dataclasses import replace

import pytest

from edgebasin.control.discovery.frames import BROADCAST
from edgebasin.control.steering.policing import meters
from edgebasin.model.problem import Function
from tests.scenarios import app, scenario, tcp
from tests.unit.control.steering.test_rules import assert_served, random_fabric
from tests.unit.control.steering.test_transparent_rules import LOOP, ends, exchanges, functions
from tests.unit.fabric import SERVICE, Fabric, datagram, packet

seeds = pytest.mark.parametrize("seed", range(25))
NAT = {"nat": Function(20, 6, translates=True)}


def translating_fabric(seed):
    rng = random.Random(seed)

    def change(application):
        chain = list(application.chain)
        for _ in range(rng.choice([0, 1, 1, 2])):
            chain.insert(rng.randint(0, len(chain)), "nat")
        protocol = rng.choice(["tcp", "udp"])
        return replace(
            application, chain=tuple(chain), aggregate="sum", protocol=protocol, transparent=True
        )

    return random_fabric(seed, change, NAT)


def answer(request, server):
    """What the host that got `request` sends back."""
    protocol = "tcp" if "tcp_src" in request else "udp"
    client = request["ipv4_src"], request[f"{protocol}_src"]
    asked = server._replace(ip=request["ipv4_dst"])
    return packet(protocol, asked, request[f"{protocol}_dst"], *client)


def round_trip(fabric, deployment, source, request):
    """Both journeys pass the chain and meet the cookies that the deployment names."""
    sink, chain = deployment.application.destination, deployment.application.chain
    fabric.met.clear()
    there = fabric.journey(source, request)
    assert (there.node, functions(there.passed)) == (sink, chain)
    back = fabric.journey(sink, answer(there.packet, fabric.view.hosts[sink]))
    assert back.node == source
    assert [each.mac for each in back.passed] == [each.mac for each in there.passed][::-1]
    assert ends(back.packet) == ends(answer(request, fabric.view.hosts[sink]))
    due = (*deployment.cookies(source), *deployment.cookies(source, is_reply=True))
    assert fabric.met == [each.pack() for each in due]
    return there


@seeds
def test_replies_find_each_client_through_any_number_of_translations(seed):
    fabric = translating_fabric(seed)
    for deployment, source, request, _ in exchanges(fabric):
        there = round_trip(fabric, deployment, source, request)
        for last in [each for each in there.passed if each.stage.server][-1:]:
            assert there.packet["ipv4_src"] == last.stage.addresses[last.mac]


def test_the_random_plans_translate_in_every_awkward_place():
    shapes = set()
    for deployment in (each for seed in range(25) for each in translating_fabric(seed).deployments):
        application = deployment.application
        for stage in (each for each in deployment.stages if each.server):
            later = [s for s in deployment.stages if s.position > stage.position]
            found = {
                "several instances": len(set(stage.pins.values())) > 1,
                "shared instance": len(set(stage.pins.values())) < len(stage.pins),
                "several instances behind": any(len(set(s.pins.values())) > 1 for s in later),
                "another behind": any(each.server for each in later),
                "first": not stage.position and later,
                "last": stage.position and not later,
                "source is destination": application.destination in stage.pins,
            }
            shapes |= {shape for shape, present in found.items() if present}
    assert shapes == set(found)


@seeds
def test_a_device_is_its_gateways_stream_and_no_other_host_can_pose_as_it(seed):
    fabric = translating_fabric(seed)
    hosts, numbers = fabric.view.hosts, itertools.count(2)
    for node in list(hosts)[seed % 2 :: 2]:
        fabric.make_router(node)
    for deployment, source, request, _ in exchanges(fabric):
        sink = deployment.application.destination
        if source == sink:
            continue
        forwarded = request | {"ipv4_src": (address := f"172.16.0.{next(numbers)}")}
        assert not fabric.journey(source, forwarded).node
        fabric.learn(deployment, hosts[source].station, address)
        round_trip(fabric, deployment, source, forwarded)
        assert not fabric.journey(source, forwarded | {"ip_frag": 1}).node
        for other in hosts.keys() - {source}:
            assert not fabric.journey(other, forwarded | {"eth_src": hosts[other].mac}).node
            assert not fabric.journey(source, request | {"ipv4_src": hosts[other].ip}).node
        # Nor can a host behind the sink answer in its place.
        assert not fabric.journey(
            sink, answer(forwarded, hosts[sink]) | {"ipv4_src": "9.9.9.9"}
        ).node


@seeds
def test_a_router_forwards_into_its_one_way_slice_and_never_into_a_stage(seed):
    fabric = random_fabric(seed)
    hosts = fabric.view.hosts
    for node in hosts if seed % 2 else ():
        fabric.make_router(node)
    for deployment in () if seed % 2 else fabric.deployments:  # before they count as routers
        for node in deployment.application.sources:
            fabric.learn(deployment, hosts[node].station, "172.16.0.2")
    for deployment, node in itertools.product(fabric.deployments, hosts):
        device, sink = hosts[node]._replace(ip="172.16.0.2"), deployment.application.destination
        sent = datagram(device, 9, hosts[sink].ip, deployment.port, eth_dst=hosts[sink].mac)
        end, passed, _ = fabric.follow(node, sent)
        if node in deployment.application.sources and node != sink:
            assert_served(deployment, end, passed)
        else:
            assert not end
        for stage in deployment.stages:
            assert not fabric.send(node, datagram(device, stage.port, SERVICE, stage.peer), [])


def test_applications_on_one_port_number_keep_their_packets_and_their_meters_apart():
    wanted = [
        tcp("publish", "c", {"a": 4}, "firewall nat", port=1883),
        tcp("subscribe", "c", {"b": 1}, "ids nat", port=1883),
        tcp("other broker", "h", {"a": 2}, "ids", port=1883),
        app("datagrams", "c", {"a": 3}, "slow", port=1883),
        app("to itself", "a", {"a": 3}, "ids", port=1883),
    ]
    fabric = Fabric(scenario("a-b b-c c-d", *wanted, functions=NAT), attached=[("h", "c", 0)])
    hosts, by_name = fabric.view.hosts, {each.name: each for each in fabric.deployments}
    for deployment, source, request, _ in exchanges(fabric):
        if deployment.has_replies:
            round_trip(fabric, deployment, source, request)
        else:
            assert_served(deployment, *fabric.follow(source, request)[:2])
    assert_served(
        by_name["to itself"], *fabric.follow("a", datagram(hosts["a"], 9, LOOP, 1883))[:2]
    )
    ids = [meters(each)["a"].id for each in fabric.deployments if "a" in each.application.sources]
    assert len(set(ids)) == 4

    for source, sink in (("d", "c"), ("b", "h")):
        sent = packet("tcp", hosts[source], 9, hosts[sink].ip, 1883, eth_dst=hosts[sink].mac)
        assert not fabric.journey(source, sent).node
    to_all = packet("tcp", hosts["d"], 9, "255.255.255.255", 1883, eth_dst=BROADCAST)
    assert sorted(node for node, _ in fabric.send("d", to_all, [])) == ["a", "b"]
