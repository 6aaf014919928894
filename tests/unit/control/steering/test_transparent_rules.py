"""Transparent slices' rules, on random networks and plans, by where packets come out."""

import itertools
import random
from dataclasses import replace
from itertools import pairwise

import networkx
import pytest

from edgebasin.cloudlet.protocol.addresses import Side, loop_address, side_mac
from edgebasin.control.discovery.frames import BROADCAST, IPV6
from edgebasin.control.steering.pipeline import host_label, reply_label, step_label
from tests.scenarios import app, scenario
from tests.unit.control.steering.test_rules import random_fabric
from tests.unit.fabric import SERVICE, Fabric, packet

LOOP = loop_address(SERVICE)
seeds = pytest.mark.parametrize("seed", range(40))


def transparent_fabric(seed):
    protocols = itertools.cycle(["tcp", "udp"])
    return random_fabric(
        seed,
        lambda each: replace(each, aggregate="sum", protocol=next(protocols), transparent=True),
    )


def exchanges(fabric):
    """Each deployment and source, with the request and the reply that the two ends would send."""
    for deployment in fabric.deployments:
        application, port = deployment.application, deployment.port
        sink = fabric.view.hosts[application.destination]
        for source in application.sources:
            host = fabric.view.hosts[source]
            there, back = (LOOP, LOOP) if host == sink else (sink.ip, host.ip)
            request = packet(application.protocol, host, 40_000, there, port, eth_dst=sink.mac)
            reply = packet(application.protocol, sink, port, back, 40_000, eth_dst=host.mac)
            yield deployment, source, request, reply


def ends(sent):
    return {key: value for key, value in sent.items() if key[:3] in ("ipv", "tcp", "udp")}


def functions(passed):
    return tuple(each.stage.function for each in passed)


@seeds
def test_replies_retrace_the_planned_way_through_the_same_instances_and_nothing_is_rewritten(seed):
    view = (fabric := transparent_fabric(seed)).view
    for deployment, source, request, reply in exchanges(fabric):
        sink = deployment.application.destination
        there, back = fabric.journey(source, request), fabric.journey(sink, reply)
        assert (there.node, back.node) == (sink, source)
        way = deployment.way(deployment.first_steps[source])
        placed = [(step.node, function) for step in way for function in step.functions]
        assert [(each.stage.node, each.stage.function) for each in there.passed] == placed
        assert [each.mac for each in back.passed] == [each.mac for each in there.passed][::-1]
        assert {each.side for each in there.passed} <= {Side.LEFT}
        assert {each.side for each in back.passed} <= {Side.RIGHT}
        switches = [view.names[view.dpids[step.node]] for step in way]
        assert there.crossed == [(a, b) for a, b in pairwise(switches) if a != b]
        assert back.crossed == [(b, a) for a, b in reversed(there.crossed)]

        assert all(ends(each.packet) == ends(request) for each in there.passed)
        if source == sink:  # each end talks to the loop address, and functions see one connection
            mirrored = {"ipv4_src": LOOP, "ipv4_dst": view.hosts[sink].ip}
            request, reply = request | mirrored, reply | mirrored
        assert all(ends(each.packet) == ends(reply) for each in back.passed)
        assert (ends(there.packet), ends(back.packet)) == (ends(request), ends(reply))


def test_the_random_plans_have_every_awkward_shape():
    shapes = set()
    for deployment in (each for seed in range(40) for each in transparent_fabric(seed).deployments):
        application = deployment.application
        for source in application.sources:
            nodes = [step.node for step in deployment.way(deployment.first_steps[source])]
            visits = [node for node, _ in itertools.groupby(nodes)]
            stages = [
                deployment.stages[leg.place] for leg in deployment.legs(source) if not leg.is_link
            ]
            found = {
                "revisited node": len(set(visits)) < len(visits),
                "source is destination": source == application.destination and stages,
                "shared cloudlet": len({stage.node for stage in stages}) < len(stages),
                "function on the source": any(stage.node == source for stage in stages),
                "function on the sink": any(s.node == application.destination for s in stages),
                "second instance": any(stage.pins[source] for stage in stages),
                "no function": not stages,
            }
            shapes |= {shape for shape, present in found.items() if present}
    assert shapes == set(found)


