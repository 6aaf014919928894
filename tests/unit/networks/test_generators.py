import itertools
import math
import statistics
from dataclasses import replace

import networkx as nx
import pytest

from edgebasin.model.problem import Link, Network, Node
from edgebasin.networks.generators import generate
from edgebasin.networks.partial import Ranges
from edgebasin.networks.positions import positions
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.support.errors import EdgebasinError


def graph(spec, seed=0, degree=None):
    partial = generate(spec, seed, degree)
    result = nx.Graph(link["ends"] for link in partial.links)
    result.add_nodes_from(partial.nodes)
    assert result.number_of_edges() == len(partial.links)
    assert not nx.number_of_selfloops(result)
    return result


@pytest.mark.parametrize("name", ["random", "waxman", "transit-stub", "ring"])
def test_every_size_is_exact_and_connected(name):
    for size, seed in itertools.product([*range(1, 14), 40, 137], range(2)):
        made = graph(f"{name}:{size}", seed)
        assert len(made) == size
        assert nx.is_connected(made)


@pytest.mark.parametrize("name", ["random", "waxman", "transit-stub"])
def test_the_seed_decides(name):
    assert generate(name, 1) == generate(name, 1) != generate(name, 2)


def test_shapes():
    assert graph("random:100").number_of_edges() == 175
    assert graph("Waxman:30", degree=20).number_of_edges() == 300
    assert nx.is_isomorphic(graph("grid:3x4"), nx.grid_2d_graph(3, 4))
    assert nx.is_isomorphic(graph("ring:7"), nx.cycle_graph(7))
    fat = graph("fat tree:4")
    assert (len(fat), fat.number_of_edges()) == (20, 32)
    assert len(list(nx.all_shortest_paths(fat, "edge1-1", "edge4-2"))) == 4


def test_stubs_meet_only_through_transit_nodes():
    made = graph("transit-stub:100")
    stubs = made.subgraph(node for node in made if node.startswith("s"))
    assert [len(part) for part in nx.connected_components(stubs)] == [8] * 12


def test_waxman_prefers_near_nodes():
    partial = generate("waxman:100")
    at = {id: node["position"] for id, node in partial.nodes.items()}
    linked = statistics.mean(math.dist(*map(at.get, link["ends"])) for link in partial.links)
    assert (
        linked < statistics.mean(math.dist(*p) for p in itertools.combinations(at.values(), 2)) / 2
    )


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("fat-tree:3", "even"),
        ("fat-tree:100", "limit"),
        ("ring:0", "limit"),
        ("grid:a", "not a size"),
    ],
)
def test_wrong_sizes(spec, cause):
    with pytest.raises(EdgebasinError, match=cause):
        generate(spec)


def test_a_scenario_has_the_papers_parameters():
    scenario = generate_scenario(Parameters(applications=300), seed=3)
    apps = scenario.applications
    assert len(scenario.network.nodes) == 100
    assert all(30_000 <= node.capacity <= 60_000 for node in scenario.network.nodes)
    assert all(0.05 <= link.price <= 0.4 for link in scenario.network.links)
    assert len(scenario.functions) == 10
    assert all(
        20 <= f.demand <= 100 and 30 <= f.throughput <= 80 for f in scenario.functions.values()
    )
    assert len({app.chain for app in apps}) == 20
    assert {len(app.chain) for app in apps} <= {3, 4, 5, 6, 7}
    assert {len(app.sources) for app in apps} == {4, 5, 6, 7, 8}
    assert {app.aggregate for app in apps} == {"sum", "avg", "max", "min"}
    assert all(2 <= rate <= 10 for app in apps for rate in app.sources.values())


def test_a_sweep_changes_only_what_it_sweeps():
    few = generate_scenario(Parameters(sources=(4, 4), chain=(3, 3)))
    many = generate_scenario(Parameters(sources=(8, 8), chain=(7, 7)))
    assert (few.network, few.functions) == (many.network, many.functions)
    [a], [b] = few.applications, many.applications
    assert a == replace(b, sources=dict(list(b.sources.items())[:4]), chain=b.chain[:3])


def test_applications_stay_in_the_largest_component(tmp_path):
    (tmp_path / "n.csv").write_text("from,to,price\nx,y,9\na,b,9\nb,c,9")
    scenario = generate_scenario(Parameters("n.csv", applications=9), folder=tmp_path)
    assert all({a.destination, *a.sources} == {"a", "b", "c"} for a in scenario.applications)
    assert {link.price for link in scenario.network.links} == {9}


@pytest.mark.parametrize("spec", ["random:1", "random:2", "transit-stub:60", "random:700"])
def test_a_layout_is_repeatable_and_keeps_neighbours_close(spec):
    network = generate(spec).fill(Ranges())
    at = positions(network)
    assert at == positions(network)
    assert len(set(at.values())) == len(network.nodes)
    if len(at) > 2:
        linked = statistics.mean(math.dist(*map(at.get, link.ends)) for link in network.links)
        pairs = itertools.combinations(list(at.values())[:100], 2)
        assert linked < 0.7 * statistics.mean(math.dist(*pair) for pair in pairs)


def test_a_layout_keeps_stated_positions_and_fills_in_the_rest():
    stated = {"a": (0, 0), "b": (10, 0), "twin": (10, 0), "c": (0, 10), "mid": None, "lone": None}
    nodes = tuple(Node(id, position=position) for id, position in stated.items())
    at = positions(Network(nodes, (Link(("a", "mid")), Link(("mid", "b")))))
    assert (at["a"], at["b"]) == ((0, 0), (10, 0))
    assert 0 < math.dist(at["twin"], at["b"]) < 1
    assert math.dist(at["mid"], (5, 0)) < 1
    assert len(set(at.values())) == 6
    assert positions(Network()) == {}
