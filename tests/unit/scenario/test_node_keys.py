"""The keys for unlike nodes, in scenarios, network files, graphs, `generate` and sweeps."""

import json
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest
import yaml

import edgebasin
from edgebasin import Application, EdgebasinError, Function, Network, Node, Scenario
from edgebasin.scenario.loading import scenario_from_json
from edgebasin.scenario.writing import scenario_to_json

EXAMPLE = Path(__file__).parents[3] / "topologies/examples/edge-cloud.yaml"
UNLIKE = {
    "compute_price": (0.1, 0.3), "memory": (512, 4096), "function_memory": (64, 256),
    "gpu_nodes": 0.25, "gpu_functions": 0.3, "at_source": 0.1, "at_destination": 0.2,
    "clouds": 2, "replies": (0.5, 2), "value": (1, 9),
}  # fmt: skip


def test_in_the_example_the_deadline_decides_between_edge_and_cloud(tmp_path):
    def detectors(scenario):
        slices = edgebasin.plan(scenario).slices
        return [step.node for each in slices for step in each.steps if "detect" in step.functions]

    scenario = edgebasin.load_scenario(EXAMPLE)
    assert detectors(scenario) == ["depot", "cloud"]
    crossing, count = scenario.applications
    relaxed = replace(scenario, applications=(replace(crossing, deadline=70), count))
    assert detectors(relaxed) == ["cloud", "cloud"]
    urgent = replace(scenario, applications=(replace(count, deadline=20), crossing))
    made = edgebasin.plan(urgent)
    assert "Value        10 of 11; at most 10 fits" in str(made)
    assert "by way of a node that can run 'detect' beside the admitted" in made.rejected[0].reason
    stored = edgebasin.plan_to_json(urgent, made)
    assert (stored["value"], stored["value_bound"]) == (10, 10)
    assert edgebasin.plan_from_json(stored) == made
    assert "No plan admits a value above 10." in str(edgebasin.compare(urgent))
    picture = made.draw(tmp_path / "plan.svg") and (tmp_path / "plan.svg").read_text()
    assert "gpu · 0.01/MHz" in picture
    assert "value 10 of at most 10" in picture


def test_generated_keys_are_saved_and_leave_the_rest_of_the_scenario_alone():
    plain = edgebasin.generate("random:20", applications=5, aggregate="sum")
    scenario = edgebasin.generate("random:20", applications=5, **UNLIKE)
    assert scenario_from_json(json.loads(json.dumps(scenario_to_json(scenario)))) == scenario
    *edge, _, cloud = scenario.network.nodes
    assert [node.capacity for node in edge] == [node.capacity for node in plain.network.nodes]
    assert sum("gpu" in node.tags for node in edge) == 5
    assert all(0.1 <= n.compute_price <= 0.3 and 512 <= n.resources["memory"] <= 4096 for n in edge)
    assert (cloud.id, cloud.compute_price, cloud.tags) == ("cloud2", 0.01, ("gpu",))
    functions = scenario.functions
    assert sum(each.requires == ("gpu",) for each in functions.values()) == 3
    places = [each.at for each in functions.values()]
    assert (places.count("source"), places.count("destination")) == (1, 2)
    for new, old in zip(scenario.applications, plain.applications, strict=True):
        assert (new.sources, sorted(new.chain)) == (old.sources, sorted(old.chain))
        assert 0.5 <= new.replies <= 2
        order = [["source", "anywhere", "destination"].index(functions[f].at) for f in new.chain]
        assert order == sorted(order)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replies": 1, "aggregate": "max"}, "whose aggregate must be sum"),
        ({"at_source": 0.6, "at_destination": 0.6}, "add up to more than 1"),
        ({"gpu_nodes": 30}, "gpu_nodes: must be at most 1"),
    ],
)
def test_generate_refuses_what_cannot_be(keys, message):
    with pytest.raises(EdgebasinError, match=message):
        edgebasin.generate("ring:4", **keys)


