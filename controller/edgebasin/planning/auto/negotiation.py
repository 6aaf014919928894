"""Admitting one more by negotiated congestion, as routers of integrated circuits do.

A newcomer is let in although it overloads some resources. Applications on an overloaded resource
are then planned again, one at a time, or give their place to one that is waiting. They pay a
penalty for overloads, and a price that rises for as long as a resource stays overloaded, until
those with another way take it. See McMurchie and Ebeling, "PathFinder", FPGA 1995.
"""

import random
from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from edgebasin.planning.auto.overbooking import Overbooking
from edgebasin.planning.auto.values import Values
from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels.arrays import Array

_ROUNDS = 8  # of local search, for each tree
_PENALTY = 0.1  # for an overload, against a mean reward of 1
# What a typical load pays more after a step that leaves a link or a cloudlet overloaded. Cloudlets
# stand in for each other, so a higher price would only push the overload to the next one.
_LINK_RISE, _CLOUDLET_RISE = 0.006, 0.0006
_DECAY = 0.002  # the share of all rises that each step takes back
_OFFERS = 3  # waiting applications that are tried as the newcomer
_RIVAL = 0.3  # the probability that a waiting application is tried in the place of another
_BYSTANDER = 0.2  # the probability that a step moves any application, which may free a way
_HOPELESS = 1.5  # tolls beyond which an application takes the place of more than one


class Negotiation:
    """A search from `trees`, which fit. `alone` has each candidate's cheapest tree at `prices`."""

    def __init__(
        self,
        instance: Instance,
        context: PlanContext,
        trees: Mapping[int, Solution],
        prices: Array,
        alone: Mapping[int, Solution],
        values: Values,
    ) -> None:
        self._instance, self._context = instance, context
        self._booked, self._rng = Overbooking(instance, context, alone), random.Random(context.seed)
        self._tolls, self._alone, self._values = prices, alone, values
        self._prices = self._tolls.copy()
        self._ranked = sorted(alone, key=self._relative_toll)
        for index, tree in trees.items():
            self._booked.enter(index, tree)
        rate = np.mean([app.highest_rate for app in instance.apps])
        demand = np.mean([app.penalty_unit for app in instance.apps])
        self._rises = np.full(len(prices), _LINK_RISE / rate)
        self._rises[: instance.first_link] = _CLOUDLET_RISE / (demand * instance.cloudlets["scale"])

    def run(self, target: float, work_limit: float) -> dict[int, Solution]:
        """The most valuable trees that fitted together, at `target` or when the work is spent."""
        instance, rng, start, values = self._instance, self._rng, self._instance.work, self._values
        best, most = dict(self._booked.trees), values.of(self._booked.trees)
        target = min(target, values.of(self._ranked))
        while most < target and instance.work < work_limit and not self._context.expired():
            overloaded = np.flatnonzero(self._booked.free < 0)
            if not len(overloaded):
                if values.of(self._booked.trees) >= most:
                    best, most = dict(self._booked.trees), values.of(self._booked.trees)
                if most < target:
                    offers = [self._replan(self._waiting()) for _ in range(_OFFERS)]
                    self._booked.enter(*min(offers, key=self._loss))
                continue
            resource = overloaded[rng.randrange(len(overloaded))]
            users = (
                self._booked.trees if rng.random() < _BYSTANDER else self._booked.users[resource]
            )
            index = rng.choice(list(users))
            rival = (
                self._waiting()
                if rng.random() < _RIVAL and len(self._booked.trees) < len(self._ranked)
                else None
            )
            self._booked.leave(index)
            if values.differ and values.of(self._booked.trees) > most:
                continue  # the newcomer is worth more than the one that has just left
            offers = [self._replan(each) for each in (index, rival) if each is not None]
            self._booked.enter(*min(offers, key=self._loss))
            self._prices += _DECAY * (self._tolls - self._prices)
            if self._booked.free[resource] < 0:
                self._prices[resource] += self._rises[resource]
            self._context.report_work("Making room", instance.work - start, work_limit - start)
        return best

    def _loss(self, offer: tuple[int, Solution]) -> float:
        return float(offer[1].cost + (1 - self._values.rewards[offer[0]]))

    def _relative_toll(self, index: int) -> float:
        return float(self._alone[index].cost / self._values.rewards[index])

    def _waiting(self) -> int:
        """One that is not admitted, most often one with low tolls."""
        waiting = [index for index in self._ranked if index not in self._booked.trees]
        hopeful = max(bisect_left(waiting, _HOPELESS, key=self._relative_toll), 1)
        return waiting[int(self._rng.random() ** 2 * hopeful)]

    def _replan(self, index: int) -> tuple[int, Solution]:
        return index, self._booked.replan(index, self._prices, _PENALTY, _ROUNDS)
