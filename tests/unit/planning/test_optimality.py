"""`auto` against optima that were found without it. `plan` itself validates every plan."""

import math
from itertools import combinations

import pytest

from edgebasin import plan
from tests.unit.planning.instances import AGGREGATES, awkward_scenario, random_scenario
from tests.unit.planning.oracles import brute_force, milp_optimum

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


@pytest.mark.parametrize("aggregate", ["sum", "max", "min"])
@pytest.mark.parametrize("options", [{}, {"busy": 0.8}, {"rate": (10, 50)}, {"cloudlets": 0.1}])
def test_up_to_twelve_sources_are_proven_within_a_fifth_of_a_percent(aggregate, options):
    for sources in (2, 5, 8, 12):
        scenario = random_scenario(
            sources, 60, sources=(sources, sources), aggregate=aggregate, **options
        )
        made = plan(scenario)
        assert made.slices
        assert made.cost.total <= 1.002 * made.lower_bound, sources


def test_thorough_never_undercuts_the_bound_of_auto():
    for seed in range(8):
        scenario = random_scenario(seed, 25, sources=(4, 6), aggregate="avg")
        quick, proven = plan(scenario), plan(scenario, "thorough")
        assert quick.lower_bound - ROUNDING <= proven.cost.total <= quick.cost.total + ROUNDING
        assert proven.lower_bound == pytest.approx(proven.cost.total, rel=2e-3)
