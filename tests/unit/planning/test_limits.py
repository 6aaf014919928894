"""Planning under deadlines, link capacity and changing rates. `plan` validates every plan."""

import math
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest

from edgebasin import (
    Application,
    EdgebasinError,
    Function,
    InvalidPlan,
    Link,
    Network,
    Node,
    Scenario,
    from_graph,
    plan,
    to_graph,
)
from edgebasin.planning.auto import batch, column_generation, planner, solver
from edgebasin.planning.bounds import lower_bound_tables
from edgebasin.planning.rejections import Rejections
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters
from tests.unit.planning.instances import AGGREGATES, awkward_scenario, with_awkward_limits
from tests.unit.planning.oracles import milp_most_admitted, milp_optimum

RIVALS = ("paper", "consolidated", "unshared")
ALL_LIMITS = {"delay": (1, 5), "function_delay": (0, 2), "slack": (1.1, 1.6), "ratio": (0.3, 1.5)}


def limited(seed, nodes=(3, 6), **options):
    return with_awkward_limits(awkward_scenario(seed, nodes, **options), seed)


def assert_matches_the_milp(scenario, seed):
    made, optimum = plan(scenario), milp_optimum(scenario)
    assert len(made.slices) == made.admission_bound == (optimum < math.inf), seed
    if made.slices:
        assert made.cost.total == pytest.approx(optimum, rel=1e-5, abs=1e-6), seed
        assert made.lower_bound == pytest.approx(optimum, rel=2e-3, abs=1e-6), seed
        assert Rejections(scenario).cause(scenario.applications[0]) is None, seed
    return made


@pytest.mark.parametrize("aggregate", ["sum", "max", "min"])
def test_plans_bounds_and_rejections_are_those_of_the_milp(aggregate):
    outcomes = Counter()
    for seed in range(120):
        made = assert_matches_the_milp(limited(seed, chain=2, aggregates=[aggregate]), seed)
        reason = made.rejected[0].reason if made.rejected else "admitted"
        outcomes.update(word for word in ("admitted", "deadline", "link") if word in reason)
    assert len(outcomes) == 3


def test_one_table_for_layers_of_different_gains_gives_true_bounds(monkeypatch):
    """As when there is no room for more."""
    monkeypatch.setattr(lower_bound_tables, "MOST_ENTRIES", 0)
    for seed in range(200, 240):
        assert_matches_the_milp(limited(seed, chain=2, aggregates=["sum", "max", "min"]), seed)


def test_avg_lies_between_min_and_max():
    """Any tree's rates do, so what fits as max fits as avg, and what fails as min fails."""
    for seed in range(40):
        scenario = limited(seed, chain=2, aggregates=["avg"])
        low, high = (
            milp_optimum(replace(scenario, applications=(replace(each, aggregate=aggregate),)))
            for each in scenario.applications
            for aggregate in ("min", "max")
        )
        made = plan(scenario)
        assert low - 1e-5 <= (made.cost.total if made.slices else math.inf) <= high + 1e-5, seed


def test_a_batch_admits_what_the_milp_does_and_its_bounds_hold(monkeypatch):
    monkeypatch.setattr(batch, "_WORK_FOR_EACH", 2_000_000)
    missed = loose = 0
    for seed in range(40):
        scenario = limited(
            seed, (3, 4), applications=5, sources=2, chain=1, aggregates=["sum", "max", "min"]
        )
        made, most = plan(scenario), milp_most_admitted(scenario)
        assert len(made.slices) <= most <= made.admission_bound, seed
        missed, loose = missed + (len(made.slices) < most), loose + (made.admission_bound > most)
        names = {each.application for each in made.slices}
        admitted = tuple(each for each in scenario.applications if each.name in names)
        optimum = milp_optimum(replace(scenario, applications=admitted))
        assert made.lower_bound <= optimum * (1 + 1e-6) + 1e-6, seed
        for rejection in made.rejected:
            if "no plan exists" in rejection.reason:
                alone = [app for app in scenario.applications if app.name == rejection.application]
                assert milp_optimum(replace(scenario, applications=tuple(alone))) == math.inf, seed
    assert missed == 0
    assert loose <= 4


