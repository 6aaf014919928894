"""The rules that every plan must obey, whoever made it."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

from edgebasin.model.cost import (
    Usage,
    earned_value,
    fits,
    fits_link,
    fits_resource,
    meets_deadline,
    root_first,
    slice_usage,
    total_link_load,
    total_load,
    total_resources,
    tree_usage,
    usage_cost,
)
from edgebasin.model.hosting import functions_at_source, refusal
from edgebasin.model.ledger import Ledger
from edgebasin.model.plans import Cost, Plan, Rejection, Schedule, Slice, Step
from edgebasin.model.problem import Application, Scenario
from edgebasin.model.timelines import added_cost, replay, total_cost
from edgebasin.support.errors import EdgebasinError

COST_TOLERANCE = 1e-6


class InvalidPlan(EdgebasinError):
    """A plan breaks a rule of the model; the message names the rule and the place.

    `validate` raises it, and so does `plan` when an algorithm's answer is not valid.
    """


def validate(scenario: Scenario, plan: Plan) -> None:
    """Raise InvalidPlan, with the first broken rule, unless `plan` solves `scenario`.

    Each application must be planned or rejected, once. Each slice must be a tree that follows links
    to the destination, and takes every source through the whole chain in order, within the
    deadline. Each function must run where it may. No cloudlet, resource or direction of a link may
    go over its capacity. The stated cost must be true to one part in a million. A bound is refused
    if the plan itself beats it, but cannot be confirmed. In what `simulate` gives, slices share
    capacity only while they run at the same time.
    """
    cost = true_cost(scenario, plan)
    for part in ("compute", "transfer", "balance"):
        stated, true = getattr(plan.cost, part), getattr(cost, part)
        if not math.isclose(stated, true, rel_tol=COST_TOLERANCE, abs_tol=COST_TOLERANCE):
            raise InvalidPlan(f"the {part} cost is {true:.10g}, but the plan says {stated:.10g}")
    check_bounds(scenario, plan, cost)


def check_bounds(scenario: Scenario, plan: Plan, cost: Cost) -> None:
    """A bound cannot be verified, but one that a valid plan beats is false. `cost` is its own."""
    slices, lower_bound, most = plan.slices, plan.lower_bound, plan.admission_bound
    if lower_bound is not None and not _is_within(lower_bound, cost):
        raise InvalidPlan(
            f"the lower bound {lower_bound:.10g} is above the plan's own cost {cost.total:.10g}"
        )
    applications = {application.name: application for application in scenario.applications}
    for each in slices:
        if each.lower_bound is not None:
            application, alone = applications[each.application], cost
            if len(slices) > 1:
                alone = usage_cost(scenario, [slice_usage(scenario, application, each)])
            if not _is_within(each.lower_bound, alone):
                problem = f"the lower bound {each.lower_bound:.10g} is above its cost alone"
                _fail(application, f"{problem}, {alone.total:.10g}")
    if most is not None and most < len(slices):
        raise InvalidPlan(
            f"the admission bound {most} is below the {len(slices)} that the plan admits"
        )
    if plan.value_bound is not None:
        value = earned_value(scenario, plan)
        if not plan.value_bound >= value * (1 - COST_TOLERANCE):
            raise InvalidPlan(
                f"the value bound {plan.value_bound:.10g} is below the plan's own {value:.10g}"
            )


def _is_within(bound: float, cost: Cost) -> bool:
    return -math.inf < bound <= cost.total * (1 + COST_TOLERANCE)


def true_cost(scenario: Scenario, plan: Plan) -> Cost:
    """Check every rule that does not concern stated figures, and return the true cost."""
    if not isinstance(plan, Schedule):
        return checked_cost(scenario, plan.slices, plan.rejected)
    costs = []
    for application, usage, running in replay(
        scenario, _checked_usages(scenario, plan.slices, plan.rejected)
    ):
        if usage:
            check_room(scenario, running.ledger, application, usage)
            if application.start >= plan.warm_up:
                costs.append(added_cost(scenario, running.ledger, usage))
    return total_cost(costs)


def checked_cost(
    scenario: Scenario, slices: Sequence[Slice], rejected: Iterable[Rejection]
) -> Cost:
    """The `true_cost` of slices that all run at once."""
    usages = list(_checked_usages(scenario, slices, rejected).values())
    _check_capacities(scenario, usages)
    return usage_cost(scenario, usages)


def _checked_usages(
    scenario: Scenario, slices: Sequence[Slice], rejected: Iterable[Rejection]
) -> dict[str, Usage]:
    applications = {application.name: application for application in scenario.applications}
    answers = Counter(each.application for each in slices)
    answers.update(rejection.application for rejection in rejected)
    for name, count in answers.items():
        if name not in applications:
            raise InvalidPlan(f"the scenario has no application {name!r}")
        if count > 1:
            raise InvalidPlan(f"application {name!r} is planned or rejected {count} times")
    for name in applications:
        if name not in answers:
            raise InvalidPlan(f"application {name!r} is neither planned nor rejected")
    return {
        each.application: checked_usage(scenario, applications[each.application], each)
        for each in slices
    }


def checked_usage(scenario: Scenario, application: Application, slice: Slice) -> Usage:
    """What a slice uses, if it keeps every rule that does not concern capacity."""
    usage = tree_usage(scenario, application, _check_slice(scenario, application, slice))
    if problem := broken_limit(scenario, application, usage):
        _fail(application, problem)
    return usage


def check_room(scenario: Scenario, ledger: Ledger, application: Application, usage: Usage) -> None:
    """Raise InvalidPlan unless an arriving slice fits beside those in the ledger."""
    if not ledger.has_room(usage, scenario.network):
        try:
            _check_capacities(replace(scenario, network=ledger.on(scenario.network)), [usage])
        except InvalidPlan as error:
            _fail(application, f"when it arrives, {error}")
        _fail(application, "when it arrives, there is no room for it")


def broken_limit(scenario: Scenario, application: Application, usage: Usage) -> str | None:
    """Which of the application's own limits a slice breaks, if any. Capacity is checked apart."""
    for source, delay in usage.delays.items():
        if not meets_deadline(application, delay):
            late = f"source {source!r} takes {delay:.10g} ms"
            return f"{late}, and the deadline is {application.deadline:.10g}"
    return None


