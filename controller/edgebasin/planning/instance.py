"""A scenario as the kernels' arrays, and their trees as slices."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, count
from typing import NamedTuple

import numpy as np

from edgebasin.model.cost import DELAY_ROUNDING, chain_gains
from edgebasin.model.hosting import chain_needs, functions_at_source, suits
from edgebasin.model.plans import Slice, Step
from edgebasin.model.problem import Application, Direction, Function, Scenario
from edgebasin.planning.kernels import arrays, cost
from edgebasin.planning.kernels.arrays import NONE, App, Array, Graph, Tree
from edgebasin.planning.kernels.moves import total_transfer
from edgebasin.planning.kernels.paths import find_routes
from edgebasin.planning.kernels.trees import evaluate
from edgebasin.planning.rejections import Rejections

_CACHED_ROUTE_ENTRIES = 2_000_000
_MOST_VERTICES = 2_000_000
_LEAST_GAIN = 1e-200  # a long chain of small ratios may round to 0
_SEEDS = 1_000_003  # distinct random sequences

_flatten = chain.from_iterable


def copy_records(records: Array) -> Array:
    """NumPy itself would copy them field by field."""
    return np.frombuffer(bytearray(records.view(np.uint8)), records.dtype)


def random_counter(seed: int) -> Array:
    """The state of a kernel's random numbers. Each seed's sequence is 2**32 numbers long."""
    return np.array([seed % _SEEDS << 32], np.int64)


def resource_scale(kind: str, functions: list[Function]) -> float:
    """How much of a named resource counts like one MHz, for these functions."""
    largest = max((each.resources.get(kind, 0.0) for each in functions), default=0.0) or 1.0
    return largest / (max((each.demand for each in functions), default=0.0) or 1.0)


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

    @classmethod
    def copy_of(cls, vertices: Array, size: int, cost: float) -> "Solution":
        """Keep the first `size` vertices of a working array that will be written again."""
        return cls(copy_records(vertices[:size]), cost)


class Substrate(NamedTuple):
    """Links and cloudlets with the prices and the free capacity under which to plan."""

    graph: Graph
    cloudlets: Array

    def free(self) -> Array:
        """What is free of each resource: the cloudlets' rows, then the links."""
        return np.concatenate((self.cloudlets["free"], self.graph.links["free"]))

    def priced(self, prices: Array, app: App) -> "Substrate":
        """The same free capacity, at a fixed price for each unit of each resource.

        It holds only for `app`, whose replies pay the price of each link's other direction.
        """
        cloudlets, rows = copy_records(self.cloudlets), len(self.cloudlets)
        cloudlets["linear"], cloudlets["weight"] = prices[:rows], 0.0
        price = prices[rows:]
        if app.reply_share:
            price = (1 - app.reply_share) * price + app.reply_share * price[
                self.graph.links["back"]
            ]
        return Substrate(self.graph._replace(price=price), cloudlets)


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
        names = dict.fromkeys(_flatten(each.chain for each in scenario.applications))
        functions = [scenario.functions[name] for name in names]
        self.kinds = self._resource_kinds(functions)
        self.cloudlets = self._cloudlet_rows(functions)
        self.first_link = len(self.cloudlets)  # among the resources
        self.substrate = Substrate(self.graph, self.cloudlets)
        self._used_by_others = self.cloudlets["used"].copy()
        self.release_all()
        self._has_bare_switch = not self.cloudlets["capacity"][: self.size].all()
        self._hosts: dict[str, Array] = {}
        self._no_stops = np.full(self.size, NONE, np.int64)
        self._routes: dict[tuple[int, bool], Array] = {}
        self._take_applications()

    def _take_applications(self) -> None:
        """Turn the scenario's into arrays, and make working space for the largest."""
        applications = self.scenario.applications
        self.most_layers = max((len(each.chain) for each in applications), default=0) + 1
        self._delay_to_go = np.zeros((self.most_layers + 1, self.size))
        self._no_needs = np.empty((self.most_layers, 0))
        self._anywhere = np.ones((self.most_layers, self.size), np.bool_)
        self.apps = [self._as_arrays(application) for application in applications]
        self.most_sources = max((len(app.sources) for app in self.apps), default=0)
        self.heap = np.empty(
            self.most_layers * (len(self.graph.head) + 2 * self.size), arrays.HEAP_ENTRY
        )

    def _resource_kinds(self, functions: list[Function]) -> list[str]:
        return list(dict.fromkeys(_flatten(each.resources for each in functions)))

    def _has_deadlines(self) -> bool:
        return any(each.deadline is not None for each in self.scenario.applications)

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
        if self._has_deadlines():
            links["delay"] = [network.directions[each].delay or 0.0 for each in self.link_numbers]
        return links

    def _cloudlet_rows(self, functions: list[Function]) -> Array:
        nodes, prices = self.scenario.network.nodes, self.scenario.prices
        rows = np.zeros((1 + len(self.kinds), self.size), arrays.CLOUDLET)
        mhz, capacity = rows[0], np.fromiter([node.capacity for node in nodes], np.float64)
        mhz["capacity"], mhz["linear"], mhz["scale"] = capacity, prices.compute, 1.0
        mhz["used"] = np.fromiter([node.used for node in nodes], np.float64)
        if [node for node in nodes if node.compute_price is not None]:
            mhz["linear"] = list(map(prices.compute_on, nodes))
        mhz["growth"] = math.log(2) / np.where(capacity > 0, capacity, math.inf)
        for row, kind in zip(rows[1:], self.kinds, strict=True):
            row["capacity"] = [node.resources.get(kind, 0.0) for node in nodes]
            row["scale"] = resource_scale(kind, functions)
        return rows.reshape(-1)

    def _is_restricted(self, application: Application, functions: list[Function]) -> bool:
        if any(each.requires or each.resources or each.at != "anywhere" for each in functions):
            return True
        # A node without a cloudlet has no MHz free, which keeps off only what takes some.
        lowest = min(application.sources.values())
        return self._has_bare_switch and not all(
            need.load for need in chain_needs(self.scenario, application, lowest)
        )

    def _hosts_for(self, application: Application, at_source: int) -> Array:
        """[layer, node]: whether the function may run there."""
        nodes = self.scenario.network.nodes
        hosts = np.zeros((len(application.chain), self.size), np.bool_)
        for layer, name in enumerate(application.chain):
            function = self.scenario.functions[name]
            if name not in self._hosts:
                self._hosts[name] = np.array([suits(node, function) for node in nodes], np.bool_)
            places = set(application.sources) if layer < at_source else None
            if function.at == "destination":
                places = (places or {application.destination}) & {application.destination}
            among = slice(None) if places is None else [self.index[node] for node in places]
            hosts[layer, among] = self._hosts[name][among]
        return hosts

    def _as_arrays(self, application: Application) -> App:
        rates, deadline = application.sources.values(), application.deadline
        functions = [self.scenario.functions[name] for name in application.chain]
        sources = [(self.index[node], rate) for node, rate in application.sources.items()]
        gains = [gain * (1 + application.replies) for gain in chain_gains(functions)]
        vnfs = [
            (function.demand, function.throughput / max(gain, _LEAST_GAIN), 0.0)
            for function, gain in zip(functions, gains, strict=False)
        ]
        delay = sum(function.delay for function in functions)
        restricted = self._is_restricted(application, functions)
        hosts, needs, at_source = self._anywhere, self._no_needs, 0
        if restricted:
            at_source = functions_at_source(self.scenario, application)
            hosts = self._hosts_for(application, at_source)
        if any(function.resources for function in functions):
            amounts = [[each.resources.get(kind, 0) for kind in self.kinds] for each in functions]
            needs = np.array(amounts, np.float64)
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
            needs=needs,
            at_source=at_source,
            reply_share=float(application.replies / (1 + application.replies)),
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
            load=np.zeros(len(self.cloudlets)),
            link_load=np.zeros(len(self.graph.head)),
            extra=np.zeros(len(self.cloudlets)),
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
        copy = copy_records(vertices)
        tree = self.tree._replace(vertices=copy, size=size, order=order)
        return Solution(copy, evaluate(*self.substrate, app, tree))

    def loads(self, index: int, solution: Solution) -> tuple[Array, Array]:
        """The resources that a tree loads, numbered as in `Substrate.free`, and by how much."""
        app, vertices = self.apps[index], solution.vertices
        links, nodes = vertices["link"], vertices["node"]
        crosses = links != NONE
        resources = [np.where(crosses, self.first_link + links, nodes)]
        loads = [np.where(crosses, vertices["sent"] * (1 - app.reply_share), vertices["load"])]
        if app.reply_share:
            resources.append(self.first_link + self.graph.links["back"][links[crosses]])
            loads.append(vertices["sent"][crosses] * app.reply_share)
        if app.needs.size:
            runs = ~crosses & (vertices["parent"] != NONE)
            layers, rates = vertices["layer"][runs], vertices["rate"][runs]
            instances = np.ceil(rates / app.chain["throughput"][layers] - cost.RATE_ROUNDING)
            for kind, needs in enumerate(app.needs.T, 1):
                resources.append(kind * self.size + nodes[runs])
                loads.append(instances * needs[layers])
        totals = np.bincount(np.concatenate(resources), np.concatenate(loads))
        loaded = totals.nonzero()[0]
        return loaded, totals[loaded]

    def admit(self, index: int, solution: Solution) -> None:
        """Take the tree's loads from the links and the cloudlets, whose prices rise."""
        balance = float(self.scenario.prices.balance)
        cost.charge(*self.substrate, self.apps[index], solution.vertices, 1.0, balance)

    def release(self, index: int, solution: Solution) -> None:
        """Give back the loads of a tree that was admitted."""
        balance = float(self.scenario.prices.balance)
        cost.charge(*self.substrate, self.apps[index], solution.vertices, -1.0, balance)

    def release_all(self) -> None:
        """Leave the cloudlets and links with only what the scenario says is used."""
        self.graph.links["free"] = self._idle_links
        self.cloudlets["used"] = self._used_by_others
        cost.price_cloudlets(self.cloudlets, float(self.scenario.prices.balance))

    def taken(self) -> Array:
        """What the admitted applications hold of each row of the cloudlets."""
        taken: Array = np.maximum(self.cloudlets["used"] - self._used_by_others, 0.0)
        return taken

    def idle(self) -> Substrate:
        """A copy of the substrate as it was before any application was admitted."""
        cloudlets, links = self.cloudlets.copy(), self.graph.links.copy()
        cloudlets["used"], links["free"] = self._used_by_others, self._idle_links
        cost.price_cloudlets(cloudlets, float(self.scenario.prices.balance))
        return Substrate(self.graph._replace(links=links), cloudlets)

    def cost_of(self, solutions: Iterable[Solution]) -> float:
        """The transfer of `solutions`, and the compute and balance cost of all that is admitted."""
        prices, taken, growth = self.scenario.prices, self.taken(), self.cloudlets["growth"]
        before = np.exp(growth * np.minimum(self._used_by_others, self.cloudlets["capacity"]))
        hosting = self.cloudlets["linear"] @ taken + prices.balance * before @ np.expm1(
            growth * taken
        )
        return float(hosting) + sum(solution.transfer for solution in solutions)

    def rejections(self) -> Rejections:
        """What words the rejections beside the applications that are admitted now."""
        link_load = {}
        if self.has_link_capacity:
            free = np.nan_to_num(self.graph.links["free"])
            sent = np.nan_to_num(self._idle_links) - free
            link_load = dict(zip(self.link_numbers, sent.tolist(), strict=True))
        mhz, *others = self.taken().reshape(-1, self.size).tolist()
        resources = {
            (node, kind): amount
            for kind, amounts in zip(self.kinds, others, strict=True)
            for node, amount in zip(self.names, amounts, strict=True)
        }
        load = dict(zip(self.names, mhz, strict=True))
        return Rejections(self.scenario, load, link_load, resources)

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
