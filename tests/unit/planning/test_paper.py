"""The paper's algorithm and its two baselines."""

import subprocess
import sys

import pytest

from edgebasin import EdgebasinError, Prices, Rejection, plan
from tests.scenarios import app, scenario
from tests.unit.planning.instances import awkward_scenario, random_scenario
from tests.unit.planning.plain_paper import PlainPaper


def shape(steps, parent=None):
    """A tree without its steps' numbers and order."""
    return sorted(
        (step.node, step.functions, step.source, shape(steps, step.id))
        for step in steps
        if step.parent == parent
    )


def assert_same_as_plain(problem, seed):
    plain = PlainPaper(problem).algorithm_4()
    expected = {no.application: shape(no.steps) for no in plain if not isinstance(no, Rejection)}
    made = plan(problem, "paper")
    assert {each.application: shape(each.steps) for each in made.slices} == expected, seed


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"busy": 0.8, "rate": (10, 50)},
        {"capacity": (100, 400)},
        {"cloudlets": 0.3},
        {"link_price": lambda rng: 1, "capacity": (1000, 1000)},
        {"link_price": lambda rng: rng.choice([0, 1]), "prices": Prices(0, 0)},
    ],
    ids=["usual", "heavy", "tight", "few cloudlets", "ties", "zeros"],
)
def test_the_compiled_form_builds_the_trees_of_the_plain_form(options):
    for seed in range(15):
        assert_same_as_plain(random_scenario(seed, 25, sources=(2, 6), **options), seed)


def test_the_compiled_form_admits_what_the_plain_form_admits():
    for seed in range(150):
        assert_same_as_plain(awkward_scenario(seed, (2, 7), applications=3, sources=4), seed)


def test_more_sources_than_the_limit_are_refused():
    with pytest.raises(EdgebasinError, match=r"501 sources.*use 'auto'"):
        plan(random_scenario(0, 501, sources=(501, 501)), "paper")


FORK = scenario("a-m b-m m-d", app("x", "d", {"a": 1, "b": 2}))


def test_unshared_runs_a_chain_for_each_source_and_merges_at_the_root():
    made = plan(FORK, "unshared")
    assert made.cost.compute == pytest.approx(0.1 * 2 * (50 + 80))
    parents = [step.parent for step in made.slices[0].steps]
    assert [parent for parent in parents if parents.count(parent) > 1] == [0, 0]


def test_consolidated_runs_one_chain_on_the_path_of_a_random_source():
    hosts = set()
    for seed in range(10):
        [host] = (s for s in plan(FORK, "consolidated", seed=seed).slices[0].steps if s.functions)
        assert host.functions == ("firewall", "ids")
        hosts.add(host.node)
    assert hosts == {"a", "b"}


def test_consolidated_moves_on_to_a_cloudlet_with_room():
    problem = scenario("a-m b-m m-d", app("x", "d", {"a": 1, "b": 2}), cloudlets="b")
    for seed in range(5):
        steps = plan(problem, "consolidated", seed=seed).slices[0].steps
        assert [step.node for step in steps if step.functions] == ["b"]


@pytest.mark.parametrize("algorithm", ["consolidated", "unshared"])
def test_the_baselines_answer_every_application(algorithm):
    plans = [plan(awkward_scenario(seed, (2, 7), 3, sources=4), algorithm) for seed in range(150)]
    assert all(len(made.slices) + len(made.rejected) == 3 for made in plans)
    assert {len(made.slices) for made in plans} == {0, 1, 2, 3}


def test_the_baselines_need_no_numba(pytestconfig):
    program = """
import sys
from edgebasin.model import cost
from edgebasin.planning import api as planning
from edgebasin.scenario import plan_format
from tests.scenarios import app, scenario
planning.check_algorithm("auto")
planning.kernels_compiled()
assert planning.plan(scenario("a-b", app("x", "a", {"b": 1})), "consolidated").slices
assert not {"numba", "numpy", "networkx"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=pytestconfig.rootpath)
