"""The compiled rules, on random networks and plans, by where packets come out."""

import itertools
import random
from itertools import pairwise

import networkx
import pytest

from edgebasin.cloudlet.protocol.addresses import loop_address
from edgebasin.control.discovery.frames import BROADCAST, IPV6
from edgebasin.control.steering.pipeline import detour_label, host_label, step_label
from edgebasin.control.steering.stages import Aggregator
from tests.scenarios import app, scenario
from tests.unit.fabric import SERVICE, Fabric, datagram

seeds = pytest.mark.parametrize("seed", range(40))


def random_fabric(seed, change=lambda application: application, functions=None):
    rng = random.Random(seed)
    nodes = "abcdefghi"[: rng.randint(2, 9)]
    pairs = {(rng.choice(nodes[:i]), nodes[i]) for i in range(1, len(nodes))}
    pairs |= {tuple(sorted(rng.sample(nodes, 2))) for _ in range(rng.randrange(7))}
    links = " ".join(f"{a}-{b}:{rng.uniform(0.05, 1)}" for a, b in sorted(pairs))
    hosts = rng.sample(nodes, rng.randint(max(1, len(nodes) - 2), len(nodes)))
    attached = [(f"h{n}", rng.choice(hosts), rng.choice([0, 9e4])) for n in range(seed % 5)]
    ends = [*hosts, *(name for name, _, _ in attached)]
    applications = [
        app(
            f"app{index}",
            rng.choice(ends),
            {node: rng.randint(1, 9) for node in rng.choices(ends, k=4)},
            " ".join(rng.choices(["firewall", "ids", "slow"], k=rng.randrange(4))),
            rng.choice(["sum", "avg", "max", "min"]),
        )
        for index in range(3)
    ]
    cloudlets, bare = " ".join(rng.choices(hosts, k=2)), " ".join(set(nodes) - set(hosts))
    drawn = scenario(
        links, *map(change, applications), cloudlets=cloudlets, bare=bare, functions=functions
    )
    # The baselines reject what has no cloudlet on its way; `auto` goes out to one.
    for algorithm in (rng.choice(["auto", "paper", "unshared", "consolidated"]), "auto"):
        if (fabric := Fabric(drawn, algorithm, attached)).deployments:
            return fabric
    raise AssertionError("no application was admitted")


def streams(fabric):
    """Each source's deployment and first step, and what becomes of a reading from it."""
    for deployment in fabric.deployments:
        sink = fabric.view.hosts[deployment.application.destination]
        for step in (step for step in deployment.steps if step.source):
            host = fabric.view.hosts[step.node]
            for target in {loop_address(SERVICE), sink.ip} - {host.ip}:
                reading = datagram(host, 40_000, target, deployment.port)
                yield deployment, step, *fabric.follow(step.node, reading)


def assert_served(deployment, end, passed):
    assert end == (deployment.application.destination, deployment.port)
    assert all(stage in deployment.stages for stage in passed)
    functions = tuple(stage.function for stage in passed if not isinstance(stage, Aggregator))
    assert functions == deployment.application.chain


@seeds
def test_a_reading_follows_its_plan_through_the_chain_to_the_sink(seed):
    view = (fabric := random_fabric(seed)).view
    for deployment, step, end, passed, crossed in streams(fabric):
        assert_served(deployment, end, passed)
        way = deployment.way(step)
        switches = [view.names[view.dpids[each.node]] for each in way]
        assert crossed == [(a, b) for a, b in pairwise(switches) if a != b]
        placed = [(each.node, function) for each in way for function in each.functions]
        assert [(s.node, s.function) for s in passed if not isinstance(s, Aggregator)] == placed


@seeds
def test_detours_survive_any_one_cut_and_never_loop_or_skip_a_function(seed):
    fabric = random_fabric(seed)
    hops = [hop for hop in fabric.view.hops.values() if hop.tail < hop.head]
    graph = networkx.Graph((tail.dpid, head.dpid) for tail, head in hops)
    bridges = set(map(frozenset, networkx.bridges(graph)))
    pairs = list(itertools.combinations(hops, 2))
    double_cuts = random.Random(seed).sample(pairs, min(6, len(pairs)))
    for cut in [*((hop,) for hop in hops), *double_cuts]:
        fabric.cut = {end for hop in cut for end in hop}
        must_arrive = len(cut) == 1 and frozenset(end.dpid for end in cut[0]) not in bridges
        for deployment, _, end, passed, _ in streams(fabric):
            if end or must_arrive:
                assert_served(deployment, end, passed)


@pytest.mark.parametrize("seed", range(15))
def test_nothing_that_a_host_forges_reaches_a_sink_without_the_chain(seed):
    fabric, rng = random_fabric(seed), random.Random(seed)
    hosts, target = fabric.view.hosts, fabric.deployments[0]
    addresses = [SERVICE, loop_address(SERVICE), *(host.ip for host in hosts.values())]
    ports = [target.port] * 4 + [port for s in target.stages for port in (s.port, s.peer)]
    sink = hosts[target.application.destination]
    labels = [
        host_label(sink.station),
        *(step_label(target.generation, s.id) for s in target.steps),
    ]
    labels += [detour_label(fabric.view.detour(hop)) for hop in target.hops.values()]
    macs = [*labels, *(host.mac for host in hosts.values())]
    # A cloudlet that runs one of the slice's stages is trusted with it.
    outsiders = [node for node in hosts if all(stage.node != node for stage in target.stages)]
    for node in outsiders * 150:
        own = hosts[node]
        claimed = own._replace(
            ip=rng.choice([own.ip, own.ip, rng.choice(addresses)]),
            mac=rng.choice([own.mac, own.mac, rng.choice(macs)]),
        )
        forged = datagram(
            *(claimed, rng.choice(ports), rng.choice([*addresses, "9.9.9.9"]), rng.choice(ports)),
            eth_dst=rng.choice([sink.mac, rng.choice(macs)]),
            ip_frag=rng.choice([0, 0, 0, 1]),
        )
        end, passed, _ = fabric.follow(node, forged)
        assert claimed == own or not end
        if passed or end == (target.application.destination, target.port):
            assert node in target.application.sources
            assert_served(target, end, passed)


@seeds
def test_ordinary_traffic_reaches_every_host_unchanged(seed):
    fabric = random_fabric(seed)
    hosts = fabric.view.hosts
    for a, b in itertools.permutations(hosts, 2):
        sent = datagram(hosts[a], 999, hosts[b].ip, 53, eth_dst=hosts[b].mac, ip_frag=seed % 2)
        ((node, arrived),) = fabric.send(a, sent, [])
        assert (node, sent.items() <= arrived.items()) == (b, True)


@seeds
def test_a_broadcast_reaches_every_other_host_once_but_never_a_sinks_port(seed):
    fabric = random_fabric(seed)
    hosts, target = fabric.view.hosts, fabric.deployments[0]
    sink = target.application.destination
    for node, family in itertools.product(hosts, ({}, {"eth_type": IPV6})):
        for port, spared in ((67, {node}), (target.port, {node, sink})):
            sent = datagram(hosts[node], 68, "255.255.255.255", port, eth_dst=BROADCAST, **family)
            reached = sorted(name for name, _ in fabric.send(node, sent, []))
            assert reached == sorted(hosts.keys() - spared)
        direct = datagram(
            hosts[node], 68, "9.9.9.9", target.port, eth_dst=hosts[sink].mac, **family
        )
        assert fabric.send(node, direct, []) == []