def test_the_admission_bound_of_cloudlets_alone_holds():
    for seed in range(40):
        scenario = awkward_scenario(
            seed, applications=6, sources=2, aggregates=["sum", "max", "min"]
        )
        assert plan(scenario).admission_bound >= milp_most_admitted(scenario), seed


@pytest.mark.parametrize("algorithm", RIVALS)
def test_the_papers_planners_keep_the_limits_and_still_admit(algorithm):
    plans = [plan(limited(seed, applications=4), algorithm) for seed in range(150)]
    assert sum(len(made.slices) for made in plans) > 100
    assert all(made.admission_bound is None for made in plans)


@pytest.mark.parametrize("aggregate", AGGREGATES)
def test_many_sources_meet_a_tight_deadline(aggregate):
    changes = ALL_LIMITS | {"slack": (1, 1), "link_capacity": (100, 400), "chain": (2, 2)}
    parameters = Parameters("random:40", sources=(18, 18), aggregate=aggregate, **changes)
    scenario = generate_scenario(parameters, 1)
    assert plan(scenario).slices
    assert plan(scenario, time_limit=0).slices


def test_crowded_links_admit_close_to_the_bound(monkeypatch):
    monkeypatch.setattr(batch, "_WORK_FOR_EACH", 3_000_000)
    parameters = Parameters("random:12", applications=40, sources=(2, 3), link_capacity=(15, 40))
    scenario = generate_scenario(parameters, 0)
    made = plan(scenario)
    assert len(plan(scenario, "paper").slices) < len(made.slices) <= made.admission_bound < 40
    assert made.admission_bound - len(made.slices) <= 2
    assert plan(scenario, time_limit=0).admission_bound >= made.admission_bound


def test_the_smoothed_master_admits_nearly_as_many_and_its_bound_holds(monkeypatch):
    """It otherwise serves only batches that are too large for a test."""
    monkeypatch.setattr(batch, "_WORK_FOR_EACH", 1_500_000)
    parameters = Parameters("random:12", applications=40, sources=(2, 3), link_capacity=(15, 40))
    scenario = generate_scenario(parameters, 1)
    exact = plan(scenario)
    monkeypatch.setattr(column_generation, "_MOST_SIMPLEX_SIZE", 0)
    rough = plan(scenario)
    assert len(exact.slices) - 2 <= len(rough.slices) <= exact.admission_bound < 40
    assert len(exact.slices) <= rough.admission_bound <= exact.admission_bound + 2
    for seed in range(15):
        tiny = limited(seed, (3, 4), applications=5, sources=2, chain=1, aggregates=["sum", "max"])
        assert plan(tiny).admission_bound >= milp_most_admitted(tiny), seed


def test_a_scarce_link_goes_to_the_application_that_gains_most():
    links = (Link(("a", "c"), 1, capacity=5), Link(("a", "b"), 5), Link(("b", "c"), 5))
    rates = {"first": 3, "second": 5}
    applications = tuple(Application(name, "c", {"a": rate}) for name, rate in rates.items())
    made = plan(Scenario(Network(tuple(map(Node, "abc")), links), {}, applications))
    assert made.cost.total == 5 * 1 + 3 * 10
    assert made.lower_bound > 0.95 * made.cost.total


def test_hosts_as_leaves_of_switches_without_cloudlets_change_nothing():
    """The controller's picture of a network."""
    for seed in range(6):
        parameters = Parameters(
            "random:30",
            aggregate=("sum", "max", "min")[seed % 3],
            link_capacity=(15, 60),
            **ALL_LIMITS,
        )
        scenario = generate_scenario(parameters, seed)
        [application], nodes = scenario.applications, scenario.network.nodes
        hosts = tuple(replace(node, id=f"h{node.id}") for node in nodes)
        network = Network(
            tuple(Node(node.id, 0) for node in nodes) + hosts,
            scenario.network.links + tuple(Link((node.id, f"h{node.id}"), 0) for node in nodes),
        )
        sources = {f"h{name}": rate for name, rate in application.sources.items()}
        moved = replace(application, destination=f"h{application.destination}", sources=sources)
        made = plan(replace(scenario, network=network, applications=(moved,)))
        assert made.cost.total == pytest.approx(plan(scenario).cost.total, rel=2e-3), seed
        assert not made.slices or made.cost.total <= 1.002 * made.lower_bound, seed


