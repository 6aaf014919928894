"""Rare kinds of bad input, each with the message that it gets."""

import json
import subprocess
import sys

import pytest

from edgebasin.cloudlet.programs.catalogue import load_catalogue
from edgebasin.networks.generators import generate
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.loading import load_scenario, scenario_from_json
from edgebasin.scenario.network_sources import find, from_file
from edgebasin.scenario.parameters import Parameters
from edgebasin.scenario.writing import batch_to_json
from edgebasin.support.errors import EdgebasinError


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"a: 1\n\x00b: 2", ":2: is not a text file: it holds a zero byte"),
        (b"# encoding: ascii\nscale: \xe9", ":2: byte 0xE9 is not valid in ascii"),
        (b"# encoding: ascii\n\xe9\x00a", "is not a text file"),
        (b"# encoding: klingon\n\xe9", ":1: declares the unknown encoding 'klingon'"),
        (b"scale: 1\n[a]: 2", ":2: a key must be text"),
        (b"prices: {<<: 3}", "'<<' merges mappings only"),
        (b"scale:\n  " + b"- " * 40 + b"1", "nested deeper than the limit"),
        (b"functions: {f: {}, ' f': {}}", "is given twice"),
        (b"functions: {' ': {}}", "expected a name, but found nothing"),
        (b"functions: {f: {options: {o: " + b"x" * 5000 + b"}}}", "longer than the limit of 4096"),
        (b'catalogue: {p: {command: "a \'b"}}', "command: cannot be split into words"),
        (b"network: {nodes: [a], degree: 3}", "only a generator takes a degree"),
        (
            b"network: {nodes: [a]}\napplications:\n"
            b"- {destination: a, sources: {a: 1}, protocol: tcp, aggregate: avg}",
            r":3: applications\[0\].aggregate: must be sum in a transparent slice, not avg: each",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_scenario_is_refused(tmp_path, content, words):
    (tmp_path / "s.yaml").write_bytes(content)
    with pytest.raises(EdgebasinError, match=words):
        load_scenario(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[1]", "holds no network: it lists no links"),
        ('{"nodes": []}', "lists no nodes"),
        ('{"nodes": [], "edges": 3}', "a list 'nodes' and a list 'edges'"),
        ('{"nodes": [{"id": ""}], "edges": []}', "a node has no id"),
        ("source,target,price,price\na,b,1,2", "two columns are called 'price'"),
    ],
)
def test_a_network_file_is_refused(tmp_path, text, words):
    (tmp_path / "network").write_text(text)
    with pytest.raises(EdgebasinError, match=words):
        from_file("network", tmp_path)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: find("topozoo/Abilene", degree=3), "only a generator takes a degree"),
        (lambda: find("waxmann:5"), "did you mean 'waxman'"),
        (lambda: generate("ring:5", degree=3), "degree"),
        (lambda: generate_scenario(Parameters(applications=50_000, sources=(1, 99))), "sources"),
        (lambda: generate_scenario(Parameters(rate=(1, 1e9))), "limit of 10,000 instances"),
    ],
)
def test_parameters_are_refused(call, words):
    with pytest.raises(EdgebasinError, match=words):
        call()


@pytest.mark.parametrize(
    ("content", "words"), [(None, "No such file"), (b'{"\xff": 1}', "not JSON in UTF-8")]
)
def test_a_catalogue_that_cannot_be_read_is_refused(tmp_path, content, words):
    if content:
        (tmp_path / "c.json").write_bytes(content)
    with pytest.raises(EdgebasinError, match=words):
        load_catalogue(tmp_path / "c.json")


def test_a_catalogue_is_checked_with_the_standard_library_alone(tmp_path):
    (tmp_path / "c.json").write_text(json.dumps({"programs": {"p": {"command": "a"}}}))
    script = (
        "import pathlib, sys; before = set(sys.modules);"
        "from edgebasin.cloudlet.agent import command;"
        "assert command.load_catalogue(pathlib.Path(sys.argv[1]));"
        "print({name.split('.')[0] for name in set(sys.modules) - before}"
        " - sys.stdlib_module_names)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "c.json"], text=True)
    assert loaded == "{'edgebasin'}\n"


def test_a_batch_leaves_out_what_a_controller_does_not_take():
    scenario = scenario_from_json({"network": {"nodes": ["a"]}, "functions": {"f": {}}, "scale": 2})
    functions = {"f": {"demand": 50, "throughput": 50}}
    assert batch_to_json(scenario) == {"functions": functions, "applications": []}
