"""The cost, the validator and the reasons for a rejection."""

import math
from dataclasses import replace

import pytest

from edgebasin import (
    Cost,
    Function,
    InvalidPlan,
    Rejection,
    Slice,
    Step,
    plan,
    plan_cost,
    plan_from_json,
    slice_usage,
    validate,
)
from edgebasin.model.cost import instance_count
from tests.scenarios import app, scenario


def test_each_part_of_the_cost(gauges, stored):
    cost = plan_cost(gauges, plan_from_json(stored).slices)
    assert cost.compute == 0.5 * (2 * 10 + 20)
    assert cost.transfer == 2 * 1 + 4 * 0.5 + 6 * 2
    assert cost.balance == pytest.approx(100 * (2 - math.sqrt(2)))


@pytest.mark.parametrize(
    ("aggregate", "rates"),
    [("sum", (12, 3)), ("max", (9, 2)), ("min", (1, 1)), ("avg", (5.25, 1.5))],
)
def test_rates_merge_step_by_step_over_the_cheapest_parallel_link(aggregate, rates):
    line = scenario("a-b:1 b-c:3 b-c:2", app("x", "c", {"a": 1, "b": 2, "c": 9}, "", aggregate))
    steps = (Step(0, "c", None, (), True), Step(1, "b", 0, (), True), Step(2, "a", 1, (), True))
    usage = slice_usage(line, line.applications[0], Slice("x", steps))
    assert (usage.rates[0], usage.rates[1]) == rates
    assert usage.transfer == 1 + 2 * rates[1]


def test_rounding_errors_need_no_extra_instance():
    assert instance_count(Function(1, 0.3), 0.1 + 0.2) == 1
    assert instance_count(Function(1, 0.3), 0.300001) == 2


CHAIN = ("filter", "codec")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({3: Step(2, "west", 1, (), True)}, "same id"),
        ({3: Step(3, "west", None, (), True)}, "2 have none"),
        ({0: Step(0, "east", None)}, "must be the destination 'town'"),
        ({3: Step(3, "west", 9, (), True)}, "step 9, does not exist"),
        ({1: Step(1, "mill", 2, CHAIN)}, "loop"),
        ({1: Step(1, "mill", 0, CHAIN, True)}, "not one of its sources"),
        ({3: Step(3, "east", 1, (), True)}, "second time"),
        ({3: Step(3, "west", 1)}, "'west' never enters"),
        ({4: Step(4, "mars", 1)}, "step 4 on 'mars': the network has no such node"),
        ({4: Step(4, "mill", 1)}, "runs no function"),
        ({3: Step(3, "west", 0, (), True)}, "no link leads to its parent on 'town'"),
        ({4: Step(4, "town", 1)}, "carries no stream"),
        ({1: Step(1, "mill", 0, CHAIN[::-1])}, "come next"),
        ({0: Step(0, "town", None, ("codec",))}, "the chain is complete"),
        ({1: Step(1, "mill", 0, CHAIN[:1])}, "without passing 'codec'"),
        ({3: Step(3, "west", 1, CHAIN[:1], True)}, "passed different functions"),
        ({3: Step(3, "west", 4, (), True), 4: Step(4, "mill", 2, CHAIN[:1])}, "its own source"),
        (
            {0: Step(0, "town", None, CHAIN[1:]), 1: Step(1, "mill", 0, CHAIN[:1])},
            "on 'town': it runs 'codec', but the node's capacity is 0",
        ),
    ],
)
def test_each_rule_of_a_tree_is_enforced(gauges, stored, changes, message):
    good = plan_from_json(stored)
    steps = dict(enumerate(good.slices[0].steps)) | changes
    with pytest.raises(InvalidPlan, match=message):
        validate(gauges, replace(good, slices=(Slice("gauges", tuple(steps.values())),)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rejected": ()}, "'buoys' is neither planned nor rejected"),
        ({"rejected": (Rejection("gauges", ""),)}, "2 times"),
        ({"rejected": (Rejection("ships", ""),)}, "no application 'ships'"),
        ({"cost": Cost(20, 15, 58.578644)}, "transfer cost is 16, but the plan says 15"),
        ({"lower_bound": 95.0}, "above the plan's own cost"),
        ({"lower_bound": math.nan}, "above the plan's own cost"),
    ],
)
def test_each_rule_of_a_plan_is_enforced(gauges, stored, changes, message):
    with pytest.raises(InvalidPlan, match=message):
        validate(gauges, replace(plan_from_json(stored), **changes))


def test_capacity_is_shared_between_applications(gauges, stored):
    good, first = plan_from_json(stored), gauges.applications[0]
    twins = replace(gauges, applications=(first, replace(first, name="twin")))
    slices = (*good.slices, replace(good.slices[0], application="twin"))
    with pytest.raises(InvalidPlan, match="takes 80 MHz, and 40 are free"):
        validate(twins, replace(good, slices=slices, rejected=()))


@pytest.mark.parametrize("algorithm", ["auto", "paper", "consolidated", "unshared"])
@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (scenario("a-b c", app("x", "a", {"c": 1})), "source 'c' is unreachable"),
        (scenario("a-b c", app("x", "a", {"b": 1}), cloudlets="c"), "no cloudlet is connected"),
        (scenario("a-b", app("x", "a", {"b": 1e4}, "slow")), "'slow' needs 50000 MHz"),
        (scenario("a", app("x", "a", {"a": 6e3}, "slow slow")), "no placement of the chain"),
    ],
)
def test_a_rejection_names_its_cause(algorithm, problem, reason):
    made = plan(problem, algorithm)
    assert reason in made.rejected[0].reason
    assert made.cost.total == 0
