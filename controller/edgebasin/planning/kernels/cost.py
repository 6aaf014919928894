"""The cost model of `provisioning.cost`, for compiled code."""

from math import exp, expm1, inf

import numpy as np

from edgebasin.planning.jit.compiler import inline, kernel
from edgebasin.planning.kernels.arrays import MAX, MIN, Array, Job, Record

RATE_ROUNDING = 1e-9
CAPACITY_ROUNDING = 5e-8  # less than the validator allows, for the error in adding loads up


@inline
def instance_count(function: Record, rate: float) -> float:
    return float(np.ceil(rate / function.throughput - RATE_ROUNDING))


@inline
def function_load(function: Record, rate: float) -> float:
    return instance_count(function, rate) * float(function.demand)


@inline
def function_floor(function: Record, rate: float) -> float:
    """The least that running `function` at `rate` costs anywhere."""
    instances = instance_count(function, rate)
    return instances * function.floor if instances > 0 else 0.0


@inline
def combine(aggregate: int, rate: float, other: float) -> float:
    """Two streams' merged rate. For avg it is their sum, which the caller divides."""
    if aggregate == MAX:
        return max(rate, other)
    return min(rate, other) if aggregate == MIN else rate + other


@inline
def _expm1(x: float) -> float:
    if x > 0.02:
        return expm1(x)
    # Exact to the last digit or two here, and several times faster than the library.
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@inline
def load_cost(cloudlet: Record, load: float) -> float:
    """What `load` more MHz cost on a cloudlet; infinite if they do not fit."""
    if load > cloudlet.free:
        return inf
    return float(cloudlet.linear * load + cloudlet.weight * _expm1(cloudlet.growth * load))


@inline
def fined_cost(job: Job, cloudlet: Record, load: float) -> float:
    """Like `load_cost`, but an overload costs the job's fine."""
    cost = load_cost(cloudlet, min(load, cloudlet.free))
    if load > cloudlet.free:
        cost += job.fine * (0.25 + (load - cloudlet.free) / job.fine_unit)
    return cost


@inline
def _reprice(cloudlet: Record, balance_price: float) -> None:
    if cloudlet.capacity > 0:
        cloudlet.free = max(cloudlet.capacity - cloudlet.used + CAPACITY_ROUNDING, 0.0)
        used = min(cloudlet.used, cloudlet.capacity)
        cloudlet.weight = balance_price * exp(cloudlet.growth * used)


@kernel
def price_cloudlets(cloudlets: Array, compute_price: float, balance_price: float) -> None:
    """Work out each cloudlet's other fields from its capacity and what is used."""
    for cloudlet in cloudlets:
        cloudlet.linear = compute_price
        cloudlet.growth = np.log(2.0) / cloudlet.capacity if cloudlet.capacity > 0 else 0.0
        _reprice(cloudlet, balance_price)


@kernel
def charge(cloudlets: Array, vertices: Array, sign: float, balance_price: float) -> None:
    """Take a tree's MHz from the cloudlets, or with sign -1 give them back."""
    for vertex in vertices:
        if vertex.load > 0:
            cloudlets[vertex.node].used += sign * vertex.load
            _reprice(cloudlets[vertex.node], balance_price)


@kernel
def price_functions(cloudlets: Array, job: Job, routes: Array) -> float:
    """Set each function's floor, and return a cost that no sensible plan exceeds.

    `routes` start at the destination or at a source.
    """
    total_rate = total_load = 0.0
    for source in job.sources:
        total_rate += source.rate
    for function in job.chain:
        function.floor = inf
        total_load += function_load(function, total_rate)
    farthest = dearest = 0.0
    for node in range(len(cloudlets)):
        if routes[node].distance < inf:
            cloudlet = cloudlets[node]
            farthest = max(farthest, routes[node].distance)
            dearest = max(dearest, load_cost(cloudlet, min(total_load, cloudlet.free)))
            for function in job.chain:
                function.floor = min(function.floor, load_cost(cloudlet, function.demand))
    return (2 * farthest * total_rate + dearest) * (len(job.chain) + 1)
