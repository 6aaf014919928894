import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from edgebasin.model.problem import Application, Function, Link, Node, Prices, Program
from edgebasin.parsing import limits
from edgebasin.scenario.loading import load_scenario
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.errors import InputError

EXAMPLES = Path(__file__).parents[3] / "topologies" / "examples"
CLEAN = """\
version: 1
prices: {compute: 0.5, balance: 1000}
functions:
  ids: {demand: 80, throughput: 30}
network:
  nodes:
    - {id: São Paulo, capacity: 40000}
    - {id: hub, capacity: 60000, used: 1000}
  links:
    - {ends: [São Paulo, hub], price: 0.25}
applications:
  - name: cameras
    destination: hub
    sources:
      São Paulo: 6.5
    chain: [ids]
    aggregate: avg
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="scenario.yaml", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path, **options)

    return load


@pytest.fixture
def problems(load):
    def problems(*arguments, **options):
        with pytest.raises(InputError) as caught:
            load(*arguments, **options)
        return caught.value.problems

    return problems


def test_the_full_form(load):
    scenario = load(CLEAN)
    assert scenario.prices == Prices(0.5, 1000)
    assert scenario.functions == {"ids": Function(80, 30)}
    assert scenario.network.nodes == (Node("São Paulo", 40000), Node("hub", 60000, 1000))
    assert scenario.network.links == (Link(("São Paulo", "hub"), 0.25),)
    assert scenario.applications == (
        Application("cameras", "hub", {"São Paulo": 6.5}, ("ids",), "avg"),
    )


def test_short_forms_and_defaults(load):
    scenario = load(
        "network: {links: [[a, b]]}\nfunctions: {f: }\n"
        "applications: [{destination: a, sources: {b: 1}, chain: f}]"
    )
    assert scenario.network.nodes == (Node("a"), Node("b"))
    assert scenario.applications == (Application("app1", "a", {"b": 1}, ("f",)),)
    assert scenario.functions == {"f": Function(50, 50)}


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end).encode(encoding)) == load(CLEAN)


def test_an_assumed_code_page_is_announced_and_a_declared_one_is_obeyed(load, caplog):
    load(CLEAN.encode("cp1252"))
    assert "scenario.yaml:7: not UTF-8, so read as Windows-1252" in caplog.text
    declared = "# encoding: cp1250\n" + CLEAN.replace("São Paulo", "Łódź")
    assert load(declared.encode("cp1250")).network.nodes[0].id == "Łódź"


def test_one_stray_byte_does_not_spoil_the_rest_of_a_utf8_file(load):
    assert load(b"# caf\xe9\n" + CLEAN.encode()) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("aggregate: avg", "Aggregate: MEAN"),
        ("aggregate: avg", "AGGREGATE: average"),
        ("balance: 1000", "balance: 1e3"),
        ("capacity: 40000", "capacity: '40000'"),
        ("capacity: 40000", "capacity: 40_000"),
        ("capacity: 40000", "capacity: 40 000"),
        ("capacity: 40000", "capacity: '40,000.0'"),
        ("6.5", "6,5"),
        ("São Paulo: 6.5", "Sa\u0303o\u00a0Paulo: 6.5"),
        ("version: 1", "---\nversion: 1.0"),
        ("ids: {demand: 80,", "ids: {<<: {demand: 80, throughput: 1},"),
    ],
)
def test_other_spellings_mean_the_same(load, clean, typed):
    assert clean in CLEAN
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize("name", ["NO", "on", "010", "1.10", "1e3", "null", "12:30", "2024-01-01"])
def test_names_that_yaml_would_convert_stay_as_written(load, name):
    scenario = load(CLEAN.replace("hub", name))
    assert scenario.network.nodes[1].id == scenario.applications[0].destination == name


def test_json_with_numeric_ids_comments_and_a_trailing_comma(load):
    text = '// mine\n{"network": {"links": [{"ends": [1, "a//b,]"]},]}}'
    assert load(text, "s.json").network.links == (Link(("1", "a//b,]")),)


@pytest.mark.parametrize(
    ("clean", "wrong", "line", "field", "cause"),
    [
        ("6.5", "0", 15, "applications[0].sources.São Paulo", "above 0"),
        ("6.5", "-2", 15, "applications[0].sources.São Paulo", "above 0"),
        ("6.5", ".nan", 15, "applications[0].sources.São Paulo", "expected a number"),
        ("6.5", "6,500", 15, "applications[0].sources.São Paulo", "write 6500 or 6.500"),
        ("6.5", "1e9", 16, "applications[0].chain[0]", "instances"),
        ("0.25", "0,25", 10, "network.links[0].25", "write 0.25"),
        ("used: 1000", "used: 70000", 8, "network.nodes[1].used", "has only 60000"),
        ("used: 1000", "usde: 1000", 8, "network.nodes[1].usde", "did you mean 'used'"),
        ("used: 1000", "capacity: 1", 8, "network.nodes[1].capacity", "twice"),
        ("used: 1000", "Capacity: 1", 8, "network.nodes[1].Capacity", "twice"),
        ("used: 1000", "dpid: 0", 8, "network.nodes[1].dpid", "from 1"),
        ("destination: hub", "destination: hubb", 13, "applications[0].destination", "'hub'?"),
        ("destination: hub", "port: 1", 12, "applications[0].destination", "missing"),
        ("[ids]", "[idz]", 16, "applications[0].chain[0]", "did you mean 'ids'"),
        ("avg", "median", 17, "applications[0].aggregate", "unknown aggregate"),
        ("version: 1", "version: 2", 1, "version", "reads version 1"),
        ("network:", "netwrk:", 5, "netwrk", "did you mean 'network'"),
        ("    chain", "\tchain", 16, "", "not tabs"),
    ],
)
def test_one_fault_gets_one_message_with_its_place(problems, clean, wrong, line, field, cause):
    [problem] = problems(CLEAN.replace(clean, wrong))
    assert (problem.line, problem.field) == (line, field)
    assert cause in problem.message


def test_faults_of_shape_and_of_meaning_come_together(problems):
    text = CLEAN.replace("80", "lots").replace("[ids]", "[nat]").replace("Paulo, hub", "Paulo, x")
    assert [problem.line for problem in problems(text)] == [4, 10, 16]


def test_faults_in_json_have_lines_too(load, problems):
    text = json.dumps(scenario_to_json(load(CLEAN)), indent="\t").replace("6.5", "NaN")
    [problem] = problems(text, "s.json")
    assert "NaN" in text.split("\n")[problem.line - 1]


def test_what_must_be_unique(problems):
    app = "{name: x, port: 9, destination: a, sources: {b: 1}}"
    nodes = "[{id: a, dpid: 16}, {id: b, dpid: '0000000000000010'}, c, c]"
    found = problems(f"network: {{nodes: {nodes}}}\napplications: [{app}, {app}]")
    assert {problem.field for problem in found} == {
        "network.nodes[1].dpid",
        "network.nodes[3].id",
        "applications[1].name",
        "applications[1].port",
    }


def test_an_open_network_lets_unlisted_nodes_through(load, problems):
    text = "applications: [{destination: s1, sources: {s2: 1}}]"
    assert load(text, open_network=True).applications[0].sources == {"s2": 1}
    assert len(problems(text)) == 2


def test_catalogue_and_options(load, tmp_path):
    scenario = load(
        "catalogue: {mine: {command: python3 'my vnf.py', drops: yes}, c: {command: [x, 010]}}\n"
        "functions: {f: {program: mine, options: {above: 2.5, loud: true, zip: 010, n: '3'}}}"
    )
    assert scenario.catalogue["mine"] == Program(("python3", "my vnf.py"), str(tmp_path), True)
    assert scenario.catalogue["c"].command == ("x", "010")
    assert scenario.functions["f"].options == {"above": 2.5, "loud": True, "zip": "010", "n": "3"}


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        ("", "s.yaml", "is empty"),
        ("just words", "s.yaml", "not a scenario"),
        ("a: 1\n---\nb: 2", "s.yaml", "more than one"),
        ("a: &a [*a]", "s.yaml", "no finished anchor"),
        (ALIASES, "s.yaml", "aliases"),
        ("a: " + "[" * 100_000, "s.yaml", "nested deeper"),
        ("[" * 100_000, "s.json", "nested deeper"),
        ('{"a": 1 "b": 2}', "s.json", "not valid JSON at column 9"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x81", "s.yaml", "not a text file"),
        (b"PK\x03\x04", "s.yaml", "workbook"),
        (json.dumps({"network": {"nodes": [0] * (limits.MAX_NODES + 1)}}), "s.json", "limit"),
        ("network: random:99999999", "s.yaml", "limit"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_files_that_are_refused_whole(problems, content, name, cause):
    [problem] = problems(content, name)
    assert cause in problem.message


def test_links_alone_cannot_name_too_many_nodes(problems):
    links = [[f"a{i}", f"b{i}"] for i in range(limits.MAX_NODES // 2 + 1)]
    assert "limit" in problems(json.dumps({"network": {"links": links}}))[0].message


def test_a_file_past_the_size_limit_or_missing(tmp_path):
    with (tmp_path / "big.yaml").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    for name, cause in (("big.yaml", "32 MiB"), ("none.yaml", "No such file"), (".", "directory")):
        with pytest.raises(InputError, match=cause):
            load_scenario(tmp_path / name)


def test_a_flood_of_faults_is_cut_short(problems):
    found = problems("".join(f"key{i}: 1\n" for i in range(1000)))
    assert len(found) == limits.MAX_PROBLEMS + 1


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.name)
def test_the_examples_load(path):
    is_addition = "\nnetwork:" not in path.read_text()  # to a running controller's network
    assert load_scenario(path, open_network=is_addition).applications


def test_loading_imports_nothing_heavy():
    script = (
        "import sys; from edgebasin.scenario.loading import load_scenario;"
        "load_scenario(sys.argv[1]); print({'numpy', 'networkx'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, EXAMPLES / "demo.yaml"]
    assert subprocess.check_output(command, text=True) == "set()\n"


def test_the_manuals_examples_load(load):
    manual = (EXAMPLES.parents[1] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(network:.*?)```", manual, re.DOTALL)
    assert [len(load(example).network.nodes) for example in examples] == [11, 3, 12]
