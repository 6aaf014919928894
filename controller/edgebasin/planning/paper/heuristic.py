"""The paper's planner: Algorithm 3 for one application, Algorithm 4 for many."""

import heapq
import math
from dataclasses import replace

import numpy as np

from edgebasin.model.problem import Scenario
from edgebasin.planning.context import Answer, PlanContext
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.kernels import arrays, greedy
from edgebasin.planning.kernels.arrays import App
from edgebasin.support.errors import EdgebasinError

MOST_SOURCES = 500  # Algorithm 3's time grows with nearly the fourth power of the sources
AFFORDABLE_SOURCES = 150  # for a planner that runs it only to be sure of doing no worse


def paper(scenario: Scenario, context: PlanContext) -> Answer:
    """It has no better plan to look for and no worse one to stop at, so it takes no time limit."""
    for application in scenario.applications:
        if len(application.sources) > MOST_SOURCES:
            raise EdgebasinError(
                f"application {application.name!r} has {len(application.sources):,} sources, and "
                f"'paper' would take hours beyond its limit of {MOST_SOURCES}; use 'auto'"
            )
    instance = Instance(scenario)
    admitted = Paper(instance, replace(context, stop_at=None)).plan_all()
    slices = [instance.slice(index, solution) for index, solution in admitted.items()]
    left = [each for index, each in enumerate(scenario.applications) if index not in admitted]
    return Answer([*slices, *(map(instance.rejections().explain, left) if left else ())])


class Paper:
    """Working space for Algorithms 3 and 4 on one instance."""

    def __init__(self, instance: Instance, context: PlanContext) -> None:
        self._instance, self._context = instance, context
        nodes, layers = instance.size, instance.most_layers
        self._routes = np.empty((instance.most_sources, nodes), arrays.ROUTE)
        self._route_bytes = self._routes.view(np.uint8)  # NumPy copies records field by field
        self._work = greedy.Greedy(
            detour=np.empty(nodes, arrays.ROUTE),
            heap=instance.heap,
            entry=np.empty(nodes, np.int64),
            tree_nodes=np.empty(nodes, np.int64),
            path=np.empty(nodes, np.int64),
            counts=np.empty(nodes, np.int64),
            placing=np.empty(layers),
            takes=np.empty((nodes, layers), np.bool_),
            chain_bound=np.empty(layers),
            lower_bounds=np.empty((instance.most_sources, nodes)),
            waiting=np.empty(instance.most_sources, np.bool_),
        )

    def plan_one(self, app: App) -> Solution | None:
        """Algorithm 3: the cheapest of the trees that begin with each source in turn."""
        instance, tree, best = self._instance, self._instance.tree, None
        for source, (node, rate) in enumerate(app.sources.tolist()):
            self._route_bytes[source] = instance.routes_with_room(node, rate).view(np.uint8)
        if not greedy.prepare(instance.cloudlets, app, self._routes):
            return None
        for first in range(len(app.sources)):
            if self._context.expired():
                break
            cost = greedy.grow(
                instance.graph, instance.cloudlets, app, tree, self._work, self._routes, first
            )
            if len(instance.apps) == 1:
                self._context.report("Growing trees by Algorithm 3", first + 1, len(app.sources))
            if cost < (best.cost if best else math.inf) - greedy.TIE * cost:
                best = Solution.copy_of(tree.vertices, tree.size[0], cost)
        return best

    def plan_all(self) -> dict[int, Solution]:
        """Algorithm 4: admit the cheapest first, refreshing a cost when it reaches the front."""
        apps, rejected = self._instance.apps, 0
        admitted: dict[int, Solution] = {}
        # Each entry: a cost, the application, the admissions before it was planned, and its tree.
        queue: list[tuple[float, int, int, Solution | None]]
        queue = [(-math.inf, index, -1, None) for index in range(len(apps))]
        while queue and not self._context.expired():
            _, index, planned_at, solution = heapq.heappop(queue)
            if solution and planned_at == len(admitted):
                admitted[index] = solution
                self._instance.admit(index, solution)
            elif solution := self.plan_one(apps[index]):
                cost = float(f"{solution.cost:.9e}")  # so that rounding errors break no ties
                heapq.heappush(queue, (cost, index, len(admitted), solution))
            else:
                rejected += 1
            self._context.report("Admitting by Algorithm 4", len(admitted) + rejected, len(apps))
        return admitted
