"""What is written down about a run."""

from typing import Any

from edgebasin.model.cost import slice_usage
from edgebasin.model.plans import Plan
from edgebasin.model.problem import Scenario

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
)


def failure(error: str) -> RunResult:
    """The result of a run that gave no plan, with the error on one line."""
    return {"status": "failed", "error": " ".join(error.split())[:1000]}


def measure(scenario: Scenario, plan: Plan) -> RunResult:
    """The result of a run that gave `plan`: all of MEASURES but the times."""
    applications = {application.name: application for application in scenario.applications}
    usages = (slice_usage(scenario, applications[each.application], each) for each in plan.slices)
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
    }
