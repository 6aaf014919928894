"""One application as a Steiner arborescence problem, on which the bounds for many sources work.

Each step is priced as if it had its cloudlet to itself, and each crossing as if it had its link.
By the assumptions in `kernels.moves` that never overestimates, and nor does rounding a rate down.
"""

import math

import numpy as np

from edgebasin.planning.instance import Instance, Substrate
from edgebasin.planning.kernels.arrays import AVG, HEAP_ENTRY, MAX, NONE, App, Array
from edgebasin.planning.kernels.layers import (
    ARC,
    Layers,
    Paths,
    cheapest_path,
    limit_links,
    price_runs,
)

_LABELS_PER_ARC = 8  # under a deadline
_FINEST_LEVEL = 1e-3  # of the highest rate


class Relaxation:
    """The graph of (node, layer) vertices. `LocalSearch.prepare` must have been called for it.

    If it is `flat`, one layer at the least gain stands for all, and no arc runs a function.
    """

    def __init__(
        self, instance: Instance, substrate: Substrate, app: App, flat: bool = False
    ) -> None:
        self.instance, self.substrate, self.app, self.flat = instance, substrate, app, flat
        self.is_timed = app.delay_budget < math.inf
        sources = app.sources[app.sources["rate"].argsort(kind="stable")]
        earliest = np.empty((0, instance.size))
        if self.is_timed:
            quickest = [instance.routes(node, by_delay=True) for node in sources["node"].tolist()]
            earliest = np.array([routes["distance"] for routes in quickest])
        depth = 1 if flat else len(app.gains)
        self.vertices = depth * instance.size
        parts = [self._links(layer) for layer in range(depth)]
        parts += [self._runs(layer) for layer in range(depth - 1)]
        arcs = np.concatenate([part.view(np.uint8) for part in parts]).view(ARC)
        soonest = earliest.min(axis=0)[arcs["node"]] if self.is_timed else 0.0
        kept = np.flatnonzero((soonest <= arcs["latest"]) & (arcs["room"] >= app.lowest_rate))
        self.arcs = arcs = arcs.take(kept[arcs["tail"][kept].argsort(kind="stable")])
        self.layers = Layers(
            first=np.searchsorted(arcs["tail"], np.arange(self.vertices + 1)),
            arcs=arcs,
            root=self.vertices - instance.size + app.destination,
            starts=sources["node"].copy(),
            rates=sources["rate"].copy(),
            earliest=earliest,
        )
        labels = (_LABELS_PER_ARC if self.is_timed else 1) * len(arcs) + 1
        self._paths = Paths(
            heap=np.empty(labels + 1, HEAP_ENTRY),
            vertices=np.empty(labels, np.int64),
            costs=np.empty(labels),
            delays=np.empty(labels),
            parents=np.empty(labels, np.int64),
            arcs=np.empty(labels, np.int64),
            runs=np.empty(depth - 1, np.int64),
            quickest=np.empty(self.vertices),
        )

    def _links(self, layer: int) -> Array:
        app, graph, tails = self.app, self.substrate.graph, self.instance.tail
        gain = app.least_gain if self.flat else app.gains[layer]
        arcs, offset = np.zeros(len(tails), ARC), layer * self.instance.size
        arcs["tail"], arcs["head"] = offset + tails, offset + graph.head
        arcs["link"], arcs["layer"], arcs["node"] = np.arange(len(tails)), layer, tails
        arcs["price"], arcs["room"], arcs["latest"] = graph.price * gain, math.inf, math.inf
        if app.limited:
            limit_links(graph, app, arcs, float(gain), len(app.gains) if self.flat else layer)
        if self.is_timed:
            arcs["delay"] = graph.links["delay"]
        return arcs

    def _runs(self, layer: int) -> Array:
        app, nodes = self.app, self.instance.size
        arcs = np.zeros(nodes, ARC)
        arcs["link"], arcs["layer"], arcs["node"] = NONE, layer, np.arange(nodes)
        arcs["tail"] = layer * nodes + arcs["node"]
        arcs["head"] = arcs["tail"] + nodes
        arcs["room"] = arcs["latest"] = math.inf
        if self.is_timed:
            arcs["latest"] = app.delay_budget - app.delay_to_go[layer + 1]
        return arcs

    def levels(self, most: int) -> tuple[Array, Array]:
        """At most so many rates, rising from the lowest; and each source's, rounded down."""
        own = self.layers.rates
        rates = np.unique(own)
        if len(rates) > 1 and (len(rates) > most or self.app.aggregate == AVG):
            grid = np.geomspace(max(own[0], _FINEST_LEVEL * own[-1]), own[-1], most)
            if self.app.aggregate != AVG:  # only a mean lies between the sources' rates
                grid = own[np.searchsorted(own, grid).clip(max=len(own) - 1)]
            rates = np.unique(np.append(grid[1:], own[0]))
        return rates, np.searchsorted(rates, own, side="right") - 1

    def run_costs(self, rates: Array) -> Array:
        """[layer, node, i]: what the function costs there at rates[layer, i], or at rates[i]."""
        shape = (len(self.app.chain), rates.shape[-1])
        costs = np.empty((shape[0], self.instance.size, shape[1]))
        price_runs(self.substrate.cloudlets, self.app, np.broadcast_to(rates, shape).copy(), costs)
        return costs

    def arc_costs(self, rates: Array) -> Array:
        """[arc, level]: what one stream costs there; infinite if it does not fit."""
        arcs = self.arcs
        costs: Array = np.outer(arcs["price"], rates)
        costs[arcs["room"][:, None] < rates] = math.inf
        runs = np.flatnonzero(arcs["link"] == NONE)
        costs[runs] = self.run_costs(rates)[arcs["layer"][runs], arcs["node"][runs]]
        return costs

    def least_hosting(self) -> float:
        """Without arcs for them: each function once, on its cheapest cloudlet that is in time."""
        app, layers = self.app, self.layers
        costs = self.run_costs(layers.rates[-1:] if app.aggregate == MAX else layers.rates[:1])
        if self.is_timed:  # only under max is it known whose stream has that rate
            arrival = layers.earliest[-1] if app.aggregate == MAX else layers.earliest.min(axis=0)
            costs[arrival + app.delay_to_go[1 : len(app.gains)] > app.delay_budget] = math.inf
        return float(costs.min(axis=1).sum())

    def cheapest_path(self, source: int, weights: Array, to_go: Array, rate: float) -> float:
        """See `kernels.layers.cheapest_path`."""
        return cheapest_path(self.layers, weights, to_go, source, rate, self._paths)

    @property
    def last_runs(self) -> Array:
        """The arcs by which the last `cheapest_path` ran functions."""
        runs: Array = self._paths.runs[self._paths.runs != NONE]
        return runs
