"""Planning where nodes differ in price, tags and resources. `plan` validates every plan."""

import math
import os
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import pytest

from edgebasin import Application, Function, InvalidPlan, Link, Network, Node, Scenario, plan
from edgebasin.model.plans import Slice, Step
from edgebasin.planning.auto import batch, column_generation, planner, solver
from edgebasin.planning.bounds import choice, lower_bound_tables
from edgebasin.planning.rejections import Rejections
from edgebasin.planning.rerouting import Anchor, reroute
from tests.unit.planning.instances import (
    awkward_scenario,
    with_awkward_limits,
    with_unlike_nodes,
    with_values,
)
from tests.unit.planning.oracles import (
    brute_force,
    milp_most_admitted,
    milp_most_value,
    milp_optimum,
)

ALGORITHMS = ("auto", "paper", "consolidated", "unshared")
EXACT = ["sum", "sum", "max", "min"]
MORE = int(os.environ.get("EDGEBASIN_TEST_SEEDS", "1"))  # multiplies the number of seeds


def line(nodes, functions, **application):
    """From the first node to the last."""
    names = [node.id for node in nodes]
    links = tuple(Link(ends, 1) for ends in pairwise(names))
    keys = {"sources": {names[0]: 5}, "chain": tuple(functions)} | application
    return Scenario(Network(tuple(nodes), links), functions, (Application("x", names[-1], **keys),))


def hosts(made):
    return {name: step.node for step in made.slices[0].steps for name in step.functions}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_function_without_demand_still_needs_a_cloudlet(algorithm):
    free = {"f": Function(0, 50)}
    scenario = line([Node("a", 0), Node("b", 10, used=10), Node("c", 0)], free)
    assert hosts(plan(scenario, algorithm)) == {"f": "b"}
    assert hosts(reroute(scenario, {"a": (Anchor(0, "b"),)})) == {"f": "b"}
    assert reroute(scenario, {"a": (Anchor(0, "c"),)}) is None
    [rejection] = plan(line([Node("a", 0), Node("c", 0)], free), algorithm).rejected
    assert "no cloudlet is connected" in rejection.reason


def test_the_validator_refuses_a_function_on_a_bare_switch():
    scenario = line([Node("a", 0), Node("b")], {"f": Function(0, 50)})
    steps = (Step(0, "b", None), Step(1, "a", 0, ("f",), source=True))
    with pytest.raises(InvalidPlan, match="it runs 'f', but the node's capacity is 0"):
        plan(scenario, lambda _: [Slice("x", steps)])


def unlike(seed, nodes=(3, 5), limits=True, **options):
    scenario = awkward_scenario(seed, nodes, **{"chain": 2, "aggregates": EXACT} | options)
    return with_unlike_nodes(with_awkward_limits(scenario, seed) if limits else scenario, seed)


def assert_optimal(scenario, optimum, seed):
    made = plan(scenario)
    assert len(made.slices) == made.admission_bound == (optimum < math.inf), seed
    if made.slices:
        assert made.cost.total == pytest.approx(optimum, rel=1e-5, abs=1e-6), seed
        assert made.lower_bound == pytest.approx(optimum, rel=2e-3, abs=1e-6), seed
        assert Rejections(scenario).cause(scenario.applications[0]) is None, seed
    return len(made.slices)


@pytest.mark.parametrize("key", ["price", "tags", "resources", "at", "replies"])
def test_each_key_gives_the_optimum_of_the_milp(key):
    outcomes = Counter()
    for seed in range(30 * MORE):
        aggregates = ["sum"] if key == "replies" else EXACT
        plain = awkward_scenario(seed, (3, 5), chain=2, aggregates=aggregates, room=20)
        plain = with_awkward_limits(plain, seed) if seed % 2 else plain
        scenario = with_unlike_nodes(plain, seed, [key])
        optimum = milp_optimum(scenario)
        assert_optimal(scenario, optimum, seed)
        without = plan(plain)
        outcomes[bool(without.slices) and optimum != pytest.approx(without.cost.total)] += 1
    assert outcomes[True] >= 4  # the key changed the answer


