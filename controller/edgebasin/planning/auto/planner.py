"""The entry points of `auto` and `thorough`, which differ only in their budgets."""

import math
from dataclasses import replace

from edgebasin.model.cost import plan_cost
from edgebasin.model.plans import Rejection, Slice
from edgebasin.model.problem import Scenario
from edgebasin.planning.auto.batch import BatchPlanner
from edgebasin.planning.auto.diagnosis import diagnose
from edgebasin.planning.auto.solver import THOROUGH, USUAL, Effort, Solver
from edgebasin.planning.context import Answer, PlanContext
from edgebasin.planning.instance import Instance
from edgebasin.planning.paper.baselines import consolidated, unshared
from edgebasin.planning.paper.heuristic import AFFORDABLE_SOURCES, Paper
from edgebasin.planning.rejections import Rejections


def auto(scenario: Scenario, context: PlanContext) -> Answer:
    """Search exactly where that is affordable, and locally elsewhere."""
    return _plan(scenario, context, USUAL)


def thorough(scenario: Scenario, context: PlanContext) -> Answer:
    """The same, but it spends seconds where `auto` would leave a gap, above all with avg."""
    return _plan(scenario, context, THOROUGH)


def _plan(scenario: Scenario, context: PlanContext, effort: Effort) -> Answer:
    instance = Instance(scenario)
    if len(instance.apps) == 1:
        return _plan_alone(Solver(instance, context, effort))
    return BatchPlanner(instance, context, effort).plan() if instance.apps else Answer([], 0.0, 0)


def _plan_alone(solver: Solver) -> Answer:
    instance, context, scenario = solver.instance, solver.context, solver.instance.scenario
    [app], [application] = instance.apps, scenario.applications
    # A search would take long to prove what a look at the cuts shows.
    is_doubtful = not instance.is_connected(app) or (
        app.limited and not solver.find_any(app, exactly=False)
    )
    if is_doubtful and (cause := Rejections(scenario).cause(application)):
        return Answer([Rejection(application.name, cause)], None, 0)
    result = solver.solve(app)
    trees = [result.best]
    rivals: list[Slice | Rejection] = []
    if not result.is_proven:
        # Without a proof, only running the others shows that they do no better.
        if len(app.sources) <= AFFORDABLE_SOURCES:
            trees.append(Paper(instance, context).plan_one(app))
        quietly = replace(context, progress=None)
        for baseline in (consolidated,) if any(trees) else (consolidated, unshared):
            rivals += baseline(scenario, quietly).decisions

    best = min(filter(None, trees), key=lambda tree: tree.cost, default=None)
    choice = instance.slice(0, best, result.lower_bound) if best else None
    cost = best.cost if best else math.inf
    for rival in rivals:
        if isinstance(rival, Slice) and (total := plan_cost(scenario, [rival]).total) < cost:
            choice, cost = replace(rival, lower_bound=result.lower_bound), total
    if choice:
        return Answer([choice], result.lower_bound, 1)
    rejection = diagnose(solver, 0, result.is_proven)
    return Answer([rejection], None, 0 if result.is_proven else 1)
