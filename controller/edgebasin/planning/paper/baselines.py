"""The paper's two baselines. Plain Python, so they need no compiled kernel."""

import copy
import math
import random
from collections.abc import Callable, Sequence
from itertools import accumulate

from edgebasin.model.connectivity import least_distances
from edgebasin.model.cost import (
    RATE_ROUNDING,
    Usage,
    fits,
    fits_link,
    fits_resource,
    imbalance,
    merged_rate,
    slice_usage,
)
from edgebasin.model.hosting import Need, chain_needs, functions_at_source, refusal, total_need
from edgebasin.model.plans import Rejection, Slice, Step
from edgebasin.model.problem import Application, Direction, Link, NodeResource, Scenario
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
        self.held: dict[NodeResource, float] = {}
        self.sent: dict[Direction, float] = {}
        self._has_link_capacity = any(link.capacity is not None for link in scenario.network.links)
        self._has_prices = bool([n for n in scenario.network.nodes if n.compute_price is not None])
        self._has_places = any(
            f.requires or f.at != "anywhere" for f in scenario.functions.values()
        )
        self._next_hops: dict[tuple[str, float, float], dict[str, str]] = {}

    def trial(self) -> "_State":
        """A copy on whose cloudlets to try an application out."""
        trial = copy.copy(self)
        trial.taken, trial.held = dict(self.taken), dict(self.held)
        return trial

    def take(self, name: str, need: Need) -> None:
        self.taken[name] = self.taken.get(name, 0.0) + need.load
        for kind, amount in need.resources.items():
            self.held[name, kind] = self.held.get((name, kind), 0.0) + amount

    def has_room(self, name: str, need: Need) -> bool:
        node = self.scenario.network.by_id[name]
        if need.load and not fits(node, self.taken.get(name, 0.0) + need.load):
            return False
        return not need.resources or all(
            fits_resource(node, kind, self.held.get((name, kind), 0.0) + amount)
            for kind, amount in need.resources.items()
            if amount
        )

    def may_run(self, application: Application, name: str, functions: Sequence[str]) -> bool:
        node, known = self.scenario.network.by_id[name], self.scenario.functions
        if not self._has_places:
            return node.capacity > 0 or not functions
        return not any(refusal(node, known[each], application) for each in functions)

    def added_cost(self, name: str, load: float) -> float:
        """Where MHz cost the same everywhere, balance alone tells the nodes apart."""
        node, before = self.scenario.network.by_id[name], self.taken.get(name, 0.0)
        balance, prices = (
            imbalance(node, before + load) - imbalance(node, before),
            self.scenario.prices,
        )
        if self._has_prices:
            return prices.compute_on(node) * load + prices.balance * balance
        return balance

    def can_host(self, application: Application, steps: Sequence[Step], usage: Usage) -> bool:
        return all(self.has_room(*each) for each in _needs(usage)) and all(
            self.may_run(application, step.node, step.functions) for step in steps if step.functions
        )

    def keeps_limits(self, application: Application, usage: Usage) -> bool:
        links = self.scenario.network.links_from
        return not broken_limit(self.scenario, application, usage) and all(
            fits_link(links[a][b], a, self.sent.get((a, b), 0.0) + rate)
            for (a, b), rate in usage.link_load.items()
        )

    def admit(self, usage: Usage) -> None:
        for name, need in _needs(usage):
            self.take(name, need)
        if self._has_link_capacity:
            self._next_hops.clear()
            for way, rate in usage.link_load.items():
                self.sent[way] = self.sent.get(way, 0.0) + rate

    def path(self, start: str, end: str, rate: float, replies: float = 0.0) -> list[str] | None:
        """The cheapest, over the links that have room for `rate`, and `replies` times it back."""

        def price(link: Link, sender: str) -> float:
            if link.capacity is None:
                return link.price
            way = (sender, link.ends[link.ends[0] == sender])
            has_room = fits_link(link, sender, self.sent.get(way, 0.0) + rate) and (
                not replies
                or fits_link(link, way[1], self.sent.get(way[::-1], 0.0) + rate * replies)
            )
            return link.price if has_room else math.inf

        key = (end, rate, replies) if self._has_link_capacity else (end, 0.0, 0.0)
        if key not in self._next_hops:
            self._next_hops[key] = {end: end}
            least_distances(self.scenario.network, {end: 0.0}, price, self._next_hops[key])
        next_hop, path = self._next_hops[key], [start]
        if start not in next_hop:
            return None
        while path[-1] != end:
            path.append(next_hop[path[-1]])
        return path


def _needs(usage: Usage) -> list[tuple[str, Need]]:
    mhz = [(name, Need(load, {})) for name, load in usage.load.items()]
    return mhz + [(name, Need(0.0, {kind: n})) for (name, kind), n in usage.resources.items()]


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
            rejections = Rejections(scenario, state.taken, state.sent, state.held)
            decisions.append(rejections.explain(application))
        context.report("Admitting", len(decisions), len(waiting))
    return Answer(decisions)


