"""Curves with confidence intervals."""

import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from edgebasin.experiments.runner import Row
from edgebasin.experiments.tables import estimate, grouped
from edgebasin.plotting import style

Look = dict[str, Any]

BOUND: Look = {"color": style.INK, "ls": ":", "marker": "", "lw": 0.9, "zorder": 4}
_LEGEND_CHARACTERS = 120  # across a figure; a line's sample takes eight
_KNOWN: dict[str, Look] = {
    "unshared": {"color": style.RED, "marker": "v"},
    "consolidated": {"color": style.ORANGE, "marker": "s"},
    "paper": {"color": style.GREEN, "marker": "o"},
    "auto": {"color": style.BLUE, "marker": "D"},
}
_SHARES = ("acceptance", "link_utilisation_max")
_TITLES = {
    "cost": "Total cost",
    "cost_per_application": "Cost of an admitted application",
    "acceptance": "Acceptance ratio",
    "cpu_seconds": "Running time (CPU seconds)",
    "running": "Applications running",
    "running_cost": "Cost of those running",
    "gap": "Cost above the lower bound",
    "delay_mean": "Mean delay (ms)",
    "link_utilisation_max": "Load of the fullest link",
}


def looks(algorithms: Iterable[str]) -> dict[str, Look]:
    """The built-in algorithms look the same in every figure."""
    colours = itertools.cycle([style.PURPLE, style.SKY, style.MUTED])
    markers = itertools.cycle("PX^<>*p")
    return {
        name: _KNOWN.get(name) or {"color": next(colours), "marker": next(markers)}
        for name in algorithms
    }


def files(folder: Path, name: str) -> list[Path]:
    """The PNG and the PDF that each figure is written to."""
    return [folder / f"{name}.png", folder / f"{name}.pdf"]


def curve(axes: Axes, rows: Iterable[Row], x: str, measure: str, label: str, look: Look) -> None:
    """The measure's mean at each value of the column `x`, if any row has it."""
    groups = sorted(grouped(rows, [x]).items())
    points = [(at, found) for (at,), group in groups if (found := estimate(group, measure))]
    if points:
        plain: Look = {"lw": 1.0, "ms": 3.2, "elinewidth": 0.6, "capsize": 1.5, "capthick": 0.6}
        axes.errorbar(
            [at for at, _ in points],
            [found.value for _, found in points],
            None if look is BOUND else [found.margin or 0 for _, found in points],
            label=label,
            **plain | look,
        )


def dress(axes: Axes, x_label: str, measure: str, from_zero: bool = True) -> None:
    """Give a panel the title, grid and scale that suit its measure."""
    axes.set(title=_TITLES[measure], xlabel=x_label)
    axes.grid(axis="y")
    if measure == "cpu_seconds" and axes.lines:
        # An interval that reaches zero would otherwise stretch the scale without end.
        means = [y for bars in axes.containers for y in bars[0].get_ydata()]
        low, high = max(min(means), 1e-6) / 2, max(*means, 1e-6) * 2
        axes.set(yscale="log", ylim=(low, high))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    elif measure == "gap":  # room for the marks of those that meet the bound
        axes.set_ylim(-0.04 * axes.get_ylim()[1], None)
    elif from_zero:
        axes.set_ylim(0, 1.04 if measure in _SHARES else None)
    if measure in (*_SHARES, "gap"):
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.4g}%"))
    else:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def legend(figure: Figure, panels: Sequence[Axes], columns: int = 5) -> None:
    """One legend below all panels."""
    entries = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries[label] = handle[0] if isinstance(handle, tuple) else handle
    if entries:
        fitting = min(columns, _LEGEND_CHARACTERS // (max(map(len, entries)) + 8))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / fitting))  # even rows
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
