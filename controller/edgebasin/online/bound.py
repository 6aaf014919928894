"""A proven limit on the value that any schedule earns, even one that knows the future.

Put any price on each resource at each instant. A valid schedule's slices pay no more than the rent
of all resources, as they fit. So it earns at most that rent, plus what is left of each admitted
application's value after paying for its tree. The planner proves how little a tree can pay.
"""

import math
from typing import NamedTuple

import numpy as np

from edgebasin.model.problem import Scenario
from edgebasin.model.timelines import in_order, measured
from edgebasin.online.admission import inventory_of
from edgebasin.online.relaxation import CLOSE, Relaxation
from edgebasin.planning.context import PlanContext, Progress
from edgebasin.planning.kernels.arrays import Array
from edgebasin.planning.pricing import TreeSearch

_MARGIN = 1e-7  # for the rounding in sums of prices, and what the validator lets through
_PROOFS = 5


class Proof(NamedTuple):
    """A bound, and the relaxation behind it if there are any arrivals."""

    bound: float
    relaxation: Relaxation | None


def value_bound(scenario: Scenario, warm_up: float = 0.0) -> float:
    """Of the applications that arrive from the second `warm_up` on. Earlier ones only take room."""
    return prove(scenario, warm_up, None).bound


def prove(scenario: Scenario, warm_up: float, progress: Progress | None) -> Proof:
    """The `value_bound`, and the prices from which it follows."""
    arrivals = in_order(measured(scenario, warm_up))
    if not arrivals:
        return Proof(0.0, None)
    relaxation, context = (
        Relaxation(inventory_of(scenario), arrivals),
        PlanContext(0, None, progress),
    )
    relaxation.solve(context)
    bound = math.inf
    for attempt in range(_PROOFS):
        if attempt:
            relaxation.move_prices()  # since each proof also finds better trees
        bound = min(bound, _at_present_prices(relaxation, context, attempt))
        if bound - relaxation.shares @ relaxation.values <= CLOSE * bound:
            break
    return Proof(bound, relaxation)


def _at_present_prices(relaxation: Relaxation, context: PlanContext, attempt: int) -> float:
    values, least = relaxation.values, np.zeros(len(relaxation.values))
    for index, application in enumerate(relaxation.arrivals):
        known, price = relaxation.cheapest_known(index)
        if price > 0:
            search = TreeSearch(relaxation.inventory, application)
            tree, least[index] = search.prove(relaxation.prices_for(index), known)
            if tree:
                relaxation.offer(index, search, tree, price)
        context.report(
            "Proving the bound", attempt * len(values) + index + 1, _PROOFS * len(values)
        )
    fits = least < math.inf
    bound = _at_best_scale(relaxation.rent, values[fits], least[fits]) * (1 + _MARGIN)
    if (values == values.round()).all():
        bound = float(math.floor(bound))
    return min(bound, math.fsum(values[fits]))


def _at_best_scale(rent: float, values: Array, least: Array) -> float:
    """The same proofs hold for any multiple of the prices, and the best leaves someone nothing."""
    pays = least > 0
    scales = values[pays] / least[pays]
    order = (-scales).argsort()
    earned, paid = values[pays][order].cumsum(), least[pays][order].cumsum()
    bounds = earned + scales[order] * (rent - paid)
    return float(values[~pays].sum() + bounds.min(initial=values[pays].sum()))
