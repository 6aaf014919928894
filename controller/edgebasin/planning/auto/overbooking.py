"""Applications that may overload resources for a while, and pay a penalty for that."""

from collections.abc import Mapping

import numpy as np

from edgebasin.planning.auto.local_search import LocalSearch
from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels.arrays import Array

OVERLOAD_UNIT = 0.3  # each such share of an instance too many costs the penalty once more
_STEP_WORK = 10_000


class Overbooking:
    """The trees that are in, beside the instance's own. `starts` has one for each candidate."""

    def __init__(
        self, instance: Instance, context: PlanContext, starts: Mapping[int, Solution]
    ) -> None:
        self._instance, self._local = instance, LocalSearch(instance, context)
        self._idle, self._left = instance.idle(), instance.idle()
        self.free = self._idle.free()  # negative where overloaded
        self.trees: dict[int, Solution] = {}
        self.last = dict(starts)  # each application's latest tree
        self.loads: dict[int, tuple[Array, Array]] = {}
        self.users: list[dict[int, None]] = [{} for _ in self.free]  # an ordered set a resource

    def replan(
        self, index: int, prices: Array, penalty: float, rounds: int, tolled: bool = False
    ) -> Solution:
        """Improve the latest tree of one that is not in. Its cost includes the penalties.

        Local search charges a cloudlet's overload only the penalty, unless it is `tolled` too.
        """
        instance, (graph, cloudlets) = self._instance, self._left
        left, rows = np.maximum(self.free, 0.0), len(cloudlets)
        cloudlets["free"], graph.links["free"] = left[:rows], left[rows:]
        instance.work += _STEP_WORK
        app = instance.apps[index]
        app = app._replace(penalty_unit=OVERLOAD_UNIT * app.penalty_unit)
        priced = self._left.priced(prices, app)
        if tolled:
            toll = prices[:rows] * (app.penalty_unit / penalty)
            priced.cloudlets["scale"] = 1 / (1 / cloudlets["scale"] + toll)
        tree = self._local.negotiate(self._idle, priced, app, self.last[index], penalty, rounds)
        self.last[index] = tree
        return tree

    def enter(self, index: int, tree: Solution, known: tuple[Array, Array] | None = None) -> None:
        """Take a tree's loads, which may be `known` already, whether or not they fit."""
        self.trees[index] = self.last[index] = tree
        self.loads[index] = resources, loads = known or self._instance.loads(index, tree)
        self.free[resources] -= loads
        for resource in resources.tolist():
            self.users[resource][index] = None

    def fits(self, index: int) -> bool:
        """Whether one that is in uses no overloaded resource."""
        return not (self.free[self.loads[index][0]] < 0).any()

    def leave(self, index: int) -> None:
        """Give them back."""
        del self.trees[index]
        resources, loads = self.loads.pop(index)
        self.free[resources] += loads
        for resource in resources.tolist():
            del self.users[resource][index]
