"""Planning one application: when to search exactly, when locally, and when to stop.

Effort is counted in work and never in seconds, so that a plan does not depend on the machine.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgebasin.planning.auto.exact_search import ExactSearch
from edgebasin.planning.auto.local_search import LocalSearch
from edgebasin.planning.auto.lower_bound_tables import MOST_ENTRIES, table_entries, table_work
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels.arrays import AVG, MAX, MIN, SUM, App, Array
from edgebasin.planning.kernels.moves import RATE_ROUNDING
from edgebasin.planning.request import PlanContext

ALWAYS_EXACT, NEVER_EXACT = 12, 17  # sources
_FEW_SOURCES = 8  # up to here the search for avg leaves local search little to find
_FIRST_TRY = 50_000  # work, which is enough for most applications
_SLIGHT_GAP, _SMALL_GAP = 2e-4, 1.5e-3  # unproven shares of the cost that deserve less work:
_SLIGHT_GAP_DIVISOR, _SMALL_GAP_DIVISOR = 200, 20  # this much less
_CLOSING_GAP = 1e-2  # a proof for avg that is this near gets more work:
_EXTRA_EFFORT = 4  # this many times as much, as does local search after a poor heuristic search
_PLAIN_AVG_SOURCES = 3  # up to here avg has so few shapes that it needs no heuristic search
_MOST_ROUND_SOURCES = 200  # more sources than this earn no more rounds of local search
_SHORT_DIVISOR, _LEAST_SHORT_ROUNDS = 25, 5  # a short local search, against a full one
_DEEP_TABLES = 3  # work allowed for each layer beyond the first, in tables
_BATCH_SOLVES = 4  # a batch plans each application about this often
_LEAST_BATCH_SEARCH, _LEAST_BATCH_AVERAGE, _LEAST_BATCH_ROUNDS = 200_000, 25_000, 10
_HEURISTIC_WEIGHT = 0.7  # lower finds the optimum more surely, and more slowly


@dataclass(frozen=True)
class Effort:
    """Budgets for one application. A unit of work takes some ten nanoseconds."""

    search: int  # work to close a wide gap; smaller gaps get a share of it
    average: int  # work to prove a tree for avg, whose bounds are weak
    rounds: int  # of local search, for each source
    share: float = 1.0  # of the effort that one application alone would get

    def shared_by(self, applications: int) -> "Effort":
        """The budgets for each solve in a batch of so many applications."""
        share = 1 / (_BATCH_SOLVES * applications)
        return Effort(
            search=max(int(self.search * share), _LEAST_BATCH_SEARCH),
            average=max(int(self.average * share), _LEAST_BATCH_AVERAGE),
            rounds=max(int(self.rounds * share), _LEAST_BATCH_ROUNDS),
            share=share,
        )


USUAL = Effort(search=60_000_000, average=150_000, rounds=250)
THOROUGH = Effort(search=600_000_000, average=300_000_000, rounds=2500)


class SolveResult(NamedTuple):
    """The cheapest tree found, if any, and a cost that no tree is below, if one is known."""

    best: Solution | None
    lower_bound: float | None  # proven

    @property
    def is_proven(self) -> bool:
        """Whether the tree is optimal or, if there is none, that none exists."""
        upper_bound = self.best.cost if self.best else math.inf
        return self.lower_bound is not None and self.lower_bound >= upper_bound


def least_load(app: App) -> float:
    """No tree takes fewer MHz."""
    return float(_least_instances(app) @ app.chain["demand"])


def _least_instances(app: App) -> Array:
    rates = app.sources["rate"]
    rate = {SUM: rates.sum(), MAX: app.highest_rate}.get(app.aggregate, app.lowest_rate)
    instances: Array = np.ceil(rate / app.chain["throughput"] - len(rates) * RATE_ROUNDING)
    return instances


class Solver:
    """Plans applications whose sources are connected to their destination."""

    def __init__(self, instance: Instance, context: PlanContext) -> None:
        self._instance, self.context = instance, context
        self._local = LocalSearch(instance, context)

    def find_any(self, app: App, effort: Effort) -> Solution | None:
        """A tree that fits, by cheapest insertion if that finds one."""
        greedy = self._local.start(self._instance.cloudlets, app, None)
        return greedy or self.solve(app, effort).best

    def solve(
        self,
        app: App,
        effort: Effort,
        present: Solution | None = None,
        cloudlets: Array | None = None,
    ) -> SolveResult:
        """The cheapest tree that `effort` finds, which is no dearer than `present`."""
        cloudlets = self._instance.cloudlets if cloudlets is None else cloudlets
        best = self._local.start(cloudlets, app, present)
        if best is None and self._simple_bound(app) == math.inf:
            return SolveResult(None, math.inf)
        if not self._is_small(app, effort) or self.context.expired():
            rounds = effort.rounds * min(len(app.sources), _MOST_ROUND_SOURCES)
            best = self._local.improve(best, rounds, "Annealing" if effort.share == 1 else "")
            # Only for sum is the simple bound near enough to say something.
            return SolveResult(best, self._simple_bound(app) if app.aggregate == SUM else None)
        shape_matters = app.aggregate == AVG and app.lowest_rate < app.highest_rate
        if shape_matters and len(app.sources) > _PLAIN_AVG_SOURCES:
            best = self._search_average_heuristically(cloudlets, app, effort, best)
            if effort.share < 1 and best:
                return SolveResult(best, None)
            search = self._search(cloudlets, app, best)
            search.run(effort.average)
            if search.unproven < _CLOSING_GAP:
                search.run(_EXTRA_EFFORT * effort.average)
            if not search.best:
                self._close_gap(search, app, effort)
        else:
            search = self._search(cloudlets, app, best)
            self._close_gap(search, app, effort)
        return SolveResult(search.best, self._bound(search, app))

    def prove(
        self, app: App, effort: Effort, present: Solution, cloudlets: Array
    ) -> tuple[Solution, float]:
        """A lower bound on `cloudlets`, where `present` fits, and the best tree seen."""
        best = self._local.start(cloudlets, app, present) or present
        if not self._is_small(app, effort):
            return best, self._simple_bound(app)
        search = self._search(cloudlets, app, best)
        search.run(effort.average if app.aggregate == AVG else _FIRST_TRY)
        if app.aggregate != AVG and search.unproven > _SMALL_GAP:
            search.run(effort.search)
        return search.best or best, self._bound(search, app)

    def _is_small(self, app: App, effort: Effort) -> bool:
        if len(app.sources) >= NEVER_EXACT or table_entries(self._instance, app) > MOST_ENTRIES:
            return False
        affordable = app.aggregate != AVG and table_work(self._instance, app) <= effort.search
        return len(app.sources) <= ALWAYS_EXACT or affordable

    def _search(
        self, cloudlets: Array, app: App, best: Solution | None, heuristic_weight: float = 0.0
    ) -> ExactSearch:
        upper_bound = self._local.upper_bound
        return ExactSearch(
            self._instance, cloudlets, app, best, upper_bound, self.context, heuristic_weight
        )

    def _close_gap(self, search: ExactSearch, app: App, effort: Effort) -> None:
        """The smaller the gap, the less work it is worth."""
        tables_work = table_work(self._instance, app)
        search.run(_FIRST_TRY + tables_work // 2)
        if search.unproven > _SLIGHT_GAP:
            search.best = self._local.improve(search.best, _short_rounds(app, effort))
        while search.unproven and not search.exhausted and not self.context.expired():
            allowed = effort.search + int(
                effort.share * _DEEP_TABLES * tables_work * len(app.chain)
            )
            if search.unproven < _SMALL_GAP:
                allowed //= (
                    _SLIGHT_GAP_DIVISOR if search.unproven < _SLIGHT_GAP else _SMALL_GAP_DIVISOR
                )
            if search.work >= allowed:
                break
            search.run(min(2 * search.work + _FIRST_TRY, allowed))
        if search.unproven > _SMALL_GAP and effort.share == 1:
            search.best = self._local.improve(search.best, effort.rounds * len(app.sources))

    def _search_average_heuristically(
        self, cloudlets: Array, app: App, effort: Effort, best: Solution | None
    ) -> Solution | None:
        """Search with bounds that assume likely rates. This nearly always finds the optimum."""
        heuristic = self._search(cloudlets, app, best, _HEURISTIC_WEIGHT)
        heuristic.run(
            2 * (effort.average + table_work(self._instance, app)) // (1 + (effort.share < 1))
        )
        if heuristic.unproven:
            heuristic = self._search(cloudlets, app, heuristic.best, 1.0)
            heuristic.run(effort.average + table_work(self._instance, app))
            rounds = _short_rounds(app, effort) * (
                _EXTRA_EFFORT if heuristic.unproven > _SMALL_GAP else 1
            )
            if len(app.sources) > _FEW_SOURCES:
                rounds = effort.rounds * len(app.sources)
            return self._local.improve(heuristic.best, rounds)
        return heuristic.best

    def _bound(self, search: ExactSearch, app: App) -> float:
        if not search.unproven:
            return search.best.cost if search.best else math.inf
        return max(search.lower_bound, self._simple_bound(app))

    def _simple_bound(self, app: App) -> float:
        """Each function once on its cheapest cloudlet, and the transfer that no merge avoids."""
        distances = self._instance.routes(app.destination)["distance"][app.sources["node"]]
        rates = app.lowest_rate if app.aggregate in (AVG, MIN) else app.sources["rate"]
        transfer = (rates * distances).sum() if app.aggregate == SUM else (rates * distances).max()
        instances = _least_instances(app)
        return float(transfer + instances[instances > 0] @ app.chain["least_cost"][instances > 0])


def _short_rounds(app: App, effort: Effort) -> int:
    return max(effort.rounds // _SHORT_DIVISOR, _LEAST_SHORT_ROUNDS) * len(app.sources)