def two_ways(sources, deadline=None, chain=(), quick=None, slow=None, cloudlet="abcd"):
    """From a to d: quickly and dearly through b, or slowly and cheaply through c."""
    links = (
        *(Link(ends, 1, delay=5, capacity=quick) for ends in (("a", "b"), ("b", "d"))),
        *(Link(ends, 0.1, delay=20, capacity=slow) for ends in (("a", "c"), ("c", "d"))),
        Link(("e", "a"), 0),
    )
    nodes = tuple(Node(name, 1000 * (name in cloudlet)) for name in "abcde")
    application = Application("x", "d", sources, chain, deadline=deadline)
    return Scenario(Network(nodes, links), {"f": Function(10, 50, delay=4)}, (application,))


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (
            two_ways({"a": 1, "b": 1}, 13, ("f",)),
            "source 'a' needs at least 14 ms (4 of them in functions), and the deadline is 13",
        ),
        (
            two_ways({"a": 1}, 30, ("f",), cloudlet="c"),
            "needs at least 44 ms (4 of them in functions) by way of a cloudlet",
        ),
        (two_ways({"a": 3}, 30, quick=2), "needs at least 40 ms over the links that have room"),
        (two_ways({"a": 3}, quick=2, slow=2.5), "those, from 'c' to 'd', has 2.5 free"),
        (
            two_ways({"a": 3, "e": 3}, quick=4, slow=1),
            "must send at least 6 over 2 links with 5 free",
        ),
        (
            two_ways({"a": 3, "e": 3}, 30, quick=4),
            "no plan exists within the deadline of 30 ms, as the fast paths have too little "
            "capacity; there is a plan that takes 40 ms",
        ),
        (
            two_ways({"a": 3, "e": 3}, quick=5, slow=2),
            "no plan exists within the links' capacity; without that limit the cheapest tree sends",
        ),
    ],
)
def test_a_rejection_says_what_to_change(scenario, reason):
    made = plan(scenario)
    assert reason in made.rejected[0].reason
    assert made.admission_bound == 0


def test_only_a_proof_says_that_no_plan_exists(monkeypatch):
    monkeypatch.setattr(solver, "is_small", lambda *_: False)
    monkeypatch.setattr(planner, "USUAL", replace(solver.USUAL, rounds=5))
    for algorithm in ("auto", *RIVALS):
        made = plan(two_ways({"a": 3, "e": 3}, quick=5, slow=2), algorithm)
        assert made.rejected[0].reason.startswith("found no"), algorithm
        assert made.admission_bound != 0


def test_a_plug_in_that_ignores_a_limit_is_refused():
    careless = plan(two_ways({"a": 3}))
    for scenario, message in (
        (two_ways({"a": 3}, 30), "takes 40 ms, and the deadline is 30"),
        (two_ways({"a": 3}, slow=2), "is over capacity"),
    ):
        with pytest.raises(InvalidPlan, match=message):
            plan(scenario, lambda _: careless.slices)


def test_a_graph_gives_its_limits_only_on_request():
    graph = to_graph(two_ways({"a": 1}, quick=4).network)
    assert graph.edges["b", "a"] == {"price": 1, "delay": 5, "capacity": 4}
    graph.graph.clear()  # as if from elsewhere
    assert not any(link.capacity or link.delay for link in from_graph(graph, []).network.links)
    again = from_graph(graph, [], delay="delay", link_capacity="capacity")
    assert nx.utils.edges_equal(to_graph(again.network).edges(data=True), graph.edges(data=True))
    with pytest.raises(EdgebasinError, match="delay='latency', but no edge has that attribute"):
        from_graph(graph, [], delay="latency")


def test_a_chain_that_raises_the_rate_without_end_is_refused():
    scenario = replace(
        two_ways({"a": 1}, chain=("f",) * 40), functions={"f": Function(1, 1, ratio=1e9)}
    )
    with pytest.raises(EdgebasinError, match="its chain raises the rate beyond"):
        plan(scenario)


def test_highs_is_not_loaded_unless_applications_compete_under_limits():
    program = (
        "import sys, edgebasin; from edgebasin.scenario.generating import *;"
        "few = Parameters('ring:4', applications=9, capacity=(200, 300));"
        "assert edgebasin.plan(generate_scenario(few)).rejected;"
        "assert 'highspy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
