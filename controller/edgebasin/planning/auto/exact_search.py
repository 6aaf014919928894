"""Proving a tree optimal, or finding the one that is.

The label search prices two steps on one cloudlet each as if alone. Whenever its answer leans on
that, those cloudlets are watched and it searches again. Every round raises the proven bound.
"""

import math

import numpy as np

from edgebasin.planning.auto.lower_bound_tables import (
    MOST_ENTRIES,
    fill_floors,
    table_entries,
    table_work,
)
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels import labels
from edgebasin.planning.kernels.arrays import HEAP_ENTRY, NONE, Array, Job
from edgebasin.planning.kernels.lower_bounds import Floors
from edgebasin.planning.kernels.trees import settle
from edgebasin.planning.request import Settings

SAME_COST = 1e-11  # relatively
_FIRST_LABELS, _MOST_LABELS = 1 << 12, 1 << 21
_WORK_UNWATCHED = 3_000_000  # between two looks at the clock
_WORTH_A_GUESS = 1e-3  # a gap
_ROUND_WORK = 10_000  # what starting a round takes


class ExactSearch:
    """The search for one application. Its functions' floors must have been priced.

    With `realism` above 0 it is a quick heuristic for avg, and its `bound` means nothing.
    """

    def __init__(
        self,
        instance: Instance,
        cloudlets: Array,
        job: Job,
        best: Solution | None,
        ceiling: float,
        settings: Settings,
        realism: float = 0.0,
    ) -> None:
        self._instance, self._cloudlets, self._job = instance, cloudlets, job
        self._settings, self._ceiling, self._realism = settings, ceiling, realism
        self.best = best
        self.bound = 0.0
        self.work = 0
        self._floors = self._fill_floors(depth=1)
        self.exhausted = self._floors is None  # more work cannot help
        self._watched = np.zeros(instance.size, np.bool_)
        self._has_guessed = False
        self._search = labels.Search(
            state=np.zeros(1, labels.STATE),
            labels=np.empty(_FIRST_LABELS, labels.LABEL),
            footprints=np.empty(_FIRST_LABELS, labels.FOOTPRINT),
            heap=np.empty(_FIRST_LABELS, HEAP_ENTRY),
            buckets=np.empty(_FIRST_LABELS, np.int32),
            taken=np.empty((len(job.chain) + 1, instance.size, 2), np.int32),
            watched=self._watched,
        )
        self._state = self._search.state[0]
        self._start_round(strict=True)

    @property
    def gap(self) -> float:
        """The share of the best cost that is not proven necessary."""
        if self.bound >= self._cutoff():
            return 0.0
        return 1 - self.bound / self.best.cost if self.best else 1.0

    def run(self, work_limit: int) -> None:
        """Search until the gap is closed, or `work` reaches the limit, or time runs out."""
        state = self._state
        while self._floors and not self.exhausted and self.gap and self.work < work_limit:
            if self._settings.expired():
                return
            state["cutoff"] = min(state["cutoff"], self._cutoff())
            before = int(state["work"])
            limit = before + min(work_limit - self.work, _WORK_UNWATCHED)
            outcome = labels.continue_search(
                self._instance.graph, self._cloudlets, self._job, self._floors, self._search, limit
            )
            self.work += int(state["work"]) - before
            if state["strict"]:
                frontier = self._search.heap[0]["key"] if state["queued"] else math.inf
                self.bound = max(self.bound, float(min(frontier, state["cutoff"])))
            stacked = self._take_best()
            if outcome == labels.FINISHED and self.gap:
                self._next_round(stacked)
            elif outcome != labels.FINISHED and self._needs_deep_floors(work_limit):
                self._floors = self._fill_floors(len(self._job.chain) + 1)
                self._start_round(bool(state["strict"]))
            elif outcome == labels.FULL:
                self._grow()

    def _cutoff(self) -> float:
        return self.best.cost * (1 - SAME_COST) if self.best else math.inf

    def _fill_floors(self, depth: int) -> Floors | None:
        ceiling = self.best.cost if self.best else self._ceiling
        instance, job = self._instance, self._job
        return fill_floors(
            instance, self._cloudlets, job, depth, ceiling, self._settings, self._realism
        )

    def _needs_deep_floors(self, work_limit: int) -> bool:
        """Once streams that run functions apart have cost a good part of tabulating them."""
        job, stages = self._job, len(self._job.chain) + 1
        work = stages * table_work(self._instance, job) // 4
        if not self._floors or self._floors.depth == stages or not work < self.work < work_limit:
            return False
        sample = self._search.labels[1 : self._state["labels"] : 16]
        apart = (sample["stage"] > 0) & (sample["subset"] != (1 << len(job.sources)) - 1)
        fits = stages * table_entries(self._instance, job) <= MOST_ENTRIES
        return fits and 2 * int(apart.sum()) > len(sample)

    def _start_round(self, strict: bool) -> None:
        watched = self._watched if strict else np.ones_like(self._watched)
        self._search = self._search._replace(watched=watched)
        self._search.taken.fill(NONE)
        labels.start_search(self._job, self._search, self._cutoff(), strict)
        labels.index_labels(self._search)

    def _next_round(self, stacked: Array | None) -> None:
        self.work += _ROUND_WORK
        if self._state["strict"]:
            if stacked is None or not (stacked & ~self._watched).any():
                self.exhausted = True  # what gap remains is rounding
                return
            self._watched |= stacked
        # One round watches every cloudlet but keeps few labels, which finds a good tree early.
        guess = not self._has_guessed and self.gap > _WORTH_A_GUESS
        self._has_guessed |= guess
        self._start_round(strict=not guess)

    def _take_best(self) -> Array | None:
        """Price the search's best tree in full; return the cloudlets where it has several steps."""
        instance, tree = self._instance, self._instance.tree
        if self._state["best"] == NONE:
            return None
        steps_on = np.zeros(instance.size, np.int64)
        if not labels.build_best(instance.graph, self._job, self._search, tree, steps_on):
            return None
        cost = settle(self._cloudlets, self._job, tree)
        if cost < (self.best.cost if self.best else math.inf):
            self.best = Solution.copy_of(tree.vertices, tree.size[0], cost)
        return steps_on > 1

    def _grow(self) -> None:
        search = self._search
        if self._state["labels"] == len(search.labels):
            search = search._replace(labels=_enlarged(search.labels), heap=_enlarged(search.heap))
            search = search._replace(buckets=np.empty(len(search.labels), np.int32))
        else:
            search = search._replace(footprints=_enlarged(search.footprints))
        if max(len(search.labels), len(search.footprints)) > _MOST_LABELS:
            self.exhausted = True
        self._search = search
        labels.index_labels(search)


def _enlarged(array: Array) -> Array:
    larger = np.empty(len(array) * 2, array.dtype)
    larger[: len(array)].view(np.uint8)[:] = array.view(np.uint8)
    return larger
