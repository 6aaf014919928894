"""Transparent slices in the whole controller: who keeps which instance, and what is refused."""

import random
from dataclasses import replace

import pytest

from edgebasin.control.discovery import frames
from edgebasin.control.slices import placement
from edgebasin.control.steering.pipeline import Reason
from edgebasin.emulation.preflight import problems
from edgebasin.model.problem import Function, Network, Scenario
from edgebasin.model.validation import validate
from edgebasin.planning.rerouting import reroute
from edgebasin.support.errors import InputError
from tests.scenarios import FUNCTIONS, app, scenario
from tests.unit.control.steering.test_transparent_rules import transparent_fabric
from tests.unit.simulation import Simulation

# With b-d cut, the cheapest plan would have its functions on c.
DIAMOND = "a-b:0.1 b-d:0.1 a-c:0.5 c-d:0.5 e-a:0.1"


def tcp(sources, chain="firewall ids", destination="d"):
    return replace(app("one", destination, sources, chain, port=1883), protocol="tcp")


def serving(tmp_path, application, cloudlets="b c", **others):
    drawn = scenario(DIAMOND, application, cloudlets=cloudlets, **others)
    network = Simulation(drawn, tmp_path, algorithm="auto").settle()
    assert network.slice("one").state == "active", network.log
    return network


def instances(network):
    """Each source's, in the order of the chain."""
    deployment = network.slice("one").serving
    return {
        source: [(s.node, s.port, s.mac_of(source)) for s in deployment.stages if source in s.pins]
        for source in deployment.application.sources
    }


def ordered_macs(network):
    orders = (
        order
        for host in network.hosts
        if host.agent
        for order in host.agent.orders.by_port.values()
    )
    return {mac for order in orders for mac in order.macs}


def said(network, words):
    return [line for line in network.log if words in line]


def test_a_repair_takes_a_dearer_way_to_keep_the_instances_and_nothing_moves_to_save_cost(tmp_path):
    network = serving(tmp_path, tcp({"a": 3, "e": 3}, "firewall slow"))
    before, macs = instances(network), ordered_macs(network)
    assert {node for way in before.values() for node, _, _ in way} == {"b"}
    network.set_link("b", "d", up=False)
    # At no moment is the agent told anything that would restart or end an instance.
    network.run(until=lambda: ordered_macs(network) != macs or network.core.settled)
    repaired = network.slice("one").serving
    assert [step.node for step in repaired.way(repaired.first_steps["a"])] == list("abbacd")
    assert (instances(network), ordered_macs(network)) == (before, macs)

    network.set_link("b", "d", up=True)
    network.run(10).start()
    network.settle().run(5)
    assert network.slice("one").serving == repaired
    assert ordered_macs(network) == macs
    assert not said(network, "lost its state")


def test_a_lost_cloudlet_forces_a_move_and_the_log_says_so(tmp_path):
    network = serving(tmp_path, tcp({"a": 3}))
    network.hosts[1].agent = None
    network.run(until=lambda: instances(network)["a"][0][0] == "c").settle()
    assert said(network, "lost its state") == [
        f"slice one: {function} had to move from b to c, and has lost its state:"
        " connections from a may break"
        for function in ("firewall", "ids")
    ]


def test_only_the_function_whose_cloudlet_is_lost_moves(tmp_path):
    large = dict.fromkeys(("firewall", "ids"), Function(demand=30_000, throughput=100))
    network = serving(tmp_path, tcp({"a": 3}), "a b c", functions=large)
    first, second = instances(network)["a"]
    assert (first[0], second[0]) == ("a", "b")
    network.hosts[1].agent = None
    network.run(until=lambda: instances(network)["a"][1][0] == "c")
    assert instances(network)["a"][0] == first


def test_sources_are_spread_by_rate_and_keep_their_instances_as_others_come_and_go(tmp_path):
    rates = {"a": 1, "c": 1, "d": 2, "e": 4}
    network = serving(tmp_path, tcp(rates, "slow"), "b")
    before = instances(network)
    assert before["a"] == before["c"] == before["d"] != before["e"]
    assert not said(network, "which handles")
    for changed in (rates | {"b": 3}, {"a": 1, "e": 1}, {"a": 1}):
        network.core.apply({}, [tcp(changed, "slow")])
        after = instances(network.settle())
        assert all(after[source] == before[source] for source in changed.keys() & before.keys())
        assert ordered_macs(network) == {way[0][2] for way in after.values()}
        assert network.slice("one").serving.load == {"b": 20 * len(ordered_macs(network))}
    assert not said(network, "lost its state")


def test_changing_one_function_restarts_only_that_one(tmp_path):
    network = serving(tmp_path, tcp({"a": 3}))
    before = instances(network)["a"]
    network.core.apply({"ids": replace(FUNCTIONS["ids"], program="nftables")}, [])
    after = instances(network.settle())["a"]
    assert (after[0] == before[0], after[1] == before[1]) == (True, False)
    assert said(network, "ids was restarted on b, and has lost its state")


