"""The paper's two baselines. Plain Python, so they need no compiled kernel."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

from edgebasin.model.connectivity import least_distances
from edgebasin.model.cost import (
    RATE_ROUNDING,
    Usage,
    chain_loads,
    fits,
    fits_link,
    imbalance,
    merged_rate,
    slice_usage,
)
from edgebasin.model.plans import Rejection, Slice, Step
from edgebasin.model.problem import Application, Direction, Link, Scenario
from edgebasin.model.validation import broken_limit
from edgebasin.planning.context import Answer, PlanContext
from edgebasin.planning.rejections import Rejections


def unshared(scenario: Scenario, context: PlanContext) -> Answer:
    """Heu.1: a cheapest path and a chain for each source, merging only at the root."""
    return _one_by_one(scenario, context, _unshared_steps)


def consolidated(scenario: Scenario, context: PlanContext) -> Answer:
    """Heu.2: the whole chain on the least loaded cloudlet of a random source's cheapest path."""
    return _one_by_one(scenario, context, _consolidated_steps)


class _State:
    """The network as the applications admitted so far have left it."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        self.rng = random.Random(seed)
        self.taken: dict[str, float] = {}
        self.sent: dict[Direction, float] = {}
        self._has_link_capacity = any(link.capacity is not None for link in scenario.network.links)
        self._next_hops: dict[tuple[str, float], dict[str, str]] = {}

    def keeps_limits(self, application: Application, usage: Usage) -> bool:
        links = self.scenario.network.links_from
        return not broken_limit(self.scenario, application, usage) and all(
            fits_link(links[a][b], a, self.sent.get((a, b), 0.0) + rate)
            for (a, b), rate in usage.link_load.items()
        )

    def admit(self, usage: Usage) -> None:
        for node, load in usage.load.items():
            self.taken[node] = self.taken.get(node, 0.0) + load
        if self._has_link_capacity:
            self._next_hops.clear()
            for way, rate in usage.link_load.items():
                self.sent[way] = self.sent.get(way, 0.0) + rate

    def path(self, start: str, end: str, rate: float) -> list[str] | None:
        """The cheapest, over the links that have room for `rate`."""

        def price(link: Link, sender: str) -> float:
            if link.capacity is None:
                return link.price
            way = (sender, link.ends[link.ends[0] == sender])
            has_room = fits_link(link, sender, self.sent.get(way, 0.0) + rate)
            return link.price if has_room else math.inf

        key = (end, rate if self._has_link_capacity else 0.0)
        if key not in self._next_hops:
            self._next_hops[key] = {end: end}
            least_distances(self.scenario.network, {end: 0.0}, price, self._next_hops[key])
        next_hop, path = self._next_hops[key], [start]
        if start not in next_hop:
            return None
        while path[-1] != end:
            path.append(next_hop[path[-1]])
        return path


def _one_by_one(
    scenario: Scenario,
    context: PlanContext,
    build: Callable[[_State, Application], list[Step] | None],
) -> Answer:
    state = _State(scenario, context.seed)
    waiting = state.rng.sample(scenario.applications, len(scenario.applications))
    decisions: list[Slice | Rejection] = []
    for application in waiting:
        planned = Slice(application.name, tuple(build(state, application) or ()))
        usage = slice_usage(scenario, application, planned)
        if planned.steps and state.keeps_limits(application, usage):
            decisions.append(planned)
            state.admit(usage)
        else:
            decisions.append(Rejections(scenario, state.taken, state.sent).explain(application))
        context.report("Admitting", len(decisions), len(waiting))
    return Answer(decisions)


def _unshared_steps(state: _State, application: Application) -> list[Step] | None:
    scenario, chain, destination = state.scenario, tuple(application.chain), application.destination
    taken = dict(state.taken)
    steps = [Step(0, destination, None, (), destination in application.sources and not chain)]
    for source, rate in application.sources.items():
        path = state.path(source, destination, rate)
        if path is None:
            return None
        path.reverse()
        loads = chain_loads(scenario, application, rate)[::-1]
        counts = _place_on_path(scenario, taken, path, loads)
        if counts is None:
            return None
        parent, placed = 0, 0
        for node, count in zip(path, counts, strict=True):
            if count or node != destination:
                functions = chain[len(chain) - placed - count : len(chain) - placed]
                steps.append(Step(len(steps), node, parent, functions, node == source))
                taken[node] = taken.get(node, 0.0) + sum(loads[placed : placed + count])
                parent, placed = len(steps) - 1, placed + count
    return steps


def _place_on_path(
    scenario: Scenario, taken: Mapping[str, float], path: Sequence[str], loads: Sequence[float]
) -> list[int] | None:
    """Algorithm 1: how many functions each node takes. Both lists start at the root's end."""

    def added(name: str, load: float, functions: int = 1) -> float:
        node, before = scenario.network.by_id[name], taken.get(name, 0.0)
        if (functions and not node.capacity) or (load and not fits(node, before + load)):
            return math.inf
        return imbalance(node, before + load) - imbalance(node, before)

    best = [(added(path[0], load, n), [n]) for n, load in enumerate(accumulate(loads, initial=0.0))]
    for node in path[1:]:
        row = [(cost, [*counts, 0]) for cost, counts in best]
        for placed, load in enumerate(loads):
            cost = best[placed][0] + added(node, load)
            if cost < row[placed + 1][0]:
                row[placed + 1] = (cost, [*best[placed][1], 1])
        best = row
    cost, counts = best[-1]
    return counts if cost < math.inf else None


