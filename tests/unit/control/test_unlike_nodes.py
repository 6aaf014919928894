"""Prices, tags, resources, replies and values in the controller's admission and repair."""

from dataclasses import replace

import pytest

from edgebasin.api.live import controller_routes
from edgebasin.cli.status_text import describe_topology
from edgebasin.cloudlet.agent import command
from edgebasin.control.steering.policing import reply_meters
from edgebasin.model.problem import Function
from tests.scenarios import app, scenario, tcp
from tests.unit.simulation import Simulation

DETECT = Function(100, 10, requires=("gpu",), resources={"memory": 600})
ONE = app("one", "b", {"a": 5}, "detect")


def started(folder, *applications, links="a-b b-c c-d", **offers):
    """The agents of the nodes in `offers` report those keys."""
    world = scenario(links, *applications, functions={"detect": DETECT})
    network = Simulation(world, folder, "auto")
    for node, offer in offers.items():
        network.hosts[network.dpids[node] - 1].agent.description |= offer
    return network.settle()


def client_of(network):
    network.core.loop.call = lambda work: work()  # the simulation runs on this thread
    return controller_routes.create_app(network.core, network.scenario).test_client()


def hosts(network, *names):
    return [stage.node for name in names for stage in network.slice(name).serving.stages]


def test_slices_share_what_agents_report_also_after_a_restart(tmp_path):
    gpu = {"tags": ["gpu"], "resources": {"memory": 1000}}
    network = started(tmp_path, ONE, c=gpu, d=gpu | {"compute_price": 0.001})
    for name in ("two", "three"):
        network.start()
        network.core.apply({}, [replace(ONE, name=name)])
        network.settle()
    assert hosts(network, "one", "two") == ["d", "c"]
    assert "no node with the tag gpu has 600 of memory free" in network.slice("three").reason
    client = client_of(network)
    topology = client.get("/v1/topology").json
    assert "d 0.001 gpu memory 600 of 1,000" in " ".join(describe_topology(topology).split())
    assert client.get("/v1/applications/one").json["cost"]["compute"] == pytest.approx(0.1)
    assert "compute_price: 0.001" in client.get("/v1/scenario").text
    network.core.delete("one")
    network.run(until=lambda: network.slice("three").state == "active")
    assert hosts(network, "three") == ["d"]


def test_a_slice_leaves_a_node_that_loses_its_tag_or_its_memory(tmp_path):
    gpu = {"tags": ["gpu"], "resources": {"memory": 1000}}
    network = started(tmp_path, ONE, b=gpu, c=gpu, d=gpu)
    client, seen = client_of(network), hosts(network, "one")
    for change in ({"tags": ["tpu"]}, {"resources": {"memory": 500}}):
        answer = client.patch("/v1/network", json={"nodes": [{"id": seen[-1], **change}]})
        assert answer.json["entries"][0]["keys"] == list(change), answer.json
        network.run(until=lambda: hosts(network, "one") != seen[-1:])
        seen.extend(hosts(network.settle(), "one"))
    assert seen == ["b", "c", "d"]
    network.hosts[3].agent = None
    network.run(until=lambda: "no node with the tag gpu has 600" in network.slice("one").reason)


def test_of_those_that_ask_together_the_most_value_is_admitted(tmp_path):
    asking = [replace(ONE, name=name, value=value) for name, value in (("low", 2), ("high", 3))]
    network = started(tmp_path, *asking, c={"tags": ["gpu"], "resources": {"memory": 1000}})
    assert [network.slice(each.name).state for each in asking] == ["rejected", "active"]


def test_replies_take_the_other_direction_and_each_source_has_a_meter_for_them(tmp_path):
    web = replace(tcp("web", "b", {"a": 2, "c": 1}, "slow"), replies=3)
    network = started(tmp_path, web, app("plain", "b", {"a": 1}, ""), links="a-b b-c")
    deployment, sink = network.slice("web").serving, network.switches[network.dpids["b"]]
    assert network.core.manager.load().link_load["b", "a"] == 6
    assert sum(stage.instances for stage in deployment.stages) == 3  # of 4, for 3 and 9 back
    used = {getattr(rule, "meter", None) for rule in sink.rules.values()}
    for source, rate in (("a", 6), ("c", 3)):
        meter = reply_meters(deployment)[source]
        assert meter.rate == pytest.approx(1.1 * rate * deployment.scale, abs=2)
        assert meter.id in used
    links = client_of(network).get("/v1/topology").json["links"]
    assert [link["planned"] for link in links] == [[3, 6], [3, 1]]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--resources=memory", "expected NAME:AMOUNT"),
        ("--resources=memory:4G", "expected a number from 0 to 1e12, not '4G'"),
        ("--resources=gpu:1,gpu:2", "'gpu' is given twice"),
        ("--compute-price=nan", "expected a number"),
        (f"--tags={'x' * 300}", "is longer than"),
    ],
)
def test_an_agent_names_what_is_wrong_with_its_offer(option, message, capsys):
    with pytest.raises(SystemExit):
        command.main(["--key-file=none", option])
    assert message in capsys.readouterr().err
