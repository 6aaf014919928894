"""The master problem solved roughly, by multiplicative weights, where simplex would be too slow.

Each application splits itself over its columns by a softmax of their rewards. Each resource's price
then rises or falls by a factor, as it is overloaded or not. Prices move only so far in one `solve`
and never reach 0, which also spares column generation the simplex method's swings.
"""

import numpy as np

from edgebasin.planning.auto.columns import Pool
from edgebasin.planning.instance import Instance
from edgebasin.planning.kernels.arrays import Array

_ITERATIONS = 40
_FIRST_STEP, _LAST_STEP = 0.06, 0.02  # the most that the log of a price moves in one iteration
_COOLING = 0.85  # of the step, from one `solve` to the next
_TEMPERATURE = 1.0  # of the softmax, as the step times what a tree costs
_ENTRY_WORK = 1.0  # in one iteration


class SmoothedMaster:
    """A `columns.Master` whose first duals make the first trees pay `first_toll` on average."""

    def __init__(
        self,
        instance: Instance,
        pool: Pool,
        capacities: Array,
        base_prices: Array,
        first_toll: float,
    ) -> None:
        self._instance, self._pool, self._base_prices = instance, pool, base_prices
        limited = (capacities > 0) & (capacities < np.inf)
        self._per_unit = np.divide(1, capacities, np.zeros(len(capacities)), where=limited)
        paid = pool.matrix().costs(self._per_unit)
        factor = first_toll * len(paid) / paid.sum() if paid.any() else 1.0
        self.duals: Array = self._per_unit * factor
        self._scale = first_toll + float(pool.matrix().costs(base_prices).sum()) / max(len(paid), 1)
        self.value, self._step = 0.0, _FIRST_STEP
        self.shares: Array = np.empty(0)
        self._fixed: Array = np.empty(0, np.bool_)
        self._allowed: Array = np.empty(0, np.bool_)

    def restrict(self, fixed: Array, allowed: Array) -> None:
        """Later solves leave the other columns out, and get quicker."""
        self._fixed, self._allowed = fixed, allowed

    def solve(self, time_limit: float) -> bool:
        """`value` is that of the shares, each scaled down by its most overloaded resource."""
        whole, size = self._pool.matrix(), len(self.duals)
        new = len(whole.apps) - len(self._fixed)
        fixed = np.pad(self._fixed, (0, new))
        allowed = np.pad(self._allowed, (0, new), constant_values=True)
        held = np.bincount(whole.resources, whole.loads * fixed[whole.owners], size)
        kept = allowed[whole.owners]
        matrix = whole._replace(
            owners=whole.owners[kept], resources=whole.resources[kept], loads=whole.loads[kept]
        )
        earned = self._pool.rewards[whole.apps] - whole.costs(self._base_prices)
        rewards = np.where(allowed, earned, -np.inf)
        temperature, mean = _TEMPERATURE * self._step * self._scale, np.zeros(len(rewards))
        duals, apps = self.duals.copy(), len(self._instance.apps)

        def utilisation(shares: Array) -> Array:
            loads = np.bincount(matrix.resources, matrix.loads * shares[matrix.owners], size)
            share_of_capacity: Array = (held + loads) * self._per_unit
            return share_of_capacity

        for iteration in range(_ITERATIONS):
            gains, best = (rewards - matrix.costs(duals)) / temperature, np.zeros(apps)
            np.maximum.at(best, matrix.apps, gains)
            weights = np.exp(gains - best[matrix.apps])
            totals = np.bincount(matrix.apps, weights, apps) + np.exp(-best)  # or stay out
            shares = weights / totals[matrix.apps]
            duals *= np.exp(self._step * np.minimum(utilisation(shares) - 1, 1))
            if iteration >= _ITERATIONS // 2:
                mean += shares / (_ITERATIONS // 2)
        overload = np.ones(len(mean))
        np.maximum.at(overload, matrix.owners, utilisation(mean)[matrix.resources])
        self.shares, self.duals = mean + fixed, duals
        self.value = float((self.shares / overload) @ earned)
        self._step = max(self._step * _COOLING, _LAST_STEP)
        self._instance.work += int(_ITERATIONS * _ENTRY_WORK * (len(matrix.loads) + 4 * len(mean)))
        return True
