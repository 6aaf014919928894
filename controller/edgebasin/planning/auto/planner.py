"""The best planner that we have."""

import math
from dataclasses import replace

from edgebasin.model.cost import plan_cost
from edgebasin.model.plans import Rejection, Slice
from edgebasin.model.problem import Scenario
from edgebasin.planning.auto.batch import Batch
from edgebasin.planning.auto.solver import THOROUGH, USUAL, Effort, Solver
from edgebasin.planning.instance import Instance
from edgebasin.planning.paper.baselines import consolidated, unshared
from edgebasin.planning.paper.heuristic import AFFORDABLE_SOURCES, Paper
from edgebasin.planning.request import Answer, Settings


def auto(scenario: Scenario, settings: Settings) -> Answer:
    return _plan(scenario, settings, USUAL)


def thorough(scenario: Scenario, settings: Settings) -> Answer:
    """The same, but it spends seconds where `auto` would leave a gap, above all with avg."""
    return _plan(scenario, settings, THOROUGH)


def _plan(scenario: Scenario, settings: Settings, effort: Effort) -> Answer:
    instance = Instance(scenario)
    if len(instance.jobs) == 1:
        return _plan_alone(instance, settings, effort)
    return Batch(instance, settings, effort).plan() if instance.jobs else Answer([], 0.0)


def _plan_alone(instance: Instance, settings: Settings, effort: Effort) -> Answer:
    [job], scenario = instance.jobs, instance.scenario
    if not instance.is_connected(job):
        return Answer([instance.rejection(0)])
    outcome = Solver(instance, settings).solve(job, effort)
    trees = [outcome.best]
    rivals: list[Slice | Rejection] = []
    if not outcome.is_proven:
        # Without a proof, only running the others shows that they do no better.
        if len(job.sources) <= AFFORDABLE_SOURCES:
            trees.append(Paper(instance, settings).plan_one(job))
        quietly = replace(settings, progress=None)
        for baseline in (consolidated,) if any(trees) else (consolidated, unshared):
            rivals += baseline(scenario, quietly).decisions

    best = min(filter(None, trees), key=lambda tree: tree.cost, default=None)
    choice = instance.slice(0, best, outcome.bound) if best else None
    cost = best.cost if best else math.inf
    for rival in rivals:
        if isinstance(rival, Slice) and (total := plan_cost(scenario, [rival]).total) < cost:
            choice, cost = replace(rival, lower_bound=outcome.bound), total
    return Answer([choice], outcome.bound) if choice else Answer([instance.rejection(0)])
