"""The master problem as a linear program, solved exactly by HiGHS."""

import numpy as np

from edgebasin.planning.auto.columns import Pool
from edgebasin.planning.instance import Instance
from edgebasin.planning.kernels.arrays import Array

_PRIMAL, _DUAL = 4, 1  # HiGHS's numbers for its two simplex methods
_ROW_WORK, _ENTRY_WORK = 12, 0.2  # what a simplex iteration takes for each row and each entry
_SOLVE_WORK = 100_000


class SimplexMaster:
    """A `columns.Master` that keeps its basis. Rows are the applications, then the resources."""

    def __init__(
        self, instance: Instance, pool: Pool, capacities: Array, base_prices: Array
    ) -> None:
        import highspy  # which takes a while, and most plans never need it

        self._instance, self._pool, self._base_prices = instance, pool, base_prices
        self._loaded = self._entries = 0
        self._limited = np.flatnonzero((capacities > 0) & (capacities < np.inf))
        self._capacities, self._apps = capacities, len(instance.apps)
        self._row_of = np.full(len(capacities), -1, np.int32)
        self._row_of[self._limited] = self._apps + np.arange(len(self._limited))
        self._highs, self._optimal = highspy.Highs(), highspy.HighsModelStatus.kOptimal
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._rows = rows = self._apps + len(self._limited)
        none = np.empty(0, np.int32)
        self._highs.addRows(rows, np.full(rows, -np.inf), np.ones(rows), 0, none, none, np.empty(0))
        self.value = 0.0
        self.shares: Array = np.empty(0)
        self.duals: Array = np.zeros(len(capacities))

    def restrict(self, fixed: Array, allowed: Array) -> None:
        """By the columns' bounds."""
        self._load_columns()
        every = np.arange(len(fixed), dtype=np.int32)
        lower, upper = fixed.astype(np.float64), (fixed | allowed).astype(np.float64)
        self._highs.changeColsBounds(len(fixed), every, lower, upper)

    def solve(self, time_limit: float) -> bool:
        """By the primal method after new columns, and by the dual after new bounds."""
        highs = self._highs
        highs.setOptionValue("simplex_strategy", _PRIMAL if self._load_columns() else _DUAL)
        highs.setOptionValue("time_limit", highs.getRunTime() + time_limit)
        highs.run()
        iteration = _ROW_WORK * self._rows + _ENTRY_WORK * self._entries
        iterations = max(highs.getInfo().simplex_iteration_count, 0)
        self._instance.work += _SOLVE_WORK + int(iterations * iteration)
        if highs.getModelStatus() != self._optimal:
            return False
        solution = highs.getSolution()
        self.value, self.shares = -highs.getObjectiveValue(), np.array(solution.col_value)
        row_duals = np.maximum(-np.array(solution.row_dual)[self._apps :], 0.0)
        self.duals = np.zeros(len(self._capacities))
        self.duals[self._limited] = row_duals / self._capacities[self._limited]
        return True

    def _load_columns(self) -> bool:
        """Hand HiGHS the columns that it has not seen, if there are any."""
        new, self._loaded = self._pool.columns[self._loaded :], len(self._pool.columns)
        if not new:
            return False
        rows, values, costs = [], [], []
        for app, _, resources, loads in new:
            limited = self._row_of[resources] >= 0
            rows.append(np.append(np.int32(app), self._row_of[resources[limited]]))
            values.append(np.append(1.0, loads[limited] / self._capacities[resources[limited]]))
            costs.append(self._base_prices[resources] @ loads - self._pool.rewards[app])
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        self._entries += int(starts[-1])
        bounds = np.zeros(len(new)), np.full(len(new), np.inf)
        entries = np.concatenate(rows), np.concatenate(values)
        self._highs.addCols(len(new), np.array(costs), *bounds, starts[-1], starts[:-1], *entries)
        return True
