"""Stated resources are read, mapped, or listed as ignored."""

import json
import logging
import subprocess
import sys
from pathlib import Path

import pytest

from edgebasin.experiments.spec import load_spec
from edgebasin.scenario.loading import load_scenario, scenario_from_json
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.errors import InputError

SAMPLES = Path(__file__).parent / "samples"
GML = """graph [
  node [ id a Cores 2 hardware [ ram 4 ] ] node [ id b Cores 0 ] node [ id c ]
  edge [ source a target b Lag 1500 capacity 90 ] edge [ source b target c Lag 700 capacity 40 ]
]"""
MAPPING = {
    "capacity": {"name": "cores", "factor": 2400},
    "delay": "Lag/1000",
    "link_capacity": "capacity",
}
FLAGS = ["capacity=cores*2400", "delay=Lag/1000", "link_capacity=capacity"]


def edgebasin(*arguments):
    command = [sys.executable, "-m", "edgebasin", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "net.gml").write_text(GML)
    return tmp_path / "net.gml"


def assert_mapped(network):
    assert [node.capacity for node in network.nodes[:2]] == [4800, 0]
    assert [(link.delay, link.capacity) for link in network.links] == [(1.5, 90), (0.7, 40)]


def test_unmapped_attributes_are_listed_and_limit_nothing(read):
    partial = read(GML)
    assert partial.links == [{"ends": ("a", "b")}, {"ends": ("b", "c")}]
    assert "node attributes 'Cores' and 'hardware.ram'" in partial.notes[0]
    assert "link attributes 'Lag' and 'capacity'" in partial.notes[1]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("from,to,bw\na,b,8", "bw"),
        ("a b {'bw': 8}", "bw"),
        ('{"links": [{"source": "a", "target": "b", "data": {"bw": 8}}]}', "bw"),
        ("*Vertices 2\n*Edges\n1 2 1 bw 8", "bw"),
        ("NODES 2\nlabel x y\na 0 0\nb 0 0\nEDGES 1\nlabel src dest bw\ne 0 1 8", "bw"),
        ("VERTICES:\n1\n2\nEDGES:\n1 2 8 0", "length"),
        ("Nodes: (2)\n1 0 0\n2 1 1\nEdges: (1)\n0 1 2 5 0.1 8", "bandwidth"),
        ("NODES (\n a\n b\n)\nLINKS (\n L ( a b ) 0 0 0 0 ( 8 1 )\n)", "module_capacity"),
        (
            "<network><links><link><source>a</source><target>b</target><preInstalledModule>"
            "<capacity>8</capacity></preInstalledModule></link></links></network>",
            "preinstalled_capacity",
        ),
        (
            '<graphml><key id="k" attr.name="bw"/><graph><edge source="a" target="b">'
            '<data key="k">8</data></edge></graph></graphml>',
            "bw",
        ),
        (
            '<gexf><graph><attributes class="edge"><attribute id="0" title="bw">'
            "<default>8</default></attribute></attributes>"
            '<edges><edge source="a" target="b"/></edges>'
            "</graph></gexf>",
            "bw",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_every_format_lists_what_it_ignores_and_can_map_it(read, text, name):
    plain, mapped = read(text), read(text, attributes={"link_capacity": f"{name} * 10"})
    assert not plain.links[0].keys() & {"capacity", "bandwidth", "delay"}
    assert repr(name) in plain.notes[-1]
    assert mapped.links[0]["capacity"] == 80
    assert repr(name) not in "".join(mapped.notes)


def test_repetita_has_microseconds_unless_told_otherwise(read):
    data = (SAMPLES / "towns.graph").read_bytes()
    assert read(data).links[0] == {"ends": ("São_Paulo", "Rio"), "price": 1, "delay": 1.8}
    assert read(data, attributes={"delay": "delay"}).links[0]["delay"] == 1800


def test_a_mapped_attribute_loses_its_usual_meaning(read):
    ends = {"ends": ("a", "b")}
    assert read("a b 4", attributes={"delay": "column3"}).links == [ends | {"delay": 4}]
    assert read("a b {'weight': -1}", attributes={"price": "none"}).links == [ends]
    assert read("a b {'delay': '5ms'}", attributes={"delay": "delay"}).links == [
        ends | {"delay": 5}
    ]
    german = {"source": "Von", "target": "Nach", "price": "Preis"}
    assert read("Nach;Von;Preis\nb;a;0,5", attributes=german).links == [ends | {"price": 0.5}]


@pytest.mark.parametrize(
    ("text", "attributes", "cause"),
    [
        (GML, {"capacity": "Core"}, "unknown node attribute 'Core'; did you mean 'Cores'"),
        (GML, {"delay": "Lag*-1"}, "must be above 0"),
        (GML, {"dealy": "Lag"}, "did you mean 'delay'"),
        (GML, {"x": "Cores"}, "both x and y"),
        (GML, {"source": "Lag"}, "only a table"),
        ("from,to,bw\na,b,1 Gbps\nb,c,9 Mbps", {"link_capacity": "bw"}, ":3: .*one factor"),
        ("from,to,bw\na,b,fast", {"link_capacity": "bw"}, ":2: bw: expected a number"),
        ('{"links": [["a", "b"]]}', {"delay": "x"}, "own format"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_wrong_mappings(read, text, attributes, cause):
    with pytest.raises(InputError, match=cause):
        read(text, attributes=attributes)


def test_a_scenario_maps_logs_its_notes_and_is_written_with_the_values(file, caplog):
    path = file.with_name("s.json")
    path.write_text(json.dumps({"network": {"file": "net.gml", "attributes": MAPPING}}))
    with caplog.at_level(logging.WARNING):
        scenario = load_scenario(path)
    assert_mapped(scenario.network)
    assert list(scenario.notes) == caplog.messages
    assert scenario.notes[-1] == (
        "net.gml: gave the default capacity to 1 node (c), though others state one"
    )
    assert scenario_from_json(scenario_to_json(scenario)) == scenario


def test_the_note_on_defaults_follows_the_scenario(file):
    def notes(**more):
        network = {"file": "net.gml", "attributes": MAPPING, **more}
        return "".join(scenario_from_json({"network": network}, file.parent).notes)

    assert "default capacity" not in notes(nodes=[{"id": "c", "capacity": 1}])
    assert "default capacity" not in notes(capacity=5)
    assert "the setting 'capacity' replaces the nodes' own" in notes(capacity=5)


def test_topohub_is_quiet_and_can_be_mapped():
    network = {"topohub": "topozoo/Abilene", "attributes": {"delay": "dist/200"}}
    scenario = scenario_from_json({"network": network})
    assert scenario.notes == ()
    assert all(1 < link.delay < 12 for link in scenario.network.links)


def test_commands_map_and_keep_notes_out_of_their_json(file):
    flags = [f"--attribute={flag}" for flag in FLAGS]
    shown, generated = (edgebasin(name, file, "--json", *flags) for name in ("network", "generate"))
    assert_mapped(scenario_from_json({"network": json.loads(shown.stdout)}).network)
    assert_mapped(scenario_from_json(json.loads(generated.stdout)).network)
    (path := file.with_name("s.yaml")).write_text("network: net.gml")
    planned = edgebasin("plan", path, "--json", "--algorithm=unshared")
    assert json.loads(planned.stdout)["slices"] == []
    for done in (shown, generated, planned):
        assert "warning: " in done.stderr
        assert "'hardware.ram'" in done.stderr


def test_an_experiment_maps_and_gives_each_note_once(file, caplog):
    spec = {"parameters": {"network": "net.gml", "attributes": MAPPING}, "sweep": {"chain": [1, 2]}}
    (path := file.with_name("sweep.json")).write_text(json.dumps(spec))
    trials = load_spec(path).trials
    assert len({trial.run.key() for trial in trials}) == len(trials)
    assert sum("hardware.ram" in message for message in caplog.messages) == 1
    path.write_text('{"parameters": {"network": "waxmann"}, "sweep": {"size": [10]}}')
    with pytest.raises(InputError, match="unknown generator 'waxmann'; did you mean 'waxman'"):
        load_spec(path)
