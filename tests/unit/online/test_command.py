"""`edgebasin simulate`, with the mistakes that users make."""

import json
import re
import sys

import pytest

from edgebasin import save_scenario
from edgebasin.cli.main import main
from tests.unit.online.timelines import one_seat

MINE = """
import helpers
print("importing")

class Picky:
    def __init__(self, least=0):
        self.least = least

    def arrive(self, arrival):
        print("deciding")
        helpers.seen += 1
        if arrival.application.value >= self.least and helpers.seen <= 3:
            return arrival.cheapest()

class Misspelt:
    def arive(self, arrival): ...

def algorithm(scenario):
    return []

def decide(arrival): ...
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_scenario(one_seat((0, 10, 3), (1, 4, 4), (5, 4, 4)), "t.yaml")
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helpers.py").write_text("seen = 0")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["edgebasin", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_the_json_is_a_plan_that_check_accepts(run, tmp_path):
    status, out, err = run("simulate t.yaml --policy mine.py:Picky,least=4 --json")
    assert status == 0 and "deciding" in err
    assert {key: json.loads(out)[key] for key in ("value", "value_bound")} == {
        "value": 8,
        "value_bound": 8,
    }
    (tmp_path / "run.json").write_text(out)
    status, out, _ = run("check t.yaml run.json")
    assert status == 0 and "valid at every instant" in out and "as it claims" in out


def test_policies_are_compared_and_none_inherits_the_state_of_another(run, tmp_path):
    policies = "mine.py:Picky", "mine.py:Picky,least=4", "greedy", "hindsight"
    options = "".join(f" --policy {each}" for each in policies)
    status, out, _ = run(f"simulate t.yaml{options} --algorithm paper --draw t.svg")
    assert status == 0
    assert [line.split()[:3] for line in out.splitlines()[1:5]] == [
        ["mine.py:Picky", "3", "37.5%"],
        ["mine.py:Picky,least=4", "8", "100.0%"],
        ["greedy,algorithm=paper", "3", "37.5%"],
        ["hindsight", "8", "100.0%"],
    ]
    assert "hindsight (100%)" in (tmp_path / "t.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--policy best", "unknown policy 'best'. Choose from priced, greedy, hindsight"),
        ("--policy paper", "'paper' is an algorithm. .* greedy,algorithm=paper"),
        ("--policy mine.py", "name its class too, as mine.py:CLASS"),
        ("--policy mine.py:Nope", "cannot load policy 'mine.py:Nope'"),
        ("--policy mine.py:Piky", "'mine.py:Piky': unknown name 'Piky'; did you mean 'Picky'"),
        ("--policy mine.py:X", "'X'; expected Picky, Misspelt, algorithm or decide$"),
        ("--algorithm mine.py:algoritm", "did you mean 'algorithm'"),
        ("--policy yours.py:Picky", "'yours.py:Picky': there is no file /.*/yours.py$"),
        ("--policy mine.py:decide", r"Make it the method arrive\(self, arrival\)"),
        ("--policy mine.py:Misspelt", "has no method arrive"),
        ("--policy mine.py:algorithm", "takes a scenario, as an algorithm does"),
        ("--policy mine.py:Picky,lest=1", "did you mean 'least'"),
        ("--policy mine.py:Picky,least=high", r"arrival of 'app0': TypeError.*mine.py:12"),
        ("--policy priced,strictness=-1", "strictness must be a number"),
        ("--policy hindsight,k=1", "hindsight takes no parameters"),
        ("--algorithm nope", "unknown algorithm 'nope'"),
        ("--policy priced --algorithm paper", "--algorithm is for the policy greedy"),
        ("--warm-up 6", "leaves nothing to measure: the last application arrives at second 5"),
        ("--draw t.gif", "must end in .svg, .png or .pdf"),
    ],
)
def test_a_mistake_is_named(run, options, message):
    status, out, err = run(f"simulate t.yaml {options}")
    assert (status, out) == (1, "") and re.search(message, err), err


def test_the_example_of_the_manual_runs(pytestconfig):
    page, names = (pytestconfig.rootpath / "docs/online.md").read_text(), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert 0.5 < names["run"].share < 1 and names["run"].rejected


def test_a_scenario_and_an_experiment_are_not_taken_for_each_other(run, tmp_path):
    status, _, err = run("experiment t.yaml")
    assert status == 1 and "is a scenario, not an experiment" in err
    (tmp_path / "sweep.yaml").write_text(err.split("`")[1])
    status, out, _ = run("experiment sweep.yaml --workers 1")
    assert status == 0 and "One seed, so there are no confidence intervals" in out
    assert "95%" not in out and "intervals can overlap" not in out
    status, _, err = run("simulate sweep.yaml")
    assert status == 1 and "is an experiment, not a scenario" in err


def test_the_fullest_resources_are_named_where_a_cloud_hides_them_in_the_mean(run, tmp_path):
    (tmp_path / "city.yaml").write_text("""
        network:
          nodes:
            - {id: edge, capacity: 1000, used: 100, resources: {gpu: 1}}
            - {id: cloud, capacity: 1e6, resources: {gpu: 99}}
          links: [{ends: [edge, cloud], capacity: 8, delay: 50}]
        functions: {f: {demand: 400, at: source, resources: {gpu: 1}}}
        applications:
          - {start: 0, duration: 8, sources: {edge: 2}, destination: cloud, chain: [f]}
          - {start: 10, sources: {edge: 2}, destination: cloud, chain: [f]}
    """)
    fullest = "gpu on edge 80.0%, MHz on edge 42.0%, link edge -> cloud 20.0%"
    out = run("simulate city.yaml --policy greedy")[1]
    assert "gpu 0.8%" in out and re.search(f"Fullest +{fullest}", out)
    out = run("simulate city.yaml --policy greedy --policy hindsight")[1]
    assert f"Fullest under greedy: {fullest}." in out