def test_a_source_that_is_away_for_a_while_finds_its_instance_again(tmp_path):
    network = serving(tmp_path, tcp({"a": 3, "e": 3}, "slow"))
    before, macs = sorted(instances(network).values()), ordered_macs(network)
    network.unplug(host := network.hosts[4])
    assert len(instances(network.run(3).settle())) == 1
    network.start()
    assert ordered_macs(network.settle().run(3)) == macs
    host.at = network.add_host("c", "10.0.0.99").at
    network.hosts.pop()
    assert sorted(instances(network.run(3).settle()).values()) == before
    assert not said(network, "lost its state")


def test_the_log_says_when_one_source_is_more_than_an_instance_handles(tmp_path):
    assert said(serving(tmp_path, tcp({"a": 9, "e": 1}, "slow")), "which handles") == [
        "slice one: source a alone sends 9 to one instance of slow, which handles 4;"
        " a source cannot be shared among instances"
    ]


@pytest.mark.parametrize("seed", range(30))
def test_rerouting_is_valid_moves_no_function_and_costs_no_more(seed):
    view = (fabric := transparent_fabric(seed)).view
    for deployment in (each for each in fabric.deployments if each.stages):
        links = list(view.network.links)
        whole = Scenario(view.network, deployment.functions, (deployment.application,))
        anchors = placement.anchors(deployment, view)
        assert reroute(whole, anchors).cost.transfer <= deployment.transfer + 1e-9
        links.remove(random.Random(seed).choice(links))
        cut = replace(whole, network=Network(view.network.nodes, tuple(links)))
        if plan := reroute(cut, anchors):
            validate(cut, plan)


@pytest.mark.parametrize(
    ("function", "transparent", "words"),
    [
        (Function(1, 1, "filter"), True, "'filter' handles only one-way .* needs inline programs"),
        (Function(1, 1, ratio=0.5), True, "placeholder cannot give a ratio of 0.5"),
        (Function(1, 1, "nftables", {"rule": ""}), True, "no option 'rule'"),
        (Function(1, 1, "nftables", {"rules": 'include "/x"'}), True, "the word include"),
        (Function(1, 1, "nftables", {"rules": "table bridge t {}"}), True, "would see nothing"),
        (Function(1, 1, "nftables", {"policy": "deny"}), True, "must be accept or drop"),
    ],
)
def test_a_chain_that_cannot_work_is_refused_and_so_is_a_change_into_one(
    tmp_path, function, transparent, words
):
    core = Simulation(scenario("a-d"), tmp_path).core
    wanted = replace(app("one", "d", {"a": 1}, "ids"), transparent=transparent)
    with pytest.raises(InputError, match=words):
        core.apply({"ids": function}, [wanted])
    assert not core.manager.lifecycles
    core.apply({}, [wanted])
    with pytest.raises(InputError, match=words):
        core.apply({"ids": function}, [])


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        (
            {"inline_obstacle": "no privilege"},
            "no cloudlet can run inline functions. On a: no priv",
        ),
        ({"programs": ["own"], "inline_programs": ["placeholder"]}, "'own' handles only one-way"),
        ({"inline_programs": ["placeholder"]}, "no cloudlet has own in its catalogue"),
    ],
)
def test_a_chain_that_no_cloudlet_offers_is_rejected_with_nothing_installed(tmp_path, offer, words):
    own = {"own": Function(1, 10, "own")}
    network = Simulation(scenario("a-d", tcp({"a": 1}, "ids own"), functions=own), tmp_path)
    for host in network.hosts:
        host.agent.description = offer
    slice = network.run(until=lambda: network.slice("one").state == "rejected").slice("one")
    assert words in slice.reason
    assert not network.core.rollout.installed


def segment(source, source_port, target, target_port):
    back = frames.Packet(target.mac, target.ip, source.ip, 17, False, target_port, source_port)
    frame = frames.reply_frame(back, bytes(12))
    return frame[:23] + bytes([frames.TCP]) + frame[24:]


def test_the_controller_passes_on_neither_direction_even_when_the_sink_has_just_moved(tmp_path):
    network = serving(tmp_path, tcp({"a": 3}))
    stranger, sink, heard = network.hosts[3], network.hosts[2], []
    for host in (stranger, sink):
        host.hear = lambda frame, hear=host.hear: (heard.append(frames.header(frame)), hear(frame))
    for has_moved in (False, True):
        if has_moved:
            sink.agent = None
            network.move(sink, "e")
        for port in (1883, 22):
            sink.send(segment(sink, port, stranger, 40_000), Reason.MISS)
            stranger.send(segment(stranger, 40_000, sink, port), Reason.MISS)
        network.run(1)
    ports = {(each.source_port, each.target_port) for each in heard if each.protocol == frames.TCP}
    assert ports == {(22, 40_000), (40_000, 22)}
    assert said(network, "dropped TCP from port 1883 of application one on d: it may answer only")


def test_a_one_way_chain_can_have_nftables_only_from_a_cloudlets_own_catalogue(tmp_path):
    functions = {"ids": Function(1, 100, "nftables", {"its": "own option"})}
    wanted = scenario("a-d", app("one", "d", {"a": 1}, "ids"), functions=functions)
    assert "'nftables' is inline, so it needs a transparent" in str(list(problems(wanted)))
    network = Simulation(wanted, tmp_path).settle()
    assert network.slice("one").state == "rejected"
    assert "'nftables' is inline, so it needs a transparent" in network.slice("one").reason
    network.hosts[0].agent.description["programs"] = ["nftables"]
    network.run(until=lambda: network.slice("one").state == "active")
