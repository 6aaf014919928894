"""Several algorithms' results on one scenario, side by side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from edgebasin.cli.plan_text import describe_gap, figure
from edgebasin.model.plans import Plan
from edgebasin.model.problem import Scenario
from edgebasin.scenario.plan_format import VERSION, plan_to_json

_HEADINGS = ("algorithm", "admitted", "compute", "transfer", "balance", "total", "vs best", "time")


class Entry(NamedTuple):
    algorithm: str
    plan: Plan | None
    seconds: float
    error: str | None = None


def comparison_to_json(scenario: Scenario, entries: Sequence[Entry]) -> dict[str, Any]:
    return {
        "version": VERSION,
        "plans": [
            plan_to_json(scenario, entry.plan) | {"seconds": entry.seconds}
            for entry in entries
            if entry.plan
        ],
        "failed": [{"algorithm": e.algorithm, "error": e.error} for e in entries if not e.plan],
    }


def describe_comparison(entries: Sequence[Entry]) -> str:
    plans = [entry.plan for entry in entries if entry.plan]
    best = min(plans, key=lambda plan: (-len(plan.slices), plan.cost.total), default=None)
    lines = [_table([_HEADINGS, *(_row(entry, best) for entry in entries)])]
    if best and best.slices:
        rivals = [plan for plan in plans if _admitted(plan) == _admitted(best)]
        if bounds := [plan.lower_bound for plan in rivals if plan.lower_bound is not None]:
            gap = describe_gap(best.cost.total, max(bounds))
            lines.append(f"\nLower bound {figure(max(bounds))}; the best plan's gap is {gap}.")
        if len(rivals) < len(plans):
            lines.append("Plans that admit different applications have no common measure of cost.")
    return "\n".join(lines)


def _admitted(plan: Plan) -> set[str]:
    return {each.application for each in plan.slices}


def _row(entry: Entry, best: Plan | None) -> Sequence[str]:
    plan = entry.plan
    if plan is None or best is None:
        return (entry.algorithm, "failed", *[""] * (len(_HEADINGS) - 2))
    cost, comparable = plan.cost, _admitted(plan) == _admitted(best) and best.cost.total > 0
    return (
        entry.algorithm,
        f"{len(plan.slices)}/{len(plan.slices) + len(plan.rejected)}",
        *map(figure, (cost.compute, cost.transfer, cost.balance, cost.total)),
        f"{cost.total / best.cost.total - 1:+.2%}" if comparable else "-",
        f"{entry.seconds * 1000:.1f} ms" if entry.seconds < 1 else f"{entry.seconds:.2f} s",
    )


def _table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
