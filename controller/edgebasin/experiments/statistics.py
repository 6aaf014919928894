"""Means and ratios over seeds, with 95% confidence intervals."""

import math
import statistics
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple


class Estimate(NamedTuple):
    """A point estimate with its 95% confidence interval."""

    value: float
    margin: float | None  # half the interval's width; None from a single seed


def mean(values: Sequence[float]) -> Estimate:
    """Student's interval."""
    centre, count = statistics.fmean(values), len(values)
    if count < 2:
        return Estimate(centre, None)
    return Estimate(centre, t_quantile(count - 1) * statistics.stdev(values) / math.sqrt(count))


def ratio(above: Sequence[float], below: Sequence[float]) -> Estimate:
    """The ratio of two means over the same seeds; its interval is by the delta method."""
    base = statistics.fmean(below)
    value = statistics.fmean(above) / base
    return Estimate(
        value, mean([(a - value * b) / base for a, b in zip(above, below, strict=True)]).margin
    )


@cache
def t_quantile(freedom: int) -> float:
    """The t with P(|T| < t) = 0.95, by bisection. This is all that SciPy would be needed for."""
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, freedom) < 0.95 else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """P(|T| < sqrt(freedom) tan(angle)): Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    odd = freedom % 2
    term, series = math.cos(angle) ** odd, 0.0
    for power in range(odd, freedom - 1, 2):
        series += term
        term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * series) * 2 / math.pi if odd else math.sin(angle) * series
