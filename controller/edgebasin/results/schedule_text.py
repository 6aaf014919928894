"""Schedules as text for a terminal."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from edgebasin.model.cost import earned_value
from edgebasin.model.course import Course
from edgebasin.model.plans import Schedule
from edgebasin.model.problem import Scenario
from edgebasin.model.timelines import measured
from edgebasin.results.columns import columns
from edgebasin.results.numbers import rounded
from edgebasin.results.plan_text import describe_cost
from edgebasin.support.messages import counted

_MOST_REASONS = 3


def admitted_count(scenario: Scenario, schedule: Schedule) -> int:
    """How many it admits after the warm-up."""
    names = {each.application for each in schedule.slices}
    return sum(each.name in names for each in measured(scenario, schedule.warm_up))


def at_least(share: float) -> str:
    """A share of the bound, rounded down so that the statement stays true."""
    return f"{math.floor(1000 * share + 1e-6) / 10:.1f}%"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e6 else f"{value:,.6g}"


def _shares(shares: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {each:.1%}" for name, each in shares.items())


def _arrivals(scenario: Scenario, schedule: Schedule) -> str:
    starts = [each.start for each in measured(scenario, schedule.warm_up)]
    text = f"{len(starts):,}"
    if starts:
        text += f", from second {_amount(min(starts))} to {_amount(max(starts))}"
    if early := len(scenario.applications) - len(starts):
        text += f", after a warm-up with {counted(early, 'arrival')}"
    return text


def _reasons(scenario: Scenario, schedule: Schedule) -> Iterator[str]:
    names = {each.name for each in measured(scenario, schedule.warm_up)}
    counts = Counter(each.reason for each in schedule.rejected if each.application in names)
    shown = counts.most_common(_MOST_REASONS)
    yield from (f"{count:,}: {reason}" for reason, count in shown)
    if others := counts.total() - sum(count for _, count in shown):
        yield f"{others:,} with other reasons, which --json lists"


def summarise_schedule(
    scenario: Scenario, schedule: Schedule, course: Course, bound_is_ours: bool = True
) -> str:
    """Admissions, value against the bound, cost and utilisation."""
    asking, admitted = measured(scenario, schedule.warm_up), admitted_count(scenario, schedule)
    value, bound = earned_value(scenario, schedule), schedule.value_bound
    share = f" ({admitted / len(asking):.1%})" if asking else ""
    rows = [
        ("Policy", schedule.algorithm),
        ("Arrivals", _arrivals(scenario, schedule)),
        ("Admitted", f"{admitted:,}{share}"),
        *(("Rejected" * (not at), each) for at, each in enumerate(_reasons(scenario, schedule))),
        ("Value", f"{_amount(value)} of {_amount(math.fsum(each.value for each in asking))}"),
    ]
    if bound and bound_is_ours:
        earns = f"the policy earns at least {at_least(value / bound)} of the most that is possible"
        rows.append(("Value bound", f"{_amount(bound)}: {earns}"))
    elif bound:
        rows.append(("Value bound", f"{_amount(bound)}, as it claims; a bound cannot be checked"))
    rows.append(("Cost", describe_cost(schedule.cost)))
    for title, shares in (("Utilisation", course.utilisation), ("Fullest", course.fullest)):
        if shares:
            rows.append((title, f"{_shares(shares)}, on average"))
    return columns(rows, "<<")


def schedule_table(
    scenario: Scenario, schedules: Sequence[Schedule], courses: Sequence[Course]
) -> str:
    """Several policies' answers to one timeline, a row each."""
    bound, asking = schedules[0].value_bound, len(measured(scenario, schedules[0].warm_up))
    kinds = list(courses[0].utilisation)
    rows = [["policy", "value", *["of bound"] * bool(bound), "admitted", "cost", *kinds]]
    for schedule, course in zip(schedules, courses, strict=True):
        value = earned_value(scenario, schedule)
        rows.append(
            [
                schedule.algorithm,
                _amount(value),
                *([at_least(value / bound)] if bound else []),
                f"{admitted_count(scenario, schedule) / asking:.1%}" if asking else "-",
                rounded(schedule.cost.total),
                *(f"{course.utilisation[kind]:.1%}" for kind in kinds),
            ]
        )
    notes = [f"Arrivals: {_arrivals(scenario, schedules[0])}."]
    if bound:
        notes.append(f"No schedule earns more than {_amount(bound)}, even if it knows the future.")
    if kinds:
        notes.append("The columns after the cost are mean utilisations, over the whole network.")
    if fullest := courses[0].fullest:
        notes.append(f"Fullest under {schedules[0].algorithm}: {_shares(fullest)}.")
    return "\n".join([columns(rows, "<" + ">" * (len(rows[0]) - 1)), "", *notes])
