"""A sweep's figures: its measures along the first swept parameter, and arrivals over time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from edgebasin.experiments import charts
from edgebasin.experiments.estimates import SHARES, grouped, paired, select
from edgebasin.experiments.panels import TITLES, split_panel
from edgebasin.experiments.runner import Row
from edgebasin.experiments.spec import Spec
from edgebasin.experiments.statistics import Estimate
from edgebasin.experiments.sweep_report import compared_measures, shown_measures
from edgebasin.plotting import labels, style
from edgebasin.plotting.picture import Picture

_MOST_FIGURES = 24  # of each kind
_PANEL = 2.2, 2.1  # inches: the least width, and the height
_OVER_TIME = ("acceptance", "admitted_value", "running", "running_cost", "cloudlet_utilisation")
_MARKS_OVER_TIME = 8


def sweep_pictures(spec: Spec, rows: list[Row], samples: list[Row]) -> dict[str, Picture]:
    """The figures, under the names of their files."""
    pictures = {}
    for kind, drawn, keys, draw in (
        ("sweep", rows, spec.swept[1:], _draw_sweep),
        ("timeline", samples, spec.swept, _draw_timeline),
    ):
        points = list(grouped(drawn, keys).items())[:_MOST_FIGURES]
        for number, (point, group) in enumerate(points, 1):
            pictures[f"{kind}-{number}"] = Picture(draw(spec, group, _title(spec, keys, point)))
    return pictures


def _algorithm(spec: Spec, name: str) -> str:
    return spec.figure.label(name, style.short_algorithm(name, 40))


def _title(spec: Spec, keys: Sequence[str], values: Sequence[object]) -> str:
    texts = (spec.figure.label(value, style.short(str(value), 60)) for value in values)
    pairs = zip(map(spec.figure.parameter, keys), texts, strict=True)
    point = ", ".join(map(" ".join, pairs))
    return ": ".join(filter(None, [spec.figure.title, point]))


@contextmanager
def _page(spec: Spec, panels: Sequence[str], title: str) -> Iterator[tuple[Figure, list[Axes]]]:
    """A grid of panels that fits a page. They get their scales, titles and legend at the end."""
    width = spec.figure.width
    lines = math.ceil(len(panels) / max(1, width // _PANEL[0]))
    columns = math.ceil(len(panels) / lines)
    height = spec.figure.height or min(0.6 + _PANEL[1] * lines, style.PAGE_HEIGHT)
    with style.figure(height, width=width, layout="constrained") as figure:
        grid = [figure.add_subplot(lines, columns, at + 1) for at in range(len(panels))]
        yield figure, grid
        for axes, panel in zip(grid, panels, strict=True):
            heading = spec.figure.labels.get(panel) or _heading(spec, panel)
            charts.dress(axes, panel, labels.wrapped(heading, int(16 * (width / columns - 0.3))))
        charts.legend(figure, grid)
        if title:
            figure.suptitle(labels.wrapped(title, int(13 * width)), size=8.5, weight="bold")
        for text in figure.findobj(Text):  # each is a label, in which names are escaped
            text.set_parse_math(True)


def _heading(spec: Spec, panel: str) -> str:
    measure, kind = split_panel(panel)
    title = spec.figure.label(measure, TITLES[measure])
    reference = _algorithm(spec, spec.reference)
    if kind == "ratio":
        return f"{title}, relative to {reference}"
    return f"{title}, minus {reference}{' (points)' * (measure in SHARES)}" if kind else title


def _default_panels(spec: Spec, rows: list[Row]) -> list[str]:
    panels, compared = [], compared_measures(spec, rows)
    for measure in shown_measures(rows):
        if measure == "cost" and "acceptance" in compared:
            continue  # a total that rejections lower
        panels += [measure] * (measure != "admission_gap")  # the bound is drawn with acceptance
        if measure in compared:
            panels.append(f"{measure}_{'difference' if measure in SHARES else 'ratio'}")
    return panels


def _points(spec: Spec, rows: list[Row], name: str, panel: str) -> charts.Points:
    measure, kind = split_panel(panel)
    if not kind:
        return charts.means(select(rows, algorithm=name), "x", measure)
    points: dict[object, Estimate | None] = {}
    for (x,), group in grouped(rows, ["x"]).items() if name != spec.reference else ():
        own, base = (select(group, algorithm=each) for each in (name, spec.reference))
        points[x] = getattr(paired(own, base, measure), kind, None)
    return points


def _bounds(rows: list[Row], panel: str) -> charts.Points:
    """The mean of the best bounds, wherever every seed has one."""

    def bound(row: Row) -> float | None:
        if panel == "cost" and row.get("gap") is not None and row["acceptance"] == 1:
            return float(row["cost"] / (1 + row["gap"]))
        if panel == "acceptance" and row.get("admission_gap") is not None and row["applications"]:
            return float((row["admitted"] + row["admission_gap"]) / row["applications"])
        return row.get("value_bound") if panel == "admitted_value" else None

    points: dict[object, Estimate | None] = {}
    for (x,), group in grouped(rows, ["x"]).items():
        found = {row["seed"]: value for row in group if (value := bound(row)) is not None}
        if found.keys() == {row["seed"] for row in group}:
            points[x] = Estimate(sum(found.values()) / len(found))
    return points


def _draw_sweep(spec: Spec, rows: list[Row], title: str) -> Figure:
    key = spec.swept[0] if spec.swept else ""
    rows = [row | {"x": row.get(key, "")} for row in rows]
    along = charts.Abscissa((row["x"] for row in rows), len(spec.algorithms))
    panels = spec.figure.panels or _default_panels(spec, rows)
    with _page(spec, panels, title) as (figure, grid):
        for axes, panel in zip(grid, panels, strict=True):
            for index, (name, look) in enumerate(charts.looks(spec.algorithms).items()):
                points = _points(spec, rows, name, panel)
                charts.curve(axes, along, index, points, _algorithm(spec, name), look)
            bound = spec.figure.label("bound", "proven bound")
            charts.curve(axes, along, None, _bounds(rows, panel), bound, charts.BOUND)
            along.dress(axes, spec.figure.parameter(key), spec.figure.labels)
    return figure


def _draw_timeline(spec: Spec, samples: list[Row], title: str) -> Figure:
    """Seeds are averaged after the same number of arrivals, at the mean time of that arrival.

    The warm-up is shaded.
    """
    timed, moments = [], grouped(samples, ["arrived"]).values()
    for group in moments:
        time = sum(sample["time"] for sample in group) / len(group)
        timed += [sample | {"time": time} for sample in group]
    along = charts.Abscissa((sample["time"] for sample in timed), logarithmic=False)
    every = max(math.ceil(len(moments) / _MARKS_OVER_TIME), len(spec.algorithms))
    panels = [key for key in _OVER_TIME if any(sample[key] is not None for sample in samples)]
    with _page(spec, panels, title) as (figure, grid):
        for axes, measure in zip(grid, panels, strict=True):
            if (warm_up := samples[0]["warm_up"]) > (first := min(along.values)):
                axes.axvspan(first, warm_up, color=style.FAINT, alpha=0.5, lw=0, zorder=0)
            for index, (name, look) in enumerate(charts.looks(spec.algorithms).items()):
                points = charts.means(select(timed, algorithm=name), "time", measure)
                turns = index * every // len(spec.algorithms), every  # so that no bars overprint
                sparse = look | {"markevery": turns, "errorevery": turns}
                charts.curve(axes, along, 0, points, _algorithm(spec, name), sparse)
            axes.set_xlabel(spec.figure.label("time", "time (s)"))
    return figure
