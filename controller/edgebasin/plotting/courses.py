"""Value, acceptance, cost and utilisation over time, for one policy or several."""

import textwrap
from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, PercentFormatter

from edgebasin.model.cost import earned_value
from edgebasin.model.course import SAMPLES, Course, Sample, follow
from edgebasin.model.plans import Schedule
from edgebasin.model.problem import Scenario
from edgebasin.plotting import style

_KNOWN = {"priced": style.BLUE, "greedy": style.ORANGE, "hindsight": style.GREEN}
_WINDOWS, _LEAST_IN_WINDOW = 20, 10  # for acceptance, which is too noisy over a few arrivals
_MOST_RESOURCES, _MOST_NUMBERED = 4, 20  # groups of bars, and bars that have room for a number


def _curve(samples: Sequence[Sample], key: str) -> tuple[list[float], list[float]]:
    points = [(each["time"] or 0.0, y) for each in samples if (y := each[key]) is not None]
    return [x for x, _ in points], [y for _, y in points]


def _recent_acceptance(samples: Sequence[Sample]) -> tuple[list[float], list[float]]:
    """The edges of some windows of time, and the share of each one's arrivals that got in."""
    times, arrived = _curve(samples, "arrived")
    _, admitted = _curve(samples, "admitted")
    marks = [(times[0], 0.0, 0.0)]
    least = max(arrived[-1] / _WINDOWS, _LEAST_IN_WINDOW)
    for mark in zip(times, arrived, admitted, strict=True):
        if mark[1] == arrived[-1] or least <= min(mark[1] - marks[-1][1], arrived[-1] - mark[1]):
            marks.append(mark)
    shares = [(b[2] - a[2]) / (b[1] - a[1]) for a, b in pairwise(marks)]
    return [time for time, _, _ in marks], shares


def _dress(axes: Axes, title: str, warm_up: float, is_share: bool) -> None:
    axes.set_title(title)
    axes.grid(axis="y")
    axes.set_ylim(0, 1.04 if is_share else None)
    plain = FuncFormatter(lambda value, _: f"{value:,.10g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1) if is_share else plain)
    if warm_up:
        axes.axvspan(min(axes.dataLim.x0, warm_up), warm_up, color=style.FAINT, alpha=0.4, lw=0)


def _fullest(axes: Axes, courses: Sequence[tuple[Course, str]]) -> None:
    """A group of bars for each of the resources that some policy fills most, in its colour."""
    ranked = sorted((-share, name) for each, _ in courses for name, share in each.fullest.items())
    names = list(dict.fromkeys(name for _, name in ranked))[:_MOST_RESOURCES]
    width = 0.8 / max(len(courses), 3)
    for index, (course, colour) in enumerate(courses):
        shift = (index - (len(courses) - 1) / 2) * width
        places = [at + shift for at in range(len(names))]
        shares = [course.resources.get(name, 0.0) for name in names]
        bars = axes.bar(places, shares, 0.9 * width, color=colour)
        if len(names) * len(courses) <= _MOST_NUMBERED:
            axes.bar_label(bars, fmt="{:.0%}", size=6.5, padding=1)
    axes.set_xticks(range(len(names)), [textwrap.fill(style.short(name, 48), 26) for name in names])
    axes.tick_params(axis="x", length=0)
    _dress(axes, "Mean utilisation of the fullest resources", 0.0, is_share=True)
    axes.set(xlim=(-0.5, max(len(names), 1) - 0.5), ylim=(0, 1.15), yticks=(0, 0.5, 1))


def course_figure(scenario: Scenario, schedules: Sequence[Schedule]) -> Figure:
    """Four panels over the same time axis, above the bottlenecks. A warm-up is shaded."""
    warm_up, colours = schedules[0].warm_up, cycle([style.PURPLE, style.RED, style.SKY, style.INK])
    bounds = [each.value_bound for each in schedules if each.warm_up == warm_up]
    bound = min(filter(None, bounds), default=None)
    with style.figure(5.6, layout="constrained") as figure:
        grid = figure.add_gridspec(3, 2, height_ratios=(1, 1, 0.6))
        value = figure.add_subplot(grid[0, 0])
        acceptance, cost, utilisation = (
            figure.add_subplot(grid[at], sharex=value) for at in ((0, 1), (1, 0), (1, 1))
        )
        for axes in (value, acceptance):
            axes.tick_params(labelbottom=False)
        legend, courses, unused = [], [], dict(_KNOWN)
        by_arrival = len({each.start for each in scenario.applications}) == 1
        is_whole = len(scenario.applications) <= SAMPLES  # every arrival has its sample
        for schedule in schedules:
            course = follow(scenario, schedule)
            samples = course.samples
            if by_arrival:  # no time passes
                samples = [each | {"time": each["arrived"]} for each in samples]
            colour = unused.pop(schedule.algorithm, None) or next(colours)
            courses.append((course, colour))
            look: dict[str, Any] = {
                "color": colour,
                "lw": 1.1,
                "marker": "." * (len(samples) < _WINDOWS),
            }
            label = style.short_algorithm(schedule.algorithm, 32)
            if bound:
                label += f" ({int(100 * earned_value(scenario, schedule) / bound + 1e-7)}%)"
            legend += value.plot(
                *_curve(samples, "value"),
                label=label,
                ds="steps-post" if is_whole else "default",
                **look,
            )
            if samples:
                edges, shares = _recent_acceptance(samples)
                acceptance.stairs(shares, edges, baseline=None, color=colour, lw=1.1)
            cost.plot(*_curve(samples, "running_cost"), **look)
            utilisation.plot(*_curve(samples, "cloudlet_utilisation"), **look)
            utilisation.plot(*_curve(samples, "link_utilisation"), **look | {"ls": "--", "lw": 0.8})
        if bound:
            label = "bound on the total (100%)"
            legend.append(value.axhline(bound, color=style.INK, ls=":", lw=0.9, label=label))
        _dress(value, "Value earned so far", warm_up, is_share=False)
        _dress(acceptance, "Share of the arrivals admitted", warm_up, is_share=True)
        _dress(cost, "Cost of the running slices", warm_up, is_share=False)
        _dress(utilisation, "Total utilisation", warm_up, is_share=True)
        _fullest(figure.add_subplot(grid[2, :]), courses)
        if any(link.capacity for link in scenario.network.links):
            kinds = [Line2D([], [], color=style.MUTED, lw=0.9, ls=ls) for ls in ("-", "--")]
            place: dict[str, Any] = {
                "loc": "lower right",
                "bbox_to_anchor": (1, 1),
                "borderaxespad": 0,
            }
            utilisation.legend(kinds, ["cloudlets", "links"], ncols=2, **place)
        for axes in (cost, utilisation):
            axes.set_xlabel(
                "Arrivals" if by_arrival else "Time (s)" + ", warm-up shaded" * bool(warm_up)
            )
        labels = [str(each.get_label()) for each in legend]
        columns = min(len(legend), max(1, 120 // (max(map(len, labels)) + 8)))
        figure.legend(legend, labels, loc="outside lower center", ncols=columns)
    return figure
