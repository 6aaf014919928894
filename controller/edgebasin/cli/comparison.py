"""Several algorithms' results on one scenario, side by side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from edgebasin.cli.columns import columns
from edgebasin.cli.numbers import precise
from edgebasin.cli.plan_text import describe_gap, has_limits
from edgebasin.model.cost import link_utilisations, plan_usages, total_link_load
from edgebasin.model.plans import Plan
from edgebasin.model.problem import Scenario
from edgebasin.scenario.plan_format import VERSION, plan_to_json

_HEADINGS = ("algorithm", "admitted", "compute", "transfer", "balance", "total", "vs best", "time")
_LIMIT_HEADINGS = ("worst delay", "fullest link")


class Entry(NamedTuple):
    """One algorithm's plan and the time it took, or the error with which it failed."""

    algorithm: str
    plan: Plan | None
    seconds: float
    error: str | None = None


def comparison_to_json(scenario: Scenario, entries: Sequence[Entry]) -> dict[str, Any]:
    """Each plan with its time, and the algorithms that failed."""
    return {
        "version": VERSION,
        "plans": [
            plan_to_json(scenario, entry.plan) | {"seconds": entry.seconds}
            for entry in entries
            if entry.plan
        ],
        "failed": [{"algorithm": e.algorithm, "error": e.error} for e in entries if not e.plan],
    }


def describe_comparison(scenario: Scenario, entries: Sequence[Entry]) -> str:
    """A table of costs against the best plan: the cheapest of those that admit the most."""
    plans = [entry.plan for entry in entries if entry.plan]
    best = min(plans, key=lambda plan: (-len(plan.slices), plan.cost.total), default=None)
    rows: list[Sequence[str]] = [_HEADINGS, *(_row(entry, best) for entry in entries)]
    if has_limits(scenario):
        more = [_LIMIT_HEADINGS, *(_limit_cells(scenario, entry.plan) for entry in entries)]
        rows = [(*row[:-1], *cells, row[-1]) for row, cells in zip(rows, more, strict=True)]
    lines = [columns(rows, "<" + ">" * (len(rows[0]) - 1))]
    if best and best.slices:
        rivals = [plan for plan in plans if _admitted(plan) == _admitted(best)]
        if bounds := [plan.lower_bound for plan in rivals if plan.lower_bound is not None]:
            gap = describe_gap(best.cost.total, max(bounds))
            lines.append(f"\nLower bound {precise(max(bounds))}; the best plan's gap is {gap}.")
        if len(rivals) < len(plans):
            lines.append("Plans that admit different applications have no common measure of cost.")
    most = [plan.admission_bound for plan in plans if plan.admission_bound is not None]
    if best and best.rejected and most:
        lines += [""] * (len(lines) == 1) + [f"At most {min(most)} of the applications fit."]
    return "\n".join(lines)


def _limit_cells(scenario: Scenario, plan: Plan | None) -> tuple[str, str]:
    if plan is None:
        return "", ""
    usages = plan_usages(scenario, plan.slices)
    shares = link_utilisations(scenario.network, total_link_load(usages)).values()
    return (
        f"{max(usage.delay for usage in usages):.4g} ms" if usages else "-",
        f"{max(shares):.0%}" if shares else "-",
    )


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
        *map(precise, (cost.compute, cost.transfer, cost.balance, cost.total)),
        f"{cost.total / best.cost.total - 1:+.2%}" if comparable else "-",
        f"{entry.seconds * 1000:.1f} ms" if entry.seconds < 1 else f"{entry.seconds:.2f} s",
    )
