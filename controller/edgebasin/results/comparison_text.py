"""The table of a comparison, and what is said below it."""

from collections.abc import Iterable, Sequence

from edgebasin.model.cost import has_values
from edgebasin.model.plans import LOOSE_BOUND, LOOSE_GAP, optimality_gap
from edgebasin.model.problem import Scenario
from edgebasin.results.measures import (
    RunResult,
    admit_the_same,
    best_bound,
    most_that_fit,
    most_value,
)
from edgebasin.results.numbers import precise
from edgebasin.results.plan_text import describe_gap, has_limits

_PARTS = ("compute", "transfer", "balance")


def table(
    scenario: Scenario, results: Iterable[RunResult], reference: str | None
) -> list[Sequence[str]]:
    """The headings, and a row for each algorithm."""
    limits = ["worst delay", "fullest link"] * has_limits(scenario)
    against = f"vs {reference or 'best'}"
    value = ["value"] * has_values(scenario)
    headings = ["algorithm", "admitted", *value, *_PARTS, "total", against, "gap", *limits, "time"]

    def cell(result: RunResult, key: str, form: str, less: int = 0) -> str:
        return "-" if result.get(key) is None else form.format(result[key] - less)

    def row(result: RunResult) -> list[str]:
        if result["status"] != "ok":
            return [result["algorithm"], "failed", *[""] * (len(headings) - 2)]
        seconds = result["seconds"]
        loads = (
            cell(result, "delay_max", "{:.4g} ms"),
            cell(result, "link_utilisation_max", "{:.0%}"),
        )
        return [
            result["algorithm"],
            f"{result['admitted']}/{len(scenario.applications)}",
            *(cell(result, "admitted_value", "{:.6g}") for _ in value),
            *(precise(result[f"cost_{part}"]) for part in _PARTS),
            precise(result["cost"]),
            cell(result, "ratio", "{:+.2%}", less=1).replace("-0.00%", "+0.00%"),
            cell(result, "gap", "{:.2%}"),
            *loads[: len(limits)],
            f"{seconds * 1000:.1f} ms" if seconds < 1 else f"{seconds:.2f} s",
        ]

    return [headings, *map(row, results)]


def remarks(results: Sequence[RunResult], best: RunResult) -> str:
    """The bounds, and a warning if some costs do not compare."""
    lines = []
    if best["admitted"]:
        if (bound := best_bound(best, results)) is not None:
            gap = describe_gap(best["cost"], bound)
            lines.append(f"Lower bound {precise(bound)}; the best plan's gap is {gap}.")
            if optimality_gap(best["cost"], bound) > LOOSE_GAP:
                lines.append(LOOSE_BOUND)
        if not all(admit_the_same(best, each) for each in results if each["status"] == "ok"):
            lines.append(
                "These plans admit different applications, so their costs are not comparable."
            )
    if best["acceptance"] not in (1, None) and (most := most_that_fit(results)) is not None:
        lines.append(f"At most {most} of the applications fit.")
        if (value := most_value(results)) is not None:
            lines.append(f"No plan admits a value above {value:.6g}.")
    return "\n".join(lines)
