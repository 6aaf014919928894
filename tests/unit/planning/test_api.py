"""The Python API, and algorithms that plug into it."""

import doctest
import math
import re
import sys
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import edgebasin
from edgebasin import (
    Application,
    EdgebasinError,
    Function,
    Link,
    Network,
    Node,
    Prices,
    Rejection,
    Scenario,
    Slice,
    Step,
    from_graph,
    plan,
    to_graph,
)
from edgebasin.model.plans import optimality_gap
from edgebasin.planning.algorithms import BUILT_IN, algorithm_names
from tests.scenarios import app, scenario

PAIR = scenario("a-b", app("x", "a", {"b": 2}, ""))


@pytest.fixture
def manual(pytestconfig):
    return (pytestconfig.rootpath / "docs/python.md").read_text()


def test_every_public_name_loads_and_is_documented(manual):
    for name in edgebasin.__all__:
        assert getattr(edgebasin, name).__name__ == name
        assert f"`{name}" in manual
    assert not hasattr(edgebasin, "Solver")


def test_the_examples_of_the_manual_run(manual, gauges, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, names)
    assert names["plan"].lower_bound == pytest.approx(names["plan"].cost.total)
    made = plan(names["scenario"], names["at_destination"])
    assert made.cost.total > names["plan"].cost.total
    assert len(plan(gauges, names["at_destination"]).rejected) == 2


def test_the_example_in_the_docstring_of_plan_runs():
    [example] = doctest.DocTestFinder().find(plan, globs={})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


@pytest.mark.parametrize(
    ("cost", "bound", "gap"), [(3, 2, 0.5), (2, 2, 0), (2, 2.1, 0), (0, 0, 0), (1, 0, math.inf)]
)
def test_the_gap_is_a_share_of_the_bound(cost, bound, gap):
    assert optimality_gap(cost, bound) == gap


def test_a_multigraph_with_numbered_nodes_goes_in_and_comes_out():
    graph = nx.MultiGraph([(0, 1, {"weight": 5}), (0, 1, {"weight": 3}), (1, 2, {"weight": 1})])
    graph.nodes[1]["used"] = 40
    made = from_graph(graph, [Application("x", 0, {2: 2})], capacity=100, price="weight")
    assert plan(made).cost.total == 8
    back = to_graph(made.network)
    assert back.nodes["1"] == {"capacity": 100, "used": 40}
    assert back.edges["0", "1"] == {"price": 3}


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.DiGraph([(0, 1)]), "undirected"),
        (nx.Graph([(0, 1)]), r"edge \(0, 1\) has no attribute 'price'"),
        (nx.Graph([(0, 1, {"price": "low"})]), "must be a number, not 'low'"),
        (nx.Graph([(0, 1, {"price": -1})]), "its price must be a number from 0"),
        (nx.Graph([(1, "1", {"price": 1})]), "another has the same name"),
    ],
)
def test_a_faulty_graph_is_refused(graph, message):
    with pytest.raises(EdgebasinError, match=message):
        from_graph(graph, [], capacity=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"applications": (app("x", "a", {}),)}, "at least one source"),
        ({"applications": (app("x", "z", {"a": 1}),)}, "no node 'z'"),
        ({"applications": (app("x", "a", {"a": 0}),)}, "the rate of source 'a'"),
        ({"applications": (app("x", "a", {"a": "1"}),)}, "the rate of source 'a'"),
        ({"applications": (app("x", "a", {"a": 1}, "nat"),)}, "no function 'nat'"),
        ({"applications": (app("x", "a", {"a": 1}, "", "mean"),)}, "not 'mean'"),
        ({"applications": (Application("x", "a", {"a": 1}, "ids"),)}, "sequence of names"),
        ({"applications": PAIR.applications * 2}, "same name"),
        ({"functions": {"f": Function(1, 0)}}, "throughput"),
        ({"prices": Prices(np.nan)}, "prices.compute"),
        ({"network": Network((Node("a"), Node("b", np.inf)))}, "node 'b': its capacity"),
        ({"network": Network((Node("a"), Node("b", None)))}, "node 'b': its capacity"),
        ({"network": Network(PAIR.network.nodes, (Link(("a", "z")),))}, "no node 'z'"),
        ({"network": Network(PAIR.network.nodes, (Link(("a", "b"), np.nan),))}, "its price"),
    ],
)
def test_a_faulty_scenario_never_reaches_a_kernel(changes, message):
    with pytest.raises(EdgebasinError, match=message):
        plan(replace(PAIR, **changes))