def _check_capacities(scenario: Scenario, usages: Sequence[Usage]) -> None:
    for name, load in total_load(usages).items():
        node = scenario.network.by_id[name]
        if not fits(node, load):
            raise InvalidPlan(
                f"cloudlet {name!r} is over capacity: the plan takes {load:.10g} MHz, "
                f"and {max(node.capacity - node.used, 0):.10g} are free"
            )
    for (name, kind), amount in total_resources(usages).items():
        node = scenario.network.by_id[name]
        if not fits_resource(node, kind, amount):
            raise InvalidPlan(
                f"cloudlet {name!r} has too little {kind}: the plan takes {amount:.10g}, "
                f"and it has {node.resources.get(kind, 0):.10g}"
            )
    for (sender, receiver), rate in total_link_load(usages).items():
        link = scenario.network.links_from[sender][receiver]
        if link.capacity is not None and not fits_link(link, sender, rate):
            raise InvalidPlan(
                f"the link from {sender!r} to {receiver!r} is over capacity: the plan sends "
                f"{rate:.10g}, and {link.free_from(sender):.10g} is free"
            )


def _fail(application: Application, problem: str, step: Step | None = None) -> NoReturn:
    place = "" if step is None else f", step {step.id} on {step.node!r}"
    raise InvalidPlan(f"application {application.name!r}{place}: {problem}")


