"""Scenarios from dicts, and saved from code."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgebasin import Application, EdgebasinError, Function, Network, Node, Scenario, load_scenario
from edgebasin.scenario.saving import save_scenario, scenario_text

WRITTEN = """
network: {links: [[0, 1], [1, 2]], price: [0.1, 0.5], seed: 3}
functions: {ids: {demand: 10, throughput: 4}}
applications:
  - {name: one, destination: 0, sources: {1: 2.5, 2: 4}, chain: [ids]}
  - {name: two, destination: 2, sources: {0: 1}}
"""


def test_a_dict_of_any_python_values_loads_as_the_file_does(tmp_path):
    (tmp_path / "s.yaml").write_text(WRITTEN)
    rates = dict(zip(np.arange(1, 3), np.array([2.5, 4], np.float32), strict=True))
    given = {
        "network": {"links": np.array([[0, 1], [1, 2]]), "price": (0.1, 0.5), "seed": np.int64(3)},
        "functions": {"ids": Function(10, 4)},
        "applications": (
            {"name": "one", "destination": 0, "sources": rates, "chain": ("ids",)},
            Application("two", "2", {"0": 1}),
        ),
    }
    assert load_scenario(given) == load_scenario(tmp_path / "s.yaml")


def test_paths_in_a_dict_start_from_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.edgelist").write_text("a b\nb c\n")
    assert len(load_scenario({"network": {"file": Path("net.edgelist")}}).network.links) == 2


def _looped():
    loop = {}
    loop["network"] = loop
    return loop


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"netwrok": "ring:4"}, "netwrok: unknown key 'netwrok'; did you mean 'network'"),
        ({"scale": 10**5000}, "scale: must be at most"),
        ({"scale": object()}, "scale: expected a number"),
        ({"functions": {1: {}, "1": {}}}, "functions.1: is given twice"),
        (_looped(), "nested deeper"),
        (None, "expected a file's name or a dict"),
    ],
    ids=range(6),
)
def test_a_wrong_dict_is_refused_with_its_key(given, message):
    with pytest.raises(EdgebasinError, match=message):
        load_scenario(given)


@pytest.mark.parametrize("name", ["s.yaml", "s.JSON"])
def test_what_was_built_in_code_is_saved_and_loads_again(tmp_path, name):
    nodes = (Node("no", np.float64(5.5)), Node("1e3", np.int64(7)))
    scenario = Scenario(Network(nodes), {}, (Application("é", "no", {"1e3": np.float32(2)}),))
    save_scenario(scenario, tmp_path / name)
    assert load_scenario(tmp_path / name) == scenario
    assert (tmp_path / name).read_text().startswith("{") == (name == "s.JSON")


def test_a_scenario_that_would_not_load_replaces_no_file(tmp_path):
    (path := tmp_path / "s.yaml").write_text(WRITTEN)
    broken = replace(load_scenario(path), functions={"ids": Function(1e20, 4)})
    with pytest.raises(EdgebasinError, match=r"cannot be saved: functions\.ids\.demand: must be"):
        save_scenario(broken, path)
    with pytest.raises(EdgebasinError, match="expected a Scenario, found str"):
        save_scenario("s.yaml", broken)
    with pytest.raises(EdgebasinError, match="yaml or json"):
        scenario_text(Scenario(), "toml")
    assert path.read_text() == WRITTEN
