"""Planning one application: when to search exactly, when locally, and when to stop.

Effort is counted in work and never in seconds, so that a plan does not depend on the machine.
"""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

from edgebasin.planning.auto.exact_search import ExactSearch
from edgebasin.planning.auto.guided_search import GuidedSearch
from edgebasin.planning.auto.local_search import LocalSearch
from edgebasin.planning.bounds.choice import FEW_SOURCES, Bounds, is_small
from edgebasin.planning.bounds.lower_bound_tables import table_work
from edgebasin.planning.bounds.simple_bound import least_instances
from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Solution, Substrate
from edgebasin.planning.kernels.arrays import AVG, MAX, App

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
_BATCH_PROOF_EFFORT = 16  # and gives a bound the work of this many solves
_LEAST_BATCH_SEARCH, _LEAST_BATCH_AVERAGE, _LEAST_BATCH_ROUNDS = 200_000, 25_000, 10
_LAST_RESORT_ROUNDS = 10  # for each source, when the greedy tree breaks a limit
_LIMITED_EFFORT = 3  # limits leave wider gaps to close, so they get this many times the work
_ROUND_LINKS = 300_000  # sources times links, beyond which max gets fewer rounds
_SKELETON_WORK = 1_100_000  # for each round that a source gets
_HEURISTIC_WEIGHT = 0.7  # lower finds the optimum more surely, and more slowly


@dataclass(frozen=True)
class Effort:
    """Budgets for one application. A unit of work takes some ten nanoseconds."""

    search: int  # work to close a wide gap; smaller gaps get a share of it
    average: int  # work to prove a tree for avg, whose bounds are weak
    rounds: int  # of local search, for each source
    bound: int  # work for each source, to prove a bound without the exact search
    batch: float  # scales the work that a batch may spend beyond planning each application once
    shapes: bool = False  # whether a lone plan for avg is worth `average_bound`; a batch always is
    share: float = 1.0  # of the effort that one application alone would get

    def shared_by(self, applications: int) -> "Effort":
        """The budgets for each solve in a batch of so many applications."""
        share = 1 / (_BATCH_SOLVES * applications)
        return Effort(
            search=max(int(self.search * share), _LEAST_BATCH_SEARCH),
            average=max(int(self.average * share), _LEAST_BATCH_AVERAGE),
            rounds=max(int(self.rounds * share), _LEAST_BATCH_ROUNDS),
            bound=self.bound,
            batch=self.batch,
            share=share,
        )


USUAL = Effort(search=60_000_000, average=150_000, rounds=250, bound=2_500_000, batch=1)
THOROUGH = Effort(
    search=600_000_000, average=300_000_000, rounds=2500, bound=25_000_000, batch=10, shapes=True
)


class SolveResult(NamedTuple):
    """The cheapest tree found, if any, and a cost that no tree is below."""

    best: Solution | None
    lower_bound: float  # proven

    @property
    def is_proven(self) -> bool:
        """Whether the tree is optimal or, if there is none, that none exists."""
        upper_bound = self.best.cost if self.best else math.inf
        return self.lower_bound >= upper_bound


def least_load(app: App) -> float:
    """No tree takes fewer MHz."""
    return float(least_instances(app) @ app.chain["demand"])


