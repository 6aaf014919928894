"""The bounds for many sources, each on its own, against optima that are known."""

import math
import random
from dataclasses import replace
from itertools import combinations

import networkx as nx
import pytest

from edgebasin import Application, compare, from_graph, plan
from edgebasin.model.plans import LOOSE_BOUND
from edgebasin.planning.auto.local_search import LocalSearch
from edgebasin.planning.auto.skeleton import skeleton_links
from edgebasin.planning.bounds import choice, flow_bound
from edgebasin.planning.bounds.ascent_bound import ascent_bound
from edgebasin.planning.bounds.flow_bound import FlowBound
from edgebasin.planning.bounds.path_bound import PathBound
from edgebasin.planning.bounds.relaxation import Relaxation
from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance
from edgebasin.plotting.figures import plan_figure
from edgebasin.results.plan_text import summarise_plan
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters
from tests.unit.planning.instances import (
    AGGREGATES,
    awkward_scenario,
    with_awkward_limits,
    with_unlike_nodes,
)
from tests.unit.planning.oracles import brute_force, milp_optimum

CONTEXT = PlanContext()
DEADLINE = {"delay": (1, 5), "function_delay": (0, 2), "slack": (1, 1.3)}
MIXES = [
    {},
    DEADLINE,
    {"ratio": (0.1, 2), "rate": (5, 60)},
    {"link_capacity": (10, 60), "rate": (4, 20), "capacity": (150, 600)},
    DEADLINE | {"ratio": (0.3, 1.5), "link_capacity": (15, 80)},
]


def drawn(seed, nodes, sources, aggregate, **changes):
    options = {"sources": (sources, sources), "chain": (0, 3), "aggregate": aggregate} | changes
    return generate_scenario(Parameters(f"random:{nodes}", **options), seed)


def every_bound(scenario):
    """By name. The program's multipliers are also drawn at random, as any must be valid."""
    instance = Instance(scenario)
    [app], substrate, bounds = instance.apps, instance.substrate, {}
    LocalSearch(instance, CONTEXT).prepare(substrate, app)
    layered = Relaxation(instance, substrate, app)
    if scenario.applications[0].aggregate == "sum":
        bounds["paths"] = plain = (paths := PathBound(layered)).without_fees()
        for aim in (1.05, 3) if plain < math.inf else ():
            bounds[f"fees towards {aim}"] = paths.with_fees(aim * plain, 1e9, CONTEXT)
        return bounds
    bounds["ascent"] = ascent_bound(layered, CONTEXT, 1e9, 1.1).bound
    bounds["ascent cut short"] = ascent_bound(layered, CONTEXT, 30, 1.0).bound
    rng = random.Random(0)
    flat = Relaxation(instance, substrate, app, flat=True)
    for name, relaxation in (("layered", layered), ("flat", flat)):
        program = FlowBound(relaxation, 1.0)
        bounds[name] = program.run(400, CONTEXT).bound
        program._state *= [rng.uniform(0.8, 1.4) for _ in program._state]
        bounds[f"{name}, disturbed"] = program.run(0, CONTEXT).bound
    return bounds


def count_tight(cases):
    """No bound may be above its optimum. Returns how often the best is within 1% of it."""
    tight = 0
    for seed, (scenario, optimum) in enumerate(cases):
        bounds = every_bound(scenario)
        for name, bound in bounds.items():
            assert bound <= optimum * (1 + 1e-8) + 1e-8, (seed, name)
        tight += 0 < 0.99 * optimum <= max(bounds.values()) < math.inf
    return tight


@pytest.mark.parametrize("aggregate", AGGREGATES)
def test_no_bound_is_above_brute_force(aggregate):
    scenarios = [
        awkward_scenario(seed, (3, 5), sources=4, chain=2, aggregates=[aggregate])
        for seed in range(40)
    ]
    assert count_tight((each, brute_force(each, each.applications)) for each in scenarios) >= 10


def test_no_bound_is_above_the_integer_program_under_limits():
    scenarios = [
        with_awkward_limits(
            awkward_scenario(seed, (3, 6), chain=2, aggregates=("sum", "max", "min")), seed
        )
        for seed in range(120)
    ]
    assert count_tight((each, milp_optimum(each)) for each in scenarios) >= 30


def unlike_case(seed):
    """Prices, tags, resources, `at` and replies. Returns the scenario and its optimum."""
    aggregate = AGGREGATES[seed % 4]
    scenario = awkward_scenario(seed, (3, 4), chain=2, aggregates=[aggregate], room=20)
    if aggregate == "avg":
        scenario = with_unlike_nodes(scenario, seed)
        return scenario, brute_force(scenario, scenario.applications)
    scenario = with_unlike_nodes(with_awkward_limits(scenario, seed), seed)
    return scenario, milp_optimum(scenario)


