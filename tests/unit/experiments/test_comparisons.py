"""A sweep from Python, with a plug-in's parameter: its tables, its report and its figures."""

import csv
import itertools
from html import unescape

import pandas
import pytest
from markdown_it import MarkdownIt

import edgebasin
from edgebasin.experiments import charts, tables
from edgebasin.experiments.statistics import Estimate
from edgebasin.plotting import style

PLUGIN = """\
import neighbour

def pick(scenario, seed, k, base="paper"):
    from . import choices
    return neighbour.plan(scenario, choices.BY_K.get(k, base), seed=seed)
"""
SPEC = """\
parameters: {network: "ring:8", applications: 2, aggregate: sum, algorithm.base: auto}
sweep: {algorithm.k: [1, 2]}
seeds: 6
algorithms: [auto, consolidated, "code/mine.py:pick"]
figure:
  title: Mine
  width: 3.4
  labels: {"code/mine.py:pick": _Ours, algorithm.k: Rounds, cost: Euros, auto: Best}
"""
MINE = "code/mine.py:pick"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "code").mkdir()
    (folder / "code/mine.py").write_text(PLUGIN)
    (folder / "code/neighbour.py").write_text("from edgebasin import plan")
    (folder / "code/choices.py").write_text("BY_K = {1: 'unshared'}")
    (spec := folder / "<b>*my* #.yaml").write_text(SPEC)
    return edgebasin.experiment(spec, folder / "out", workers=1)


def test_a_parameter_reaches_only_the_plug_in_that_takes_it(sweep):
    runs = pandas.DataFrame(sweep.rows())
    assert set(runs.status) == {"ok"}
    assert len(runs) == 2 * 6 * 3
    assert len((sweep.folder / "journal.jsonl").read_text().splitlines()) == 6 * (2 + 2)
    paired = pandas.DataFrame(sweep.paired_rows()).set_index(
        ["algorithm", "measure", "algorithm.k"]
    )
    outcomes = paired.sort_index().loc[MINE, "cost"][["wins", "ties", "losses"]]
    assert outcomes.to_numpy().tolist() == [[0, 0, 6], [0, 6, 0]]


def test_every_run_is_set_against_the_bound_that_another_proved(sweep):
    rows = [row for row in sweep.rows() if row["seed"] == 3 and row["algorithm.k"] == 1]
    assert [row["lower_bound"] is None for row in rows] == [False, True, True]
    for row in rows:
        assert row["gap"] == pytest.approx(row["cost"] / rows[0]["lower_bound"] - 1, abs=1e-9)


def test_the_files_hold_the_same_rows(sweep):
    for name, rows in (("runs", "rows"), ("summary", "summary_rows"), ("paired", "paired_rows")):
        with (sweep.folder / f"{name}.csv").open() as file:
            written, given = list(csv.DictReader(file)), getattr(sweep, rows)()
        assert (len(written), list(written[0])) == (len(given), list(given[0]))
    report = (sweep.folder / "report.md").read_text()
    assert report.startswith(str(sweep))
    assert "## Cost against auto" in report
    assert MarkdownIt().render(report).startswith("<h1>&lt;b&gt;*my* #</h1>")
    assert "<b>" not in sweep._repr_html_()


def test_the_figure_has_the_users_labels_and_size(sweep):
    figure = sweep.pictures["sweep-1"].figure
    assert figure.get_figwidth() == 3.4
    assert figure.get_figheight() <= 9
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["Best", "consolidated", "_Ours", "proven bound"]
    assert [axes.get_title("left") for axes in figure.axes[:2]] == [
        "Euros",
        "Euros, relative to Best",
    ]
    assert (figure.get_suptitle(), figure.axes[0].get_xlabel()) == ("Mine", "Rounds")


@pytest.mark.parametrize("values", [[25, 50, 100], [1, 10, 1000], ["ring", "grid"], [7]])
def test_bars_of_equal_results_stand_apart(values):
    along, points = charts.Abscissa(values, 5), dict.fromkeys(values, Estimate(2, 1, 3))
    with style.figure(2, width=2.3) as figure:
        axes = figure.subplots()
        for index in range(5):
            charts.curve(axes, along, index, points, str(index), {})
        along.dress(axes, "x")
    low, high = axes.get_xlim()
    places = sorted(x for bars in axes.containers for x in bars[0].get_xdata())
    inches = min(b - a for a, b in itertools.pairwise(places)) / (high - low) * 1.8
    assert 72 * inches > 2.4  # the width of a bar's cap, in points


@pytest.mark.parametrize(
    "text", ["_a_ *b* `c`", "[x](y) ![x](y)", "<img src=x>", "&amp; \\* ~~x~~", "a|b", "x #"]
)
def test_users_text_stays_text_in_markdown(text):
    render = MarkdownIt("gfm-like", {"linkify": False}).render
    heading, table = render(f"# {tables.escaped(text)}"), render(tables.markdown(["h"], [[text]]))
    assert (heading.count("<"), unescape(heading)) == (2, f"<h1>{text}</h1>\n")
    assert f"<td>{text}</td>" in unescape(table)
    assert tables.escaped("two\n# lines, cpu_seconds") == "two \\# lines, cpu_seconds"


def test_a_dict_is_a_spec_but_a_worker_cannot_import_a_cells_function(tmp_path):
    spec = {
        "parameters": {"size": 6},
        "seeds": range(2),
        "algorithms": ("unshared", "consolidated"),
    }
    sweep = edgebasin.experiment(spec, tmp_path, reference="consolidated", workers=1)
    assert {row["reference"] for row in sweep.paired_rows()} == {"consolidated"}
    with pytest.raises(edgebasin.EdgebasinError, match="Put it in a file of its own"):
        edgebasin.experiment({"algorithms": [lambda scenario: []]}, tmp_path)


def test_a_sweep_in_which_every_run_fails_still_reports(tmp_path):
    spec = {"sweep": {"size": [5, 6]}, "seeds": 2, "algorithms": ["math:sqrt", "math:log"]}
    sweep = edgebasin.experiment(spec, tmp_path, workers=1)
    assert ({row["status"] for row in sweep.rows()}, sweep.paired_rows()) == ({"failed"}, [])
    assert "## Failed runs" in str(sweep)