def test_faulty_arguments_are_refused():
    with pytest.raises(EdgebasinError, match="use load_scenario or from_graph"):
        plan(nx.Graph())
    with pytest.raises(EdgebasinError, match="zero or more seconds"):
        plan(PAIR, time_limit=np.nan)


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_an_empty_scenario_has_an_empty_plan(algorithm):
    made = plan(Scenario(), algorithm)
    assert (made.slices, made.rejected, made.cost.total) == ((), (), 0)


def test_a_plug_in_may_use_lists_and_numpy_and_is_priced_by_us():
    def direct(scenario):
        yield Slice("x", [Step(np.int64(0), "a", None, []), Step(1, np.str_("b"), 0, [], 1)])

    made = plan(PAIR, direct)
    assert (made.algorithm, made.cost.total) == ("direct", 0.4)
    assert repr(made.slices[0].steps) == repr(plan(PAIR).slices[0].steps)


def test_a_plug_in_gets_only_the_options_that_it_takes():
    def some(scenario, seed):
        return Rejection("x", seed)

    def every(scenario, **options):
        options["progress"]("Thinking", 1, 2)
        return Rejection("x", f"{sorted(options)} {0 < options['time_limit'] <= 60}")

    assert plan(PAIR, some, seed=5).rejected[0].reason == "5"
    reason = plan(PAIR, every, time_limit=60).rejected[0].reason
    assert reason == "['progress', 'seed', 'time_limit'] True"


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (lambda _: 1 / 0, r"failed: ZeroDivisionError.*test_api.py:\d+"),
        (lambda _: sys.exit(3), "failed: SystemExit"),
        (lambda _: None, "must give a Slice or a Rejection"),
        (lambda _: [], "invalid plan: application 'x' is neither planned nor rejected"),
        (lambda _: [Slice("x", [(0, "a")])], "malformed steps"),
        (lambda _: [Slice("x", [Step(0, "a", None)])], "invalid plan.*never enters"),
        (lambda pair: replace(plan(pair), lower_bound=9), "invalid plan: the lower bound 9"),
        (lambda pair: replace(plan(pair), lower_bound="low"), "failed: ValueError"),
        (
            lambda pair: [replace(plan(pair).slices[0], lower_bound=9)],
            "application 'x': the lower bound 9",
        ),
        ("fastest", "unknown algorithm 'fastest'. Choose from auto"),
        ("no_such_module:f", "cannot load.*No module named"),
        ("math:pi", "not a function"),
        ("math:solve", "unknown name 'solve'"),
    ],
)
def test_a_faulty_plug_in_gets_a_clear_error(algorithm, message, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(EdgebasinError, match=message):
        plan(PAIR, algorithm)


def test_a_plug_in_loads_by_module_by_file_and_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "refuser.py").write_text(
        "from edgebasin import Rejection\ndef refuse(scenario): return [Rejection('x', 'no')]"
    )
    package = tmp_path / "site/refuser-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: refuser\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[edgebasin.algorithms]\nshy = refuser:refuse\n")
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.chdir(tmp_path)
    assert "shy" in algorithm_names()
    for name in ("refuser:refuse", f"{tmp_path}/refuser.py:refuse", "shy"):
        made = plan(PAIR, name)
        assert (made.algorithm, made.rejected) == (name, (Rejection("x", "no"),))