def test_a_sweep_compares_the_value_admitted(tmp_path):
    parameters = {"network": "ring:4", "applications": 8, "sources": 2, "value": [1, 9]}
    spec = {
        "parameters": parameters | {"function_memory": 100, "aggregate": "max"},
        "sweep": {"memory": [400, 100_000]},
        "seeds": 1,
        "algorithms": ["auto", "consolidated"],
    }
    rows = edgebasin.experiment(spec, tmp_path).rows()
    value = {(row["memory"], row["algorithm"]): row["admitted_value"] for row in rows}
    assert value[400, "consolidated"] < value[400, "auto"] < value[100_000, "auto"]
    assert "Value against auto" in (tmp_path / "report.md").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("network: {nodes: [{id: a, memory: 5}]}", "'memory' belongs under 'resources'"),
        ("network: {nodes: [{id: a, price: 5}]}", "did you mean 'compute_price'"),
        ("network: {nodes: [{id: a, resources: [gpu]}]}", "resources: expected a mapping"),
        ("network: {nodes: [{id: a, resources: {gpu: -1}}]}", "resources.gpu: must be at least 0"),
        ("network: {nodes: [{id: a, tags: {gpu: 1}}]}", "tags: expected a list"),
        ("functions: {f: {tags: [gpu]}}", "did you mean 'requires'"),
        ("functions: {f: {at: edge}}", "unknown place 'edge'"),
        ("applications: [{destination: a, sources: {a: 1}, value: 0}]", "value: must be above 0"),
        ("applications: [{destination: a, sources: {a: 1}, replies: 2}]", "need a transparent"),
    ],
)
def test_a_mistake_in_a_file_is_named(text, message):
    with pytest.raises(EdgebasinError, match=message):
        scenario_from_json({"network": {"nodes": ["a"]}} | yaml.safe_load(text))


@pytest.mark.parametrize(
    ("node", "function", "keys", "message"),
    [
        ({"tags": "gpu"}, {}, {}, r"its tags must be a sequence of names, such as \('gpu',\)"),
        ({}, {"requires": "gpu"}, {}, "its requires must be a sequence"),
        ({}, {"resources": {"memory": -1}}, {}, r"its resources\['memory'\] must be a number"),
        ({}, {"resources": dict.fromkeys(map(str, range(33)), 1)}, {}, "33 kinds of resource"),
        ({}, {"at": "sink"}, {}, "its at must be anywhere, source or destination"),
        ({}, {}, {"replies": 1}, "its replies need a transparent slice"),
    ],
)
def test_a_mistake_in_code_is_named(node, function, keys, message):
    application = Application("x", "a", {"a": 1}, ("f",), **keys)
    network, functions = Network((Node("a", **node),)), {"f": Function(1, 1, **function)}
    with pytest.raises(EdgebasinError, match=message):
        edgebasin.plan(Scenario(network, functions, (application,)))


GRAPH = nx.Graph([("a", "b")])
GRAPH.nodes["a"].update({"compute_price": 0.5, "tags": "gpu, safe", "resources.disk": 7, "ram": 2})
WANTED = Node("a", compute_price=0.5, tags=("gpu", "safe"), resources={"disk": 7, "memory": 2048})


@pytest.mark.parametrize("kind", ["graphml", "json", "csv"])
def test_a_network_file_gives_prices_tags_and_resources(kind, tmp_path):
    file = tmp_path / f"net.{kind}"
    section = {"file": file.name, "attributes": {"resources.memory": "ram*1024"}}
    if kind == "graphml":
        nx.write_graphml(GRAPH, file)
    elif kind == "json":
        a = {"id": "a", "compute_price": 0.5, "tags": ["gpu", "safe"], "resources": {"disk": 7}}
        nodes = [a | {"ram": 2}, {"id": "b", "tags": [{"of": "another tool"}]}]
        file.write_text(json.dumps({"nodes": nodes, "links": [{"source": "a", "target": "b"}]}))
    else:
        rows = ["id,x,y,compute_price,tags,resources.disk,ram", 'a,0,0,0.5,"gpu, safe",7,2']
        file.write_text("\n".join([*rows, "b,1,1,,,,"]))
        section["neighbours"] = 1
    a, b = scenario_from_json({"network": section}, folder=tmp_path).network.nodes
    assert (replace(a, position=None), replace(b, position=None)) == (WANTED, Node("b"))
    section["attributes"] = {"memory": "ram"}
    with pytest.raises(EdgebasinError, match=r"did you mean 'resources\.memory'"):
        scenario_from_json({"network": section}, folder=tmp_path)


def test_a_graph_gives_them_on_request():
    def first(**options):
        return edgebasin.from_graph(GRAPH, [], capacity=9, price=1, **options).network.nodes[0]

    assert first() == Node("a", 9)
    node = first(compute_price="compute_price", tags="tags", resources=["ram"])
    assert node == Node("a", 9, compute_price=0.5, tags=("gpu", "safe"), resources={"ram": 2})
    with pytest.raises(EdgebasinError, match=r"for one, say resources=\['ram'\]"):
        first(resources="ram")
    with pytest.raises(EdgebasinError, match="no node has the attribute 'labels'"):
        first(tags="labels")
