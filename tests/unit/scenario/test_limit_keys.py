"""The limits in scenario files, generated scenarios, commands and sweeps."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from edgebasin import EdgebasinError, experiment, load_scenario
from edgebasin.cli import networks, planning
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.loading import scenario_from_json
from edgebasin.scenario.parameters import Parameters
from edgebasin.scenario.writing import scenario_to_json

EXAMPLE = Path(__file__).parents[3] / "topologies" / "examples" / "compression.yaml"
LIMITS = {"delay": (1, 5), "link_capacity": (20, 60), "ratio": (0.5, 2), "function_delay": (0, 2)}


def run(group, *words):
    done = CliRunner().invoke(group.commands, list(map(str, words)), catch_exceptions=False)
    return done.stdout


def links_of(network):
    return scenario_from_json({"network": network}).network.links


def placed(*positions):
    nodes = [{"id": name, "position": list(at)} for name, at in zip("ab", positions, strict=True)]
    return {"nodes": [*nodes, "c"], "links": [["a", "b"], ["b", "c"]], "delay": "distance"}


def test_delays_follow_distance_on_request(caplog):
    equator = links_of(placed((0, 0), (90, 0)))  # a quarter of 40,030 km, at 200 km a millisecond
    assert [link.delay for link in equator] == [50.04, 50.04]
    assert "gave the mean delay of 50 ms to 1 link" in caplog.text
    assert links_of(placed((0, 0), (600, 800)))[0].delay == 5
    assert all(link.delay is None for link in links_of("topozoo/Abilene"))
    with pytest.raises(EdgebasinError, match=r"network\.delay: delays from distance need coord"):
        links_of({"links": [["a", "b"]], "delay": "distance"})
    with pytest.raises(EdgebasinError, match="expected a number, a range or 'distance'"):
        links_of({"links": [["a", "b"]], "delay": "far"})


def test_a_network_files_own_link_capacity_limits_nothing(tmp_path):
    path = tmp_path / "net.gml"
    path.write_text(
        'graph [ node [id 0] node [id 1] edge [source 0 target 1 capacity "10G" used 1] ]'
    )
    [link] = links_of(str(path))
    assert (link.capacity, link.used) == (None, None)


def test_what_is_used_of_a_link_follows_the_ends_as_written():
    a, b = links_of("ring:3")[0].ends
    changed = {"ends": [b, a], "capacity": 9, "used": [4, 1]}
    link = links_of({"generator": "ring:3", "links": [changed]})[0]
    assert (link.free_from(b), link.free_from(a)) == (5, 8)


def test_generated_limits_change_nothing_else_and_load_again():
    plain = generate_scenario(Parameters("random:20", applications=3), 4)
    limited = generate_scenario(Parameters("random:20", applications=3, slack=(1, 2), **LIMITS), 4)
    assert scenario_from_json(scenario_to_json(limited)) == limited
    assert all(1 <= link.delay <= 5 and 20 <= link.capacity <= 60 for link in limited.network.links)
    assert all(each.deadline > 0 for each in limited.applications)
    bare = [replace(link, delay=None, capacity=None) for link in limited.network.links]
    assert bare == list(plain.network.links)
    assert [replace(each, deadline=None) for each in limited.applications] == list(
        plain.applications
    )
    with pytest.raises(EdgebasinError, match="give only one"):
        generate_scenario(Parameters(deadline=(5, 5), slack=(1, 1)))


def test_the_commands_show_delay_link_load_and_how_many_fit(tmp_path):
    text = run(planning, "plan", EXAMPLE)
    assert "to control in 12 ms (deadline 30)" in text
    assert "Fullest link 5 of 5 (100%)" in text
    assert "worst delay" in run(planning, "compare", EXAMPLE, "--draw", tmp_path / "both.svg")
    assert "12 of 30 ms" in (tmp_path / "both.svg").read_text()
    scenario = load_scenario(EXAMPLE)
    [video] = scenario.applications
    twins = replace(scenario, applications=(video, replace(video, name="twin")))
    (path := tmp_path / "twins.json").write_text(json.dumps(scenario_to_json(twins)))
    assert "Admitted     1 of 2; at most 1 fit" in run(planning, "plan", path)
    (stored := tmp_path / "plan.json").write_text(run(planning, "plan", path, "--json"))
    assert "at most 1 fit, it claims" in run(planning, "check", path, stored)


def test_a_deadline_without_delays_is_warned_of(tmp_path, caplog):
    run(networks, "generate", "ring:5", "--deadline", "30", "-o", path := tmp_path / "s.yaml")
    run(planning, "plan", path)
    assert caplog.text.count("has a deadline, but no link has a delay") == 2


def test_a_sweep_measures_delay_and_link_load(tmp_path):
    parameters = {"network": "random:10", "delay": [1, 5], "link_capacity": 50, "sources": 2}
    spec = {"parameters": parameters, "sweep": {"deadline": [15, 30]}, "seeds": 2}
    (path := tmp_path / "spec.json").write_text(json.dumps(spec | {"algorithms": ["auto"]}))
    rows = experiment(path, tmp_path / "out", workers=1).rows()
    assert len(rows) == 4
    for row in csv.DictReader((tmp_path / "out" / "runs.csv").read_text().splitlines()):
        assert 0 < float(row["delay_max"]) <= float(row["deadline"])
        assert float(row["link_utilisation_max"]) == pytest.approx(float(row["link_load_max"]) / 50)
    assert "mean delay (ms)" in (tmp_path / "out" / "report.md").read_text()
