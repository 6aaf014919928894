"""Several algorithms on one scenario, side by side."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.model.problem import Scenario
from edgebasin.model.scenario_validation import check_scenario
from edgebasin.planning import api, plugin_imports
from edgebasin.planning.algorithms import algorithm_name, usual_algorithms
from edgebasin.planning.context import Progress
from edgebasin.plotting.drawing import draw
from edgebasin.plotting.picture import Picture
from edgebasin.results import comparison_text, measures, notebook
from edgebasin.results.columns import columns
from edgebasin.results.plans import PlanResult
from edgebasin.scenario.plan_format import VERSION, plan_to_json
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote, unknown

Choice = str | Callable[..., object]

_COLUMNS = (
    "algorithm",
    "status",
    *(name for name in measures.MEASURES if name not in ("cpu_seconds", "cloudlet_utilisation")),
    "reference",
    "difference",
    "ratio",
    "error",
)


class Entry(NamedTuple):
    """One algorithm's plan and the time it took, or the error with which it failed."""

    algorithm: str
    plan: PlanResult | None
    seconds: float
    error: str | None = None


class Comparison:
    """What `compare` returns. Iterating gives the plans, and `comparison["auto"]` gives one.

    `print` gives what `edgebasin compare` prints, and a notebook shows a picture and a table.
    `failed` has the error of each algorithm that gave no plan.
    """

    def __init__(
        self, scenario: Scenario, entries: Sequence[Entry], reference: str | None = None
    ) -> None:
        self.scenario, self._entries, self._reference = scenario, entries, reference
        self.failed = {entry.algorithm: entry.error for entry in entries if entry.error}

    def __iter__(self) -> Iterator[PlanResult]:
        return (entry.plan for entry in self._entries if entry.plan)

    def __len__(self) -> int:
        return len(self._entries) - len(self.failed)

    def __getitem__(self, algorithm: str) -> PlanResult:
        return {plan.algorithm: plan for plan in self}[algorithm]

    @property
    def best(self) -> PlanResult | None:
        """The cheapest of the plans that admit the most value; None if every algorithm failed."""
        return min(self, key=lambda plan: (-plan.value, plan.cost.total), default=None)

    @cached_property
    def _results(self) -> dict[str, measures.RunResult]:
        """By algorithm, each set against the bounds and the reference."""
        found = measures.with_gaps(
            [
                {"algorithm": name, "seconds": seconds}
                | (measures.measure(self.scenario, plan) if plan else measures.failure(error or ""))
                for name, plan, seconds, error in self._entries
            ]
        )
        results = {each["algorithm"]: each for each in found}
        reference = self._reference or (self.best.algorithm if self.best else None)
        for each in found:
            each["reference"] = reference
            if reference and measures.admit_the_same(each, base := results[reference]):
                each["difference"] = each["cost"] - base["cost"]
                each["ratio"] = each["cost"] / base["cost"] if base["cost"] else None
        return results

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each algorithm, as `pandas.DataFrame` takes them, with a sweep's measures.

        `difference` and `ratio` set the cost against the `reference`'s, and `gap` against the best
        lower bound. They are None where other applications were admitted.
        """
        return [{key: each.get(key) for key in _COLUMNS} for each in self._results.values()]

    def to_json(self) -> dict[str, Any]:
        """What `edgebasin compare --json` prints, as dicts and lists."""
        added = ("seconds", "gap", "difference", "ratio")
        return {
            "version": VERSION,
            "reference": next(iter(self._results.values()))["reference"],
            "plans": [
                plan_to_json(self.scenario, plan)
                | {key: self._results[plan.algorithm].get(key) for key in added}
                for plan in self
            ],
            "failed": [{"algorithm": name, "error": error} for name, error in self.failed.items()],
        }

    def draw(self, path: str | Path | None = None) -> Picture:
        """As `edgebasin.draw`."""
        return draw(self.scenario, self, path)

    def _table(self) -> tuple[list[Sequence[str]], str]:
        rows = comparison_text.table(self.scenario, self._results.values(), self._reference)
        return rows, "<" + ">" * (len(rows[0]) - 1)

    def _remarks(self) -> str:
        if not (best := self.best):
            return ""
        return comparison_text.remarks(list(self._results.values()), self._results[best.algorithm])

    def __str__(self) -> str:
        return "\n\n".join(filter(None, [columns(*self._table()), self._remarks()]))

    def __repr__(self) -> str:
        best = f"; the best is {self.best.algorithm}" if self.best else ""
        return f"<Comparison of {', '.join(entry.algorithm for entry in self._entries)}{best}>"

    def _repr_html_(self) -> str:
        is_drawn = len(self) and len(self.scenario.network.nodes) <= notebook.MOST_NODES_DRAWN
        return notebook.page(
            notebook.image(self.draw()) if is_drawn else "",
            notebook.table(*self._table()),
            notebook.text("\n".join(filter(None, [self._remarks(), *self.failed.values()]))),
        )


def compare(
    scenario: Scenario,
    algorithms: Iterable[Choice] | Mapping[str, Choice] | None = None,
    *,
    reference: Choice | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Plan one scenario with several algorithms, and set their costs side by side.

    One scenario is one sample. For differences with confidence intervals, use `experiment`.

    Parameters
    ----------
    scenario : Scenario
        What to plan.
    algorithms : list or dict, optional
        Names or functions, as `plan` takes them; in a dict, under the labels to show. By default
        "auto", "paper", "consolidated", "unshared" and the installed plug-ins. A plug-in that is
        given by name is imported anew, with the modules beside it, so no state passes between them.
    reference : str or callable, optional
        The one of them, or its label, that the others are set against. By default the best.
    seed, time_limit, progress
        As for `plan`, for each algorithm.

    Returns
    -------
    Comparison
        An algorithm that fails or makes an invalid plan is in its `failed`; the others still run.

    Raises
    ------
    EdgebasinError
        If the scenario is not valid, an algorithm cannot be loaded, or the reference is not there.

    Examples
    --------
    >>> comparison = compare(scenario, {"Optimal": "auto", "Ours": mine}, reference="Optimal")
    >>> pandas.DataFrame(comparison.rows())
    """
    check_scenario(scenario)
    api.check_time_limit(time_limit)
    usual = usual_algorithms()
    chosen = _by_label(usual if algorithms is None else algorithms)
    label = None if reference is None else _label_of(reference, chosen)
    # Only to fail early. Each is imported again just before it runs, since what a module does on
    # import, such as `random.seed(1)`, must not be undone by another's.
    for choice in chosen.values():
        if choice not in usual:  # somebody's broken package must cost no more than its own row
            api.check_algorithm(choice)
    api.warm_up_for(chosen.values())
    entries = []
    for name, choice in chosen.items():
        started, result, error = time.perf_counter(), None, None
        try:
            # A function is the caller's own object, and may rely on what is imported.
            with plugin_imports.afresh() if isinstance(choice, str) else nullcontext():
                api.check_algorithm(choice)
                started = time.perf_counter()  # importing is not timed
                made = api.plan(
                    scenario, choice, seed=seed, time_limit=time_limit, progress=progress
                )
            result = PlanResult.of(scenario, replace(made, algorithm=name))
        except EdgebasinError as failure:
            error = str(failure)
        entries.append(Entry(name, result, time.perf_counter() - started, error))
    return Comparison(scenario, entries, label)


def _by_label(algorithms: Iterable[Choice] | Mapping[str, Choice]) -> dict[str, Choice]:
    if isinstance(algorithms, str) or not isinstance(algorithms, Iterable):
        raise EdgebasinError("expected a list of algorithms, such as ['auto', 'paper']")
    if isinstance(algorithms, Mapping):
        chosen = {str(label): choice for label, choice in algorithms.items()}
    else:
        chosen = {}
        for choice in algorithms:
            if chosen.setdefault(name := algorithm_name(choice), choice) != choice:
                raise EdgebasinError(
                    f"two algorithms are called {quote(name)}; give them labels in a dict"
                )
    if not chosen:
        raise EdgebasinError("there is no algorithm to compare")
    return chosen


def _label_of(reference: Choice, chosen: Mapping[str, Choice]) -> str:
    if isinstance(reference, str) and reference in chosen:
        return reference
    for label, choice in chosen.items():
        if choice == reference:
            return label
    raise EdgebasinError(unknown("reference", algorithm_name(reference), chosen))
