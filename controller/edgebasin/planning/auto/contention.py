"""Applications that compete for links, or for the cloudlets within their deadlines.

This module decides how the work is divided.
"""

from collections.abc import Sequence

import numpy as np

from edgebasin.planning.auto.admitted import Admitted
from edgebasin.planning.auto.column_generation import ColumnGeneration
from edgebasin.planning.auto.lagrangian_bound import tangents
from edgebasin.planning.auto.negotiation import Negotiation
from edgebasin.planning.auto.solver import Solver
from edgebasin.planning.instance import Instance
from edgebasin.planning.kernels.arrays import Array

# The shares of the allowed work at which the first two phases end, and the share for the dive.
# Negotiation has the rest.
_CONVERGING, _PROVING, _DIVING = 0.4, 0.45, 0.3
_TIE_BREAK = 0.02  # applications: what all capacity costs at the base prices
_UNLIMITED_LINK = 1e-3  # what all streams crossing such a link once cost, in `_TIE_BREAK`s
_FILL_ROUNDS = 6  # of local search, for one that the dive left out
_FIRST_TOLL = 1.5  # a guess at what a greedy tree pays, against a reward of 1
_REWARD = 20  # for admitting an application while lowering the cost, in dearest trees


def admit_most(
    solver: Solver, admitted: Admitted, candidates: Sequence[int], work: float
) -> tuple[list[int], int]:
    """Admit more if that can be done. Returns the candidates that may fit alone, and a bound."""
    instance = solver.instance
    start, first, base_prices = instance.work, dict(admitted.trees), _tie_breaks(instance)
    columns = ColumnGeneration(solver, candidates, first, base_prices, _FIRST_TOLL)
    columns.converge(start + _CONVERGING * work, "Pricing the capacity")
    bound = columns.admission_bound(start + _PROVING * work)
    if len(admitted) < bound:
        columns.dive(admitted, instance.work + _DIVING * work)
        prices = base_prices + columns.tolls
        alone = columns.cheapest_trees()
        for index in sorted(alone.keys() - admitted.trees.keys(), key=lambda at: alone[at].cost):
            left = instance.substrate.priced(prices)
            admitted.try_admit(
                index, solver.search_locally(instance.apps[index], left, None, _FILL_ROUNDS)
            )
        search = Negotiation(instance, solver.context, admitted.trees, prices, alone)
        admitted.switch_to(search.run(bound, start + work))
        if len(admitted) <= len(first):
            admitted.switch_to(first)
    return columns.candidates, bound


def share_links(solver: Solver, admitted: Admitted, work: float, is_crowded: bool) -> Array:
    """Give the scarce links to the admitted applications that gain most, if that is cheaper.

    Returns a toll for each resource, in the scenario's money, for `lagrangian_bound`. Where it
    `is_crowded`, choosing afresh would lose applications, so only the tolls are sought.
    """
    instance = solver.instance
    start, first, cost = instance.work, dict(admitted.trees), admitted.cost()
    prices = np.concatenate(
        (instance.cloudlets["linear"] + tangents(instance), instance.graph.price)
    )
    loads = [tree.loads(instance.size) for tree in first.values()]
    reward = _REWARD * max(float(prices[resources] @ load) for resources, load in loads) or 1.0
    columns = ColumnGeneration(
        solver, list(first), first, prices / reward, _FIRST_TOLL / _REWARD**2
    )
    columns.converge(start + work / 2, "Pricing the links", cost / reward)
    if not is_crowded:
        columns.dive(admitted, start + work)
    for index in first.keys() - admitted.trees.keys():
        admitted.admit(index, solver.find_any(instance.apps[index]))
    if len(admitted) < len(first) or admitted.cost() >= cost:
        admitted.switch_to(first)
    return columns.tolls * reward


def _tie_breaks(instance: Instance) -> Array:
    """Prices too low to change how many fit, which keep trees off needless detours."""
    capacities = instance.idle().free()
    limited = (capacities > 0) & (capacities < np.inf)
    prices = np.zeros(len(capacities))
    for part in (slice(instance.size), slice(instance.size, None)):
        prices[part] = _TIE_BREAK / (capacities[part][limited[part]].sum() or np.inf)
    rates = sum(app.sources["rate"].sum() * app.gains.max() for app in instance.apps)
    prices[capacities == np.inf] = _UNLIMITED_LINK * _TIE_BREAK / rates
    return prices
