"""What `auto` promises where no optimum is at hand."""

import random
from dataclasses import replace

import networkx as nx
import pytest

from edgebasin import Application, Function, Prices, from_graph, plan
from edgebasin.planning import context
from edgebasin.planning.auto.packing import pack
from tests.unit.planning.instances import AGGREGATES, awkward_scenario, random_scenario

RIVALS = ("paper", "consolidated", "unshared")


def assert_no_worse(scenario, rivals, seed):
    ours = plan(scenario, seed=seed)
    for name in rivals:
        theirs = plan(scenario, name, seed=seed)
        assert len(ours.slices) >= len(theirs.slices), (seed, name)
        if ours.rejected == theirs.rejected == ():
            assert ours.cost.total <= theirs.cost.total * (1 + 1e-9) + 1e-9, (seed, name)
            assert ours.lower_bound <= theirs.cost.total * (1 + 1e-9) + 1e-9, (seed, name)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"capacity": (100, 400), "busy": 0.5},
        {"cloudlets": 0.1},
        {"prices": Prices(0, 0)},
        {"link_price": lambda rng: rng.choice([0, 1])},
    ],
    ids=["usual", "tight", "few cloudlets", "free cloudlets", "free links"],
)
def test_one_application_is_never_dearer_than_by_a_rival(options):
    for seed in range(10):
        assert_no_worse(
            random_scenario(seed, 30, sources=(1, 6), chain=(0, 4), **options), RIVALS[:2], seed
        )


@pytest.mark.parametrize("aggregate", AGGREGATES)
def test_many_sources_are_never_dearer_than_by_a_rival(aggregate):
    scenario = random_scenario(1, 60, sources=(20, 20), aggregate=aggregate)
    assert_no_worse(scenario, RIVALS, 1)


def test_a_batch_admits_no_fewer_than_algorithm_4():
    for seed in range(12):
        assert_no_worse(awkward_scenario(seed, (4, 8), applications=8), ["paper"], seed)


def test_a_crowded_batch_admits_more_than_algorithm_4():
    scenario = random_scenario(0, 10, 30, sources=(2, 4), capacity=(300, 700))
    made = plan(scenario)
    assert 30 > len(made.slices) > len(plan(scenario, "paper").slices)
    assert made.cost.total <= 1.05 * made.lower_bound


def test_a_large_batch_is_close_to_its_bound_and_shows_progress():
    scenario, reports = random_scenario(0, 40, 60, aggregate="max"), []
    made = plan(scenario, progress=lambda *report: reports.append(report))
    assert not made.rejected
    assert made.cost.total <= 1.002 * made.lower_bound
    assert made.cost.total < plan(scenario, "paper").cost.total
    assert ("Admitting", 60, 60) in reports
    assert all(0 <= done <= total for _, done, total in reports)


def test_local_search_finds_a_planted_steiner_tree():
    """Every link costs 2 or more, but for a tree on the terminals and some hubs, at 1 a link."""
    rng, graph = random.Random(0), nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12))
    nx.set_edge_attributes(graph, {edge: rng.uniform(2, 3) for edge in graph.edges}, "price")
    chosen = rng.sample(list(graph), 40)
    hubs, terminals = chosen[:8], chosen[8:]
    nx.add_path(graph, hubs, price=1)
    graph.add_edges_from(zip(terminals, hubs * 4, strict=True), price=1)
    steiner = Application("tree", terminals[0], dict.fromkeys(terminals[1:], 1), (), "max")
    assert plan(from_graph(graph, [steiner], capacity=0)).cost.total == pytest.approx(39)


@pytest.mark.parametrize("algorithm", ["auto", *RIVALS])
def test_the_same_seed_gives_the_same_plan(algorithm):
    for scenario in (
        random_scenario(2, 40, sources=(18, 18)),
        random_scenario(3, 20, 3, sources=(2, 4), chain=(1, 3), capacity=(200, 500)),
    ):
        assert plan(scenario, algorithm, seed=-7) == plan(scenario, algorithm, seed=-7)


@pytest.mark.parametrize(
    "scenario",
    [
        random_scenario(0, 200, sources=(100, 100)),
        random_scenario(0, 40, sources=(9, 9), aggregate="avg"),
        random_scenario(0, 40, sources=(9, 9), aggregate="sum"),
        random_scenario(0, 30, 12),
    ],
    ids=["local search", "avg", "exact", "batch"],
)
def test_a_plan_is_complete_wherever_time_runs_out(scenario, monkeypatch):
    """On a clock that advances one second whenever it is read."""
    for limit in (0, 2, 5, 12, 30, 70):
        clock = iter(range(10_000))
        monkeypatch.setattr(context.time, "monotonic", clock.__next__)
        made = plan(scenario, time_limit=limit)
        monkeypatch.undo()
        assert not made.rejected
        assert next(clock) < limit + 20 + 5 * len(scenario.applications)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_unit_of_money_does_not_matter(factor):
    for seed in range(6):
        scenario = random_scenario(seed, 20, sources=(2, 4))
        links = tuple(replace(link, price=link.price * factor) for link in scenario.network.links)
        scaled = replace(
            scenario,
            network=replace(scenario.network, links=links),
            prices=Prices(0.1 * factor, 2000 * factor),
        )
        assert plan(scaled).cost.total == pytest.approx(plan(scenario).cost.total * factor, 1e-3)


def test_a_stream_goes_out_to_a_cloudlet_and_comes_back():
    graph = nx.Graph([("camera", "hub"), ("hub", "cloud"), ("hub", "room")])
    nx.set_node_attributes(graph, {"camera": 0, "hub": 0, "room": 0, "cloud": 100}, "capacity")
    video = Application("video", "room", {"camera": 2}, ("f",))
    [made] = plan(from_graph(graph, [video], {"f": Function(10, 5)}, price=1)).slices
    assert [step.node for step in made.steps] == ["room", "hub", "cloud", "hub", "camera"]


def test_a_rejection_names_only_the_first_few_unreachable_sources():
    islands = Application("x", 0, dict.fromkeys(range(1, 8), 1))
    [rejection] = plan(from_graph(nx.empty_graph(8), [islands], capacity=1)).rejected
    assert "sources '1', '2', '3', '4', '5' and 2 more are unreachable" in rejection.reason


def test_packing_places_every_load_and_overfills_nothing():
    packed = 0
    for seed in range(100):
        rng = random.Random(seed)
        bins = [rng.choices([20, 35, 50, 64.5, 81], k=rng.randint(1, 8)) for _ in range(5)]
        rooms = {node: sum(loads) + rng.randint(0, 10) for node, loads in enumerate(bins)}
        loads = sorted(load for each in bins for load in each)
        assert pack([*loads, 51], rooms) is None
        if slots := pack(loads, rooms):
            packed += 1
            assert sorted(load for load in slots for _ in slots[load].elements()) == loads
            for node, room in rooms.items():
                assert sum(load * slots[load][node] for load in slots) <= room
    assert packed >= 50
