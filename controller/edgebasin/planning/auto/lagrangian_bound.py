"""A proven lower bound for a set of applications together.

Each cloudlet's balance cost is convex, so it lies above any line that touches it. Under such lines
the applications no longer affect one another, and the sum of their own bounds is a bound for all.
Lines steeper than the curve at full load put a price on capacity: this is Lagrangian relaxation.
"""

import math
from collections.abc import Mapping

import numpy as np

from edgebasin.planning.auto.solver import Effort, Solver
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels.arrays import Array

CLOSE_ENOUGH = 1e-3  # a gap that is not worth another round
_FULL = 0.8  # of what was free on a cloudlet


def bound_together(
    instance: Instance,
    solver: Solver,
    admitted: Mapping[int, Solution],
    cost: float,
    effort: Effort,
    rounds: int,
) -> float | None:
    """The best bound of up to `rounds` sets of lines. None if time runs out in the first."""
    idle, settings = instance.idle_cloudlets(), solver.settings
    weight, growth = idle["weight"], idle["growth"]
    slopes = _first_slopes(idle, instance.taken())
    linear, best, caution = idle.copy(), None, 1.0
    linear["weight"] = 0.0
    for _ in range(rounds):
        linear["linear"] = idle["linear"] + slopes
        touching = _touching_loads(idle, slopes)
        bound = float((weight * np.expm1(growth * touching) - slopes * touching).sum())
        excess = -touching
        for done, (index, solution) in enumerate(admitted.items(), 1):
            if settings.expired():
                return best
            tree, own = solver.prove(instance.jobs[index], effort, solution, linear)
            bound += own
            np.add.at(excess, tree.vertices["node"], tree.vertices["load"])
            settings.report("Proving a lower bound", done, len(admitted))
        if best is not None and bound <= best:
            caution *= 2
        best = max(bound, best or 0.0)
        length = float(excess @ excess)
        if cost - best <= CLOSE_ENOUGH * cost or not 0 < length < math.inf:
            break
        slopes = np.maximum(slopes + excess * (cost - bound) / (length * caution), 0.0)
    return best


def _first_slopes(idle: Array, taken: Array) -> Array:
    """The tangents at the present loads, made steeper where a cloudlet is full.

    There the slope is the one price at which all cloudlets together would hold the present load.
    """
    first = idle["weight"] * idle["growth"]
    slopes: Array = first * np.exp(idle["growth"] * taken)
    full = taken > _FULL * idle["free"]
    if not full.any():
        return slopes
    low, high = 0.0, 2 * float(first.max())
    for _ in range(30):
        price = (low + high) / 2
        is_enough = _touching_loads(idle, np.full_like(first, price)).sum() >= taken.sum()
        low, high = (low, price) if is_enough else (price, high)
    slopes[full] = np.maximum(slopes[full], low)
    return slopes


def _touching_loads(idle: Array, slopes: Array) -> Array:
    """On each cloudlet, the feasible load at which the balance cost less the line is lowest."""
    least = idle["weight"] * idle["growth"]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        loads = np.where(slopes > least, np.log(slopes / least) / idle["growth"], 0.0)
    feasible: Array = np.fmin(loads, idle["free"])
    return feasible
