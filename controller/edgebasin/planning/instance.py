"""A scenario as the kernels' arrays, and their trees as slices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain

import numpy as np

from edgebasin.model.plans import Rejection, Slice, Step
from edgebasin.model.problem import Application, Scenario
from edgebasin.planning.kernels import arrays, cost
from edgebasin.planning.kernels.arrays import NONE, App, Array, Graph, Tree
from edgebasin.planning.kernels.moves import total_transfer
from edgebasin.planning.kernels.paths import find_routes
from edgebasin.planning.rejections import reject

_CACHED_ROUTE_ENTRIES = 2_000_000
_MOST_VERTICES = 2_000_000

_flatten = chain.from_iterable


@dataclass(frozen=True)
class Solution:
    """An evaluated tree, each parent before its children, and its cost when it was made."""

    vertices: Array
    cost: float

    @cached_property
    def transfer(self) -> float:
        """The part of the cost that other applications cannot change."""
        return total_transfer(self.vertices)

    @classmethod
    def copy_of(cls, vertices: Array, size: int, cost: float) -> "Solution":
        """Keep the first `size` vertices of a working array that will be written again."""
        return cls(np.frombuffer(bytearray(vertices[:size].view(np.uint8)), arrays.VERTEX), cost)


class Instance:
    """What the applications of one scenario share. `cloudlets` change as they are admitted."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        nodes, neighbours = scenario.network.nodes, scenario.network.neighbours.values()
        self.names = [node.id for node in nodes]
        self.size = len(nodes)
        self.index = index = dict(zip(self.names, range(self.size), strict=True))
        self.graph = Graph(
            np.array([0, *accumulate(map(len, neighbours))], np.int64),
            np.fromiter(map(index.__getitem__, _flatten(neighbours)), np.int64),
            np.fromiter(_flatten(prices.values() for prices in neighbours), np.float64),
        )
        self.cloudlets = np.zeros(self.size, arrays.CLOUDLET)
        self.cloudlets["capacity"] = [node.capacity for node in nodes]
        self._used_by_others = np.array([node.used for node in nodes], np.float64)
        self.release_all()
        self.apps = [self._as_arrays(application) for application in scenario.applications]
        self.most_sources = max((len(app.sources) for app in self.apps), default=0)
        self.most_layers = max((len(app.chain) for app in self.apps), default=0) + 1
        self.heap = np.empty(
            self.most_layers * (len(self.graph.head) + 2 * self.size), arrays.HEAP_ENTRY
        )
        self._no_stops = np.full(self.size, NONE, np.int64)
        self._routes: dict[int, Array] = {}

    def _as_arrays(self, application: Application) -> App:
        rates, functions = application.sources.values(), self.scenario.functions
        sources = [(self.index[node], rate) for node, rate in application.sources.items()]
        vnfs = [(functions[f].demand, functions[f].throughput, 0.0) for f in application.chain]
        return App(
            sources=np.array(sources, arrays.SOURCE),
            chain=np.array(vnfs, arrays.FUNCTION),
            destination=self.index[application.destination],
            aggregate=arrays.AGGREGATES[application.aggregate],
            lowest_rate=float(min(rates)),
            highest_rate=float(max(rates)) or 1.0,
            penalty=math.inf,
            penalty_unit=float(max((demand for demand, _, _ in vnfs), default=0)) or 1.0,
        )

    def new_tree(self) -> Tree:
        """Working space with room for a tree of any of the applications."""
        streams = self.most_sources + 1
        room = streams * (self.most_layers + 2)
        room += max(min((streams + self.most_layers) * self.size, _MOST_VERTICES), self.size)
        return Tree(
            vertices=np.empty(room, arrays.VERTEX),
            size=np.zeros(1, np.int64),
            order=np.empty(room, np.int64),
            load=np.zeros(self.size),
            extra=np.zeros(self.size),
        )

    @cached_property
    def tree(self) -> Tree:
        """For anyone's use until the next call into a planner."""
        return self.new_tree()

    def routes(self, origin: int) -> Array:
        """The cheapest paths from a node."""
        if origin not in self._routes:
            if len(self._routes) * self.size > _CACHED_ROUTE_ENTRIES:
                del self._routes[next(iter(self._routes))]
            self._routes[origin] = routes = np.empty(self.size, arrays.ROUTE)
            find_routes(self.graph, origin, NONE, self._no_stops, routes, self.heap)
        return self._routes[origin]

    def is_connected(self, app: App) -> bool:
        """Whether every source has a path to the destination."""
        return bool(self.routes(app.destination)["distance"][app.sources["node"]].max() < math.inf)

    def admit(self, solution: Solution) -> None:
        """Take the tree's MHz from the cloudlets, which raises their prices."""
        cost.charge(self.cloudlets, solution.vertices, 1.0, float(self.scenario.prices.balance))

    def release(self, solution: Solution) -> None:
        """Give back the MHz of a tree that was admitted."""
        cost.charge(self.cloudlets, solution.vertices, -1.0, float(self.scenario.prices.balance))

    def release_all(self) -> None:
        """Leave the cloudlets with only what the scenario says is used."""
        prices = self.scenario.prices
        self.cloudlets["used"] = self._used_by_others
        cost.price_cloudlets(self.cloudlets, float(prices.compute), float(prices.balance))

    def taken(self) -> Array:
        """The MHz that the admitted applications hold on each node."""
        return np.maximum(self.cloudlets["used"] - self._used_by_others, 0.0)

    def idle_cloudlets(self) -> Array:
        """The cloudlets as they were before any application was admitted."""
        idle, prices = self.cloudlets.copy(), self.scenario.prices
        idle["used"] = self._used_by_others
        cost.price_cloudlets(idle, float(prices.compute), float(prices.balance))
        return idle

    def cost_of(self, solutions: Iterable[Solution]) -> float:
        """The transfer of `solutions`, and the compute and balance cost of all that is admitted."""
        prices, taken, growth = self.scenario.prices, self.taken(), self.cloudlets["growth"]
        before = np.exp(growth * np.minimum(self._used_by_others, self.cloudlets["capacity"]))
        hosting = prices.compute * taken.sum() + prices.balance * before @ np.expm1(growth * taken)
        return float(hosting) + sum(solution.transfer for solution in solutions)

    def rejection(self, index: int) -> Rejection:
        """Say why application `index` does not fit beside those admitted now."""
        taken = dict(zip(self.names, self.taken().tolist(), strict=True))
        return reject(self.scenario, self.scenario.applications[index], taken)

    def slice(self, index: int, solution: Solution, lower_bound: float | None = None) -> Slice:
        """Fold each run of functions that nothing joins into one step."""
        application = self.scenario.applications[index]
        vertices = solution.vertices[["node", "layer", "parent", "source", "inputs"]].tolist()
        step_of: list[int] = []
        heads: list[tuple[int, int | None, int]] = []  # each step's node, parent and last layer
        entries: list[tuple[int, bool]] = []  # its first layer, and whether a source enters
        for node, layer, parent, source, _ in vertices:
            _, layer_above, _, _, inputs_above = vertices[max(parent, 0)]
            if parent != NONE and layer != layer_above and inputs_above == 1:
                step_of.append(step_of[parent])
                entries[step_of[parent]] = (layer, source != NONE)
            else:
                step_of.append(len(heads))
                heads.append((node, None if parent == NONE else step_of[parent], layer_above))
                entries.append((layer, source != NONE))
        steps = tuple(
            Step(number, self.names[node], parent, tuple(application.chain[first:last]), source)
            for number, ((node, parent, last), (first, source)) in enumerate(
                zip(heads, entries, strict=True)
            )
        )
        return Slice(application.name, steps, lower_bound)
