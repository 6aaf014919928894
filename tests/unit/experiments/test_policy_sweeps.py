"""Sweeps over timelines: policies, the warm-up, the bound, and specs that name only algorithms."""

import json
import shutil
from dataclasses import replace

import pandas
import pytest

import edgebasin
from edgebasin.experiments.runs import BOUND, execute
from edgebasin.experiments.spec import load_spec

MINE = """\
import random
import edgebasin
from edgebasin.online.policy import Policy

class Above(Policy):
    def __init__(self, least):
        self.least = least

    def arrive(self, arrival):
        return arrival.cheapest() if arrival.application.value >= self.least else None

def coin(scenario, seed):
    if random.Random(seed).random() < 0.5:
        return edgebasin.plan(scenario, "consolidated")
    return [edgebasin.Rejection(each.name, "tails") for each in scenario.applications]
"""
DRAWN = {"network": "ring:5", "capacity": 200, "sources": 2, "chain": 2, "value": [1, 5]}
DRAWN |= {"applications": 60, "arrival_rate": 4, "holding_time": 2}
POLICIES = ["greedy", "priced", "hindsight", "mine.py:Above"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("policies")).joinpath("mine.py").write_text(MINE)
    return folder


def written(folder, **spec):
    (folder / "spec.json").write_text(json.dumps(spec))
    return folder / "spec.json"


@pytest.fixture(scope="module")
def sweep(folder):
    lists = {"policies": POLICIES, "algorithms": ["consolidated"], "seeds": 2}
    spec = written(folder, parameters=DRAWN, sweep={"policy.least": [0, 9]}, **lists)
    return edgebasin.experiment(spec, folder / "out", workers=1)


def test_each_row_is_what_simulate_gives_after_the_default_warm_up(sweep):
    timeline = edgebasin.generate(seed=1, **DRAWN)
    rows = {row["algorithm"]: row for row in sweep.rows() if row["seed"] == 1}
    assert {row["status"] for row in sweep.rows()} == {"ok"}
    for name in ("consolidated", *POLICIES[:-1]):
        policy = "greedy,algorithm=consolidated" if name == "consolidated" else name
        run, row = edgebasin.simulate(timeline, policy, seed=1, warm_up=6), rows[name]
        wanted = run.value, run.value_bound, run.share, run.acceptance, run.cost.total, 6
        keys = "admitted_value", "value_bound", "value_share", "acceptance", "cost", "warm_up"
        assert [row[key] for key in keys] == pytest.approx(wanted)
        assert row["measured"] == sum(each.start >= 6 for each in timeline.applications) < 60
    assert 0 < rows["greedy"]["acceptance"] < 1


def test_a_timeline_has_one_bound_and_a_parameter_reaches_only_its_policy(sweep):
    journal = (sweep.folder / "journal.jsonl").read_text().splitlines()
    outcomes = [json.loads(line)["outcome"] for line in journal]
    assert sum(each["value_bound"] is not None for each in outcomes) == 2  # those of hindsight
    assert len(outcomes) == 2 * (1 + len(POLICIES) + 1)
    runs = pandas.DataFrame(sweep.rows())
    shares = runs[runs.algorithm == "mine.py:Above"].groupby("policy.least").value_share.max()
    assert shares[0] > 0.5 and shares[9] == 0
    paired = pandas.DataFrame(sweep.paired_rows()).set_index(["algorithm", "policy.least"])
    shut = paired.sort_index().loc["mine.py:Above", 9].set_index("measure")
    assert list(shut.loc["value_share", ["reference", "wins", "losses"]]) == ["greedy", 0, 2]


def test_hindsight_gives_the_bound_only_if_that_is_wanted_and_cannot_time_out(sweep, folder):
    spec = {"parameters": DRAWN, "policies": ["hindsight"], "seeds": 1}
    trials = load_spec(written(folder, timeout=9, **spec)).trials
    assert [each.run.algorithm for each in trials] == ["hindsight", BOUND]
    (out := folder / "again").mkdir()
    shutil.copy(sweep.folder / "journal.jsonl", out)
    (row,) = edgebasin.experiment(written(folder, bound=False, **spec), out).rows()
    assert row["admitted_value"] and row["value_bound"] is row["value_share"] is None


def test_the_samples_of_an_earlier_spec_do_not_stay_in_the_folder(tmp_path):
    (stale := tmp_path / "timeline.csv").write_text("algorithm,seed,time")
    spec = {"parameters": {"network": "ring:4"}, "algorithms": ["consolidated"], "seeds": 1}
    assert edgebasin.experiment(spec, tmp_path).rows()[0]["status"] == "ok"
    assert not stale.exists()


def test_the_report_and_the_figures_show_value_over_time(sweep):
    assert "share of bound" in str(sweep) and "ends at second 6." in str(sweep)
    assert "Warning" not in str(sweep) and BOUND not in str(sweep)
    titles = [axes.get_title("left") for axes in sweep.pictures["timeline-1"].figure.axes]
    assert {"Value admitted", "Cloudlet utilisation"} < set(titles)
    samples, row = sweep.timeline_rows()[:60], sweep.rows()[0]
    assert all((each["acceptance"] is None) == (each["time"] < 6) for each in samples)
    assert samples[-1]["admitted_value"] == pytest.approx(row["admitted_value"])


