"""Building and improving one application's tree by annealing. It proves nothing."""

import math

import numpy as np

from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels import arrays, cheapest_insertion, ruin_and_recreate
from edgebasin.planning.kernels.arrays import Array, Job
from edgebasin.planning.kernels.cost import price_functions
from edgebasin.planning.request import Settings

_TEMPERATURES = 24  # in one cooling
_HOT, _COLD = 0.25, 0.005  # as shares of the mean cost of connecting a source
_ROUNDS_UNWATCHED = 20_000  # times sources: the work between two looks at the clock


class LocalSearch:
    """Working space for any number of searches, one after another."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        self._instance, self._settings = instance, settings
        self._current, self._trial = instance.new_tree(), instance.new_tree()
        self._best = np.empty_like(self._trial.vertices)
        self._progress = np.zeros(1, ruin_and_recreate.PROGRESS)
        self._counter = np.array([settings.seed % 1_000_003 << 32], np.int64)
        self._grafter = cheapest_insertion.Grafter(
            places=np.zeros(instance.most_stages * instance.size, cheapest_insertion.PLACE),
            heap=instance.heap,
            stamp=np.zeros(1, np.int64),
            whim=np.zeros(1, cheapest_insertion.WHIM),
            tail=np.empty(instance.most_stages),
            routes=np.empty(0, arrays.ROUTE),
        )

    def start(self, cloudlets: Array, job: Job, solution: Solution | None) -> Solution | None:
        """Begin from `solution`, or from a greedy tree; return it priced, if it fits."""
        routes = self._instance.routes(job.destination)
        self._cloudlets = cloudlets
        self.ceiling = price_functions(cloudlets, job, routes)  # no sensible tree costs more
        self._job = job._replace(fine=2 * self.ceiling or 1.0)
        grafter = self._grafter._replace(routes=routes)
        self._work = ruin_and_recreate.Annealer(
            self._current, self._trial, self._best, self._progress, self._counter, grafter
        )
        self._progress[0] = (math.inf, math.inf, 0)
        if solution is None:
            self._anneal(1, 0.0)
        else:
            ruin_and_recreate.adopt(cloudlets, self._job, self._work, solution.vertices)
        return self._result()

    def improve(self, solution: Solution | None, rounds: int, phase: str = "") -> Solution | None:
        """Cool once, from `solution` or else the last tree tried, and return the best so far."""
        settings, sources = self._settings, len(self._job.sources)
        if solution is not None:
            ruin_and_recreate.adopt(self._cloudlets, self._job, self._work, solution.vertices)
        vertices = self._current.vertices[: self._current.size[0]]
        scale = float(vertices["price"] @ vertices["rate"]) / sources
        batch = max(1, min(rounds // _TEMPERATURES, _ROUNDS_UNWATCHED // sources))
        allowed, done, share = settings.time_left(), 0, 0.0
        while share < 1 and not settings.expired():
            self._anneal(batch, scale * _HOT * (_COLD / _HOT) ** share)
            done += batch
            share = done / rounds
            if allowed < math.inf:  # cool faster once it is clear that time will run out
                share = max(share, 1 - 1.5 * settings.time_left() / max(allowed, 1e-9))
            if phase:
                settings.report(phase, min(round(share * rounds), rounds), rounds)
        return self._result()

    def _anneal(self, rounds: int, temperature: float) -> None:
        graph = self._instance.graph
        ruin_and_recreate.anneal(graph, self._cloudlets, self._job, self._work, rounds, temperature)

    def _result(self) -> Solution | None:
        _, cost, size = self._progress[0].item()
        return Solution.copy_of(self._best, size, cost) if size else None