def _check_slice(scenario: Scenario, application: Application, slice: Slice) -> list[Step]:
    order = _check_tree(application, slice.steps)
    _check_sources(application, order)
    _check_links(scenario, application, order)
    _check_places(scenario, application, order, _check_chain(application, order))
    return order


def _check_tree(application: Application, steps: Sequence[Step]) -> list[Step]:
    ids: set[int] = set()
    for step in steps:
        if step.id in ids:
            _fail(application, "another step has the same id", step)
        ids.add(step.id)
    roots = [step for step in steps if step.parent is None]
    if len(roots) != 1:
        _fail(application, f"exactly one step must have no parent, and {len(roots)} have none")
    if roots[0].node != application.destination:
        _fail(application, f"the root must be the destination {application.destination!r}", *roots)
    order = root_first(steps)
    if len(order) != len(steps):
        for step in steps:
            if step.parent is not None and step.parent not in ids:
                _fail(application, f"its parent, step {step.parent}, does not exist", step)
        reached = {step.id for step in order}
        stray = next(step for step in steps if step.id not in reached)
        _fail(application, "its parents form a loop that never reaches the root", stray)
    return order


def _check_sources(application: Application, steps: Iterable[Step]) -> None:
    entered: set[str] = set()
    for step in steps:
        if step.source:
            if step.node not in application.sources:
                _fail(application, "this node is not one of its sources", step)
            if step.node in entered:
                _fail(application, "this source enters a second time", step)
            entered.add(step.node)
    for source in application.sources:
        if source not in entered:
            _fail(application, f"source {source!r} never enters the tree")


def _check_links(scenario: Scenario, application: Application, order: Iterable[Step]) -> None:
    neighbours = scenario.network.links_from
    node_of: dict[int, str] = {}
    for step in order:
        node_of[step.id] = step.node
        if step.node not in neighbours:
            _fail(application, "the network has no such node", step)
        if step.parent is None:
            continue
        target = node_of[step.parent]
        if target == step.node and not step.functions:
            _fail(application, "it shares its parent's node but runs no function", step)
        if target != step.node and target not in neighbours[step.node]:
            _fail(application, f"no link leads to its parent on {target!r}", step)


def _check_places(
    scenario: Scenario,
    application: Application,
    order: Sequence[Step],
    passed: Mapping[int | None, int],
) -> None:
    for step in order:
        for name in step.functions:
            node, function = scenario.network.by_id[step.node], scenario.functions[name]
            if problem := refusal(node, function, application):
                _fail(application, f"it runs {name!r}, but {problem}", step)
    if at_source := functions_at_source(scenario, application):
        node_of: dict[int | None, str] = {step.id: step.node for step in order}
        for step in order[1:]:
            if passed[step.parent] < at_source and node_of[step.parent] != step.node:
                name = application.chain[at_source - 1]
                _fail(application, f"it sends before {name!r}, which must run at the source", step)


def _check_chain(application: Application, order: Sequence[Step]) -> dict[int | None, int]:
    chain = tuple(application.chain)
    passed: dict[int | None, int] = {}  # step id: how many functions its inputs have passed
    for step in reversed(order):
        if step.source and passed.setdefault(step.id, 0):
            _fail(application, "it merges its own source with streams further down the chain", step)
        if step.id not in passed:
            _fail(application, "it carries no stream", step)
        layer = passed[step.id]
        if step.functions:
            due = chain[layer : layer + len(step.functions)]
            if tuple(step.functions) != due:
                expected = f"{list(due)} come next" if due else "the chain is complete"
                _fail(application, f"it runs {list(step.functions)}, but {expected}", step)
            layer += len(due)
        if passed.setdefault(step.parent, layer) != layer:
            parent = next(other for other in order if other.id == step.parent)
            _fail(application, "it merges streams that have passed different functions", parent)
    if passed[None] < len(chain):
        _fail(application, f"its streams arrive without passing {chain[passed[None]]!r}")
    return passed
