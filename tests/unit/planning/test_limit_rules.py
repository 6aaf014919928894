"""Deadlines, link capacity and changing rates in the model: usage, validation and warnings."""

from dataclasses import replace

import pytest

from edgebasin import (
    Application,
    Function,
    InvalidPlan,
    Link,
    Network,
    Node,
    Plan,
    Scenario,
    Slice,
    Step,
    plan_cost,
    slice_usage,
    validate,
)
from edgebasin.model.ledger import loaded_network
from edgebasin.model.warnings import deadline_warnings

# From a and b out to the cloudlet c, and back through b to a.
TREE = Slice(
    "x",
    (
        Step(0, "a", None),
        Step(1, "b", 0),
        Step(2, "c", 1, ("grow", "shrink")),
        Step(3, "b", 2, source=True),
        Step(4, "a", 3, source=True),
    ),
)


def line(deadline=None, **far_link):
    links = (
        Link(("a", "b"), 1, delay=2),
        Link(("c", "b"), 1, delay=5, **far_link),
        Link(("b", "c"), 1, delay=99, capacity=0),  # as cheap, but listed later
    )
    return Scenario(
        Network((Node("a", 0), Node("b", 0), Node("c")), links),
        {"grow": Function(10, 5, ratio=3, delay=1), "shrink": Function(1, 5, ratio=0.25)},
        (Application("x", "a", {"a": 1, "b": 3}, ("grow", "shrink"), deadline=deadline),),
    )


def check(scenario, **stated):
    validate(scenario, Plan("mine", plan_cost(scenario, [TREE]), (TREE,), **stated))


def test_usage_follows_rates_and_delays_through_the_chain():
    usage = slice_usage(line(), line().applications[0], TREE)
    assert (usage.function_rates[2], usage.rates[2]) == ((4, 12, 3), 3)
    assert usage.instances[2] == (1, 3)
    assert usage.link_load == {("a", "b"): 1, ("b", "c"): 4, ("c", "b"): 3, ("b", "a"): 3}
    assert (usage.delays, usage.delay, usage.transfer) == ({"a": 15, "b": 13}, 15, 11)


def test_limits_may_be_met_exactly():
    check(line(15, capacity=5, used=(2, 1)), admission_bound=1)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (line(14.9), "source 'a' takes 15 ms, and the deadline is 14.9"),
        (line(capacity=3.5), "from 'b' to 'c' is over capacity: the plan sends 4, and 3.5 is free"),
        (line(capacity=5, used=(2.5, 0)), "from 'c' to 'b' is over capacity"),
    ],
)
def test_each_limit_is_enforced(scenario, message):
    with pytest.raises(InvalidPlan, match=message):
        check(scenario)


def test_an_admission_bound_below_the_plan_is_refused():
    with pytest.raises(InvalidPlan, match="admission bound 0 is below the 1"):
        check(line(), admission_bound=0)


def test_a_loaded_network_holds_what_running_slices_take_and_gives_it_back():
    scenario = line(capacity=7)
    usage = slice_usage(scenario, scenario.applications[0], TREE)
    loaded = loaded_network(scenario.network, usage.load, usage.link_load)
    assert [link.used for link in loaded.links] == [None, (3, 4), None]
    assert loaded.by_id["c"].used == 13
    with pytest.raises(InvalidPlan, match="sends 4, and 3 is free"):
        check(replace(scenario, network=loaded))
    back = ({key: -value for key, value in each.items()} for each in (usage.load, usage.link_load))
    assert loaded_network(loaded, *back) == scenario.network


def test_a_deadline_without_link_delays_is_warned_of():
    timed = line(20)
    bare = replace(timed.network, links=(Link(("a", "b")),))
    [warning] = deadline_warnings(bare, timed.applications)
    assert warning.startswith("'x' has a deadline, but no link has a delay")
    assert not deadline_warnings(timed.network, timed.applications)
    assert not deadline_warnings(bare, line().applications)
