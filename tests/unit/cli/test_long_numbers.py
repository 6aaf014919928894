"""Python refuses to convert over 4,300 digits, and its advice on that is no use to our users."""

import json
import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import edgebasin
from edgebasin import EdgebasinError
from edgebasin.cli.main import app
from edgebasin.cli.plan_files import checked_plan
from edgebasin.cloudlet.programs.catalogue import load_catalogue
from edgebasin.control.settings import Settings
from edgebasin.emulation.faults import parse_fault
from edgebasin.experiments.spec import load_spec
from edgebasin.parsing.json_decoding import decode_json
from edgebasin.scenario.applications import parse_application, parse_functions
from edgebasin.scenario.network_sources import find

LONG = "9" * 5000
UNIT = Path(__file__).parents[1]
SCENARIO = edgebasin.load_scenario(UNIT / "planning/samples/scenario.yaml")
SPEC = """\
version: 1
parameters: {applications: 2, rate: [1, 2], algorithm.k: 1}
sweep: {size: [5]}
seeds: [1]
timeout: 1
algorithms: ["unshared", "textwrap:fill,j=1"]
figure: {width: 3}
"""
READERS = {
    **dict.fromkeys(sorted((UNIT / "networks/samples").iterdir()), lambda path: find(str(path))),
    UNIT.parent / "release/scenarios/plant.yaml": edgebasin.load_scenario,
    UNIT / "planning/samples/plan-v1.json": lambda path: checked_plan(SCENARIO, path),
}


def assert_plain(action, *arguments):
    """It may be taken, as a name say. If it is refused, then briefly and in our own words."""
    try:
        action(*arguments)
    except EdgebasinError as error:
        assert "digits" not in str(error)
        assert LONG[:300] not in str(error)


def each_number_made_long(text):
    for number in re.finditer(r"\d+(?:\.\d+)?", text):
        yield text[: number.start()] + LONG + text[number.end() :]


@pytest.mark.parametrize("sample", READERS, ids=lambda path: path.name)
def test_anywhere_in_a_file(sample, tmp_path):
    for text in each_number_made_long(sample.read_text()):
        (tmp_path / sample.name).write_text(text)
        assert_plain(READERS[sample], tmp_path / sample.name)


def test_anywhere_in_a_sweep_or_a_catalogue(tmp_path):
    for sound, read in ((SPEC, load_spec), ('{"version": 1, "programs": {}}', load_catalogue)):
        (tmp_path / "file").write_text(sound)
        read(tmp_path / "file")
        for text in each_number_made_long(sound):
            (tmp_path / "file").write_text(text)
            assert_plain(read, tmp_path / "file")


def test_in_a_requests_body_it_is_refused_at_its_key():
    body = json.dumps({"name": "x", "destination": "a", "sources": {"b": 1}}).replace("1", LONG)
    with pytest.raises(EdgebasinError, match=r"sources\.b: must be at most"):
        parse_application(decode_json(body))
    with pytest.raises(EdgebasinError, match=r"f\.options\.n: expected"):
        parse_functions(decode_json(f'{{"f": {{"options": {{"n": {LONG}}}}}}}'))


@pytest.mark.parametrize("name", ["API", "API_FD", "SCALE", "SERVICE_ADDRESS"])
def test_in_a_variable(name):
    with pytest.raises(EdgebasinError):
        Settings.from_environment({f"EDGEBASIN_{name}": LONG})
    assert_plain(Settings.from_environment, {f"EDGEBASIN_{name}": LONG})


def test_in_a_name_or_in_code():
    with pytest.raises(EdgebasinError, match="not a number of seconds"):
        parse_fault(f"controller-kill@{LONG}", SCENARIO)
    assert_plain(edgebasin.generate, f"ring:{LONG}")
    assert_plain(lambda: edgebasin.generate("ring:4", seed=10**5000))
    assert_plain(lambda: edgebasin.generate("ring:4", chain=10**5000))
    huge = edgebasin.Network(
        (edgebasin.Node("a", 10**5000),), (edgebasin.Link(("a", "a"), 10**5000),)
    )
    assert_plain(edgebasin.plan, edgebasin.Scenario(huge))


OPTIONS = [
    (name, option.opts[0])
    for name, command in typer.main.get_command(app).commands.items()
    for option in command.params
    if name in ("generate", "network") and option.param_type_name == "option"
    if not option.is_flag and option.name != "output"
]


def test_in_an_option():
    def run(*words):
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert (result.exit_code, "digits" in result.output) == (2, False), words[:-1]
        assert len(result.output) < 1500

    for command, option in OPTIONS:
        assert_plain(run, command, "ring:4", option, LONG)
    assert_plain(run, "plan", "none.yaml", "--seed", LONG)
    assert_plain(run, "key", LONG)
