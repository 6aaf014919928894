"""Planning one application: when to search exactly, when to anneal, and when to stop.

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
from edgebasin.planning.kernels.arrays import AVG, MAX, MIN, SUM, Array, Job
from edgebasin.planning.kernels.cost import RATE_ROUNDING
from edgebasin.planning.request import Settings

ALWAYS_EXACT, NEVER_EXACT = 12, 17  # sources
_FEW_SOURCES = 8  # up to here the search for avg leaves annealing little to find
_FIRST_TRY = 50_000  # work, which is enough for most applications
_SLIGHT_GAP, _SMALL_GAP, _CLOSING_GAP = 2e-4, 1.5e-3, 1e-2
_REALISM = 0.7  # lower finds the optimum more surely, and more slowly


@dataclass(frozen=True)
class Effort:
    """A unit of work takes some ten nanoseconds."""

    search: int  # work to close a wide gap; smaller gaps get a share of it
    average: int  # work to prove a tree for avg, whose floors are weak
    rounds: int  # of annealing, for each source
    share: float = 1.0  # of the effort that one application alone would get

    def shared_by(self, applications: int) -> "Effort":
        share = 1 / (4 * applications)
        return Effort(
            search=max(int(self.search * share), 4 * _FIRST_TRY),
            average=max(int(self.average * share), _FIRST_TRY // 2),
            rounds=max(int(self.rounds * share), 10),
            share=share,
        )


USUAL = Effort(search=60_000_000, average=150_000, rounds=250)
THOROUGH = Effort(search=600_000_000, average=300_000_000, rounds=2500)


class Outcome(NamedTuple):
    best: Solution | None
    bound: float | None  # proven

    @property
    def is_proven(self) -> bool:
        return self.bound is not None and self.bound >= (self.best.cost if self.best else math.inf)


def least_load(job: Job) -> float:
    """No tree takes fewer MHz."""
    return float(_least_instances(job) @ job.chain["demand"])


def _least_instances(job: Job) -> Array:
    rates = job.sources["rate"]
    rate = {SUM: rates.sum(), MAX: job.highest_rate}.get(job.aggregate, job.lowest_rate)
    instances: Array = np.ceil(rate / job.chain["throughput"] - len(rates) * RATE_ROUNDING)
    return instances


class Solver:
    """Plans applications whose sources are connected to their destination."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        self._instance, self.settings = instance, settings
        self._local = LocalSearch(instance, settings)

    def find_any(self, job: Job, effort: Effort) -> Solution | None:
        greedy = self._local.start(self._instance.cloudlets, job, None)
        return greedy or self.solve(job, effort).best

    def solve(
        self,
        job: Job,
        effort: Effort,
        present: Solution | None = None,
        cloudlets: Array | None = None,
    ) -> Outcome:
        """The cheapest tree that `effort` finds, which is no dearer than `present`."""
        cloudlets = self._instance.cloudlets if cloudlets is None else cloudlets
        best = self._local.start(cloudlets, job, present)
        if best is None and self._simple_bound(job) == math.inf:
            return Outcome(None, math.inf)
        if not self._is_small(job, effort) or self.settings.expired():
            rounds = effort.rounds * min(len(job.sources), 200)
            best = self._local.improve(best, rounds, "Annealing" if effort.share == 1 else "")
            # Only for sum is the simple bound near enough to say something.
            return Outcome(best, self._simple_bound(job) if job.aggregate == SUM else None)
        if job.aggregate == AVG and job.lowest_rate < job.highest_rate and len(job.sources) > 3:
            best = self._guess_average(cloudlets, job, effort, best)
            if effort.share < 1 and best:
                return Outcome(best, None)
            search = self._search(cloudlets, job, best)
            search.run(effort.average)
            if search.gap < _CLOSING_GAP:
                search.run(4 * effort.average)
            if not search.best:
                self._close_gap(search, job, effort)
        else:
            search = self._search(cloudlets, job, best)
            self._close_gap(search, job, effort)
        return Outcome(search.best, self._bound(search, job))

    def prove(
        self, job: Job, effort: Effort, present: Solution, cloudlets: Array
    ) -> tuple[Solution, float]:
        """A lower bound on `cloudlets`, where `present` fits, and the best tree seen."""
        best = self._local.start(cloudlets, job, present) or present
        if not self._is_small(job, effort):
            return best, self._simple_bound(job)
        search = self._search(cloudlets, job, best)
        search.run(effort.average if job.aggregate == AVG else _FIRST_TRY)
        if job.aggregate != AVG and search.gap > _SMALL_GAP:
            search.run(effort.search)
        return search.best or best, self._bound(search, job)

    def _is_small(self, job: Job, effort: Effort) -> bool:
        if len(job.sources) >= NEVER_EXACT or table_entries(self._instance, job) > MOST_ENTRIES:
            return False
        affordable = job.aggregate != AVG and table_work(self._instance, job) <= effort.search
        return len(job.sources) <= ALWAYS_EXACT or affordable

    def _search(
        self, cloudlets: Array, job: Job, best: Solution | None, realism: float = 0.0
    ) -> ExactSearch:
        ceiling = self._local.ceiling
        return ExactSearch(self._instance, cloudlets, job, best, ceiling, self.settings, realism)

    def _close_gap(self, search: ExactSearch, job: Job, effort: Effort) -> None:
        """The smaller the gap, the less work it is worth."""
        tables = table_work(self._instance, job)
        search.run(_FIRST_TRY + tables // 2)
        if search.gap > _SLIGHT_GAP:
            search.best = self._local.improve(search.best, _short_rounds(job, effort))
        while search.gap and not search.exhausted and not self.settings.expired():
            allowed = effort.search + int(effort.share * 3 * tables * len(job.chain))
            if search.gap < _SMALL_GAP:
                allowed //= 200 if search.gap < _SLIGHT_GAP else 20
            if search.work >= allowed:
                break
            search.run(min(2 * search.work + _FIRST_TRY, allowed))
        if search.gap > _SMALL_GAP and effort.share == 1:
            search.best = self._local.improve(search.best, effort.rounds * len(job.sources))

    def _guess_average(
        self, cloudlets: Array, job: Job, effort: Effort, best: Solution | None
    ) -> Solution | None:
        """Search with floors that assume likely rates. This nearly always finds the optimum."""
        guess = self._search(cloudlets, job, best, _REALISM)
        guess.run(
            2 * (effort.average + table_work(self._instance, job)) // (1 + (effort.share < 1))
        )
        if guess.gap:
            guess = self._search(cloudlets, job, guess.best, 1.0)
            guess.run(effort.average + table_work(self._instance, job))
            rounds = _short_rounds(job, effort) * (4 if guess.gap > _SMALL_GAP else 1)
            if len(job.sources) > _FEW_SOURCES:
                rounds = effort.rounds * len(job.sources)
            return self._local.improve(guess.best, rounds)
        return guess.best

    def _bound(self, search: ExactSearch, job: Job) -> float:
        if not search.gap:
            return search.best.cost if search.best else math.inf
        return max(search.bound, self._simple_bound(job))

    def _simple_bound(self, job: Job) -> float:
        """Each function once on its cheapest cloudlet, and the transfer that no merge avoids."""
        distances = self._instance.routes(job.destination)["distance"][job.sources["node"]]
        rates = job.lowest_rate if job.aggregate in (AVG, MIN) else job.sources["rate"]
        transfer = (rates * distances).sum() if job.aggregate == SUM else (rates * distances).max()
        instances = _least_instances(job)
        return float(transfer + instances[instances > 0] @ job.chain["floor"][instances > 0])


def _short_rounds(job: Job, effort: Effort) -> int:
    return max(effort.rounds // 25, 5) * len(job.sources)
