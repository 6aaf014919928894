"""Sharing cloudlets and links among applications, by column generation.

The master problem chooses among known trees, and its duals put a *toll* on each resource. *Pricing*
plans every application alone under those tolls, which gives the master new trees. The tolls are
smoothed towards the best so far, as plain duals swing from one extreme to another.

Any tolls prove a bound. The admitted trees fit, so together they pay no more than the tolls on all
capacity. So the admitted rewards are at most those tolls plus, for each application, whatever the
lower bound on its own tolls falls short of its reward.

See Rost, Döhne and Schmid, "Parametrized Complexity of Virtual Network Embeddings", ACM CCR 49(1).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edgebasin.planning.auto.admitted import Admitted
from edgebasin.planning.auto.columns import Master, Pool
from edgebasin.planning.auto.simplex_master import SimplexMaster
from edgebasin.planning.auto.smoothed_master import SmoothedMaster
from edgebasin.planning.auto.solver import Solver
from edgebasin.planning.auto.values import Values
from edgebasin.planning.bounds.lower_bound_tables import first_depth, table_work
from edgebasin.planning.instance import Solution, Substrate
from edgebasin.planning.kernels.arrays import Array

_MOST_SIMPLEX_SIZE = 60_000  # applications times resources
_SMOOTHING = 0.7  # the weight of the best tolls so far against the simplex method's duals
_CONVERGED = 1e-3  # the share that is left to gain
_ROUNDING = 1e-6
_CHEAP_TABLES = 20_000  # work up to which the exact search prices faster than local search
_PRICING_ROUNDS = 4  # of local search
_MOST_PROOFS = 6
_DIGESTING_SOLVES = 3
_MULTIPLES = np.arange(50, 151) / 100
_DIVE_STEPS = 25  # a dive fixes one in so many of the open applications at a time,
_LARGE_DIVE_STEPS = 5  # or of these under the smoothed master
_LEAST_QUOTA = 0.008  # and at least this share of all
_LEAST_SHARE = 0.01  # of a column that a dive may fix
_DIVE_PRICINGS = 2  # after each step


class ColumnGeneration:
    """One master problem for `candidates`, starting from `trees`, which must fit together.

    `base_prices` are what a unit of each resource costs, against the applications' `rewards`.
    `first_toll` is a guess at what a tree will pay in tolls.
    """

    def __init__(
        self,
        solver: Solver,
        candidates: Sequence[int],
        trees: Mapping[int, Solution],
        base_prices: Array,
        first_toll: float,
        rewards: Array,
    ) -> None:
        instance = solver.instance
        self._instance, self._solver = instance, solver
        self._context, self._base_prices = solver.context, base_prices
        self.candidates = list(candidates)  # less those that turn out to have no tree even alone
        self._idle, self.pool = instance.idle(), Pool(instance, rewards)
        self._capacities = capacities = self._idle.free()
        for index, tree in trees.items():
            self.pool.add(index, tree)
        self.is_exact = len(candidates) * int((capacities < np.inf).sum()) <= _MOST_SIMPLEX_SIZE
        self._master: Master = (
            SimplexMaster(instance, self.pool, capacities, base_prices)
            if self.is_exact
            else SmoothedMaster(instance, self.pool, capacities, base_prices, first_toll)
        )
        self.tolls: Array = np.zeros(len(capacities))  # the best so far
        self._estimate = math.inf  # their bound, if pricing has found the cheapest trees

    def converge(self, work_limit: float, phase: str, scale: float | None = None) -> None:
        """Add trees until they no longer help, or the instance's work reaches the limit.

        What is left to gain is judged against `scale`, by default the master's value.
        """
        instance, master, start = self._instance, self._master, self._instance.work
        while instance.work < work_limit and (not self.is_exact or self._solve()):
            if self._estimate - master.value < _CONVERGED * (scale or max(master.value, 1)):
                return
            tolls = master.duals
            if self.is_exact and self._estimate < math.inf:
                tolls = _SMOOTHING * self.tolls + (1 - _SMOOTHING) * tolls
            best = self._price(self.candidates, self._idle, tolls)
            estimate = self._bound(tolls, {index: tree.cost for index, tree in best.items()})
            if estimate < self._estimate or not self.is_exact:
                self.tolls, self._estimate = tolls, estimate
            if not self.is_exact and not self._solve():
                return
            self._context.report_work(phase, instance.work - start, work_limit - start)

    def digest(self) -> None:
        """Let the tolls catch up with many new trees; the smoothed master moves them slowly."""
        for _ in range(_DIGESTING_SOLVES):
            self._solve()

    def value_bound(self, values: Values, work_limit: float) -> float:
        """A proven limit on the value that fits. One round of exact pricing is always taken."""
        bound = math.inf
        for _ in range(_MOST_PROOFS):
            bound = min(bound, values.bound(self._prove()), values.of(self.candidates))
            if self._instance.work > work_limit or not self._solve():
                break
            if bound <= self._master.value * values.mean:
                break
            before = self.tolls
            self.converge(work_limit, "Pricing the capacity")
            if self.tolls is before:
                break
        return bound

    def _prove(self) -> float:
        """Price exactly under the best tolls alone, and return their bound."""
        prices, found = self._base_prices + self.tolls, {}
        known = self.pool.cheapest(self.tolls, self._capacities)
        proven = dict.fromkeys(self.candidates, 0.0)
        for done, index in enumerate(self.candidates, 1):
            if self._context.expired():
                break
            app = self._instance.apps[index]
            substrate = self._idle.priced(self.tolls, app)
            tree, proven[index] = self._solver.prove(app, known.get(index), substrate)
            if tree:
                column = self.pool.add(index, tree)
                found[index] = float(prices[column.resources] @ column.loads)
            self._context.report("Proving how many fit", done, len(self.candidates))
        self.candidates = [index for index in self.candidates if proven[index] < math.inf]
        self._estimate = self._bound(self.tolls, found)
        # Scaling the tolls scales every tree's cost, so the best multiple needs no new search.
        costs = np.array([proven[index] for index in self.candidates])
        gains = self.pool.rewards[self.candidates] - _MULTIPLES[:, None] * costs
        return float((_MULTIPLES * self._bound(self.tolls, {}) + gains.clip(0).sum(axis=1)).min())

    def dive(self, admitted: Admitted, work_limit: float) -> None:
        """Admit afresh: the trees of the largest shares, a few at a time, pricing the rest anew."""
        instance, master, pool = self._instance, self._master, self.pool
        admitted.switch_to({})
        fixed: list[int] = []
        start, steps = instance.work, _DIVE_STEPS if self.is_exact else _LARGE_DIVE_STEPS
        while self._solve():
            is_last, before = instance.work > work_limit, len(fixed)
            ranked = np.argsort(-master.shares, kind="stable")
            ranked = ranked[master.shares[ranked] > _LEAST_SHARE]
            open_apps = set(pool.matrix().apps[ranked].tolist()) - admitted.trees.keys()
            quota = max(len(open_apps) / steps, len(self.candidates) * _LEAST_QUOTA)
            for at in ranked.tolist():
                if len(fixed) - before >= quota and not is_last:
                    break
                app, tree, _, _ = pool.columns[at]
                if app not in admitted.trees and admitted.try_admit(app, tree):
                    fixed.append(at)
            if is_last or len(fixed) == before:
                return
            matrix = pool.matrix()
            allowed = matrix.fitting(instance.substrate.free())
            allowed &= ~np.isin(matrix.apps, list(admitted.trees))
            master.restrict(np.isin(np.arange(len(allowed)), fixed), allowed)
            waiting = [index for index in self.candidates if index not in admitted.trees]
            # New trees matter most near the end, so the work is saved up for it.
            earned = start + (work_limit - start) * (len(fixed) / max(master.value, 1)) ** 2
            for _ in range(_DIVE_PRICINGS):
                if instance.work < earned and self._solve():
                    self._price(waiting, instance.substrate, (self.tolls + master.duals) / 2)
            self._context.report("Choosing the trees", len(fixed), len(self.candidates))

    def cheapest_trees(self) -> dict[int, Solution]:
        """Each application's best known tree, with its cost under the best tolls."""
        return self.pool.cheapest(self._base_prices + self.tolls, self._capacities)

    def _solve(self) -> bool:
        if self._context.expired():
            return False
        return not self.pool.columns or self._master.solve(self._context.time_left())

    def _bound(self, tolls: Array, costs: Mapping[int, float]) -> float:
        on_capacity = tolls @ np.where(tolls > 0, self._capacities, 0.0)
        rewards = self.pool.rewards
        return float(
            on_capacity + sum(max(rewards[app] - cost, 0.0) for app, cost in costs.items())
        )

    def _price(
        self, apps: Sequence[int], substrate: Substrate, tolls: Array
    ) -> dict[int, Solution]:
        """Offer the master each application's cheapest tree under `tolls`, and return those."""
        instance, prices = self._instance, self._base_prices + tolls
        best = self.pool.cheapest(prices, substrate.free())
        for index in apps:
            if self._context.expired():
                break
            app, known = instance.apps[index], best.get(index)
            priced = substrate.priced(prices, app)
            if (
                self.is_exact
                and first_depth(instance, app) * table_work(instance, app) <= _CHEAP_TABLES
            ):
                tree, _ = self._solver.prove(app, known, priced)
            else:
                tree = self._solver.search_locally(app, priced, known, _PRICING_ROUNDS)
            if tree and (not known or tree.cost < known.cost * (1 - _ROUNDING)):
                best[index] = tree
                if tree.cost < self.pool.rewards[index] or not self.is_exact or not known:
                    self.pool.add(index, tree)
        return best
