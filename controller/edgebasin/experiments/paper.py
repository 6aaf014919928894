"""Section 8 of Li et al.: the runs behind its Figures 3 to 10, and those figures.

Why the paper's ratios cannot follow from its parameters (`paper_report` prints the measured parts):

- A source sends 2 to 10 and an instance handles 30 to 80, so `unshared` runs several times the
  instances of `paper`. `consolidated` shares as well, and can lose only on transfer and balance.
- Transfer does not grow with L, and a cost wholly proportional to L would still give 3/7 = 42.9%.
- More sources add little but transfer, and a cost proportional to K would still give 50%.
- A given plan's cost is linear in beta, so the second rise is smaller only if the plan changes.

The paper's Equation 3 counts a chain's own load. Read so, Heu.2 takes the largest of idle
cloudlets, which the last table of `tests.benchmarks.planner_single` measures. At 50 nodes
`unshared` cannot always fit a batch, and its cost then covers only what it admitted.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from edgebasin.experiments import charts, tables
from edgebasin.experiments.estimates import add_gaps, grouped, select
from edgebasin.experiments.panels import TITLES
from edgebasin.experiments.paper_report import BASE, HEAVY, write_report
from edgebasin.experiments.runner import ExecutionOptions, Row, Trial, run_trials, write_manifest
from edgebasin.experiments.runs import ALGORITHMS, Run
from edgebasin.plotting import style
from edgebasin.scenario.parameters import Parameters
from edgebasin.support.messages import counted


@dataclass(frozen=True)
class Extent:
    """How much of the evaluation to run. The defaults are all of it."""

    sizes: tuple[int, ...] = (50, 100, 150, 200, 250)
    applications: int = 1000  # in a batch
    seeds: int = 20  # for one application
    batch_seeds: int = 20


QUICK = Extent(sizes=(50, 150, 250), applications=100, batch_seeds=3)


@dataclass(frozen=True)
class _Figure:
    number: int  # for one application; the next number is the same for a batch
    parameter: str
    topic: str
    symbol: str
    values: tuple[int, ...]


_FIGURES = (
    _Figure(5, "chain", "chain length", "L", (3, 5, 7)),
    _Figure(7, "sources", "number of sources", "K", (4, 6, 8)),
    _Figure(9, "balance", "balance coefficient", "β", (1000, 2000, 3000)),
)
_LABELS = ("figure", "applications", "size", "parameter", "value", "rates", "algorithm")
_PANELS = ("cost", "gap", "cpu_seconds")
_SHADES = ((style.ORANGE, "v"), (style.GREEN, "o"), (style.BLUE, "s"))


def run_paper(extent: Extent, execution: ExecutionOptions) -> list[Row]:
    """Run the paper's evaluation, and write its tables, figures and manifest."""
    rows = run_trials(list(trials(extent)), execution)
    add_gaps(rows, _LABELS[:-1])
    tables.write_results(execution.folder, rows, _LABELS[:-1], "paper")
    write_manifest(
        execution.folder,
        experiment="paper",
        extent=asdict(extent),
        seeds=sorted({row["seed"] for row in rows}),
        parameters=asdict(Parameters()),
    )
    drawn = select(rows, rates=BASE)
    for batch in (0, 1):
        _draw_algorithms(select(drawn, figure=3 + batch), execution.folder)
        for figure in _FIGURES:
            _draw_parameter(select(drawn, figure=figure.number + batch), figure, execution.folder)
    write_report(rows, execution.folder)
    return rows


def trials(extent: Extent) -> Iterator[Trial]:
    """Seed by seed, so that the time left is known early."""
    for seed in range(max(extent.seeds, extent.batch_seeds)):
        for size in extent.sizes:
            for batch, seeds in enumerate((extent.seeds, extent.batch_seeds)):
                if seed >= seeds:
                    continue
                base = Parameters(
                    f"random:{size}", applications=extent.applications if batch else 1
                )
                yield from _point(base, size, seed, batch, BASE)
                if size == max(extent.sizes):
                    heavy = replace(base, rate=(HEAVY * base.rate[0], HEAVY * base.rate[1]))
                    yield from _point(heavy, size, seed, batch, HEAVY)


def _point(base: Parameters, size: int, seed: int, batch: int, rates: int) -> Iterator[Trial]:
    def trial(figure: int, parameter: str, value: int | None, run: Run) -> Trial:
        cells = figure + batch, base.applications, size, parameter, value, rates, run.algorithm
        return Trial(dict(zip(_LABELS, cells, strict=True)), run)

    for algorithm in ALGORITHMS:
        yield trial(3, "", None, Run(base, seed, algorithm))
    if batch and rates != BASE:
        return  # the paper prints no ratio for the other batches, and they are slow
    for figure in _FIGURES:
        for value in figure.values:
            setting: Any = float(value) if figure.parameter == "balance" else (value, value)
            varied = replace(base, **{figure.parameter: setting})
            for algorithm in ("paper", "auto"):
                yield trial(figure.number, figure.parameter, value, Run(varied, seed, algorithm))


def _draw_algorithms(rows: list[Row], folder: Path) -> None:
    looks = charts.looks(ALGORITHMS)
    curves = [(name, select(rows, algorithm=name), looks[name]) for name in ALGORITHMS]
    _draw(rows, folder, "the algorithms", curves, height=2.7, columns=5, cost_from_zero=True)


def _draw_parameter(rows: list[Row], figure: _Figure, folder: Path) -> None:
    curves = []
    for value, (colour, marker) in zip(figure.values, _SHADES, strict=True):
        for name, line in (("paper", {}), ("auto", {"ls": "--", "mfc": "white"})):
            label, look = f"{name}, {figure.symbol} = {value}", {"color": colour, "marker": marker}
            curves.append((label, select(rows, algorithm=name, value=value), look | line))
    topic = f"the {figure.topic} {figure.symbol}"
    _draw(rows, folder, topic, curves, height=3.0, columns=4, cost_from_zero=False)


def _draw(
    rows: list[Row],
    folder: Path,
    topic: str,
    curves: list[tuple[str, list[Row], charts.Look]],
    height: float,
    columns: int,
    cost_from_zero: bool,
) -> None:
    """Each curve has a label, its own rows and a look. `columns` are the legend's."""
    number, along = rows[0]["figure"], charts.Abscissa((row["size"] for row in rows), len(curves))
    files = charts.files(folder, f"figure-{number:02}")
    with style.figure(height, *files, layout="constrained") as fig:
        panels = fig.subplots(1, 3)
        for axes, measure in zip(panels, _PANELS, strict=True):
            for index, (label, own, look) in enumerate(curves):
                charts.curve(axes, along, index, charts.means(own, "size", measure), label, look)
            charts.dress(axes, measure, TITLES[measure], cost_from_zero or measure != "cost")
            along.dress(axes, "nodes")
        for own in grouped(select(rows, algorithm="auto"), ["value"]).values():
            bounds = charts.means(own, "size", "lower_bound")
            charts.curve(panels[0], along, None, bounds, "lower bound", charts.BOUND)
        charts.legend(fig, panels, columns)
        fig.suptitle(_heading(rows, topic), size=8.5, weight="bold")


def _heading(rows: list[Row], topic: str) -> str:
    count, seeds = rows[0]["applications"], len({row["seed"] for row in rows})
    batch = f"{counted(count, 'application')}, {counted(seeds, 'network')} a point, 95% intervals"
    return f"Figure {rows[0]['figure']}: {topic} ({batch})"
