"""Why an application was not admitted, in words that say what to change.

Each cause that is looked for here is a proof by itself that the application does not fit.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from edgebasin.model.connectivity import hops_from, least_distances
from edgebasin.model.cost import (
    CAPACITY_ROUNDING,
    chain_gains,
    fits,
    fits_link,
    fits_resource,
    meets_deadline,
)
from edgebasin.model.hosting import (
    Need,
    chain_needs,
    functions_at_source,
    named_tags,
    refusal,
    suits,
    total_need,
)
from edgebasin.model.ledger import loaded_network
from edgebasin.model.plans import Rejection
from edgebasin.model.problem import (
    Application,
    Direction,
    Link,
    Network,
    Node,
    NodeResource,
    Scenario,
)
from edgebasin.support.messages import counted, listing, nearest

_MOST_NAMED = 5  # sources or links in one reason
_CUT_UNITS = 2**40
_MOST_TRACED = 4  # the fastest sources, whose ways are followed one by one


class Rejections:
    """Explains failures to plan beside slices that take `load`, `link_load` and `resources`."""

    def __init__(
        self,
        scenario: Scenario,
        load: Mapping[str, float] | None = None,
        link_load: Mapping[Direction, float] | None = None,
        resources: Mapping[NodeResource, float] | None = None,
    ) -> None:
        self._resources = resources or {}
        self._scenario, self._load, self._link_load = scenario, load or {}, link_load or {}
        is_shared = any(
            any(each.values()) for each in (self._load, self._link_load, self._resources)
        )
        self._beside = " beside the admitted applications" if is_shared else ""

    @cached_property
    def _network(self) -> Network:
        return loaded_network(self._scenario.network, self._load, self._link_load, self._resources)

    @cached_property
    def _has_link_capacity(self) -> bool:
        return any(link.capacity is not None for link in self._scenario.network.links)

    def explain(self, application: Application) -> Rejection:
        """The cause if there is a plain one, and otherwise what the planner did not find."""
        reason = self._plain_cause(application) or self._not_found(application)
        return Rejection(application.name, reason)

    def cause(self, application: Application) -> str | None:
        """A reason that rules every tree out, if a plain one does or the links' least cut."""
        return self._plain_cause(application) or self._cut_cause(application)

    def _plain_cause(self, application: Application) -> str | None:
        destination = application.destination
        component = hops_from(self._network, [destination])
        cut_off = [source for source in application.sources if source not in component]
        if cut_off:
            names = ", ".join(map(repr, cut_off[:_MOST_NAMED]))
            if len(cut_off) > _MOST_NAMED:
                names += f" and {len(cut_off) - _MOST_NAMED} more"
            subject = f"source {names} is" if len(cut_off) == 1 else f"sources {names} are"
            return f"{subject} unreachable: no path leads to the destination {destination!r}"
        return (
            self._end_cause(application)
            or self._cloudlet_cause(application, component)
            or self._deadline_cause(application)
            or self._link_cause(application)
        )

    def needed(self, application: Application) -> str:
        """What its chain takes of cloudlets, such as "MHz and memory"."""
        functions = (self._scenario.functions[name] for name in application.chain)
        names = dict.fromkeys(str(name) for each in functions for name in each.resources)
        return listing(["MHz", *names], "and")

    def _not_found(self, application: Application) -> str:
        functions = [self._scenario.functions[name] for name in application.chain]
        is_bound = any(each.requires or each.at != "anywhere" for each in functions)
        where = " on the nodes where its functions may run" * is_bound
        if application.deadline is None and not self._has_link_capacity:
            return (
                "not enough capacity: found no placement of the chain that fits the cloudlets' "
                f"free {self.needed(application)}{where}"
            )
        limits = "the cloudlets and links" if self._has_link_capacity else "the cloudlets"
        reason = f"found no tree that fits {limits}{where}{self._beside}"
        if application.deadline is not None:
            reason += f" and meets the deadline of {application.deadline:g} ms"
        return reason

    def _gains(self, application: Application) -> list[float]:
        return chain_gains(self._scenario.functions[name] for name in application.chain)

    def _end_cause(self, application: Application) -> str | None:
        """Whether the sources and the destination can run the functions that are bound to them."""
        scenario, chain = self._scenario, application.chain
        at_source = range(functions_at_source(scenario, application))
        ends = [
            ("source", *each, list(at_source)) for each in application.sources.items() if at_source
        ]
        if last := [
            at for at, name in enumerate(chain) if scenario.functions[name].at == "destination"
        ]:
            rate = max(_least_rates(application).values())
            ends.append(("destination", application.destination, rate, last))
        for role, place, rate, layers in ends:
            node, needs = self._network.by_id[place], chain_needs(scenario, application, rate)
            for name in (chain[layer] for layer in layers):
                if problem := refusal(node, scenario.functions[name], application):
                    return f"function {name!r} must run at {role} {place!r}, but {problem}"
            for needed, free in _shortages(node, total_need(needs[layer] for layer in layers)):
                names = listing([repr(chain[layer]) for layer in layers], "and")
                return (
                    f"not enough capacity: {role} {place!r} needs {needed} for {names}, "
                    f"and has {free:.10g} free{self._beside}"
                )
        return None

    def _cloudlet_cause(self, application: Application, component: Mapping[str, int]) -> str | None:
        needs = chain_needs(self._scenario, application, max(_least_rates(application).values()))
        cloudlets = [node for node in self._network.nodes if node.id in component and node.capacity]
        if needs and not cloudlets:
            destination = application.destination
            return f"no capacity: no cloudlet is connected to the destination {destination!r}"
        for name, need in zip(application.chain, needs, strict=True):
            function = self._scenario.functions[name]
            hosts = [node for node in cloudlets if suits(node, function)]
            if not hosts:
                others = any(suits(node, function) for node in self._network.nodes)
                which = "that is connected to the destination " * others
                tags = named_tags(function.requires)
                hint = _misspelt(function.requires, (node.tags for node in self._network.nodes))
                return f"no cloudlet {which}has {tags}, which function {name!r} requires{hint}"
            if not any(map(need.fits, hosts)):
                hint = _misspelt(need.resources, (node.resources for node in self._network.nodes))
                return f"not enough capacity: {self._lack(name, need, hosts)}{hint}"
        return None

    def _lack(self, name: str, need: Need, hosts: Sequence[Node]) -> str:
        """What none of the nodes that suit a function has free for it."""
        requires = self._scenario.functions[name].requires
        tagged = f" with {named_tags(requires)}" if requires else ""
        if not any(fits(node, need.load) for node in hosts):
            free = max(0.0, *(node.capacity - node.used for node in hosts))
            return (
                f"function {name!r} needs {need.load:g} MHz on one cloudlet{tagged}, "
                f"and the most that is free is {free:g} MHz"
            )
        short = [[needed for needed, _ in _shortages(node, need)] for node in hosts]
        everywhere = [needed for needed in short[0] if all(needed in each for each in short)]
        amounts = everywhere or list(dict.fromkeys(needed for each in short for needed in each))
        return (
            f"no node{tagged} has {listing(amounts, 'and')} free{self._beside}, "
            f"which function {name!r} needs"
        )

    def _deadline_cause(self, application: Application) -> str | None:
        if application.deadline is None:
            return None
        rate = min(application.sources.values())
        sent = rate * min(self._gains(application))
        needs, nodes = chain_needs(self._scenario, application, rate), self._network.nodes
        load = max((need.load for need in needs), default=0.0)
        roomy = [node for node in nodes if fits(node, load)]
        in_functions = sum(self._scenario.functions[name].delay for name in application.chain)

        def delay(link: Link, sender: str) -> float:
            return link.delay or 0.0

        def delay_with_room(link: Link, sender: str) -> float:
            return link.delay or 0.0 if fits_link(link, sender, sent) else math.inf

        ways = [("", delay, list(nodes)), (" by way of a cloudlet that has room", delay, roomy)]
        for name, need in dict(zip(application.chain, needs, strict=True)).items():
            function = self._scenario.functions[name]
            if function.requires or function.resources:
                hosts = [node for node in nodes if suits(node, function) and need.fits(node)]
                ways.append((f" by way of a node that can run {name!r}", delay, hosts))
        if self._has_link_capacity:
            ways.append((" over the links that have room", delay_with_room, roomy))
        for way, length, hosts in ways:
            delays = self._delays(application.destination, length, hosts)
            slowest = max(application.sources, key=lambda source: delays.get(source, math.inf))
            least = delays.get(slowest, math.inf) + in_functions
            if least < math.inf and not meets_deadline(application, least):
                share = f" ({in_functions:g} of them in functions)" if in_functions else ""
                how = f"{share}{way}{way and self._beside}"
                return (
                    f"source {slowest!r} needs at least {least:.10g} ms{how}, "
                    f"and the deadline is {application.deadline:.10g}"
                )
        return None

    def _delays(
        self, destination: str, length: Callable[[Link, str], float], through: Sequence[Node]
    ) -> dict[str, float]:
        """From each node to the destination, by way of one of the nodes `through`."""
        network = self._network
        direct = least_distances(network, {destination: 0.0}, length)
        hosts = {node.id: direct[node.id] for node in through if node.id in direct}
        return direct if len(hosts) == len(direct) else least_distances(network, hosts, length)

    def _link_cause(self, application: Application) -> str | None:
        if not self._has_link_capacity:
            return None
        network, destination = self._network, application.destination
        gain, rates = min(self._gains(application)), _least_rates(application)
        for source in sorted(rates, key=lambda source: -rates[source])[:_MOST_TRACED]:
            sent = rates[source] * gain
            reaching = self._nodes_that_reach(destination, sent)
            if source not in reaching:
                beyond = hops_from(network, [source], avoiding=reaching)
                cut = [(a, b) for a in beyond for b in network.neighbours[a] if b in reaching]
                a, b = max(cut, key=lambda way: network.directions[way].free_from(way[0]))
                free = network.directions[a, b].free_from(a)
                return (
                    f"not enough link capacity: source {source!r} sends at least {sent:.6g}, "
                    f"and every path to {destination!r} has a narrower link; the widest of those, "
                    f"from {a!r} to {b!r}, has {free:.6g} free{self._beside}"
                )
            replies = sent * application.replies
            if replies and source not in self._nodes_that_reach(destination, sent, replies):
                return (
                    f"not enough link capacity: source {source!r} gets at least {replies:.6g} of "
                    f"replies, and no path from {destination!r} has room for them{self._beside}"
                )
        return None

    def _cut_cause(self, application: Application) -> str | None:
        """Streams of sum add up on the links out of any set of nodes: look at the least cut."""
        if application.aggregate != "sum" or not self._has_link_capacity:
            return None
        import networkx as nx

        gain = min(self._gains(application))
        # Whole numbers, as a flow in floats may end at the wrong cut.
        unit = gain * sum(application.sources.values()) / _CUT_UNITS
        if not unit > 0:
            return None
        links, graph, start = self._network.directions, nx.DiGraph(), object()
        graph.add_node(application.destination)
        for (a, b), link in links.items():
            graph.add_edge(a, b, capacity=round(min(link.free_from(a) / unit, 2 * _CUT_UNITS)))
        for source, rate in application.sources.items():
            graph.add_edge(start, source, capacity=round(rate * gain / unit))
        _, (behind, _) = nx.minimum_cut(graph, start, application.destination)
        cut = [(a, b) for a, b in links if a in behind and b not in behind]
        senders = [source for source in application.sources if source in behind]
        sent = gain * sum(application.sources[source] for source in senders)
        free = sum(links[a, b].free_from(a) for a, b in cut)
        if sent <= free + len(cut) * CAPACITY_ROUNDING:
            return None
        named = listing([f"from {a!r} to {b!r}" for a, b in cut], "and", most=_MOST_NAMED)
        return (
            f"not enough link capacity: {counted(len(senders), 'source')} must send at least "
            f"{sent:.10g} over {counted(len(cut), 'link')} with {free:.6g} free in all ({named})"
        )

    def _nodes_that_reach(
        self, destination: str, rate: float, replies: float = 0.0
    ) -> dict[str, float]:
        def length(link: Link, sender: str) -> float:
            receiver = link.ends[link.ends[0] == sender]
            has_room = fits_link(link, sender, rate) and fits_link(link, receiver, replies)
            return 0.0 if has_room else math.inf

        return least_distances(self._network, {destination: 0.0}, length)


def _misspelt(wanted: Collection[str], offered: Iterable[Iterable[str]]) -> str:
    """A hint, if a tag or a resource that no node has is like one that some have."""
    known = dict.fromkeys(name for names in offered for name in names)
    others = [name for name in known if name not in wanted]
    likely = (nearest(name, others, cutoff=0.8) for name in wanted if name not in known)
    return next((f"; did you mean {name!r}?" for name in likely if name), "")


def _shortages(node: Node, need: Need) -> Iterator[tuple[str, float]]:
    """Each amount that the node lacks, in words, and how much of it is free."""
    if not fits(node, need.load):
        yield f"{need.load:.10g} MHz", max(node.capacity - node.used, 0.0)
    for name, amount in need.resources.items():
        if not fits_resource(node, name, amount):
            yield f"{amount:.10g} of {name}", node.resources.get(name, 0.0)


def _least_rates(application: Application) -> Mapping[str, float]:
    """For each source, the lowest rate of any stream that it is merged into."""
    if application.aggregate in ("sum", "max"):
        return application.sources
    return dict.fromkeys(application.sources, min(application.sources.values()))