@pytest.mark.parametrize("layers", ["each", "one"])
def test_all_keys_and_limits_together_give_the_optimum_of_the_milp(layers, monkeypatch):
    if layers == "one":  # as when there is no room for a table each
        monkeypatch.setattr(lower_bound_tables, "MOST_ENTRIES", 0)
    seeds = range(layers == "one", 100 * MORE, 2)
    scenarios = {seed: unlike(seed, room=20) for seed in seeds}
    assert sum(assert_optimal(s, milp_optimum(s), seed) for seed, s in scenarios.items()) > 15


def test_avg_gives_the_optimum_of_brute_force():
    scenarios = [unlike(seed, (2, 4), False, aggregates=["avg"]) for seed in range(60 * MORE)]
    optima = [brute_force(each, each.applications) for each in scenarios]
    assert sum(map(assert_optimal, scenarios, optima, range(len(optima)))) > 20


def test_without_the_exact_search_the_bounds_hold_and_nearly_all_optima_are_found(monkeypatch):
    monkeypatch.setattr(choice, "NEVER_EXACT", 0)
    monkeypatch.setattr(planner, "USUAL", replace(solver.USUAL, rounds=60))
    missed = 0
    for seed in range(1000, 1000 + 80 * MORE):
        if seed % 4:
            optimum = milp_optimum(scenario := unlike(seed, room=20))
        else:
            scenario = unlike(seed, (2, 4), False, aggregates=["avg"])
            optimum = brute_force(scenario, scenario.applications)
        made = plan(scenario)
        assert made.admission_bound >= (optimum < math.inf), seed
        assert (made.lower_bound or 0) <= optimum * (1 + 1e-6) + 1e-6, seed
        missed += (made.cost.total if made.slices else math.inf) > optimum * 1.001 + 1e-6
    assert missed <= MORE


@pytest.mark.parametrize("master", ["simplex", "smoothed"])
def test_a_batch_admits_the_value_of_the_milp_and_its_bounds_hold(master, monkeypatch):
    monkeypatch.setattr(batch, "_WORK_FOR_EACH", 1_000_000)
    if master == "smoothed":
        monkeypatch.setattr(column_generation, "_MOST_SIMPLEX_SIZE", 0)
    missed = crowded = 0
    for seed in range((30 if master == "simplex" else 10) * MORE):
        scenario = unlike(seed, (3, 4), seed % 3 > 0, applications=5, sources=2, chain=1)
        scenario = with_values(scenario, seed)
        made, most = plan(scenario), milp_most_value(scenario)
        names = {each.application for each in made.slices}
        admitted = tuple(each for each in scenario.applications if each.name in names)
        value = sum(each.value for each in admitted)
        assert value - 1e-6 <= most <= made.value_bound + 1e-6, seed
        assert milp_most_admitted(scenario) <= made.admission_bound, seed
        optimum = milp_optimum(replace(scenario, applications=admitted))
        assert made.lower_bound <= optimum * (1 + 1e-6) + 1e-6, seed
        missed += value < most - 1e-6
        crowded += made.value_bound < sum(each.value for each in scenario.applications)
    assert missed <= MORE // 10
    assert crowded > 4


def test_one_dear_application_takes_the_place_of_two_cheap_ones():
    rates = {"small": (1, 3), "little": (1, 3), "large": (2, 7)}
    applications = tuple(
        Application(name, "a", {"a": rate}, ("f",), value=value)
        for name, (rate, value) in rates.items()
    )
    scenario = Scenario(Network((Node("a", 20),)), {"f": Function(10, 1)}, applications)
    made = plan(scenario)
    assert [each.application for each in made.slices] == ["large"]
    assert (made.value_bound, made.admission_bound) == (7, 2)
    with pytest.raises(InvalidPlan, match="the value bound 6 is below the plan's own 7"):
        plan(scenario, lambda _: replace(made, value_bound=6))


