"""A proven lower bound for a set of applications together.

Each cloudlet's balance cost is convex, so it lies above any line that touches it. Under such lines
the applications no longer affect one another, and the sum of their own bounds is a bound for all.
Lines steeper than the curve at full load put a price on capacity: this is Lagrangian relaxation.
The lines' slopes are the multipliers, and the subgradient method moves them by Polyak's step.
Links and named resources are relaxed likewise, by tolls that column generation has found.
"""

import math
from collections.abc import Mapping

import numpy as np

from edgebasin.planning.auto.solver import Solver
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels.arrays import Array

CLOSE_ENOUGH = 1e-3  # a gap that is not worth another round
_BISECTIONS = 30
_FULL = 0.8  # of what was free on a cloudlet


def lagrangian_bound(
    solver: Solver,
    admitted: Mapping[int, Solution],
    cost: float,
    rounds: int,
    tolls: Array | None,
    work_limit: float,
) -> float | None:
    """The best bound of up to `rounds` sets of lines. None if time runs out in the first.

    `tolls` has a price for the capacity of each resource. No round starts beyond `work_limit`.
    """
    instance, context = solver.instance, solver.context
    substrate = instance.idle()
    nodes = instance.size
    idle, slopes = substrate.cloudlets[:nodes], tangents(instance)[:nodes]
    other_tolls: Array = np.zeros(len(substrate.free()) - nodes)
    weight, growth = idle["weight"], idle["growth"]
    if tolls is None:
        multipliers = _first_multipliers(idle, instance.taken()[:nodes], slopes)
    else:
        multipliers, other_tolls = slopes + tolls[:nodes], tolls[nodes:]
    refund = float(other_tolls @ np.where(other_tolls > 0, substrate.free()[nodes:], 0.0))
    own_prices = np.concatenate((substrate.cloudlets["linear"], instance.graph.price))
    best, step_divisor = None, 1.0
    for _ in range(rounds):
        prices = own_prices + np.concatenate((multipliers, other_tolls))
        loads = _relaxed_loads(idle, multipliers)
        bound = float((weight * np.expm1(growth * loads) - multipliers * loads).sum()) - refund
        subgradient = -loads
        for done, (index, solution) in enumerate(admitted.items(), 1):
            if context.expired():
                return best
            app = instance.apps[index]
            tree, own = solver.prove(app, solution, substrate.priced(prices, app))
            bound += own
            vertices = (tree or solution).vertices
            np.add.at(subgradient, vertices["node"], vertices["load"])
            context.report("Proving a lower bound", done, len(admitted))
        if best is not None and bound <= best:
            step_divisor *= 2
        best = max(bound, best or 0.0)
        squared_norm = float(subgradient @ subgradient)
        if cost - best <= CLOSE_ENOUGH * cost or not 0 < squared_norm < math.inf:
            break
        if instance.work > work_limit:
            break
        multipliers = np.maximum(
            multipliers + subgradient * (cost - bound) / (squared_norm * step_divisor), 0.0
        )
    return best


def tangents(instance: Instance) -> Array:
    """The slope of each cloudlet's balance cost at its present load."""
    idle = instance.idle().cloudlets
    slopes: Array = idle["weight"] * idle["growth"] * np.exp(idle["growth"] * instance.taken())
    return slopes


def _first_multipliers(idle: Array, taken: Array, multipliers: Array) -> Array:
    """The tangents at the present loads, made steeper where a cloudlet is full.

    There the slope is the one price at which all cloudlets together would hold the present load.
    """
    first = idle["weight"] * idle["growth"]
    full = taken > _FULL * idle["free"]
    if not full.any():
        return multipliers
    low, high = 0.0, 2 * float(first.max())
    for _ in range(_BISECTIONS):
        price = (low + high) / 2
        is_enough = _relaxed_loads(idle, np.full_like(first, price)).sum() >= taken.sum()
        low, high = (low, price) if is_enough else (price, high)
    return np.where(full, np.maximum(multipliers, low), multipliers)


def _relaxed_loads(idle: Array, multipliers: Array) -> Array:
    """On each cloudlet, the feasible load at which the balance cost less the line is lowest."""
    least = idle["weight"] * idle["growth"]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        loads = np.where(multipliers > least, np.log(multipliers / least) / idle["growth"], 0.0)
    feasible: Array = np.fmin(loads, idle["free"])
    return feasible
