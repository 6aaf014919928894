"""Python does what the commands do."""

import json
import os
import pickle
import subprocess
import sys
from dataclasses import asdict, replace

import networkx as nx
import pandas
import pytest
from IPython.lib.pretty import pretty
from typer.testing import CliRunner

import edgebasin
from edgebasin import EdgebasinError, Link, Network, Node, Plan, compare, generate, plan
from edgebasin.cli.main import app
from edgebasin.planning.algorithms import BUILT_IN
from edgebasin.scenario.writing import scenario_to_json

SCENARIO = generate("topozoo/Abilene", applications=2, sources=(2, 4), aggregate="sum", seed=3)


def printed(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.fixture
def file(tmp_path):
    edgebasin.save_scenario(SCENARIO, tmp_path / "s.yaml")
    return tmp_path / "s.yaml"


def test_generate_and_plan_give_what_the_commands_print(file):
    options = "--applications=2", "--sources=2-4", "--aggregate=sum", "--seed=3"
    assert printed("generate", "topozoo/Abilene", *options) == file.read_text()
    assert printed("plan", file) == f"{plan(SCENARIO)}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"aplications": 2}, "did you mean 'applications'"),
        ({"sources": (8, 4)}, "sources: a range is"),
        ({"seed": 0.5}, "the seed must be a whole number"),
    ],
)
def test_generate_names_a_wrong_parameter(arguments, message):
    with pytest.raises(EdgebasinError, match=message):
        generate("ring:5", **arguments)


def test_a_plan_is_short_and_still_the_value_that_it_was():
    made = plan(SCENARIO)
    plain = edgebasin.plan_from_json(edgebasin.plan_to_json(SCENARIO, made))
    assert repr(made) == f"<Plan by auto: 2 of 2 admitted, cost {made.cost.total:.6g}, gap 0.00%>"
    assert plain == made == plain
    assert (type(plain), hash(plain), asdict(plain)) == (Plan, hash(made), asdict(made))
    assert str(pickle.loads(pickle.dumps(made))) == str(made)
    loose = replace(made, lower_bound=made.cost.total / 2)
    assert (loose.gap, "gap 100.000%" in str(loose), loose == made) == (1, True, False)
    assert plan(SCENARIO, "unshared").gap is None
    assert pretty(SCENARIO) == "<Scenario of 11 nodes, 14 links, 10 functions, 2 applications>"


def test_a_plan_gives_rows_and_a_page_in_which_names_are_text():
    first, second = SCENARIO.applications
    late = replace(second, name="<script>", chain=("slow",), deadline=1.0)
    functions = {**SCENARIO.functions, "slow": edgebasin.Function(1, 1, delay=5)}
    made = plan(replace(SCENARIO, applications=(first, late), functions=functions))
    frame = pandas.DataFrame(made.rows())
    assert frame.admitted.tolist() == [True, False]
    assert frame.cost.sum() == pytest.approx(made.cost.total)
    assert frame.reason[1] == made.rejected[0].reason
    page = made._repr_html_()
    assert "data:image/png;base64,iVBOR" in page
    assert ">&lt;script&gt;</td>" in page
    assert "<script>" not in page


def test_a_comparison_sets_each_plan_against_the_reference_and_the_bound(file):
    found = compare(SCENARIO, {"Best": "auto", "Heu.1": "unshared"}, reference="unshared")
    best, base = found["Best"], found["Heu.1"]
    assert (list(found), found.best) == ([best, base], best)
    ours, theirs = found.rows()
    assert (ours["reference"], theirs["ratio"]) == ("Heu.1", 1)
    assert ours["difference"] == best.cost.total - base.cost.total
    assert theirs["gap"] == pytest.approx(base.cost.total / best.lower_bound - 1)
    words = ["compare", file, "--only", "--algorithm=auto", "--algorithm=unshared"]
    words += ["--label=auto=Best", "--label=unshared=Heu.1", "--reference=unshared"]
    untimed = [[line.split()[:8] for line in t.splitlines()] for t in (printed(*words), str(found))]
    assert untimed[0] == untimed[1]
    assert json.loads(printed(*words, "--json"))["plans"][0]["ratio"] == ours["ratio"]
    assert "vs Heu.1" in found._repr_html_()


def test_a_failure_costs_one_row_and_a_refuted_bound_counts_for_nothing():
    def boasts(scenario):
        made = plan(scenario, "unshared")
        return replace(made, lower_bound=made.cost.total)

    found = compare(SCENARIO, ["consolidated", boasts, lambda _: 1 / 0], reference="<lambda>")
    assert "ZeroDivisionError" in found.failed["<lambda>"]
    assert [(row["gap"], row["ratio"]) for row in found.rows()] == [(None, None)] * 3
    assert "Lower bound" not in str(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithms": "auto"}, "expected a list"),
        ({"algorithms": []}, "no algorithm"),
        ({"algorithms": [3]}, "a name or a function"),
        ({"algorithms": ["papr"]}, "unknown algorithm"),
        ({"algorithms": [lambda _: [], lambda _: []]}, "give them labels"),
        ({"reference": "papr"}, "did you mean 'paper'"),
    ],
)
def test_a_wrong_comparison_is_refused(arguments, message):
    with pytest.raises(EdgebasinError, match=message):
        compare(SCENARIO, **arguments)


