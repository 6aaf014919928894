"""A scenario as the kernels' arrays, and their trees as slices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, count
from typing import NamedTuple

import numpy as np

from edgebasin.model.cost import DELAY_ROUNDING, chain_gains, chain_loads, may_host
from edgebasin.model.plans import Slice, Step
from edgebasin.model.problem import Application, Direction, Scenario
from edgebasin.planning.kernels import arrays, cost
from edgebasin.planning.kernels.arrays import NONE, App, Array, Graph, Tree
from edgebasin.planning.kernels.moves import total_transfer
from edgebasin.planning.kernels.paths import find_routes
from edgebasin.planning.kernels.trees import evaluate
from edgebasin.planning.rejections import Rejections

_CACHED_ROUTE_ENTRIES = 2_000_000
_MOST_VERTICES = 2_000_000
_LEAST_GAIN = 1e-200  # a long chain of small ratios may round to 0

_flatten = chain.from_iterable


def _copy(records: Array) -> Array:
    """NumPy itself would copy them field by field."""
    return np.frombuffer(bytearray(records.view(np.uint8)), records.dtype)


@dataclass(frozen=True)
class Solution:
    """An evaluated tree, each parent before its children, and its cost when it was made."""

    vertices: Array
    cost: float

    @cached_property
    def transfer(self) -> float:
        """The part of the cost that other applications cannot change."""
        return total_transfer(self.vertices)

    @cached_property
    def hosts(self) -> frozenset[int]:
        """The nodes on whose cloudlets it takes MHz."""
        return frozenset(self.vertices["node"][self.vertices["load"] != 0].tolist())

    def loads(self, nodes: int) -> tuple[Array, Array]:
        """The resources that it loads, and by how much: cloudlets, then links from `nodes` on."""
        vertices = self.vertices
        crosses = vertices["link"] != NONE
        resources = np.where(crosses, nodes + vertices["link"], vertices["node"])
        totals = np.bincount(resources, np.where(crosses, vertices["sent"], vertices["load"]))
        loaded = totals.nonzero()[0]
        return loaded, totals[loaded]

    @classmethod
    def copy_of(cls, vertices: Array, size: int, cost: float) -> "Solution":
        """Keep the first `size` vertices of a working array that will be written again."""
        return cls(_copy(vertices[:size]), cost)


class Substrate(NamedTuple):
    """Links and cloudlets with the prices and the free capacity under which to plan."""

    graph: Graph
    cloudlets: Array

    def free(self) -> Array:
        """What is free of each resource: the cloudlets, then the links."""
        return np.concatenate((self.cloudlets["free"], self.graph.links["free"]))

    def priced(self, prices: Array) -> "Substrate":
        """The same free capacity, at a fixed price for each unit of each resource."""
        cloudlets, nodes = _copy(self.cloudlets), len(self.cloudlets)
        cloudlets["linear"], cloudlets["weight"] = prices[:nodes], 0.0
        return Substrate(self.graph._replace(price=prices[nodes:]), cloudlets)


class Instance:
    """What the applications of one scenario share. `substrate` changes as they are admitted."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.work = 0  # what all searches on it have taken, in units of some ten nanoseconds
        nodes, neighbours = scenario.network.nodes, scenario.network.links_from.values()
        self.names = [node.id for node in nodes]
        self.size = len(nodes)
        self.index = index = dict(zip(self.names, range(self.size), strict=True))
        first = np.fromiter(accumulate(map(len, neighbours), initial=0), np.int64)
        links = [link for each in neighbours for link in each.values()]
        head = np.fromiter(map(index.__getitem__, _flatten(neighbours)), np.int64, len(links))
        price = np.fromiter([link.price for link in links], np.float64, len(links))
        self.tail = np.arange(self.size).repeat(first[1:] - first[:-1])
        self.graph = Graph(first, head, price, self._link_limits(head))
        self._idle_links = self.graph.links["free"].copy()
        self.has_link_capacity = bool(np.count_nonzero(self._idle_links < math.inf))
        self.cloudlets = np.zeros(self.size, arrays.CLOUDLET)
        self.cloudlets["capacity"] = np.fromiter([node.capacity for node in nodes], np.float64)
        self.substrate = Substrate(self.graph, self.cloudlets)
        self._used_by_others = np.fromiter([node.used for node in nodes], np.float64)
        self.release_all()
        self.most_layers = max((len(each.chain) for each in scenario.applications), default=0) + 1
        self._delay_to_go = np.zeros((self.most_layers + 1, self.size))
        self._has_bare_switch = not self.cloudlets["capacity"].all()
        self._anywhere = np.ones((self.most_layers, self.size), np.bool_)
        self._hosts: dict[str, Array] = {}
        self.apps = [self._as_arrays(application) for application in scenario.applications]
        self.most_sources = max((len(app.sources) for app in self.apps), default=0)
        self.heap = np.empty(
            self.most_layers * (len(self.graph.head) + 2 * self.size), arrays.HEAP_ENTRY
        )
        self._no_stops = np.full(self.size, NONE, np.int64)
        self._routes: dict[tuple[int, bool], Array] = {}

    @cached_property
    def link_numbers(self) -> dict[Direction, int]:
        """Each of the graph's links under the names of its two nodes, in the graph's order."""
        neighbours = self.scenario.network.links_from
        return dict(zip(((a, b) for a in neighbours for b in neighbours[a]), count()))

    def _link_limits(self, head: Array) -> Array:
        links, network = np.zeros(len(head), arrays.LINK), self.scenario.network
        pairs = (np.minimum(self.tail, head) * self.size + np.maximum(self.tail, head)).argsort()
        links["back"][pairs[::2]], links["back"][pairs[1::2]] = pairs[1::2], pairs[::2]
        links["free"] = math.inf
        if [link for link in network.links if link.capacity is not None]:
            free = [network.directions[each].free_from(each[0]) for each in self.link_numbers]
            links["free"] = np.array(free) + cost.CAPACITY_ROUNDING
        if any(each.deadline is not None for each in self.scenario.applications):
            links["delay"] = [network.directions[each].delay or 0.0 for each in self.link_numbers]
        return links

    def _is_restricted(self, application: Application) -> bool:
        """A node without a cloudlet has no MHz free, which keeps off only what takes some."""
        lowest = min(application.sources.values())
        return self._has_bare_switch and not all(chain_loads(self.scenario, application, lowest))

    def _hosts_of(self, name: str) -> Array:
        if name not in self._hosts:
            function, nodes = self.scenario.functions[name], self.scenario.network.nodes
            self._hosts[name] = np.array([may_host(node, function) for node in nodes], np.bool_)
        return self._hosts[name]

    def _as_arrays(self, application: Application) -> App:
        rates, deadline = application.sources.values(), application.deadline
        functions = [self.scenario.functions[name] for name in application.chain]
        sources = [(self.index[node], rate) for node, rate in application.sources.items()]
        gains = chain_gains(functions)
        vnfs = [
            (function.demand, function.throughput / max(gain, _LEAST_GAIN), 0.0)
            for function, gain in zip(functions, gains, strict=False)
        ]
        delay = sum(function.delay for function in functions)
        restricted, hosts = self._is_restricted(application), self._anywhere
        if restricted:
            hosts = np.array([self._hosts_of(name) for name in application.chain])
        return App(
            sources=np.array(sources, arrays.SOURCE),
            chain=np.array(vnfs, arrays.FUNCTION),
            destination=self.index[application.destination],
            aggregate=arrays.AGGREGATES[application.aggregate],
            lowest_rate=float(min(rates)),
            highest_rate=float(max(rates)) or 1.0,
            penalty=math.inf,
            penalty_unit=float(max((demand for demand, _, _ in vnfs), default=0)) or 1.0,
            gains=np.array(gains, np.float64),
            least_gain=float(min(gains)),
            limited=deadline is not None or self.has_link_capacity or restricted,
            restricted=restricted,
            hosts=hosts,
            # Half of what the validator allows, which adds the delays up in another order.
            delay_budget=math.inf if deadline is None else deadline - delay + DELAY_ROUNDING / 2,
            delay_to_go=self._delay_to_go,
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
            link_load=np.zeros(len(self.graph.head)),
            extra=np.zeros(self.size),
        )

    @cached_property
    def tree(self) -> Tree:
        """For anyone's use until the next call into a planner."""
        return self.new_tree()

    def routes(self, origin: int, by_delay: bool = False) -> Array:
        """The cheapest paths from a node at the scenario's prices, or the quickest."""
        if (origin, by_delay) not in self._routes:
            if len(self._routes) * self.size > _CACHED_ROUTE_ENTRIES:
                del self._routes[next(iter(self._routes))]
            graph = self.graph
            if by_delay:
                graph = graph._replace(price=graph.links["delay"].copy())
            self._routes[origin, by_delay] = self._find_routes(graph, origin, 0.0)
        return self._routes[origin, by_delay]

    def routes_with_room(self, origin: int, rate: float) -> Array:
        """The cheapest paths from a node over the links that have `rate` free now."""
        if self.has_link_capacity:
            return self._find_routes(self.graph, origin, rate)
        return self.routes(origin)

    def routes_to(self, destination: int, graph: Graph) -> Array:
        """Each node's cheapest path to `destination` at the prices of `graph`."""
        if graph.price is self.graph.price:
            return self.routes(destination)
        backwards = graph._replace(price=graph.price[graph.links["back"]])
        return self._find_routes(backwards, destination, 0.0)

    def _find_routes(self, graph: Graph, origin: int, rate: float) -> Array:
        routes = np.empty(self.size, arrays.ROUTE)
        find_routes(graph, origin, NONE, rate, self._no_stops, routes, self.heap)
        return routes

    def is_connected(self, app: App) -> bool:
        """Whether every source has a path to the destination."""
        return bool(self.routes(app.destination)["distance"][app.sources["node"]].max() < math.inf)

    def evaluated(self, app: App, vertices: Array) -> Solution:
        """A tree at the present prices. Its cost is infinite if it does not fit now."""
        size, order = np.array([len(vertices)], np.int64), np.empty(len(vertices), np.int64)
        copy = _copy(vertices)
        tree = self.tree._replace(vertices=copy, size=size, order=order)
        return Solution(copy, evaluate(*self.substrate, app, tree))

    def admit(self, solution: Solution) -> None:
        """Take the tree's loads from the links and the cloudlets, whose prices rise."""
        cost.charge(*self.substrate, solution.vertices, 1.0, float(self.scenario.prices.balance))

    def release(self, solution: Solution) -> None:
        """Give back the loads of a tree that was admitted."""
        cost.charge(*self.substrate, solution.vertices, -1.0, float(self.scenario.prices.balance))

    def release_all(self) -> None:
        """Leave the cloudlets and links with only what the scenario says is used."""
        self.graph.links["free"] = self._idle_links
        prices = self.scenario.prices
        self.cloudlets["used"] = self._used_by_others
        cost.price_cloudlets(self.cloudlets, float(prices.compute), float(prices.balance))

    def taken(self) -> Array:
        """The MHz that the admitted applications hold on each node."""
        return np.maximum(self.cloudlets["used"] - self._used_by_others, 0.0)

    def idle(self) -> Substrate:
        """A copy of the substrate as it was before any application was admitted."""
        cloudlets, links = self.cloudlets.copy(), self.graph.links.copy()
        prices = self.scenario.prices
        cloudlets["used"], links["free"] = self._used_by_others, self._idle_links
        cost.price_cloudlets(cloudlets, float(prices.compute), float(prices.balance))
        return Substrate(self.graph._replace(links=links), cloudlets)

    def cost_of(self, solutions: Iterable[Solution]) -> float:
        """The transfer of `solutions`, and the compute and balance cost of all that is admitted."""
        prices, taken, growth = self.scenario.prices, self.taken(), self.cloudlets["growth"]
        before = np.exp(growth * np.minimum(self._used_by_others, self.cloudlets["capacity"]))
        hosting = prices.compute * taken.sum() + prices.balance * before @ np.expm1(growth * taken)
        return float(hosting) + sum(solution.transfer for solution in solutions)

    def rejections(self) -> Rejections:
        """What words the rejections beside the applications that are admitted now."""
        link_load = {}
        if self.has_link_capacity:
            free = np.nan_to_num(self.graph.links["free"])
            sent = np.nan_to_num(self._idle_links) - free
            link_load = dict(zip(self.link_numbers, sent.tolist(), strict=True))
        load = dict(zip(self.names, self.taken().tolist(), strict=True))
        return Rejections(self.scenario, load, link_load)

    def slice(self, index: int, solution: Solution, lower_bound: float | None = None) -> Slice:
        """Fold each run of functions that nothing joins into one step."""
        application = self.scenario.applications[index]
        fields = ("node", "layer", "parent", "source", "inputs")
        vertices = list(zip(*(solution.vertices[each].tolist() for each in fields), strict=True))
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
        names, functions = self.names, tuple(application.chain)
        steps = [
            Step(number, names[node], parent, functions[first:last], source)
            for number, ((node, parent, last), (first, source)) in enumerate(
                zip(heads, entries, strict=True)
            )
        ]
        return Slice(application.name, tuple(steps), lower_bound)
