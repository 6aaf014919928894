"""Plans as text for a terminal. Plain strings, so that users' names stay as they wrote them."""

from collections import defaultdict
from collections.abc import Iterator

from edgebasin.model.cost import (
    Usage,
    admitted_value,
    has_values,
    link_utilisations,
    plan_usages,
    slice_usage,
    total_link_load,
)
from edgebasin.model.plans import LOOSE_BOUND, LOOSE_GAP, Cost, Plan, Slice, Step, optimality_gap
from edgebasin.model.problem import Application, Scenario
from edgebasin.results.numbers import precise


def describe_plan(scenario: Scenario, plan: Plan) -> str:
    """Every slice as a tree, then the rejections, then the summary."""
    applications = {application.name: application for application in scenario.applications}
    blocks = [
        "\n".join(slice_lines(scenario, applications[each.application], each))
        for each in plan.slices
    ]
    if plan.rejected:
        blocks.append("\n".join(f"Rejected {no.application}: {no.reason}" for no in plan.rejected))
    return "\n\n".join([*blocks, summarise_plan(scenario, plan)])


def summarise_plan(scenario: Scenario, plan: Plan, bound_is_ours: bool = True) -> str:
    """Admissions, cost, bounds and limits. A bound that is not ours is shown as a claim."""
    admitted = f"{len(plan.slices)} of {len(plan.slices) + len(plan.rejected)}"
    if plan.rejected and plan.admission_bound is not None:
        admitted += f"; at most {plan.admission_bound} fit{'' if bound_is_ours else ', it claims'}."
        admitted += f" Planned by {plan.algorithm}"
    else:
        admitted += f", by {plan.algorithm}"
    lines = [f"Admitted     {admitted}"]
    if has_values(scenario):
        asked = sum(each.value for each in scenario.applications)
        value = f"{admitted_value(scenario, plan.slices):.6g} of {asked:.6g}"
        if plan.rejected and plan.value_bound is not None:
            value += (
                f"; at most {plan.value_bound:.6g} fits{'' if bound_is_ours else ', it claims'}"
            )
        lines.append(f"Value        {value}")
    lines.append(f"Cost         {describe_cost(plan.cost)}")
    if plan.lower_bound is not None and plan.slices:
        gap = describe_gap(plan.cost.total, plan.lower_bound)
        remark = f"gap {gap}" if bound_is_ours else "as the plan claims; a bound cannot be checked"
        lines.append(f"Lower bound  {precise(plan.lower_bound)}, {remark}")
        if bound_is_ours and (plan.gap or 0) > LOOSE_GAP:
            lines.append(f"             {LOOSE_BOUND}")
    return "\n".join([*lines, *_limit_lines(scenario, plan)])


def has_limits(scenario: Scenario) -> bool:
    """Whether any application has a deadline or any link a capacity."""
    timed = any(each.deadline is not None for each in scenario.applications)
    return timed or any(link.capacity is not None for link in scenario.network.links)


def _limit_lines(scenario: Scenario, plan: Plan) -> Iterator[str]:
    """How near the plan comes to a deadline, and to a link's capacity."""
    usages = plan_usages(scenario, plan.slices) if has_limits(scenario) else []
    deadlines = {each.name: each.deadline for each in scenario.applications}
    timed = [
        (deadline - usage.delay, usage.delay, deadline, each.application)
        for each, usage in zip(plan.slices, usages, strict=False)
        if (deadline := deadlines[each.application]) is not None
    ]
    if timed:
        _, delay, deadline, name = min(timed)
        nearest = f", for {name}, the nearest to its deadline" if len(timed) > 1 else ""
        yield f"Delay        {delay:.6g} of {deadline:.6g} ms{nearest}"
    if shares := link_utilisations(scenario.network, total_link_load(usages)):
        a, b = max(shares, key=shares.__getitem__)
        capacity = scenario.network.directions[a, b].capacity or 0.0
        load = f"{shares[a, b] * capacity:.6g} of {capacity:.6g}"
        yield f"Fullest link {load} ({shares[a, b]:.0%}), from {a} to {b}"


def describe_cost(cost: Cost) -> str:
    """The total as the sum of its three parts."""
    return (
        f"{precise(cost.total)} = compute {precise(cost.compute)} "
        f"+ transfer {precise(cost.transfer)} + balance {precise(cost.balance)}"
    )


def describe_gap(cost: float, lower_bound: float) -> str:
    """How far a cost may be above the optimum."""
    if not (gap := optimality_gap(cost, lower_bound)):
        return "0 (optimal)"
    if lower_bound <= 0:
        return "unbounded"
    return "under 0.001%" if gap < 1e-5 else f"{gap:.3%}"


def slice_lines(scenario: Scenario, application: Application, slice: Slice) -> Iterator[str]:
    """The tree from the destination down. Steps that only forward are folded into "via"."""
    usage = slice_usage(scenario, application, slice)
    count = len(application.sources)
    chain = f"through {' > '.join(application.chain)}" if application.chain else "with no chain"
    timing = f" in {usage.delay:.6g} ms" if usage.delay or application.deadline is not None else ""
    if application.deadline is not None:
        timing += f" (deadline {application.deadline:.6g})"
    if application.replies:
        timing += f", with replies of {application.replies:g} times the rate"
    yield (
        f"{application.name}: {application.aggregate} of {count} source{'s' * (count != 1)} "
        f"{chain} to {application.destination}{timing}"
    )
    children: defaultdict[int | None, list[Step]] = defaultdict(list)
    for step in slice.steps:
        children[step.parent].append(step)
    pending = [(children[None][0], "", "")]
    while pending:
        step, branch, indent = pending.pop()
        via = []
        while branch and not step.functions and not step.source and len(children[step.id]) == 1:
            via.append(step.node)
            step = children[step.id][0]
        yield branch + _describe_step(application, usage, step, via[::-1])
        for position, child in enumerate(reversed(children[step.id])):
            fork, rail = ("├─ ", "│  ") if position else ("└─ ", "   ")
            pending.append((child, indent + fork, indent + rail))


def _describe_step(application: Application, usage: Usage, step: Step, via: list[str]) -> str:
    parts = [f"source {application.sources[step.node]:g}"] if step.source else []
    if step.source and usage.delay:
        parts[0] += f" ({usage.delays[step.node]:.6g} ms)"
    if step.functions:
        counted = zip(step.functions, usage.instances[step.id], strict=True)
        parts.append("runs " + " > ".join(f"{name} x{count}" for name, count in counted))
    sends = f"{'delivers' if step.parent is None else 'sends'} {usage.rates[step.id]:.4g}"
    parts.append(f"{sends} via {', '.join(via)}" if via else sends)
    return f"{step.node}: {'; '.join(parts)}"
