"""Prices and limits that reach a running controller from `tc`, and from applied files."""

from dataclasses import replace

import pytest

from edgebasin.api.contract import bodies
from edgebasin.api.live import network_figures, network_views
from edgebasin.attachment import shaping
from edgebasin.scenario.loading import load_scenario
from edgebasin.scenario.stated import stated_network
from edgebasin.support.errors import InputError
from edgebasin.testbed import machine
from tests.scenarios import app, scenario
from tests.unit.simulation import Agent, Simulation

QDISCS = """qdisc noqueue 0: dev lo root refcnt 2
qdisc htb 5: dev s1-eth1 root refcnt 3 r2q 10 default 0x1 direct_packets_stat 0 direct_qlen 1000
qdisc netem 10: dev s1-eth1 parent 5:1 limit 1000 delay 5ms  1ms loss 2%
qdisc netem 10: dev s1-eth2 root refcnt 3 limit 1000 delay 250us rate 1500Kbit
qdisc netem 10: dev s1-eth3 root refcnt 3 limit 1000 delay 1.2s
qdisc tbf 5: dev s1-eth4 root refcnt 3 rate 1Gbit burst 14875b lat 120us
qdisc hfsc 5: dev s1-eth5 root refcnt 3 default 1
qdisc netem 10: dev s1-eth6 root refcnt 3 limit 1000 loss 10%
"""
CLASSES = {
    "s1-eth1": "class htb 5:1 root leaf 10: prio 0 rate 50Kbit ceil 50Kbit burst 15Kb cburst 1600b",
    "s1-eth5": "class hfsc 5: root\nclass hfsc 5:1 parent 5: sc m1 0bit d 0us m2 10Mbit"
    " ul m1 0bit d 0us m2 10Mbit",
}


def test_each_way_in_which_mininet_shapes_a_link_is_read(monkeypatch):
    monkeypatch.setattr(machine, "run", lambda *words: CLASSES.get(words[-1], QDISCS))
    assert list(shaping._shaping_here().values()) == [
        (5, 0.05),
        (0.25, 1.5),
        (1200, None),
        (None, 1000),
        (None, 10),
        (None, None),
    ]


@pytest.fixture
def network(tmp_path):
    return Simulation(scenario("a-b b-c a-c"), tmp_path, "auto").settle()


def tell(network, **body):
    return network_figures.take(network.core, bodies.NETWORK_FIGURES.parse(body))


def port_towards(network, a, b):
    dpid, number = network.core.view.hops[a, b].tail
    return network.switches[dpid].ports[number].hardware_address


def wait_for_way(network, name, *nodes):
    def way():
        serving = network.slice(name).serving
        return serving and tuple(step.node for step in reversed(serving.steps))

    network.run(10, until=lambda: way() == nodes)


def test_a_slice_follows_each_new_figure_and_a_restart_keeps_them(network):
    network.core.apply({}, [replace(app("one", "c", {"a": 5}, ""), deadline=10)])
    wait_for_way(network, "one", "a", "c")
    tell(network, ports=[{"mac": port_towards(network, "c", "a"), "delay": 11}])
    wait_for_way(network, "one", "a", "b", "c")
    tell(network, links=[{"ends": ["c", "a"], "delay": 2}])
    wait_for_way(network, "one", "a", "c")
    tell(network, links=[{"ends": ["a", "c"], "delay": 2, "price": 9, "used": [1, 0]}])
    wait_for_way(network, "one", "a", "b", "c")
    before = network.run(15).core.view.network
    network.start()
    assert network.settle().core.view.network == before
    saved = network_views.known_network(network.core)[0].directions["c", "a"]
    assert (saved.price, saved.delay, saved.used_from("a")) == (9, 2, 1)
    tell(network, links=[{"ends": ["a", "c"]}])
    assert network.core.view.link("a", "c").delay == 11


def test_slices_share_the_capacity_of_a_hosts_own_link(network):
    answer = tell(network, links=[{"ends": ["b", "h1"], "capacity": 8}])
    assert answer["entries"][0]["problem"] == "no such link has been discovered"
    host = network.add_host("b", "10.0.0.50")
    host.agent = Agent(host, "h1")
    for name, state in (("one", "active"), ("two", "rejected")):
        network.run(2).core.apply({}, [app(name, "c", {"h1": 5}, "")])
        network.run(10, until=lambda: network.slice(name).state == state)  # noqa: B023


def test_a_node_is_matched_by_its_name_its_address_or_its_datapath_id(network):
    nodes = [{"id": "a", "capacity": 1}, {"id": "10.0.0.2", "capacity": 2}]
    tell(network, nodes=[*nodes, {"id": "roof", "dpid": 3, "capacity": 3, "used": 9}])
    found = [(node.capacity, node.used) for node in network.core.view.network.nodes]
    assert found == [(1, 0), (2, 0), (3, 3)]


@pytest.mark.parametrize(
    "body",
    [
        {"links": [{"ends": ["a"]}]},
        {"links": [{"ends": ["a", "b"], "delay": -1}]},
        {"nodes": [{"id": "a", "size": 1}]},
        {"ports": [{"mac": "x", "bandwidth": 0}]},
        {"packet_size": 9000},
    ],
)
def test_a_wrong_figure_is_refused(body):
    with pytest.raises(InputError):
        bodies.NETWORK_FIGURES.parse(body)


def test_a_file_states_a_default_only_by_spelling_it_out(tmp_path):
    (path := tmp_path / "s.yaml").write_text("""network:
      nodes: [a, {id: b, label: Hall, capacity: 45000}, {id: c, capacity: 5}]
      links: [[a, b], {ends: [c, Hall], price: 0.2}, {ends: [a, c], delay: 3}]""")
    stated = stated_network(path, load_scenario(path).network)
    assert [node.get("capacity") for node in stated["nodes"]] == [None, 45000, 5]
    assert [link.get("price") for link in stated["links"]] == [None, 0.2, None]