def _lots(application: Application) -> list[str]:
    """The sources to draw from. A file's keys have no order, so the draw must not depend on it."""
    return sorted(application.sources)


def _consolidated_steps(state: _State, application: Application) -> list[Step] | None:
    scenario, nodes = state.scenario, state.scenario.network.by_id

    def utilisation(name: str) -> float:
        node = nodes[name]
        return (node.used + state.taken.get(name, 0.0)) / node.capacity if node.capacity else 1.0

    destination = application.destination
    if any(state.path(source, destination, 0.0) is None for source in application.sources):
        return None
    # Building a tree for every cloudlet that is too small would take minutes with many sources.
    least_load, tried = _least_consolidated_load(scenario, application), set[str]()
    for source in state.rng.sample(_lots(application), len(application.sources)):
        path = state.path(source, application.destination, application.sources[source])
        if path is None:
            return None
        for host in sorted((name for name in path if name not in tried), key=utilisation):
            tried.add(host)
            if application.chain and not nodes[host].capacity:
                continue
            if least_load and not fits(nodes[host], state.taken.get(host, 0.0) + least_load):
                continue
            steps = _tree_through(state, application, path[path.index(host) :])
            if steps is None:
                continue
            usage = slice_usage(scenario, application, Slice(application.name, tuple(steps)))
            load = usage.load.get(host, 0.0)
            has_room = not load or fits(nodes[host], state.taken.get(host, 0.0) + load)
            if has_room and state.keeps_limits(application, usage):
                return steps
    return None


def _least_consolidated_load(scenario: Scenario, application: Application) -> float:
    rates, aggregate = list(application.sources.values()), application.aggregate
    rate = merged_rate("min" if aggregate == "avg" else aggregate, rates)
    rate *= 1 - RATE_ROUNDING  # a tree adds the rates up in another order
    return sum(chain_loads(scenario, application, rate))


def _tree_through(state: _State, application: Application, to_root: list[str]) -> list[Step] | None:
    """Gather every source at `to_root[0]`, run the chain there, and follow `to_root` on."""
    host, sources = to_root[0], application.sources
    steps: list[Step] = []
    for node in reversed(to_root):
        parent, functions = len(steps) - 1 if steps else None, tuple(application.chain)
        if node == host:
            steps.append(Step(len(steps), node, parent, functions, node in sources))
        else:
            steps.append(Step(len(steps), node, parent))
    gathering = {host: len(steps) - 1}
    for source in sources:
        path = state.path(source, host, sources[source])
        if path is None:
            return None
        joins = next(index for index, node in enumerate(path) if node in gathering)
        for index in range(joins - 1, -1, -1):
            node = path[index]
            gathering[node] = len(steps)
            steps.append(Step(len(steps), node, gathering[path[index + 1]], (), node in sources))
    return steps
