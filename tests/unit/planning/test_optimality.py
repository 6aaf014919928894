"""`auto` against optima that were found without it. `plan` itself validates every plan."""

import math
from itertools import combinations

import pytest

from edgebasin import Prices, plan
from edgebasin.planning.auto import exact_search
from edgebasin.planning.auto.exact_search import ExactSearch
from edgebasin.planning.bounds import average_bound
from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance
from edgebasin.planning.kernels.lower_bounds import price_functions
from tests.unit.planning.instances import AGGREGATES, awkward_scenario, random_scenario
from tests.unit.planning.oracles import brute_force, milp_optimum, recursion_bracket

ROUNDING = 1e-7


def assert_optimal(made, optimum, seed):
    assert bool(made.slices) == (optimum < math.inf), seed
    if made.slices:
        assert made.cost.total == pytest.approx(optimum, rel=1e-6, abs=ROUNDING), seed
        assert made.lower_bound == pytest.approx(optimum, rel=2e-3, abs=ROUNDING), seed


@pytest.mark.parametrize("aggregate", AGGREGATES)
def test_one_application_costs_what_brute_force_finds(aggregate):
    outcomes = set()
    for seed in range(150):
        scenario = awkward_scenario(seed, aggregates=[aggregate])
        made = plan(scenario)
        assert_optimal(made, brute_force(scenario, scenario.applications), seed)
        outcomes.add(made.rejected[0].reason.split()[0] if made.rejected else "admitted")
    assert outcomes >= {"admitted", "source", "not"}  # unreachable, and not enough capacity


def test_nested_averages_cost_what_brute_force_finds():
    for seed in range(30):
        scenario = awkward_scenario(seed, (4, 4), sources=5, chain=1, aggregates=["avg"])
        assert_optimal(plan(scenario), brute_force(scenario, scenario.applications), seed)


@pytest.mark.parametrize("aggregate", ["sum", "max", "min"])
def test_one_application_costs_what_the_milp_finds(aggregate):
    for seed in range(20):
        scenario = awkward_scenario(seed, (5, 8), sources=4, chain=2, aggregates=[aggregate])
        assert_optimal(plan(scenario), milp_optimum(scenario), seed)


def test_the_two_oracles_agree():
    for seed in range(30):
        scenario = awkward_scenario(seed, aggregates=["sum", "max", "min"])
        expected = brute_force(scenario, scenario.applications)
        assert milp_optimum(scenario) == pytest.approx(expected, rel=1e-6, abs=1e-6), seed


def test_a_batch_admits_all_that_fit_and_its_bounds_hold():
    excess = []
    for seed in range(80):
        scenario = awkward_scenario(seed, (2, 3), applications=3, sources=2, chain=2)
        made, by_name = plan(scenario), {each.name: each for each in scenario.applications}
        for larger in combinations(scenario.applications, len(made.slices) + 1):
            assert brute_force(scenario, larger) == math.inf, seed
        for each in made.slices:
            assert each.lower_bound <= brute_force(scenario, [by_name[each.application]]) + ROUNDING
        optimum = brute_force(scenario, [by_name[each.application] for each in made.slices])
        assert made.lower_bound <= optimum + ROUNDING, seed
        assert made.cost.total >= optimum - ROUNDING, seed
        excess.append(made.cost.total > optimum + ROUNDING)
    assert sum(excess) <= 4


def test_the_recursion_brackets_what_brute_force_finds():
    for seed in range(40):
        scenario = awkward_scenario(seed, aggregates=["sum", "max", "min"])
        if (optimum := brute_force(scenario, scenario.applications)) < math.inf:
            low, high = recursion_bracket(scenario)
            assert low - ROUNDING <= optimum <= high + ROUNDING, seed


def unaided_search(scenario):
    """The exact search with no first tree, behind which a false bound could otherwise hide."""
    instance = Instance(scenario)
    [app] = instance.apps
    upper_bound = price_functions(instance.cloudlets, app, instance.routes(app.destination))
    search = ExactSearch(instance, instance.substrate, app, None, upper_bound, PlanContext())
    search.run(work_limit=20_000_000)
    return search


@pytest.mark.parametrize("aggregate", AGGREGATES)
@pytest.mark.parametrize(
    "options",
    [{}, {"busy": 0.8}, {"rate": (10, 50)}, {"cloudlets": 0.2, "prices": Prices(0.1, 0)}],
    ids=["usual", "busy", "fast", "few linear cloudlets"],
)
def test_plans_and_bounds_agree_with_a_plain_recursion(aggregate, options):
    if aggregate == "avg":
        options = options | {"rate": options.get("rate", (6,))[-1:] * 2}
    for nodes, sources in ((70, 7), (55, 8), (40, 9)):
        scenario = random_scenario(
            nodes, nodes, sources=(sources, sources), chain=(2, 4), aggregate=aggregate, **options
        )
        low, high = recursion_bracket(scenario)
        assert high <= 1.001 * low, "the recursion must pin the optimum down"
        made, search = plan(scenario), unaided_search(scenario)
        for cost, bound in (
            (made.cost.total, made.lower_bound),
            (search.best.cost, search.lower_bound),
        ):
            assert low - ROUNDING <= cost <= 1.002 * high, nodes
            assert low / 1.002 <= bound <= high + ROUNDING, nodes


