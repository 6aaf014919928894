import json
from contextlib import suppress
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgebasin.model.problem import Application, Function, Link, Network, Node, Scenario
from edgebasin.scenario.applications import parse_application, parse_functions, resolve_application
from edgebasin.scenario.loading import load_scenario, scenario_from_json
from edgebasin.scenario.saving import scenario_text
from edgebasin.scenario.schema import json_schema
from edgebasin.scenario.writing import (
    application_to_json,
    function_to_json,
    json_text,
    scenario_to_json,
)
from edgebasin.support.errors import InputError
from edgebasin.support.text import trim

ROOT = Path(__file__).parents[3]
quick = settings(
    max_examples=60, derandomize=True, deadline=None, suppress_health_check=HealthCheck
)
names = st.sampled_from(
    ["NO", "010", "~", "null", "<<", "a: b", "#1", "1e3", "a\u00a0b"]
) | st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1, max_size=200).map(
    trim
).filter(bool)
rates = st.floats(0.01, 50)
options = st.dictionaries(
    names, st.booleans() | rates | names | st.sampled_from(["true", "1"]), max_size=2
)


@st.composite
def scenarios(draw):
    ids = draw(st.lists(names, min_size=2, max_size=4, unique=True))
    kinds = st.builds(Function, rates, st.floats(1, 9), names, options)
    functions = draw(st.dictionaries(names, kinds, min_size=1, max_size=2))
    nodes = [
        Node(id, draw(rates), 0, draw(st.none() | names), (-1.5, 2), 2**64 - 1 - index, index > 0)
        for index, id in enumerate(ids)
    ]
    link = Link((ids[0], ids[1]), draw(rates), draw(st.none() | rates), draw(st.none() | rates))
    sources = {id: draw(rates) for id in ids}
    application = Application(draw(names), ids[0], sources, tuple(functions) * 2, "min", 9)
    return Scenario(
        Network(tuple(nodes), (link, link)), functions, (application,), scale=draw(rates)
    )


@quick
@given(scenarios())
def test_what_is_written_loads_back_and_meets_the_schema(tmp_path, scenario):
    data = scenario_to_json(scenario)
    jsonschema.Draft202012Validator(json_schema()).validate(data)
    for name, text in (("s.json", json_text(data)), ("s.yaml", scenario_text(scenario))):
        (tmp_path / name).write_text(text, encoding="utf-8")
        assert load_scenario(tmp_path / name) == scenario
    [application] = scenario.applications
    assert parse_application(application_to_json(application)) == application
    written = {name: function_to_json(kind) for name, kind in scenario.functions.items()}
    assert parse_functions(written) == scenario.functions


def places(value):
    """Every (container, key) in a document."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.mark.parametrize("example", ["cameras", "demo"])
def test_no_wrong_value_anywhere_escapes_as_another_error(example):
    data = yaml.safe_load((ROOT / "topologies" / "examples" / f"{example}.yaml").read_text())
    data["catalogue"] = {"mine": {"command": ["x"], "directory": "."}}
    junk = [None, True, "", "\ud800", -1, 10**400, float("nan"), [], [None, []], {}, {"id": []}]
    refused = 0
    for container, key in list(places(data))[:70] + list(places(data["catalogue"])):
        right = container[key]
        for container[key] in junk:
            try:
                scenario_from_json(data)
            except InputError:
                refused += 1
        container[key] = right
    assert refused > 500


@quick
@given(st.data())
def test_a_damaged_file_loads_or_is_refused_with_a_message(tmp_path, data):
    text = (ROOT / "topologies" / "examples" / "cameras.yaml").read_text()
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text("{}[]:,-&*!?'\"\n\t #%<x1\x07", max_size=4))
    (tmp_path / "s.yaml").write_text(text[:start] + patch + text[start + 2 :])
    with suppress(InputError):
        assert isinstance(load_scenario(tmp_path / "s.yaml"), Scenario)


def test_parts_name_their_faults_relative_to_themselves():
    with pytest.raises(InputError) as caught:
        parse_application({"destination": True, "sources": {"park": -1}})
    assert [each.field for each in caught.value.problems] == ["destination", "sources.park", "name"]


def test_an_application_is_resolved_against_a_live_network():
    network = Network((Node("s1", label="park"), Node("s2")))
    resolved = resolve_application(Application("a", "s2", {"park": 1}), network, {})
    assert resolved.sources == {"s1": 1}
    with pytest.raises(InputError, match="unknown function 'ids'"):
        resolve_application(Application("a", "s2", {"s1": 1}, ("ids",)), network, {})


def test_the_published_schema_is_current_and_tells_right_from_wrong():
    schema = json.loads((ROOT / "docs" / "scenario.schema.json").read_text())
    assert schema == json_schema(), "run: edgebasin schema > docs/scenario.schema.json"
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for path in (ROOT / "topologies" / "examples").glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    assert not validator.is_valid({"netwrk": {}})
    assert not validator.is_valid({"applications": [{"destination": "a", "sources": {"b": 0}}]})
