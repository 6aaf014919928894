"""Costs, gaps and what cloudlets offer, as every backend reports them."""

import math
from collections.abc import Mapping
from typing import cast

from edgebasin.api.contract import responses
from edgebasin.model.cost import compute_cost, imbalance
from edgebasin.model.plans import Cost, optimality_gap
from edgebasin.model.problem import Network, Node, NodeResource, Prices
from edgebasin.scenario.plan_format import cost_to_json


def by_part(cost: Cost) -> responses.CostByPart:
    """As a plan file has it."""
    return cast(responses.CostByPart, cost_to_json(cost))


def share(
    prices: Prices,
    network: Network,
    load: Mapping[str, float],
    own: Mapping[str, float],
    transfer: float,
) -> responses.CostByPart:
    """The cost of slices that take `own` of the MHz in `load`.

    Each cloudlet's balance cost is shared out by MHz, so that slices add up to the whole.
    """
    nodes = network.by_id
    compute = compute_cost(prices, network, own)
    balance = prices.balance * sum(
        imbalance(nodes[node], min(load[node], nodes[node].capacity)) * mhz / load[node]
        for node, mhz in own.items()
        if mhz and node in nodes
    )
    return by_part(Cost(compute, transfer, balance))


def offer(node: Node, taken: Mapping[NodeResource, float]) -> responses.CloudletOffer:
    """The node's price, tags and resources, of which slices have `taken` some."""
    return {
        "compute_price": node.compute_price,
        "tags": list(node.tags),
        "resources": dict(node.resources),
        "resource_load": {name: taken.get((node.id, name), 0.0) for name in node.resources},
    }


def finite(gap: float | None) -> float | None:
    """JSON has no infinity, which is the gap to a bound of zero."""
    return None if gap == math.inf else gap


def gap(cost: float, lower_bound: float | None) -> float | None:
    """As `Plan.gap`, for one slice."""
    return None if lower_bound is None else finite(optimality_gap(cost, lower_bound))