def _unshared_steps(state: _State, application: Application) -> list[Step] | None:
    scenario, chain, destination = state.scenario, tuple(application.chain), application.destination
    trial, at_source = state.trial(), functions_at_source(scenario, application)
    steps = [Step(0, destination, None, (), destination in application.sources and not chain)]
    for source, rate in application.sources.items():
        path = state.path(source, destination, rate, application.replies)
        if path is None:
            return None
        path.reverse()
        needs = chain_needs(scenario, application, rate)
        own = total_need(needs[:at_source])
        if not (
            trial.may_run(application, source, chain[:at_source]) and trial.has_room(source, own)
        ):
            return None
        trial.take(source, own)
        counts = _place_on_path(trial, application, path, needs[at_source:][::-1])
        if counts is None:
            return None
        parent, end = 0, len(chain)
        for node, count in zip(path, counts, strict=True):
            functions = chain[0 if node == source else end - count : end]
            if functions or node != destination:
                steps.append(Step(len(steps), node, parent, functions, node == source))
                if count:
                    trial.take(node, total_need(needs[end - count : end][::-1]))
                parent, end = len(steps) - 1, end - count
    return steps


def _place_on_path(
    state: _State, application: Application, path: Sequence[str], needs: Sequence[Need]
) -> list[int] | None:
    """Algorithm 1: how many functions each node takes. Both lists start at the root's end."""
    names = application.chain[::-1]

    def added(name: str, functions: Sequence[str], need: Need) -> float:
        if state.may_run(application, name, functions) and state.has_room(name, need):
            return state.added_cost(name, need.load)
        return math.inf

    totals = accumulate(needs, lambda *two: total_need(two), initial=Need(0.0, {}))
    best = [(added(path[0], names[:n], need), [n]) for n, need in enumerate(totals)]
    for node in path[1:]:
        row = [(cost, [*counts, 0]) for cost, counts in best]
        for placed, need in enumerate(needs):
            cost = best[placed][0] + added(node, names[placed : placed + 1], need)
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
    middle, tried = _consolidated_part(scenario, application), set[str]()
    least = total_need(_least_needs(scenario, application)[middle])
    for source in state.rng.sample(_lots(application), len(application.sources)):
        path = state.path(source, destination, application.sources[source], application.replies)
        if path is None:
            return None
        for host in sorted((name for name in path if name not in tried), key=utilisation):
            tried.add(host)
            may_run = state.may_run(application, host, application.chain[middle])
            if not (may_run and state.has_room(host, least)):
                continue
            steps = _tree_through(state, application, path[path.index(host) :], middle)
            if steps is None:
                continue
            usage = slice_usage(scenario, application, Slice(application.name, tuple(steps)))
            if state.can_host(application, steps, usage) and state.keeps_limits(application, usage):
                return steps
    return None


def _consolidated_part(scenario: Scenario, application: Application) -> slice:
    """The chain, less what must run at the sources and from the first at the destination on."""
    first, chain = functions_at_source(scenario, application), application.chain
    last = (n for n in range(first, len(chain)) if scenario.functions[chain[n]].at == "destination")
    return slice(first, next(last, len(chain)))


def _least_needs(scenario: Scenario, application: Application) -> list[Need]:
    rates, aggregate = list(application.sources.values()), application.aggregate
    rate = merged_rate("min" if aggregate == "avg" else aggregate, rates)
    rate *= 1 - RATE_ROUNDING  # a tree adds the rates up in another order
    return chain_needs(scenario, application, rate)


def _tree_through(
    state: _State, application: Application, to_root: list[str], middle: slice
) -> list[Step] | None:
    """Gather every source at `to_root[0]`, run the chain's `middle` there, and follow it on."""
    host, sources, chain = to_root[0], application.sources, tuple(application.chain)
    direct = () if middle.start else sources  # those that enter without a step of their own
    steps: list[Step] = []
    for node in reversed(to_root):
        parent = len(steps) - 1 if steps else None
        functions = chain[middle] * (node == host) + chain[middle.stop :] * (parent is None)
        steps.append(Step(len(steps), node, parent, functions, node == host and node in direct))
    gathering = {host: len(steps) - 1}
    for source in sources:
        path = state.path(source, host, sources[source], application.replies)
        if path is None:
            return None
        joins = next(index for index, node in enumerate(path) if node in gathering)
        for index in range(joins - 1, -1, -1):
            node = path[index]
            gathering[node] = len(steps)
            steps.append(Step(len(steps), node, gathering[path[index + 1]], (), node in direct))
        if source not in direct:
            steps.append(Step(len(steps), source, gathering[source], chain[: middle.start], True))
    return steps
