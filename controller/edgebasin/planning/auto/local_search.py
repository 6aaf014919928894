"""Large neighbourhood search for one application's tree. It proves nothing.

This is the cooling schedule of simulated annealing; `ruin_and_recreate` makes the changes.
"""

import math

import numpy as np

from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Solution, Substrate, random_counter
from edgebasin.planning.kernels import arrays, cheapest_insertion, ruin_and_recreate
from edgebasin.planning.kernels.arrays import App
from edgebasin.planning.kernels.limits import fill_delay_to_go
from edgebasin.planning.kernels.lower_bounds import price_functions
from edgebasin.planning.kernels.moves import total_transfer

_PENALTY = 2  # for an overload, as a multiple of the upper bound
_HURRY = 1.5  # cooling follows the clock once only 1 / _HURRY of the time is left
_TEMPERATURES = 24  # in one cooling
_HOT, _COLD = 0.25, 0.005  # as shares of the mean cost of connecting a source
_ROUND_WORK, _PLACE_WORK = 1000, 6  # what a round takes, and more for each node and layer
_START_WORK = 8000
_WORK_PER_CLOCK_CHECK = 20_000  # times sources: the work between two looks at the clock


class LocalSearch:
    """Working space for any number of searches, one after another."""

    def __init__(self, instance: Instance, context: PlanContext) -> None:
        self._instance, self._context = instance, context
        self._current, self._trial = instance.new_tree(), instance.new_tree()
        self._best = np.empty(len(self._trial.vertices), arrays.VERTEX)
        self._incumbent = np.zeros(1, ruin_and_recreate.INCUMBENT)
        self._counter = random_counter(context.seed)
        self._inserter = cheapest_insertion.Inserter(
            places=np.zeros(instance.most_layers * instance.size, cheapest_insertion.PLACE),
            heap=instance.heap,
            stamp=np.zeros(1, np.int64),
            perturbation=np.zeros(1, cheapest_insertion.PERTURBATION),
            cost_to_go=np.empty(instance.most_layers),
            routes=np.empty(0, arrays.ROUTE),
        )

    def start(self, substrate: Substrate, app: App, solution: Solution | None) -> Solution | None:
        """Begin from `solution`, or from a greedy tree; return it priced, if it fits."""
        self.prepare(substrate, app)
        if solution is None:
            self._iterate(1, 0.0)
        else:
            ruin_and_recreate.adopt(*substrate, self._app, self._work, solution.vertices)
        return self._result()

    def negotiate(
        self,
        idle: Substrate,
        left: Substrate,
        app: App,
        solution: Solution,
        penalty: float,
        rounds: int,
    ) -> Solution:
        """Improve a tree, which pays `penalty` to overload what is `left` of `idle`."""
        self.prepare(left, app, idle, penalty)
        app.chain["least_cost"] = 0.0  # as a cloudlet without room may be the cheapest
        ruin_and_recreate.adopt(*left, self._app, self._work, solution.vertices)
        return self.descend(rounds) or solution

    def prepare(
        self, left: Substrate, app: App, idle: Substrate | None = None, penalty: float | None = None
    ) -> None:
        """Work out the routes, `upper_bound`, and the application's least costs and delays."""
        self._instance.work += _START_WORK
        self._substrate = left
        routes = self._instance.routes_to(app.destination, left.graph)
        self.upper_bound = price_functions(left.cloudlets, app, routes)
        if app.limited:
            fill_delay_to_go(*(idle or left), app, self._instance.heap)
        self._app = app._replace(penalty=penalty or _PENALTY * self.upper_bound or 1.0)
        inserter = self._inserter._replace(routes=routes)
        self._work = ruin_and_recreate.LnsState(
            self._current, self._trial, self._best, self._incumbent, self._counter, inserter
        )
        self._incumbent[0] = (math.inf, math.inf, 0, penalty is not None)

    def improve(
        self, solution: Solution | None, rounds: int, phase: str = "", heat: float = 1.0
    ) -> Solution | None:
        """Cool once, from `solution` or else the last tree tried, and return the best so far."""
        context, sources = self._context, len(self._app.sources)
        if solution is not None:
            ruin_and_recreate.adopt(*self._substrate, self._app, self._work, solution.vertices)
        vertices = self._current.vertices[: self._current.size[0]]
        scale, hot = total_transfer(vertices) / sources, _HOT * heat
        batch = max(1, min(rounds // _TEMPERATURES, _WORK_PER_CLOCK_CHECK // sources))
        allowed, done, share = context.time_left(), 0, 0.0
        while share < 1 and not context.expired():
            self._iterate(batch, scale * hot * (_COLD / hot) ** share)
            done += batch
            share = done / rounds
            if allowed < math.inf:  # cool faster once it is clear that time will run out
                share = max(share, 1 - _HURRY * context.time_left() / max(allowed, 1e-9))
            if phase:
                context.report(phase, min(round(share * rounds), rounds), rounds)
        return self._result()

    def descend(self, rounds: int) -> Solution | None:
        """Go on from the last tree tried, taking only what is no worse, whatever the time."""
        self._iterate(rounds, 0.0)
        return self._result()

    def _iterate(self, rounds: int, temperature: float) -> None:
        ruin_and_recreate.iterate(*self._substrate, self._app, self._work, rounds, temperature)
        places = self._instance.size * len(self._app.gains)
        self._instance.work += rounds * (places * _PLACE_WORK + _ROUND_WORK)

    def _result(self) -> Solution | None:
        cost, size = float(self._incumbent[0]["best_cost"]), int(self._incumbent[0]["best_size"])
        return Solution.copy_of(self._best, size, cost) if size else None
