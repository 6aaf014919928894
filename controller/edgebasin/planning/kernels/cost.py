"""What load costs on a cloudlet: the compute and balance terms of `model.cost`, for kernels."""

from math import exp, expm1, inf

import numpy as np

from edgebasin.planning.jit.compiler import inline, kernel
from edgebasin.planning.kernels.arrays import NONE, App, Array, Graph, Struct

RATE_ROUNDING = 1e-9  # as in model.cost
CAPACITY_ROUNDING = 5e-8  # less than the validator allows, for the error in adding loads up
LEAST_PENALTY = 0.25  # the share of the penalty that even the slightest overload costs
_SERIES_LIMIT = 0.02  # up to here six terms give exp(x) - 1


@inline
def _expm1(x: float) -> float:
    if x > _SERIES_LIMIT:
        return expm1(x)
    # Exact to the last digit or two here, and several times faster than the library.
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@inline
def instance_count(function: Struct, rate: float) -> float:
    """The fewest instances whose throughput covers `rate`."""
    return float(np.ceil(rate / function.throughput - RATE_ROUNDING))


@inline
def function_load(function: Struct, rate: float) -> float:
    """The MHz that running `function` at `rate` takes."""
    return instance_count(function, rate) * float(function.demand)


@inline
def least_function_cost(function: Struct, rate: float) -> float:
    """The least that running `function` at `rate` costs anywhere."""
    instances = instance_count(function, rate)
    return instances * function.least_cost if instances > 0 else 0.0


@inline
def load_cost(cloudlet: Struct, load: float) -> float:
    """What `load` more MHz cost on a cloudlet; infinite if they do not fit."""
    if load > cloudlet.free:
        return inf
    return float(cloudlet.linear * load + cloudlet.weight * _expm1(cloudlet.growth * load))


@inline
def resource_row(app: App, node: int, kind: int) -> int:
    """The row of the cloudlets that has a node's named resource."""
    return int((kind + 1) * app.hosts.shape[1] + node)


@inline
def resource_load(app: App, kind: int, first: int, end: int, rate: float) -> float:
    """What the functions from layer `first` to `end` take of a named resource at `rate`."""
    load = 0.0
    for layer in range(first, end):
        load += instance_count(app.chain[layer], rate) * app.needs[layer, kind]
    return load


@inline
def _placement_cost(
    cloudlets: Array, app: App, node: int, first: int, end: int, rate: float
) -> float:
    """Named resources cost nothing, except while a batch puts tolls on them."""
    cost = 0.0
    for layer in range(first, end):
        if not app.hosts[layer, node]:
            return inf
    for kind in range(app.needs.shape[1]):
        row, load = (
            cloudlets[resource_row(app, node, kind)],
            resource_load(app, kind, first, end, rate),
        )
        cost += row.linear * load if load <= row.free else inf
    return cost


@inline
def step_cost(
    cloudlets: Array, app: App, node: int, first: int, end: int, rate: float, load: float
) -> float:
    """What it costs to take a stream from layer `first` to `end` on `node`; infinite if it cannot.

    `load` is those functions' MHz at `rate`, which callers work out once for all nodes. Every
    search and every bound prices functions here, so a new rule for where they run goes here too.
    """
    cost = load_cost(cloudlets[node], load)
    if app.restricted:
        cost += _placement_cost(cloudlets, app, node, first, end, rate)
    return cost


@inline
def run_cost(cloudlets: Array, app: App, node: int, layer: int, rate: float) -> float:
    """The `step_cost` of the one function that follows `layer`."""
    load = function_load(app.chain[layer], rate)
    return step_cost(cloudlets, app, node, layer, layer + 1, rate, load)


@inline
def penalised_cost(app: App, cloudlet: Struct, load: float) -> float:
    """Like `load_cost`, but an overload costs the application's penalty."""
    cost = load_cost(cloudlet, min(load, cloudlet.free))
    if load > cloudlet.free:
        excess = (load - cloudlet.free) / cloudlet.scale
        cost += app.penalty * (LEAST_PENALTY + excess / app.penalty_unit)
    return cost


@inline
def _reprice(cloudlet: Struct, balance_price: float) -> None:
    if cloudlet.capacity > 0:
        cloudlet.free = max(cloudlet.capacity - cloudlet.used + CAPACITY_ROUNDING, 0.0)
        used = min(cloudlet.used, cloudlet.capacity)
        cloudlet.weight = balance_price * exp(cloudlet.growth * used)


@kernel
def price_cloudlets(cloudlets: Array, balance_price: float) -> None:
    """Work out each row's `free` and `weight` from its other fields."""
    for cloudlet in cloudlets:
        _reprice(cloudlet, balance_price)


@kernel
def charge(
    graph: Graph, cloudlets: Array, app: App, vertices: Array, sign: float, balance_price: float
) -> None:
    """Take a tree's loads from the cloudlets and links, or with sign -1 give them back."""
    for vertex in vertices:
        if vertex.link != NONE:
            link = graph.links[vertex.link]
            link.free -= sign * vertex.sent * (1 - app.reply_share)
            graph.links[link.back].free -= sign * vertex.sent * app.reply_share
        elif vertex.parent != NONE:
            cloudlets[vertex.node].used += sign * vertex.load
            _reprice(cloudlets[vertex.node], balance_price)
            for kind in range(app.needs.shape[1]):
                row = cloudlets[resource_row(app, vertex.node, kind)]
                row.used += sign * resource_load(
                    app, kind, vertex.layer, vertex.layer + 1, vertex.rate
                )
                _reprice(row, balance_price)