@pytest.mark.parametrize("algorithm", ALGORITHMS[1:])
def test_the_papers_planners_keep_every_rule_and_still_admit(algorithm):
    places = Counter()
    for seed in range(200 * MORE):
        scenario = unlike(seed, (3, 6), seed % 2, applications=4, chain=3, room=30)
        for each in plan(scenario, algorithm).slices:
            names = {name for step in each.steps for name in step.functions}
            places.update(scenario.functions[name].at for name in names)
    assert min(places[at] for at in ("anywhere", "source", "destination")) > 10


GPU = Node("b", 100, tags=("gpu",), resources={"memory": 256})
BIG = Node("c", 1000, resources={"memory": 1024})


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"requires": ("GPU",)}, "which function 'f' requires; did you mean 'gpu'"),
        ({"resources": {"memroy": 1}}, "which function 'f' needs; did you mean 'memory'"),
        ({"requires": ("tpu",)}, "no cloudlet has the tag tpu, which function 'f' requires"),
        (
            {"requires": ("gpu",), "resources": {"memory": 512}},
            "no node with the tag gpu has 512 of memory free, which function 'f' needs",
        ),
        ({"resources": {"disk": 1}}, "no node has 1 of disk free"),
        (
            {"requires": ("gpu",), "demand": 200},
            "needs 200 MHz on one cloudlet with the tag gpu, and the most that is free is 100",
        ),
        (
            {"at": "source", "requires": ("gpu",)},
            "function 'f' must run at source 'a', but the node lacks the tag gpu",
        ),
        (
            {"at": "destination", "resources": {"memory": 2048}},
            "destination 'c' needs 2048 of memory for 'f', and has 1024 free",
        ),
    ],
)
def test_a_rejection_names_its_cause(algorithm, keys, reason):
    scenario = line([Node("a"), GPU, BIG], {"f": replace(Function(10, 50), **keys)})
    assert reason in plan(scenario, algorithm).rejected[0].reason


def test_a_rejection_names_the_detour_or_the_replies_that_do_not_fit():
    links = (Link(("a", "c"), delay=1, capacity=8), Link(("c", "b"), delay=20))
    network, functions = (
        Network((Node("a"), GPU, BIG), links),
        {"f": Function(1, 50, requires=("gpu",))},
    )
    for keys, reason in (
        ({"deadline": 30}, "needs at least 41 ms by way of a node that can run 'f'"),
        ({"protocol": "tcp", "replies": 2}, "source 'a' gets at least 10 of replies"),
    ):
        application = Application("x", "c", {"a": 5}, ("f",), **keys)
        assert reason in plan(Scenario(network, functions, (application,))).rejected[0].reason


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"requires": ("gpu", "safe")}, "it runs 'f', but the node lacks the tag safe"),
        (
            {"resources": {"memory": 257}},
            "'b' has too little memory: the plan takes 257, and it has",
        ),
        ({"demand": 101}, "'b' is over capacity: the plan takes 101 MHz, and 100 are free"),
        ({"at": "source"}, "step 2 on 'a': it sends before 'f', which must run at the source"),
        ({"at": "destination"}, "it runs 'f', but that must run at the destination 'c'"),
    ],
)
def test_the_validator_refuses_a_function_in_the_wrong_place(keys, message):
    scenario = line([Node("a"), GPU, BIG], {"f": replace(Function(10, 50), **keys)})
    steps = (Step(0, "c", None), Step(1, "b", 0, ("f",)), Step(2, "a", 1, source=True))
    with pytest.raises(InvalidPlan, match=message):
        plan(scenario, lambda _: [Slice("x", steps)])


def test_rerouting_replaces_a_lost_function_where_it_may_run_and_gives_a_new_source_its_own():
    functions = {"f": Function(1, 50, at="source"), "g": Function(1, 50, requires=("gpu",))}
    scenario = line([GPU, Node("a"), Node("e"), BIG], functions, sources={"a": 1, "e": 1})
    made = reroute(scenario, {"a": (Anchor(0, "a"), Anchor(1, ""))})
    running = sorted(
        (step.node, *step.functions) for step in made.slices[0].steps if step.functions
    )
    assert running == [("a", "f"), ("b", "g"), ("e", "f")]
