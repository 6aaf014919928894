"""The trees that column generation knows, as a sparse matrix of their loads.

A *column* is one application's tree. The *master problem* takes a share of each column, at most 1
in all for an application, so that no resource is overloaded and the reward is the highest. A whole
tree earns its application's reward, less its loads at the base prices.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels.arrays import Array


class Column(NamedTuple):
    """A tree of application `app`, and the `loads` that it puts on `resources`."""

    app: int
    tree: Solution
    resources: Array
    loads: Array


class Matrix(NamedTuple):
    """Entry i is `loads[i]` on `resources[i]`, in column `owners[i]`. `apps` has one a column."""

    owners: Array
    resources: Array
    loads: Array
    apps: Array

    @classmethod
    def of(cls, columns: Sequence[Column], first: int = 0) -> "Matrix":
        """At least one column, numbered from `first`."""
        return cls(
            np.repeat(first + np.arange(len(columns)), [len(each.loads) for each in columns]),
            np.concatenate([each.resources for each in columns]),
            np.concatenate([each.loads for each in columns]),
            np.array([each.app for each in columns]),
        )

    def costs(self, prices: Array) -> Array:
        """What each column's loads cost."""
        return np.bincount(self.owners, prices[self.resources] * self.loads, len(self.apps))

    def fitting(self, free: Array) -> Array:
        """Whether each column fits in `free`."""
        too_heavy = np.bincount(self.owners, self.loads > free[self.resources], len(self.apps))
        fits: Array = too_heavy == 0
        return fits


class Pool:
    """Columns are only ever added, so their positions stay. `rewards` has one an application."""

    def __init__(self, instance: Instance, rewards: Array) -> None:
        self.columns: list[Column] = []
        self._instance, self.rewards = instance, rewards
        self._known: set[tuple[int, bytes, bytes]] = set()
        none = np.empty(0, np.int64)
        self._matrix = Matrix(none, none, np.empty(0), none)

    def add(self, app: int, tree: Solution) -> Column:
        """Offer a tree. One with the loads of a known column changes nothing."""
        column = Column(app, tree, *self._instance.loads(app, tree))
        key = (app, column.resources.tobytes(), column.loads.tobytes())
        if key not in self._known:
            self._known.add(key)
            self.columns.append(column)
        return column

    def matrix(self) -> Matrix:
        """All the columns so far."""
        old, first = self._matrix, len(self._matrix.apps)
        if new := self.columns[first:]:
            self._matrix = Matrix(
                *map(np.concatenate, zip(old, Matrix.of(new, first), strict=True))
            )
        return self._matrix

    def cheapest(self, prices: Array, free: Array) -> dict[int, Solution]:
        """Each application's cheapest column that fits in `free`, with its cost at `prices`."""
        matrix = self.matrix()
        costs, fitting = matrix.costs(prices), np.flatnonzero(matrix.fitting(free))
        order = fitting[costs[fitting].argsort(kind="stable")]
        apps, firsts = np.unique(matrix.apps[order], return_index=True)
        return {
            app: Solution(self.columns[at].tree.vertices, float(costs[at]))
            for app, at in zip(apps.tolist(), order[firsts].tolist(), strict=True)
        }


class Master(Protocol):
    """A way to solve the master problem over a pool."""

    value: float  # the reward of a solution, which the optimum is not below
    shares: Array  # for each column
    duals: Array  # the price of one unit of each resource

    def restrict(self, fixed: Array, allowed: Array) -> None:
        """Give the `fixed` columns a share of 1, and none to other known ones unless `allowed`."""

    def solve(self, time_limit: float) -> bool:
        """Set `value`, `shares` and `duals`. False, with no change, if that fails."""
