"""What is written down about a run."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from edgebasin.model.cost import link_utilisations, plan_usages, total_link_load
from edgebasin.model.plans import Plan
from edgebasin.model.problem import Direction, Scenario

RunResult = dict[str, Any]

MEASURES = (
    "admitted",
    "acceptance",
    "cost",
    "cost_compute",
    "cost_transfer",
    "cost_balance",
    "cost_per_application",
    "lower_bound",
    "instances",
    "cpu_seconds",
    "seconds",
    "admission_bound",
    "delay_mean",
    "delay_max",
    "link_load_max",
    "link_utilisation_max",
)


def failure(error: str) -> RunResult:
    """The result of a run that gave no plan, with the error on one line."""
    return {"status": "failed", "error": " ".join(error.split())[:1000]}


def measure(
    scenario: Scenario, plan: Plan, link_load: Mapping[Direction, float] | None = None
) -> RunResult:
    """The result of a run that gave `plan`: all of MEASURES but the times.

    `link_load` is for a plan whose slices did not all run at once.
    """
    applications, usages = scenario.applications, plan_usages(scenario, plan.slices)
    link_load = total_link_load(usages) if link_load is None else link_load
    shares = link_utilisations(scenario.network, link_load)
    delays = [usage.delay for usage in usages]
    admitted = len(plan.slices)
    return {
        "status": "ok",
        "nodes": len(scenario.network.nodes),
        "admitted": admitted,
        "acceptance": admitted / len(applications) if applications else None,
        "cost": plan.cost.total,
        "cost_compute": plan.cost.compute,
        "cost_transfer": plan.cost.transfer,
        "cost_balance": plan.cost.balance,
        "cost_per_application": plan.cost.total / admitted if admitted else None,
        "lower_bound": plan.lower_bound,
        "instances": sum(sum(counts) for usage in usages for counts in usage.instances.values()),
        "admission_bound": plan.admission_bound,
        "delay_mean": fmean(delays) if delays else None,
        "delay_max": max(delays, default=None),
        "link_load_max": max(link_load.values(), default=None),
        "link_utilisation_max": max(shares.values(), default=None),
    }
