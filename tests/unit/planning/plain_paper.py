"""Algorithms 1 to 4 of the paper, written plainly on NetworkX."""

import heapq
import math
from dataclasses import replace

import networkx as nx

from edgebasin.model.cost import fits, imbalance, slice_usage
from edgebasin.model.plans import Slice, Step
from edgebasin.planning.context import Answer
from edgebasin.planning.rejections import Rejections
from tests.unit.planning import oracles

TIE = 1e-9  # of two costs this close, relatively, the one found first wins


def cheaper(cost, best):
    return cost < best - TIE * abs(cost)


class PlainPaper:
    def __init__(self, scenario):
        self.scenario = scenario
        self.graph = nx.DiGraph()
        self.graph.add_nodes_from(scenario.network.by_id)
        for node, prices in scenario.network.neighbours.items():
            self.graph.add_weighted_edges_from((node, *link) for link in prices.items())
        self.taken = {}

    def load_cost(self, name, load):
        node, before = self.scenario.network.by_id[name], self.taken.get(name, 0.0)
        if not node.capacity or (load and not fits(node, before + load)):
            return math.inf
        prices = self.scenario.prices
        balance = imbalance(node, before + load) - imbalance(node, before)
        return prices.compute * load + prices.balance * balance

    def cost(self, application, steps):
        usage = slice_usage(self.scenario, application, Slice(application.name, tuple(steps)))
        return usage.transfer + sum(self.load_cost(*each) for each in usage.load.items())

    def algorithm_1(self, path, loads):
        """How many functions each node of the path takes; both lists start nearest the root."""
        best = [(0.0, [0])]
        best += [(self.load_cost(path[0], sum(loads[:n])), [n]) for n in range(1, len(loads) + 1)]
        for node in path[1:]:
            row = [(cost, [*counts, 0]) for cost, counts in best]
            for placed, load in enumerate(loads):
                cost = best[placed][0] + self.load_cost(node, load)
                if cheaper(cost, row[placed + 1][0]):
                    row[placed + 1] = (cost, [*best[placed][1], 1])
            best = row
        return best[-1][1] if best[-1][0] < math.inf else None

    def algorithm_2(self, application, steps, parent, path):
        """The tree with a branch added along `path`, which runs from `parent` to a source."""
        missed, above = len(application.chain), parent
        while above is not None:
            missed, above = missed - len(steps[above].functions), steps[above].parent
        chain, source = application.chain[:missed], path[-1]
        if parent is not None and steps[parent].node == source:
            if chain:
                return [*steps, Step(len(steps), source, parent, chain, True)]
            return [replace(step, source=True) if step.id == parent else step for step in steps]
        rate = application.sources[source]
        loads = [oracles.mhz(self.scenario, name, rate) for name in reversed(chain)]
        counts = self.algorithm_1(path, loads)
        if counts is None:
            return None
        steps = list(steps)
        for node, count in zip(path, counts, strict=True):
            functions = chain[missed - count : missed]
            steps.append(Step(len(steps), node, parent, functions, node == source))
            parent, missed = len(steps) - 1, missed - count
        return steps

    def branches(self, steps, source):
        """Each step that `source` can join, with the cheapest path that avoids the tree."""
        on_tree = {}
        for step in steps:
            on_tree.setdefault(step.node, step.id)
        if source in on_tree:
            return [(on_tree[source], [source])]
        paths = nx.single_source_dijkstra_path(
            self.graph, source, weight=lambda a, _, link: None if a in on_tree else link["weight"]
        )
        return [(step, paths[node][-2::-1]) for node, step in on_tree.items() if node in paths]

    def grow(self, application, first):
        try:
            path = nx.dijkstra_path(self.graph, first, application.destination)
        except nx.NetworkXNoPath:
            return math.inf, None
        steps = self.algorithm_2(application, [], None, path[::-1])
        if steps is None:
            return math.inf, None
        cost = self.cost(application, steps)
        waiting = [source for source in application.sources if source != first]
        while waiting:
            cost, choice = math.inf, None
            for source in waiting:
                for parent, path in self.branches(steps, source):
                    grown = self.algorithm_2(application, steps, parent, path)
                    grown_cost = math.inf if grown is None else self.cost(application, grown)
                    if cheaper(grown_cost, cost):
                        cost, choice = grown_cost, (source, grown)
            if choice is None:
                return math.inf, None
            waiting.remove(choice[0])
            steps = choice[1]
        return cost, steps

    def algorithm_3(self, application):
        best = (math.inf, None)
        for first in application.sources:
            candidate = self.grow(application, first)
            if cheaper(candidate[0], best[0]):
                best = candidate
        return best

    def algorithm_4(self):
        """Cheapest first; a cached cost is refreshed when it reaches the front of the queue."""
        applications, decisions, admitted = self.scenario.applications, [], 0
        queue = [(-math.inf, index, -1, None) for index in range(len(applications))]
        while queue:
            _, index, planned_at, steps = heapq.heappop(queue)
            application = applications[index]
            if planned_at == admitted:
                admitted += 1
                decisions.append(Slice(application.name, tuple(steps)))
                for node, mhz in slice_usage(
                    self.scenario, application, decisions[-1]
                ).load.items():
                    self.taken[node] = self.taken.get(node, 0.0) + mhz
                continue
            cost, steps = self.algorithm_3(application)
            if steps is None:
                decisions.append(Rejections(self.scenario, self.taken).explain(application))
            else:
                heapq.heappush(queue, (float(f"{cost:.9e}"), index, admitted, steps))
        return decisions


def paper(scenario, context):
    return Answer(PlainPaper(scenario).algorithm_4())
