"""Admitting a large batch: let in all that can pay their tolls, then make overloads ever dearer.

In each *sweep* every application is planned again beside the others, and stays in if its tolls and
penalties are below its reward. Tolls follow the utilisation, as in the augmented Lagrangian method.
A dive fixes trees for good and leaves scraps of capacity; here all can move until the end.
"""

import random
from collections import Counter
from collections.abc import Mapping

import numpy as np

from edgebasin.planning.auto.columns import Column, Matrix, Pool
from edgebasin.planning.auto.overbooking import OVERLOAD_UNIT, Overbooking
from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels.arrays import Array
from edgebasin.planning.kernels.cost import LEAST_PENALTY

_FIRST_PENALTY, _LAST_PENALTY = 0.005, 0.15  # against a mean reward of 1
_LAST_MARGIN = 0.5  # by which a tree may cost more than its reward, to use what room is left
_HOPELESS = 1.3  # tolls, in rewards, beyond which an application is not tried
_STEP, _LEAST_CHANGE, _MOST_CHANGE = 0.5, -0.1, 0.3  # of a toll's log, by the share overloaded
_LINK_RISE = 0.005  # what a typical stream pays more after a sweep that leaves a link overloaded
_ROUNDS = 4  # of local search, for each tree
_SEARCH_CHANCES = 0.6, 0.3  # in a sweep: for one that is out or overloads, and for any other
_MOST_SWEEPS, _MOST_KNOWN = 150, 24
_MOVE_WORK = 5000
_GAIN = 1e-6  # less is rounding


class Settling:
    """`alone` has each candidate's cheapest tree at `prices`, and `pool` the other known ones."""

    def __init__(
        self,
        instance: Instance,
        context: PlanContext,
        pool: Pool,
        prices: Array,
        alone: Mapping[int, Solution],
    ) -> None:
        self._instance, self._context, self._pool = instance, context, pool
        self._prices, self._booked = prices.copy(), Overbooking(instance, context, alone)
        self._hopeful = [at for at in alone if alone[at].cost < _HOPELESS * pool.rewards[at]]
        rate = np.mean([app.highest_rate for app in instance.apps])
        demand = OVERLOAD_UNIT * np.mean([app.penalty_unit for app in instance.apps])
        self._units = np.full(len(prices), rate)  # the overload that costs the penalty once more
        self._units[: instance.first_link] = demand * instance.cloudlets["scale"]
        known: dict[int, list[Column]] = {}
        for column in pool.columns:
            known.setdefault(column.app, []).append(column)
        self._known = {index: (known[index], Matrix.of(known[index])) for index in self._hopeful}

    def run(self, work: float) -> dict[int, Solution]:
        """Trees that fit together. The pool gets every application's last tree."""
        instance, booked, rng = self._instance, self._booked, random.Random(self._context.seed)
        capacities, start, sweeps, done = booked.free.copy(), instance.work, 0, 0.0
        limited = (capacities > 0) & (capacities < np.inf)
        links = slice(instance.first_link, None)
        while done < 1 and not self._context.expired():
            rng.shuffle(self._hopeful)
            for index in self._hopeful:
                is_content = index in booked.trees and booked.fits(index)
                self._move(index, done, rng.random() < _SEARCH_CHANCES[is_content])
            excess = np.divide(-booked.free, capacities, np.zeros(len(limited)), where=limited)
            self._prices *= np.exp(_STEP * excess.clip(_LEAST_CHANGE, _MOST_CHANGE))
            self._prices[links] += _LINK_RISE / self._units[links] * (excess[links] > 0)
            sweeps += 1
            done = max(sweeps / _MOST_SWEEPS, (instance.work - start) / work)
            self._context.report_work("Choosing the trees", done, 1)
        for index in self._hopeful:
            self._pool.add(index, booked.last[index])
        self._evict()
        return booked.trees

    def _move(self, index: int, done: float, searches: bool) -> None:
        """To the known tree that is cheapest with its penalties, which local search may improve."""
        booked, penalty = self._booked, _FIRST_PENALTY * (_LAST_PENALTY / _FIRST_PENALTY) ** done
        if index in booked.trees:
            booked.leave(index)
        columns, matrix = self._known[index]
        excess = matrix.loads - booked.free[matrix.resources].clip(0.0, matrix.loads)
        fines = penalty * (LEAST_PENALTY + excess / self._units[matrix.resources]) * (excess > 0)
        paid = self._prices[matrix.resources] * matrix.loads + fines
        costs = np.bincount(matrix.owners, paid, len(columns))
        column, cost = columns[int(costs.argmin())], float(costs.min())
        booked.last[index] = column.tree
        self._instance.work += _MOVE_WORK
        if searches:
            tree = booked.replan(index, self._prices, penalty, _ROUNDS, tolled=True)
            if tree.cost < cost * (1 - _GAIN):
                column, cost = Column(index, tree, *self._instance.loads(index, tree)), tree.cost
                columns = [column, *(columns[at] for at in costs.argsort()[:_MOST_KNOWN])]
                self._known[index] = columns, Matrix.of(columns)
        if cost < self._pool.rewards[index] * (1 + _LAST_MARGIN * done):
            booked.enter(index, column.tree, (column.resources, column.loads))

    def _evict(self) -> None:
        """Drop those that relieve the most overloads for their reward, until none is left."""
        booked, rewards = self._booked, self._pool.rewards
        while overloaded := np.flatnonzero(booked.free < 0).tolist():
            blamed = Counter(index for resource in overloaded for index in booked.users[resource])
            if not blamed:
                return  # it is only rounding
            booked.leave(max(blamed, key=lambda at: blamed[at] / rewards[at]))
