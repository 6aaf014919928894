import statistics
from collections import Counter

import pytest

from edgebasin.experiments.estimates import select
from edgebasin.experiments.paper import Extent, run_paper, trials
from edgebasin.experiments.paper_report import CLAIMS, measured
from edgebasin.experiments.runner import ExecutionOptions
from edgebasin.planning.api import plan
from edgebasin.results.measures import MEASURES
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import PARAMETER_FIELDS, Parameters


def test_the_full_evaluation_has_the_papers_points():
    labels = [trial.labels for trial in trials(Extent()) if trial.labels["rates"] == 1]
    points = Counter(tuple(each.values()) for each in labels)
    assert set(points.values()) == {20}
    assert {each["size"] for each in labels} == {50, 100, 150, 200, 250}
    assert {(each["figure"], each["applications"]) for each in labels} == {
        (figure, 1 if figure % 2 else 1000) for figure in range(3, 11)
    }
    assert {each["value"] for each in select(labels, figure=8)} == {4, 6, 8}


def test_ratios_use_the_papers_algorithm_and_whole_seeds_only():
    def row(seed, value, cost, algorithm="paper"):
        labels = {"figure": 9, "seed": seed, "value": value, "algorithm": algorithm}
        return labels | {"status": "ok", "cost": cost}

    rows = [row(0, 1000, 10), row(0, 2000, 14), row(0, 3000, 17), row(0, 3000, 1, "auto")]
    assert measured(CLAIMS[-1], [*rows, row(1, 1000, 99)]) == (0.75, None, None)


def test_no_measure_takes_the_column_of_a_label_or_a_parameter():
    labels = {key for trial in trials(Extent((10,), 2, 1, 1)) for key in trial.labels}
    assert not {*labels, *PARAMETER_FIELDS} & set(MEASURES)


def test_a_small_evaluation_end_to_end(tmp_path):
    rows = run_paper(
        Extent((10,), applications=2, seeds=2, batch_seeds=1), ExecutionOptions(tmp_path, 1)
    )
    assert {row["status"] for row in rows} == {"ok"}
    assert len(list(tmp_path.glob("figure-*.png"))) == len(list(tmp_path.glob("*.pdf"))) == 8
    scenarios = [generate_scenario(Parameters("random:10"), seed) for seed in range(2)]
    shared, unshared = (
        statistics.fmean(
            plan(each, name, seed=seed).cost.total for seed, each in enumerate(scenarios)
        )
        for name in ("paper", "unshared")
    )
    assert measured(CLAIMS[0], select(rows, rates=1)).value == pytest.approx(shared / unshared)
    report = (tmp_path / "report.md").read_text().splitlines()
    [line] = [line for line in report if CLAIMS[0].text in line]
    assert "41.6%" in line
    assert f"{shared / unshared:.1%}" in line
    heavy = select(rows, rates=5)
    assert all(measured(claim, heavy) for claim in CLAIMS), "each ratio is probed at high rates too"
