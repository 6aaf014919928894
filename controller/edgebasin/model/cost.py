"""What a slice uses and what a plan costs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from edgebasin.model.plans import Cost, Slice, Step
from edgebasin.model.problem import Aggregate, Application, Function, Node, Scenario

RATE_ROUNDING = 1e-9  # a rate this close to a multiple of the throughput needs no extra instance
CAPACITY_ROUNDING = 1e-7  # MHz


@dataclass(frozen=True)
class Usage:
    """The rates, instances and resources that follow from a slice's tree."""

    rates: Mapping[int, float]  # step id: the rate that it sends
    instances: Mapping[int, tuple[int, ...]]  # step id: a count for each of its functions
    load: Mapping[str, float]  # node: MHz
    transfer: float


def merged_rate(aggregate: Aggregate, rates: Sequence[float]) -> float:
    """The rate that a step makes of its inputs' `rates`."""
    if aggregate == "max":
        return max(rates)
    if aggregate == "min":
        return min(rates)
    return sum(rates) / len(rates) if aggregate == "avg" else sum(rates)


def instance_count(function: Function, rate: float) -> int:
    """The fewest instances of `function` whose throughput covers `rate`."""
    return math.ceil(rate / function.throughput - RATE_ROUNDING)


def function_load(function: Function, rate: float) -> float:
    """The MHz that `function` takes to handle `rate`."""
    return instance_count(function, rate) * function.demand


def fits(node: Node, load: float) -> bool:
    """Whether `load` MHz fit beside what the node's cloudlet already runs."""
    return load <= 0 or (
        node.capacity > 0 and node.used + load <= node.capacity + CAPACITY_ROUNDING
    )


def imbalance(node: Node, load: float) -> float:
    """What `load` MHz add to the node's balance term, before its price."""
    if load <= 0:
        return 0.0
    return math.exp2(node.used / node.capacity) * math.expm1(math.log(2) * load / node.capacity)


def root_first(steps: Iterable[Step]) -> list[Step]:
    """The steps that lead to a root, each after its parent."""
    children: defaultdict[int | None, list[Step]] = defaultdict(list)
    for step in steps:
        children[step.parent].append(step)
    order = children.pop(None, [])
    for step in order:
        order.extend(children.pop(step.id, ()))
    return order


def slice_usage(scenario: Scenario, application: Application, slice: Slice) -> Usage:
    """Follow the streams through one slice of `application`, and return what they use.

    The result has `rates` (sent by each step id), `instances` (for each step id, a count for each
    of its functions), `load` (MHz by node) and `transfer` (the cost of the links). The slice must
    be a valid tree, which is not checked; it need not fit the cloudlets.
    """
    neighbours = scenario.network.neighbours
    node_of = {step.id: step.node for step in slice.steps}
    inputs: defaultdict[int, list[float]] = defaultdict(list)
    rates: dict[int, float] = {}
    instances: dict[int, tuple[int, ...]] = {}
    load: dict[str, float] = {}
    transfer = 0.0
    for step in reversed(root_first(slice.steps)):
        arriving = inputs[step.id]
        if step.source:
            arriving.append(application.sources[step.node])
        rate = arriving[0] if len(arriving) == 1 else merged_rate(application.aggregate, arriving)
        rates[step.id] = rate
        counts = []
        for name in step.functions:
            function = scenario.functions[name]
            counts.append(instance_count(function, rate))
            load[step.node] = load.get(step.node, 0.0) + counts[-1] * function.demand
        instances[step.id] = tuple(counts)
        if step.parent is not None:
            inputs[step.parent].append(rate)
            if node_of[step.parent] != step.node:
                transfer += rate * neighbours[step.node][node_of[step.parent]]
    return Usage(rates, instances, load, transfer)


def total_load(usages: Iterable[Usage]) -> dict[str, float]:
    """The MHz that the slices together take on each node."""
    load: dict[str, float] = {}
    for usage in usages:
        for node, mhz in usage.load.items():
            load[node] = load.get(node, 0.0) + mhz
    return load


def usage_cost(scenario: Scenario, usages: Sequence[Usage]) -> Cost:
    """The cost of slices side by side. Balance is priced on their loads added up."""
    load, nodes = total_load(usages), scenario.network.by_id
    return Cost(
        compute=scenario.prices.compute * math.fsum(load.values()),
        transfer=math.fsum(usage.transfer for usage in usages),
        balance=scenario.prices.balance
        * math.fsum(imbalance(nodes[node], mhz) for node, mhz in load.items()),
    )


def plan_cost(scenario: Scenario, slices: Iterable[Slice]) -> Cost:
    """The `Cost` of `slices` that run side by side in `scenario`.

    It is more than the sum of their costs alone where they share a cloudlet, and does not depend on
    their order. The slices must be valid, which is not checked: use `validate` for that.
    """
    applications = {application.name: application for application in scenario.applications}
    usages = [slice_usage(scenario, applications[each.application], each) for each in slices]
    return usage_cost(scenario, usages)