def test_emulate_checks_its_options_and_says_that_it_needs_root(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(EdgebasinError, match=r"needs root, and so does emulate\(\). Try: sudo"):
        edgebasin.emulate(SCENARIO)
    with pytest.raises(EdgebasinError, match="duration: expected a number"):
        edgebasin.emulate(SCENARIO, duration="long")


def test_each_name_imports_only_what_it_needs():
    code = """if True:
        import sys, edgebasin
        assert not {"typing", "edgebasin.model"} & sys.modules.keys()
        import edgebasin.cli.main
        assert not {"numpy", "edgebasin.model"} & sys.modules.keys()
        edgebasin.plan, edgebasin.compare, edgebasin.draw, edgebasin.emulate, edgebasin.generate
        assert not {"numba", "matplotlib", "pandas", "mininet", "ryu"} & sys.modules.keys()
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_graph_keeps_every_attribute():
    nodes = (
        Node("a", 5, 1, "Ann", (1.0, 2.0), 7, False, 0.5, ("gpu",), {"memory": 8}),
        Node("b"),
        Node("c", 0),
    )
    links = (Link(("c", "b"), 0.5, 2, 100, 9, (1.0, 3.0)), Link(("b", "a"), 0.1))
    for each in (*nodes[:1], *links[:1]):  # so that a new field must be added here
        assert all(value != getattr(type(each), key, ...) for key, value in vars(each).items())
    every = Network(nodes, (Link(("b", "c"), 0.9), *links, Link(("a", "a"))))
    assert edgebasin.from_graph(edgebasin.to_graph(every, multigraph=True), []).network == every
    graph = edgebasin.to_graph(every)
    assert edgebasin.from_graph(graph, []).network == Network(nodes, links)
    assert graph.edges["b", "c"]["used"] == {"c": 1, "b": 3}
    graph.remove_node("a")
    graph.add_node("d", capacity=1)
    graph.add_edge("b", "d", price=1, delay=4)
    assert edgebasin.from_graph(graph, []).network.links == (links[0], Link(("b", "d"), 1, 4))
    again = edgebasin.from_graph(
        edgebasin.to_graph(SCENARIO), SCENARIO.applications, SCENARIO.functions
    )
    assert again == SCENARIO


def test_another_graphs_limits_are_read_only_on_request():
    graph = nx.Graph([(0, 1, {"capacity": 3, "delay": "5ms", "used": 2})])
    graph.add_nodes_from([(0, {"pos": [1, 2], "host": "h1"}), (1, {"pos": "12"})])
    network = edgebasin.from_graph(graph, [], capacity=9, price=1).network
    assert network == Network((Node("0", 9, position=(1, 2)), Node("1", 9)), (Link(("0", "1"), 1),))


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_no_order_of_keys_matters_but_that_of_the_sources(algorithm):
    def reversed_keys(value, key=""):
        if isinstance(value, dict) and key != "sources":
            return {name: reversed_keys(value[name], name) for name in reversed(value)}
        return list(map(reversed_keys, value)) if isinstance(value, list) else value

    turned = edgebasin.load_scenario(reversed_keys(scenario_to_json(SCENARIO)))
    assert list(turned.functions) != list(SCENARIO.functions)
    assert plan(turned, algorithm) == plan(SCENARIO, algorithm)


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_the_order_of_the_sources_only_breaks_ties(algorithm):
    drawn = edgebasin.generate("random:30", applications=3, seed=2)
    turned = (replace(a, sources=dict(reversed(a.sources.items()))) for a in drawn.applications)
    costs = [
        plan(each, algorithm).cost.total
        for each in (drawn, replace(drawn, applications=tuple(turned)))
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


@pytest.mark.parametrize("kind", ["graphml", "gml", "gexf"])
def test_a_graph_can_be_written_by_networkx(kind, tmp_path):
    network = Network(
        (Node("a", 5.0, 1.0, "Ann", (1.0, 2.0), 7), Node("b")), (Link(("a", "b"), 1, 2),)
    )
    getattr(nx, f"write_{kind}")(edgebasin.to_graph(network), tmp_path / "graph")
    back = getattr(nx, f"read_{kind}")(tmp_path / "graph")
    assert (back.nodes["a"]["y"], back.edges["a", "b"]["delay"]) == (2, 2)
