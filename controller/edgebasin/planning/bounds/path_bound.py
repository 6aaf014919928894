"""The bound for sum: each source's cheapest path that is in time, and whole instances.

Merging saves sum nothing on a link. A function needs a whole number of instances for the total
rate, each of which costs at least a *base*: at most what one costs on the cheapest cloudlet.
Whatever an instance costs above that, the sources that use it pay. They pay by their rates, except
for *entry fees*, which the subgradient method raises where too few pass to fill an instance.

This is the Lagrangian relaxation of capacitated facility location. It holds for any fees that add
up to no more than one instance's cost above the base.
"""

import math

import numpy as np

from edgebasin.planning.bounds.relaxation import Relaxation
from edgebasin.planning.bounds.simple_bound import least_instances
from edgebasin.planning.context import PlanContext
from edgebasin.planning.kernels.arrays import NONE, Array
from edgebasin.planning.kernels.cost import RATE_ROUNDING

_BASES = (1.0, 0.95)  # as shares of the cheapest instance; a lower one leaves more for fees
_LEAST_ROUNDS, _MOST_ROUNDS = 10, 40  # for each base
_MOMENTUM, _PATIENCE = 0.5, 5  # after so many rounds with no gain, the step is halved


class PathBound:
    """The relaxation must not be flat."""

    def __init__(self, relaxation: Relaxation) -> None:
        app, arcs, instance = relaxation.app, relaxation.arcs, relaxation.instance
        self._relaxation, self._rates = relaxation, relaxation.layers.rates
        throughputs = app.chain["throughput"]
        runs = np.flatnonzero(arcs["link"] == NONE)
        places = arcs["layer"][runs], arcs["node"][runs]
        one_instance = np.full((len(app.chain), instance.size), math.inf)
        one_instance[places] = relaxation.run_costs(throughputs[:, None])[..., 0][places]
        one_instance[app.lowest_rate <= 2 * RATE_ROUNDING * throughputs] = 0.0  # it may need none
        self._least = one_instance.min(axis=1)
        self._weights = arcs["price"].copy()
        self._weights[runs] = math.inf
        self._runs = runs = runs[one_instance[places] < math.inf]
        self._layers = arcs["layer"][runs]
        self._costs = one_instance[self._layers, arcs["node"][runs]]
        self._throughputs = throughputs[self._layers]
        distances = instance.routes_to(app.destination, relaxation.substrate.graph)["distance"]
        self._to_go = np.tile(np.nan_to_num(distances, posinf=0.0) * app.least_gain, len(app.gains))

    def without_fees(self) -> float:
        """A proven bound, for one search from each source."""
        if (self._least == math.inf).any():
            return math.inf
        return self._evaluate(self._least, np.zeros((1, len(self._runs))))[0]

    def with_fees(self, cost: float, work: float, context: PlanContext) -> float:
        """A proven bound, or 0 if `work` is too little. `cost` is that of a known tree."""
        one_round = len(self._rates) * len(self._weights)
        rounds = min(int(work / one_round / len(_BASES)), _MOST_ROUNDS)
        if rounds < _LEAST_ROUNDS or not self._runs.size:
            return 0.0
        return max(self._raise_fees(share * self._least, cost, rounds, context) for share in _BASES)

    def _raise_fees(self, bases: Array, cost: float, rounds: int, context: PlanContext) -> float:
        fees = np.zeros((len(self._rates), len(self._runs)))
        direction, surcharges = fees.copy(), self._costs - bases[self._layers]
        best, step, stalled = 0.0, 1.0, 0
        for _ in range(rounds):
            if context.expired():
                break
            bound, uses = self._evaluate(bases, fees)
            stalled, best = 0 if bound > best else stalled + 1, max(best, bound)
            if stalled == _PATIENCE:
                step, stalled = step / 2, 0
            slope = np.zeros_like(fees)
            for source, used in enumerate(uses):
                slope[source, used] = 1.0
            slope -= self._rates @ slope / self._throughputs
            slope[(fees <= 0) & (slope < 0)] = 0.0
            direction = slope + _MOMENTUM * direction
            if bound >= cost or not (squared_norm := float(np.square(direction).sum())):
                break
            fees = np.maximum(fees + step * (cost - bound) / squared_norm * direction, 0.0)
            total = fees.sum(axis=0)
            fees *= np.divide(surcharges, total, np.ones_like(total), where=total > surcharges)
        return best

    def _evaluate(self, bases: Array, fees: Array) -> tuple[float, list[Array]]:
        """The bound, and each source's places in `_runs`. One row of `fees` stands for all."""
        relaxation, weights = self._relaxation, self._weights
        surcharges = self._costs - bases[self._layers]
        by_rate = np.maximum(surcharges - fees.sum(axis=0), 0.0) / self._throughputs
        bound = float(least_instances(relaxation.app) @ bases)
        bound -= len(self._rates) * RATE_ROUNDING * len(bases) * surcharges.max(initial=0.0)
        uses = [np.empty(0, np.int64)] * len(self._rates)
        for source, rate in enumerate(self._rates.tolist()):
            if rate:
                weights[self._runs] = by_rate + fees[source % len(fees)] / rate
                bound += rate * relaxation.cheapest_path(source, weights, self._to_go, rate)
                uses[source] = np.searchsorted(self._runs, relaxation.last_runs)
        return bound, uses