class Solver:
    """Plans applications whose sources are connected to their destination, each within `effort`."""

    def __init__(self, instance: Instance, context: PlanContext, effort: Effort) -> None:
        self.instance, self.context, self.effort = instance, context, effort
        self._local = LocalSearch(instance, context)
        self._bounds = Bounds(instance, context, effort.bound)

    def shared_by(self, applications: int) -> "Solver":
        """A solver with a share of the effort, in the same working space."""
        solver = copy.copy(self)
        solver.effort = self.effort.shared_by(applications)
        return solver

    def find_any(self, app: App, exactly: bool = True) -> Solution | None:
        """A tree that fits, by cheapest insertion if that finds one, else `exactly` if need be."""
        greedy = self._local.start(self.instance.substrate, app, None)
        return greedy if greedy or not exactly else self.solve(app).best

    def may_fit(self, app: App, substrate: Substrate) -> bool:
        """False only if a simple bound shows that no tree fits."""
        return self.bound_at_once(app, substrate) < math.inf

    def bound_at_once(self, app: App, substrate: Substrate) -> float:
        """A lower bound without any search."""
        self._local.prepare(substrate, app)
        return self._bounds.simple(substrate, app)

    def search_locally(
        self, app: App, substrate: Substrate, present: Solution | None, rounds: int
    ) -> Solution | None:
        """A tree that fits, by a few rounds of local search from `present` or a greedy tree."""
        best = self._local.start(substrate, app, present)
        if best is None and self._bounds.simple(substrate, app) == math.inf:
            return None
        return self._local.descend(rounds)

    def solve(
        self, app: App, present: Solution | None = None, substrate: Substrate | None = None
    ) -> SolveResult:
        """The cheapest tree that `effort` finds, which is no dearer than `present`.

        In a batch it spends nothing on a bound that the search does not give; `prove` does that.
        """
        substrate, effort = substrate or self.instance.substrate, self.effort
        best, is_alone = self._local.start(substrate, app, present), effort.share == 1
        if best is None and self._bounds.simple(substrate, app) == math.inf:
            return SolveResult(None, math.inf)
        if best is None and app.limited:
            best = self._local.descend(_LAST_RESORT_ROUNDS * len(app.sources))
        if not is_small(self.instance, app, effort.search) or self.context.expired():
            return self._solve_wide(substrate, app, best)
        shape_matters = app.aggregate == AVG and app.lowest_rate < app.highest_rate
        if shape_matters and len(app.sources) > _PLAIN_AVG_SOURCES:
            best = self._search_average_heuristically(substrate, app, best)
            if not is_alone and best:
                return SolveResult(best, self._bounds.simple(substrate, app))
            search = self._search(substrate, app, best)
            search.run(effort.average)
            if search.unproven < _CLOSING_GAP:
                search.run(_EXTRA_EFFORT * effort.average)
            if not search.best:
                self._close_gap(search, app)
        else:
            search = self._search(substrate, app, best)
            self._close_gap(search, app)
        bound = self._bounds.after_search(search, substrate, app, float(is_alone), effort.shapes)
        return SolveResult(search.best, bound)

    def prove(
        self, app: App, present: Solution | None, substrate: Substrate
    ) -> tuple[Solution | None, float]:
        """The best tree seen on `substrate`, where `present` must fit, and a lower bound."""
        best = self._local.start(substrate, app, present) or present
        if best is None and self._bounds.simple(substrate, app) == math.inf:
            return None, math.inf
        share = min(self.effort.share * _BATCH_PROOF_EFFORT, 1.0)
        if not is_small(self.instance, app, self.effort.search):
            return best, self._bounds.without_search(substrate, app, best, share)
        search = self._search(substrate, app, best)
        search.run(self.effort.average if app.aggregate == AVG else _FIRST_TRY)
        if app.aggregate != AVG and search.unproven > _SMALL_GAP:
            search.run(self.effort.search)
        bound = self._bounds.after_search(search, substrate, app, share, shapes=True)
        return search.best or best, bound

    def _solve_wide(self, substrate: Substrate, app: App, best: Solution | None) -> SolveResult:
        effort, sources = self.effort, len(app.sources)
        rounds = effort.rounds * min(sources, _MOST_ROUND_SOURCES)
        if effort.share < 1:
            return SolveResult(
                self._local.improve(best, rounds), self._bounds.simple(substrate, app)
            )
        if app.aggregate == MAX:  # on a large network its bound is the quicker way to a good tree
            rounds = min(
                rounds, effort.rounds * _ROUND_LINKS // max(len(self.instance.tail), 1) + 1
            )
        best = self._local.improve(best, rounds, "Annealing")
        search = GuidedSearch(self._local, self.context, substrate, app, best, rounds)
        work = effort.rounds * _SKELETON_WORK
        bound = search.run(self.instance, self._bounds, work)
        return SolveResult(search.best, bound)

    def _search(
        self, substrate: Substrate, app: App, best: Solution | None, heuristic_weight: float = 0.0
    ) -> ExactSearch:
        upper_bound = self._local.upper_bound
        return ExactSearch(
            self.instance, substrate, app, best, upper_bound, self.context, heuristic_weight
        )

    def _close_gap(self, search: ExactSearch, app: App) -> None:
        """The smaller the gap, the less work it is worth."""
        effort, tables_work = self.effort, table_work(self.instance, app)
        search.run(_FIRST_TRY + tables_work // 2)
        if search.unproven > _SLIGHT_GAP:
            search.best = self._local.improve(search.best, self._short_rounds(app))
        wide = effort.search * (_LIMITED_EFFORT if app.limited and effort.share == 1 else 1)
        wide += int(effort.share * _DEEP_TABLES * tables_work * len(app.chain))
        while search.unproven and not search.exhausted and not self.context.expired():
            divisor = _SLIGHT_GAP_DIVISOR if search.unproven < _SLIGHT_GAP else _SMALL_GAP_DIVISOR
            allowed = wide // divisor if search.unproven < _SMALL_GAP else wide
            if search.work >= allowed:
                break
            search.run(min(2 * search.work + _FIRST_TRY, allowed))
        if search.unproven > _SMALL_GAP and effort.share == 1:
            search.best = self._local.improve(search.best, effort.rounds * len(app.sources))

    def _search_average_heuristically(
        self, substrate: Substrate, app: App, best: Solution | None
    ) -> Solution | None:
        """Search with bounds that assume likely rates. This nearly always finds the optimum."""
        effort = self.effort
        work = effort.average + table_work(self.instance, app)
        if effort.share < 1 and len(app.sources) > FEW_SOURCES and work > effort.search:
            # A batch can afford only one set of such tables, so it takes the one that is quicker.
            heuristic = self._search(substrate, app, best, 1.0)
            heuristic.run(effort.search)
            rounds = _EXTRA_EFFORT * effort.rounds * len(app.sources)
            return self._local.improve(heuristic.best, rounds)
        heuristic = self._search(substrate, app, best, _HEURISTIC_WEIGHT)
        heuristic.run(2 * work if effort.share == 1 else work)
        if not heuristic.unproven:
            return heuristic.best
        heuristic = self._search(substrate, app, heuristic.best, 1.0)
        heuristic.run(work)
        rounds = self._short_rounds(app) * (_EXTRA_EFFORT if heuristic.unproven > _SMALL_GAP else 1)
        if len(app.sources) > FEW_SOURCES:
            rounds = effort.rounds * len(app.sources)
        return self._local.improve(heuristic.best, rounds)

    def _short_rounds(self, app: App) -> int:
        return max(self.effort.rounds // _SHORT_DIVISOR, _LEAST_SHORT_ROUNDS) * len(app.sources)
