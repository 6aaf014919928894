"""Generated applications as copies of a scenario's own."""

import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

import edgebasin
from edgebasin.cli.main import app
from edgebasin.experiments.runs import execute
from edgebasin.experiments.spec import load_spec
from edgebasin.support.errors import EdgebasinError

CITY = """\
network: {file: links.csv, delay: 2}
prices: {compute: 0.7}
catalogue: {mine: {command: ./mine}}
functions: {f: {demand: 60, throughput: 10, program: mine}}
applications:
  - {name: cars, sources: {a: 6, b: 3}, destination: c, chain: [f], aggregate: max, deadline: 15,
     value: 5, port: 6000, attributes: {kind: urgent}}
  - {name: air, sources: {c: 1}, destination: a, start: 50, duration: 2}
replay: {air: {c: air.csv}}
traffic: {cars: {a: [[5, 1]]}}
"""
FILE = "in/city-1-2.yaml"  # which must not be read as a range
TIMED = {"arrival_rate": 2, "holding_time": 3}


@pytest.fixture(autouse=True)
def city(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/links.csv").write_text("from,to\na,b\nb,c\nc,cloud\nfar,off\n")
    Path(FILE).write_text(CITY)


def drawn(count=200, seed=1, **parameters):
    return edgebasin.generate(templates=Path(FILE), applications=count, seed=seed, **parameters)


def test_copies_differ_from_their_templates_only_in_name_times_and_port(caplog):
    own, scenario = edgebasin.load_scenario(FILE), drawn(**TIMED)
    assert "ports are left out" in caplog.text
    for part in ("network", "functions", "prices", "catalogue"):
        assert getattr(scenario, part) == getattr(own, part)
    templates, counts = {each.name: each for each in own.applications}, Counter()
    usual = edgebasin.generate("ring:4", applications=200, seed=1, **TIMED).applications
    for copy, timed in zip(scenario.applications, usual, strict=True):
        counts[name := copy.name.split("-")[0]] += 1
        times = {"start": timed.start, "duration": timed.duration}
        assert copy == replace(templates[name], name=copy.name, port=None, **times)
        assert scenario.replay.get(copy.name) == own.replay.get(name)
        assert scenario.traffic.get(copy.name) == own.traffic.get(name)
    assert 80 < counts["cars"] < 120
    assert drawn(20, **TIMED).applications == scenario.applications[:20]
    assert drawn(20).applications != drawn(20, seed=2).applications
    assert {(each.start, each.duration) for each in drawn().applications} == {(0, None)}


def test_values_and_deadlines_can_be_set_even_for_long_names_and_sources_that_are_cut_off():
    Path(FILE).write_text(CITY.replace("air", "x" * 200).replace("b: 3", "far: 3"))
    scenario = drawn(20, value=2, value_per="rate", slack=2)
    assert {(each.value, each.deadline) for each in scenario.applications} == {(18, 8), (2, 8)}
    edgebasin.save_scenario(scenario, "long.yaml")


def test_the_command_writes_a_scenario_that_works_from_another_folder(tmp_path, monkeypatch):
    options = ["generate", "--templates", FILE, "--applications", "9", "--seed", "1"]
    Path("out").mkdir()
    printed = CliRunner().invoke(app, options, catch_exceptions=False).stdout
    Path("out/printed.yaml").write_text(printed)
    CliRunner().invoke(app, [*options, "-o", "out/day.yaml"], catch_exceptions=False)
    refused = CliRunner().invoke(app, [*options, "-o", FILE])
    assert "templates' own file" in str(refused.exception) and Path(FILE).read_text() == CITY
    expected = drawn(9)
    assert expected.replay
    monkeypatch.chdir("/")
    for name in ("day.yaml", "printed.yaml"):
        assert edgebasin.load_scenario(tmp_path / "out" / name) == expected


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sources": [4, 8]}, "sources:? cannot be combined with templates"),  # though the default
        ({"clouds": 1}, "clouds:? cannot be combined with templates"),
        ({"network": "ring:4"}, "file gives the network"),
        ({"arrival_rate": 1}, "need both"),
        ({"templates": "gone.yaml"}, "gone.yaml: cannot be read"),
        ({"templates": "empty.yaml"}, "lists no applications"),
        ({"templates": "wide.yaml", "applications": 50_000}, "limit of 500,000 sources"),
    ],
)
def test_generate_and_sweeps_refuse_alike(parameters, message):
    Path("empty.yaml").write_text("network: ring:4")
    edgebasin.save_scenario(edgebasin.generate("ring:12", sources=11), "wide.yaml")
    parameters = {"templates": FILE} | parameters
    with pytest.raises(EdgebasinError, match=message):
        edgebasin.generate(**parameters)
    with pytest.raises(EdgebasinError, match=message):
        load_spec({"parameters": parameters})


def test_a_sweep_runs_anywhere_and_repeats_its_runs_if_the_file_or_its_network_changes(monkeypatch):
    shutil.copy(FILE, "in/city.yaml")
    (spec := Path("in/sweep.yaml").absolute()).write_text(
        "{parameters: {templates: city.yaml, applications: 3}, algorithms: [consolidated]}"
    )
    monkeypatch.chdir("/")

    def key():
        return load_spec(spec).trials[0].run.key()

    assert execute(load_spec(spec).trials[0].run)["acceptance"] == 1
    keys = [key()]
    spec.with_name("city.yaml").write_text(f"# a comment\n{CITY}")
    assert key() == keys[0]
    spec.with_name("city.yaml").write_text(CITY.replace("demand: 60", "demand: 61"))
    keys.append(key())
    spec.with_name("links.csv").write_text("from,to\na,b\nb,c\n")
    assert len({*keys, key()}) == 3