def test_no_bound_is_above_the_optimum_on_unlike_nodes():
    assert count_tight(map(unlike_case, range(160))) >= 30


@pytest.mark.parametrize("aggregate", AGGREGATES)
@pytest.mark.parametrize("levels", [3, 16])
def test_no_bound_is_above_the_exact_search(aggregate, levels, monkeypatch):
    """These are too large for the oracles, which also know no limits under avg."""
    monkeypatch.setattr(flow_bound, "_LEVELS", dict.fromkeys(range(4), levels))
    scenarios = [drawn(seed + levels, 14, 6, aggregate, **MIXES[seed % 5]) for seed in range(15)]
    plans = [(each, plan(each)) for each in scenarios]
    assert sum(bool(made.slices) for _, made in plans) >= 10
    count_tight((each, made.cost.total) for each, made in plans if made.slices)


@pytest.mark.parametrize("applications", [1, 3])
def test_a_plan_has_a_bound_even_without_time(applications):
    made = plan(drawn(0, 40, 20, "avg", applications=applications), time_limit=0)
    assert 0 < made.lower_bound < made.cost.total


def test_the_search_over_sets_of_nodes_finds_a_steiner_tree():
    """The even corners of a cube of five dimensions, with as few odd ones as connect them."""
    graph = nx.convert_node_labels_to_integers(nx.hypercube_graph(5))
    even, odd = ([node for node in graph if node.bit_count() % 2 == rest] for rest in (0, 1))
    sets = ([*even, *hubs] for size in range(16) for hubs in combinations(odd, size))
    optimum = next(len(each) - 1 for each in sets if nx.is_connected(graph.subgraph(each)))
    steiner = Application("tree", even[0], dict.fromkeys(even[1:], 1), (), "max")
    instance = Instance(from_graph(graph, [steiner], capacity=0, price=1))
    greedy = LocalSearch(instance, CONTEXT).start(instance.substrate, instance.apps[0], None)
    links = skeleton_links(instance, instance.graph, instance.apps[0], greedy, 500_000, CONTEXT)
    assert links.sum() / 2 == optimum < greedy.cost


@pytest.mark.parametrize(("aggregate", "is_loose"), [("avg", True), ("max", False)])
def test_a_wide_gap_is_said_to_be_loose(aggregate, is_loose):
    made = plan(scenario := drawn(1, 30, 18, aggregate))
    assert (LOOSE_BOUND in summarise_plan(scenario, made)) == is_loose
    assert (LOOSE_BOUND in str(compare(scenario, ["auto"]))) == is_loose
    captions = [text.get_text() for text in plan_figure(scenario, made).texts]
    assert (LOOSE_BOUND in captions) == is_loose


def test_plans_without_the_exact_search_keep_their_bounds(monkeypatch):
    monkeypatch.setattr(choice, "NEVER_EXACT", 0)
    for seed in range(40):
        scenario = awkward_scenario(seed, (3, 5), 1 + seed % 2, chain=2, aggregates=("sum", "max"))
        scenario = with_awkward_limits(scenario, seed)
        made = plan(scenario)
        if not made.rejected:
            assert made.lower_bound <= milp_optimum(scenario) * (1 + 1e-8) + 1e-8, seed
        elif made.admission_bound < len(scenario.applications):
            assert milp_optimum(scenario) == math.inf, seed


@pytest.mark.parametrize(
    ("aggregate", "widest"), [("sum", 0.03), ("max", 0.01), ("min", 0.06), ("avg", 0.3)]
)
def test_many_sources_end_near_their_bound(aggregate, widest):
    assert plan(drawn(1, 60, 20, aggregate, chain=(3, 3))).gap <= widest


def test_entry_fees_lift_the_bound_where_few_sources_pass_a_cheap_cloudlet():
    made = plan(scenario := drawn(1, 125, 25, "sum", chain=(3, 7)))
    plain_gap = made.cost.total / every_bound(scenario)["paths"] - 1
    assert made.gap < 0.8 * plain_gap


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_that_fills_cloudlets_and_links_ends_near_its_bound(seed):
    tight = {"link_capacity": (15, 40), "capacity": (400, 800), "chain": (3, 7)}
    made = plan(drawn(seed, 8, 2, "sum", applications=24, **tight))
    assert made.rejected
    assert made.gap < 0.15


@pytest.mark.parametrize("aggregate", ["sum", "max", "min"])
def test_a_deadline_lifts_the_bound_above_the_best_plan_without_it(aggregate):
    timed = drawn(2, 60, 20, aggregate, **DEADLINE | {"slack": (1, 1)})
    untimed = replace(timed, applications=(replace(timed.applications[0], deadline=None),))
    assert plan(timed).lower_bound > plan(untimed).cost.total