@pytest.mark.parametrize("seed", range(25))
def test_both_directions_survive_any_one_cut_and_never_skip_a_function(seed):
    fabric = transparent_fabric(seed)
    hops = [hop for hop in fabric.view.hops.values() if hop.tail < hop.head]
    graph = networkx.Graph((tail.dpid, head.dpid) for tail, head in hops)
    bridges = set(map(frozenset, networkx.bridges(graph)))
    pairs = list(itertools.combinations(hops, 2))
    for cut in [*((hop,) for hop in hops), *random.Random(seed).sample(pairs, min(3, len(pairs)))]:
        fabric.cut = {end for hop in cut for end in hop}
        must_arrive = len(cut) == 1 and frozenset(end.dpid for end in cut[0]) not in bridges
        for deployment, source, request, reply in exchanges(fabric):
            sink, chain = deployment.application.destination, deployment.application.chain
            for start, sent, end, due in (
                (source, request, sink, chain),
                (sink, reply, source, chain[::-1]),
            ):
                journey = fabric.journey(start, sent)
                if journey.node or must_arrive:
                    assert (journey.node, functions(journey.passed)) == (end, due)


@pytest.mark.parametrize("seed", range(15))
def test_by_no_address_does_a_packet_pass_to_or_from_a_sinks_port_without_the_chain(seed):
    fabric, rng = transparent_fabric(seed), random.Random(seed)
    hosts, slices = fabric.view.hosts, fabric.deployments
    addresses = [LOOP, "9.9.9.9", "255.255.255.255", *(host.ip for host in hosts.values())]
    ports = [40_000, *(each.port for each in slices)]
    labels = [BROADCAST, *(host_label(host.station) for host in hosts.values())]
    for each in slices:
        labels += [
            label(each.generation, step)
            for step in each.hops
            for label in (step_label, reply_label)
        ]
        labels += [mac for stage in each.stages for mac in stage.macs]
        labels += [side_mac(stage.position, side) for stage in each.stages for side in Side]
    for node in list(hosts) * 250:
        own, target = hosts[node], hosts[rng.choice(list(hosts))]
        # A cloudlet is trusted with its own instances.
        theirs = [m for each in slices for s in each.stages if s.node == node for m in s.macs]
        claimed = own._replace(
            ip=rng.choice([own.ip] * 4 + [rng.choice(addresses)]),
            mac=rng.choice([own.mac] * 4 + [rng.choice([m for m in labels if m not in theirs])]),
        )
        protocol, source_port, target_port = rng.choice(["tcp", "udp"]), *rng.choices(ports, k=2)
        sent = packet(
            *(
                protocol,
                claimed,
                source_port,
                rng.choice([target.ip, rng.choice(addresses)]),
                target_port,
            ),
            eth_dst=rng.choice([target.mac, target.mac, rng.choice(labels)]),
            **rng.choice([{}, {}, {}, {"ip_frag": 1}, {"eth_type": IPV6}]),
        )
        for journey, deployment in itertools.product(fabric.journeys(node, sent), slices):
            application = deployment.application
            ours = [each for each in journey.passed if each.stage in deployment.stages]
            if application.protocol != protocol:
                assert not ours
            elif (node, source_port) == (application.destination, deployment.port):
                assert journey.node in application.sources
                assert functions(ours) == application.chain[::-1]
            elif (journey.node, target_port) == (application.destination, deployment.port):
                assert node in application.sources
                assert functions(ours) == application.chain


def two_functions():
    one = replace(app("one", "c", {"a": 5}), protocol="tcp")
    fabric = Fabric(scenario("a-b b-c", one, cloudlets="b"))
    ((deployment, _, request, reply),) = exchanges(fabric)
    return fabric, deployment, request, reply


def test_a_function_can_answer_a_source_itself_and_can_reach_nothing_else():
    fabric, deployment, request, reply = two_functions()
    firewall, ids = deployment.stages

    def leaving(stage, side, sent):
        macs = {"eth_src": stage.macs[0], "eth_dst": side_mac(stage.position, side)}
        return fabric.journey("b", sent | macs)

    reset = leaving(ids, Side.LEFT, reply)
    assert (reset.node, functions(reset.passed)) == ("a", ("firewall",))
    for side, sent in (
        (Side.LEFT, request),
        (Side.RIGHT, reply),
        (Side.RIGHT, request | {"tcp_dst": 22}),
        (Side.RIGHT, request | {"ipv4_src": "10.0.0.2"}),
        (Side.LEFT, reply | {"ipv4_dst": "10.0.0.2"}),
    ):
        assert not leaving(firewall, side, sent).node


def test_other_traffic_between_the_same_hosts_is_ordinary():
    fabric, deployment, _, _ = two_functions()
    a, c = (fabric.view.hosts[node] for node in "ac")
    for node, sent, end in (
        ("a", packet("udp", a, 40_000, c.ip, deployment.port, eth_dst=c.mac), "c"),
        ("a", packet("tcp", a, deployment.port, c.ip, 22, eth_dst=c.mac), "c"),
        ("c", packet("tcp", c, 40_000, a.ip, deployment.port, eth_dst=a.mac), "a"),
    ):
        journey = fabric.journey(node, sent)
        assert (journey.node, journey.passed) == (end, [])