@pytest.mark.parametrize("aggregate", ["sum", "max", "min"])
def test_twelve_sources_are_within_a_fifth_of_a_percent_of_the_recursion(aggregate):
    scenario = random_scenario(12, 16, sources=(12, 12), chain=(1, 1), aggregate=aggregate)
    made, (low, high) = plan(scenario), recursion_bracket(scenario)
    assert low - ROUNDING <= made.cost.total <= 1.002 * made.lower_bound
    assert made.lower_bound <= high + ROUNDING


@pytest.mark.parametrize("aggregate", ["sum", "max", "min"])
def test_tables_for_every_layer_give_true_bounds(aggregate, monkeypatch):
    """The search seldom asks for them by itself."""
    fill = ExactSearch._fill_tables
    monkeypatch.setattr(ExactSearch, "_fill_tables", lambda search, depth: fill(search, 4))
    scenario = random_scenario(
        5, 40, sources=(7, 7), chain=(3, 3), aggregate=aggregate, rate=(10, 50), cloudlets=0.3
    )
    search, (low, high) = unaided_search(scenario), recursion_bracket(scenario)
    assert search.unproven == 0
    assert low - ROUNDING <= search.lower_bound <= high + ROUNDING


def test_a_search_that_outgrows_its_arrays_loses_nothing(monkeypatch):
    monkeypatch.setattr(exact_search, "_FIRST_LABELS", 8)
    for seed in range(40):
        scenario = awkward_scenario(seed)
        if (optimum := brute_force(scenario, scenario.applications)) < math.inf:
            assert unaided_search(scenario).best.cost == pytest.approx(optimum, abs=ROUNDING), seed


def test_a_search_that_runs_out_of_room_keeps_a_true_bound(monkeypatch):
    monkeypatch.setattr(exact_search, "_FIRST_LABELS", 16)
    scenario = random_scenario(0, 40, sources=(7, 7), aggregate="max")
    (_, high), cut_short = recursion_bracket(scenario), []
    for most in (64, 128, 256, 512):
        monkeypatch.setattr(exact_search, "_MOST_LABELS", most)
        search = unaided_search(scenario)
        assert search.lower_bound <= high + ROUNDING, most
        cut_short.append(search.exhausted and search.lower_bound > 0)
    assert any(cut_short)


def test_thorough_never_undercuts_the_bound_of_auto():
    for seed in range(8):
        scenario = random_scenario(seed, 25, sources=(4, 6), aggregate="avg")
        quick, proven = plan(scenario), plan(scenario, "thorough")
        assert quick.lower_bound - ROUNDING <= proven.cost.total <= quick.cost.total + ROUNDING
        assert proven.lower_bound == pytest.approx(proven.cost.total, rel=2e-3)


def shape_bound(scenario, upper_bound):
    """With no tree to hide behind, and no label searched."""
    instance = Instance(scenario)
    [app] = instance.apps
    price_functions(instance.cloudlets, app, instance.routes(app.destination))
    tables = ExactSearch(
        instance, instance.substrate, app, None, upper_bound, PlanContext()
    )._fill_tables(1)
    return average_bound.average_bound(instance, instance.graph, app, tables, upper_bound)


def test_the_bound_on_the_shapes_of_avg_never_passes_brute_force():
    for seed in range(60):
        scenario = awkward_scenario(seed, (3, 4), sources=4, chain=1, aggregates=["avg"])
        if (optimum := brute_force(scenario, scenario.applications)) < math.inf:
            assert shape_bound(scenario, 2 * optimum + 1) <= optimum + ROUNDING, seed


@pytest.mark.parametrize("options", [{}, {"chain": (0, 0)}, {"prices": Prices(0.001, 0)}])
def test_the_bound_on_the_shapes_of_avg_is_true_and_close(options, monkeypatch):
    for seed in range(6):
        scenario = random_scenario(seed, 20, sources=(7, 7), aggregate="avg", **options)
        best = plan(scenario, "thorough").cost.total
        assert 0.93 * best <= shape_bound(scenario, 1.5 * best) <= best + ROUNDING, seed
    monkeypatch.setattr(average_bound, "_MOST_STATES", 100)
    assert shape_bound(scenario, 1.5 * best) <= best + ROUNDING
