"""Running a user's own experiment, and writing its tables, figures and report."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from edgebasin.experiments import charts, tables
from edgebasin.experiments.runner import ExecutionOptions, Row, run_trials, write_manifest
from edgebasin.experiments.spec import Spec
from edgebasin.experiments.tables import estimate, grouped, select, shown
from edgebasin.parsing.messages import counted
from edgebasin.plotting import style

_MOST_FIGURES = 24
_REPORTED = {
    "cost": "cost",
    "cost_per_application": "cost of each",
    "lower_bound": "lower bound",
    "cpu_seconds": "CPU seconds",
}
_LIMITS = {"delay_mean": "mean delay (ms)", "link_utilisation_max": "fullest link"}
_SAMPLED = ("time", "arrived", "running", "acceptance", "running_cost")


def run_sweep(spec: Spec, execution: ExecutionOptions) -> list[Row]:
    """Run a user's experiment, and write its tables, figures and manifest."""
    rows = run_trials(spec.trials, execution)
    folder, labels = execution.folder, [*spec.swept, "algorithm"]
    tables.write_results(folder, rows, labels)
    write_manifest(folder, experiment=spec.name, spec=spec.text, seeds=spec.seeds)
    for stale in (*folder.glob("sweep-*.p[nd][gf]"), *folder.glob("timeline-*.p[nd][gf]")):
        stale.unlink()
    figures: list[str] = []
    for point, group in list(grouped(rows, spec.swept[1:]).items())[:_MOST_FIGURES]:
        figures.append(f"sweep-{len(figures) + 1}")
        _draw_sweep(spec, group, _title(spec.swept[1:], point), charts.files(folder, figures[-1]))
    samples = [row | sample for row in rows for sample in row.get("timeline", ())]
    if samples:
        tables.write_csv(folder / "timeline.csv", [*labels, "seed", *_SAMPLED], samples)
    points = list(grouped(samples, spec.swept).items())[:_MOST_FIGURES]
    for number, (point, group) in enumerate(points, 1):
        figures.append(f"timeline-{number}")
        _draw_timeline(spec, group, _title(spec.swept, point), charts.files(folder, figures[-1]))
    (folder / "report.md").write_text(_report(spec, rows, figures), encoding="utf-8")
    return rows


def _title(names: Sequence[str], values: Sequence[object]) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')} {value}" for name, value in zip(names, values, strict=True)
    )


def _draw_sweep(spec: Spec, rows: list[Row], title: str, paths: list[Path]) -> None:
    """The first swept parameter runs along x. Names stand side by side, with no line between."""
    x = spec.swept[0] if spec.swept else ""
    values = list(dict.fromkeys(row.get(x, "") for row in rows))
    numeric = not any(isinstance(value, str) for value in values)
    rejections = any((row.get("acceptance") or 1) < 1 or row.get("admitted") == 0 for row in rows)
    online = spec.trials[0].run.arrivals is not None
    costs = ["acceptance", "cost_per_application"] if rejections or online else ["cost"]
    measures = [*costs, *_limit_measures(rows), "cpu_seconds"]
    columns = 2 if len(measures) == 4 else min(len(measures), 3)
    lines = math.ceil(len(measures) / columns)
    with style.figure(0.5 + 2.2 * lines, *paths, layout="constrained") as figure:
        panels = [figure.add_subplot(lines, columns, at + 1) for at in range(len(measures))]
        for axes, measure in zip(panels, measures, strict=True):
            for index, (name, look) in enumerate(charts.looks(spec.algorithms).items()):
                shift = 0.6 * ((index + 0.5) / len(spec.algorithms) - 0.5)
                placed = [
                    row | {"x": row[x] if numeric else values.index(row.get(x, "")) + shift}
                    for row in select(rows, algorithm=name)
                ]
                line = {} if numeric else {"ls": ""}
                charts.curve(axes, placed, "x", measure, style.short(name), look | line)
                if measure == "cost" and numeric and name == "auto":
                    charts.curve(axes, placed, "x", "lower_bound", "lower bound", charts.BOUND)
                if measure == "acceptance" and numeric and name == "auto":
                    bounds = [row | {"most": _share_that_may_fit(row)} for row in placed]
                    charts.curve(axes, bounds, "x", "most", "proven bound", charts.BOUND)
            charts.dress(axes, x.replace("_", " "), measure)
            if not numeric:
                names = [style.short(str(value).rpartition("/")[2], 18) for value in values]
                slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(values) > 2 else {}
                axes.set_xticks(range(len(values)), names, **slant)
                axes.tick_params(axis="x", length=0)
                axes.set_xlim(-0.5, len(values) - 0.5)
            elif len(values) <= 6:
                axes.set_xticks(values)
        charts.legend(figure, panels)
        figure.suptitle(style.short(title, 100), size=8.5, weight="bold")


def _limit_measures(rows: list[Row]) -> list[str]:
    """Delay and link load, where the scenarios have delays and link capacities."""
    return [measure for measure in _LIMITS if any(row.get(measure) for row in rows)]


def _share_that_may_fit(row: Row) -> float | None:
    if row.get("admission_bound") is None or not row["admitted"]:
        return 0.0 if row.get("admission_bound") == 0 else None
    return float(row["acceptance"] * row["admission_bound"] / row["admitted"])


def _draw_timeline(spec: Spec, samples: list[Row], title: str, paths: list[Path]) -> None:
    """Seeds are averaged after the same number of arrivals, at the mean time of that arrival."""
    timed = []
    for group in grouped(samples, ["arrived"]).values():
        time = sum(sample["time"] for sample in group) / len(group)
        timed += [sample | {"time": time} for sample in group]
    sparse = {"markevery": 6, "errorevery": 6}
    with style.figure(2.7, *paths, layout="constrained") as figure:
        panels = figure.subplots(1, 3)
        for axes, measure in zip(panels, ("acceptance", "running", "running_cost"), strict=True):
            for name, look in charts.looks(spec.algorithms).items():
                own = select(timed, algorithm=name)
                charts.curve(axes, own, "time", measure, style.short(name), look | sparse)
            charts.dress(axes, "time", measure)
        charts.legend(figure, panels)
        figure.suptitle(style.short(title, 100), size=8.5, weight="bold")


def _report(spec: Spec, rows: list[Row], figures: list[str]) -> str:
    labels, limits = [*spec.swept, "algorithm"], _limit_measures(rows)
    lines = [
        [
            *point,
            shown(estimate(group, "acceptance"), percent=True),
            *(shown(estimate(group, key)) for key in _REPORTED),
            *(shown(estimate(group, key), percent=key != "delay_mean") for key in limits),
        ]
        for point, group in grouped(rows, labels).items()
    ]
    headings = [*labels, "acceptance", *_REPORTED.values(), *map(_LIMITS.__getitem__, limits)]
    table = tables.markdown(headings, lines)
    pictures = "".join(f"\n![{name}]({name}.png)\n" for name in figures)
    return (
        f"# {spec.name}\n\n"
        f"Means over {counted(len(spec.seeds), 'seed')}, with 95% confidence intervals.\n"
        f"Failed runs are left out, and cost covers the admitted applications only.\n\n"
        f"{table}\n{tables.failures(rows)}{pictures}"
    )
