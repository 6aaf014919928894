"""The compiled rules, on random networks and plans, by where packets come out."""

import itertools
import random
from itertools import pairwise

import networkx
import pytest

from edgebasin.cloudlet.addresses import loop_address
from edgebasin.control.steering.pipeline import UNICAST_LABEL, detour_label, step_label
from tests.scenarios import app, scenario
from tests.unit.fabric import SERVICE, Fabric, datagram

seeds = pytest.mark.parametrize("seed", range(40))


def random_fabric(seed):
    rng = random.Random(seed)
    nodes = "abcdefghi"[: rng.randint(2, 9)]
    pairs = {(rng.choice(nodes[:i]), nodes[i]) for i in range(1, len(nodes))}
    pairs |= {tuple(sorted(rng.sample(nodes, 2))) for _ in range(rng.randrange(7))}
    links = " ".join(f"{a}-{b}:{rng.uniform(0.05, 1)}" for a, b in sorted(pairs))
    hosts = rng.sample(nodes, rng.randint(max(1, len(nodes) - 2), len(nodes)))
    applications = [
        app(
            f"app{index}",
            rng.choice(hosts),
            {node: rng.randint(1, 9) for node in rng.choices(hosts, k=4)},
            " ".join(rng.choices(["firewall", "ids", "slow"], k=rng.randrange(4))),
            rng.choice(["sum", "avg", "max", "min"]),
        )
        for index in range(3)
    ]
    cloudlets, bare = " ".join(rng.choices(hosts, k=2)), " ".join(set(nodes) - set(hosts))
    drawn = scenario(links, *applications, cloudlets=cloudlets, bare=bare)
    # The baselines reject what has no cloudlet on its way; `auto` goes out to one.
    for algorithm in (rng.choice(["auto", "paper", "unshared", "consolidated"]), "auto"):
        if (fabric := Fabric(drawn, algorithm)).deployments:
            return fabric
    raise AssertionError("no application was admitted")


def streams(fabric):
    """Each source's deployment and first step, and what becomes of a reading from it."""
    for deployment in fabric.deployments:
        sink = fabric.view.hosts[deployment.application.destination]
        for step in (step for step in deployment.steps if step.source):
            host = fabric.view.hosts[step.node]
            for target in {loop_address(SERVICE), sink.ip} - {host.ip}:
                reading = datagram(host.ip, 40_000, target, deployment.port)
                yield deployment, step, *fabric.follow(step.node, reading)


def assert_served(deployment, end, passed):
    assert end == (deployment.application.destination, deployment.port)
    assert all(stage in deployment.stages for stage in passed)
    functions = tuple(stage.function for stage in passed if not stage.is_aggregator)
    assert functions == deployment.application.chain


@seeds
def test_a_reading_follows_its_plan_through_the_chain_to_the_sink(seed):
    for deployment, step, end, passed, crossed in streams(random_fabric(seed)):
        assert_served(deployment, end, passed)
        way = deployment.way(step)
        assert crossed == [(a.node, b.node) for a, b in pairwise(way) if a.node != b.node]
        placed = [(each.node, function) for each in way for function in each.functions]
        assert [(s.node, s.function) for s in passed if not s.is_aggregator] == placed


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
    labels = [UNICAST_LABEL, *(step_label(target.generation, s.id) for s in target.steps)]
    labels += [detour_label(fabric.view.detour(hop)) for hop in target.hops.values()]
    # A cloudlet that runs one of the slice's stages is trusted with it.
    outsiders = [node for node in hosts if all(stage.node != node for stage in target.stages)]
    for node in outsiders * 150:
        claimed = rng.choice([hosts[node].ip, rng.choice(addresses)])
        forged = datagram(
            *(claimed, rng.choice(ports), rng.choice(addresses), rng.choice(ports)),
            eth_dst=rng.choice(labels),
            eth_src=rng.choice(labels),
        )
        end, passed, _ = fabric.follow(node, forged)
        if passed or end == (target.application.destination, target.port):
            assert node in target.application.sources
            assert_served(target, end, passed)


@seeds
def test_ordinary_traffic_reaches_every_host(seed):
    fabric = random_fabric(seed)
    hosts = fabric.view.hosts
    for a, b in itertools.permutations(hosts, 2):
        assert fabric.follow(a, datagram(hosts[a].ip, 999, hosts[b].ip, 53))[:2] == ((b, 53), [])