def test_a_files_own_timeline_is_played_again_only_when_it_changes(folder):
    def runs(timeline, **spec):
        edgebasin.save_scenario(timeline, folder / "own.yaml")
        trials = load_spec(written(folder, parameters={"scenario": "own.yaml"}, **spec)).trials
        return list(dict.fromkeys(trial.run for trial in trials))

    timeline = edgebasin.generate(**DRAWN | {"applications": 150})
    _, priced, bound = runs(timeline)
    run = edgebasin.simulate(timeline, warm_up=priced.warm_up)
    assert 4 < priced.warm_up < 8
    assert execute(priced)["admitted_value"] == run.value
    assert execute(bound)["value_bound"] == run.value_bound
    assert [each.algorithm for each in runs(timeline, seeds=3)].count(BOUND) == 1
    assert runs(timeline, bound=False)[-1].key() == priced.key()
    changed = replace(timeline, prices=replace(timeline.prices, compute=1))
    assert runs(changed)[1].key() != priced.key()


def test_greedy_finds_its_algorithm_beside_the_spec_and_notices_a_change(folder):
    def run(code):
        (folder / "alone.py").write_text(code)
        spec = written(folder, parameters=DRAWN, policies=["greedy,algorithm=alone.py:coin"])
        return load_spec(spec).trials[0].run

    assert 0.1 < execute(first := run(MINE))["acceptance"] < 0.7
    assert run(f"{MINE}# changed").key() != first.key()


def test_coins_that_are_tossed_with_the_seed_are_independent_between_runs(folder):
    light = DRAWN | {"capacity": 1e6, "applications": 40}
    trials = load_spec(written(folder, parameters=light, algorithms=["mine.py:coin"])).trials
    counts = [[each["acceptance"] for each in execute(run)["timeline"]] for _, run in trials]
    heads = pandas.DataFrame(counts).mul([*range(1, 41)]).round().diff(axis=1).to_numpy()[:, 1:]
    for shifted in (heads[:-1] == heads[1:], heads[:-1, 1:] == heads[1:, :-1]):
        assert 0.4 < shifted.mean() < 0.6


def test_one_cloudlet_blocks_as_erlang_says_once_it_is_warm(folder):
    servers = {"network": "ring:3", "capacity": 0, "functions": 1, "chain": 1, "demand": 100}
    drawn = edgebasin.generate(
        applications=3000, arrival_rate=4, holding_time=0.5, sources=1, rate=1, **servers
    )
    first, *others = drawn.network.nodes
    network = replace(drawn.network, nodes=(replace(first, capacity=300), *others))
    edgebasin.save_scenario(replace(drawn, network=network), folder / "erlang.json")
    spec = written(folder, parameters={"scenario": "erlang.json"}, policies=["greedy"])
    result = execute(load_spec(spec).trials[0].run)
    erlang_b = (2**3 / 6) / (1 + 2 + 2**2 / 2 + 2**3 / 6)  # a load of 2 on 3 servers
    assert 1 - result["acceptance"] == pytest.approx(erlang_b, abs=0.025)
    assert result["cloudlet_utilisation"] == pytest.approx(2 * (1 - erlang_b) / 3, abs=0.025)


def test_links_are_shared_and_given_back(folder):
    drawn = {"network": "ring:4", "applications": 40, "sources": 2, "link_capacity": 20}
    drawn |= {"arrival_rate": 1}
    spec = {"sweep": {"holding_time": [1e9, 1e-6]}, "algorithms": ["consolidated"], "seeds": 1}
    trials = load_spec(written(folder, parameters=drawn, **spec)).trials
    staying, leaving = (execute(trial.run) for trial in trials)
    assert staying["acceptance"] < 1 == leaving["acceptance"]
    assert 15 < staying["link_load_max"] <= 20 + 1e-6
    assert staying["timeline"][-1]["running_cost"] == pytest.approx(staying["cost"])


@pytest.mark.parametrize(
    "parameters, key, warm_up, warnings",
    [
        ({}, "policies", 30, []),
        ({}, "algorithms", 0, ["there is no warm-up"]),
        ({"applications": 20_000}, "algorithms", 0, []),
        ({"warm_up": 0}, "algorithms", 0, []),
        ({"warm_up": 10}, "policies", 10, ["builds up until second 30"]),
        ({"warm_up": 90}, "policies", 90, ["the run is too short"]),
        ({"applications": 80}, "policies", 20, ["add applications: they end at about second 40"]),
        ({"load_profile": "0:0,100:2"}, "policies", 125, ["until second 130"]),
        ({"holding_distribution": "pareto"}, "policies", 50, ["until second 593"]),
    ],
)
def test_the_warm_up_and_its_warnings(parameters, key, warm_up, warnings, caplog):
    timed = {"network": "ring:4", "applications": 200, "arrival_rate": 2, "holding_time": 10}
    names = ["priced"] if key == "policies" else ["auto"]
    spec = load_spec({"parameters": timed | parameters, key: names})
    assert spec.trials[0].run.warm_up == warm_up
    assert (spec.trials[-1].run.algorithm == BOUND) == (key == "policies")
    assert all(part in text for part, text in zip(warnings, caplog.messages, strict=True))
