"""What applications are worth, and how bounds on their number and on their value relate."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate

import numpy as np

from edgebasin.model.problem import Application
from edgebasin.planning.kernels.arrays import Array

_ROUNDING = 1e-6  # of a reward


class Values:
    """The values of applications, by index. A *reward* is a value over the mean value."""

    def __init__(self, applications: Sequence[Application]) -> None:
        self._values = values = [float(each.value) for each in applications]
        self.differ = len(set(values)) > 1
        self.mean = math.fsum(values) / len(values) if self.differ else values[0]
        self.rewards: Array = np.array(values) / self.mean
        self._grain = 0.0 if self.differ else self.mean  # every total is a multiple, unless 0
        if all(value.is_integer() for value in values):
            self._grain = math.gcd(*map(int, values))

    def of(self, indices: Iterable[int]) -> float:
        """What these applications are worth together."""
        return math.fsum(map(self._values.__getitem__, indices))

    def bound(self, reward: float) -> float:
        """The most value of applications whose rewards add up to no more than `reward`."""
        value = (reward + _ROUNDING) * self.mean
        return float(math.floor(value / self._grain) * self._grain) if self._grain else value

    def most_value(self, candidates: Iterable[int], count: int) -> float:
        """No `count` of the candidates are worth more."""
        return self.of(sorted(candidates, key=self._values.__getitem__, reverse=True)[:count])

    def most_admitted(self, candidates: Iterable[int], value: float) -> int:
        """Any more of the candidates are worth more than `value`."""
        totals = list(accumulate(sorted(map(self._values.__getitem__, candidates))))
        return bisect_right(totals, value + _ROUNDING * self.mean)
