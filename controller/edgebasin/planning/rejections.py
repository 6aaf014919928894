"""Why an application was not admitted, in words that say what to change.

Each cause that is looked for here is a proof by itself that the application does not fit.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

from edgebasin.model.connectivity import hops_from, least_distances
from edgebasin.model.cost import (
    CAPACITY_ROUNDING,
    chain_gains,
    chain_loads,
    fits,
    fits_link,
    meets_deadline,
)
from edgebasin.model.ledger import loaded_network
from edgebasin.model.plans import Rejection
from edgebasin.model.problem import Application, Direction, Link, Network, Scenario
from edgebasin.support.messages import counted, listing

_MOST_NAMED = 5  # sources or links in one reason
_CUT_UNITS = 2**40
_MOST_TRACED = 4  # the fastest sources, whose ways are followed one by one


class Rejections:
    """Explains failures to plan beside slices that hold `load` MHz and send `link_load`."""

    def __init__(
        self,
        scenario: Scenario,
        load: Mapping[str, float] | None = None,
        link_load: Mapping[Direction, float] | None = None,
    ) -> None:
        self._scenario, self._load, self._link_load = scenario, load or {}, link_load or {}
        is_shared = any(self._load.values()) or any(self._link_load.values())
        self._beside = " beside the admitted applications" if is_shared else ""

    @cached_property
    def _network(self) -> Network:
        return loaded_network(self._scenario.network, self._load, self._link_load)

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
            self._cloudlet_cause(application, component)
            or self._deadline_cause(application)
            or self._link_cause(application)
        )

    def _not_found(self, application: Application) -> str:
        if application.deadline is None and not self._has_link_capacity:
            return (
                "not enough capacity: found no placement of the chain that fits the cloudlets' "
                "free MHz"
            )
        limits = "the cloudlets and links" if self._has_link_capacity else "the cloudlets"
        reason = f"found no tree that fits {limits}{self._beside}"
        if application.deadline is not None:
            reason += f" and meets the deadline of {application.deadline:g} ms"
        return reason

    def _gains(self, application: Application) -> list[float]:
        return chain_gains(self._scenario.functions[name] for name in application.chain)

    def _cloudlet_cause(self, application: Application, component: Mapping[str, int]) -> str | None:
        loads = chain_loads(self._scenario, application, max(_least_rates(application).values()))
        cloudlets = [node for node in self._network.nodes if node.id in component and node.capacity]
        if loads and not cloudlets:
            destination = application.destination
            return f"no capacity: no cloudlet is connected to the destination {destination!r}"
        for name, needed in zip(application.chain, loads, strict=True):
            if needed and not any(fits(node, needed) for node in cloudlets):
                free = max(0.0, *(node.capacity - node.used for node in cloudlets))
                return (
                    f"not enough capacity: function {name!r} needs {needed:g} MHz on one cloudlet, "
                    f"and the most that is free is {free:g} MHz"
                )
        return None

    def _deadline_cause(self, application: Application) -> str | None:
        if application.deadline is None:
            return None
        rate = min(application.sources.values())
        sent = rate * min(self._gains(application))
        load = max([0, *chain_loads(self._scenario, application, rate)])
        in_functions = sum(self._scenario.functions[name].delay for name in application.chain)

        def delay(link: Link, sender: str) -> float:
            return link.delay or 0.0

        def delay_with_room(link: Link, sender: str) -> float:
            return link.delay or 0.0 if fits_link(link, sender, sent) else math.inf

        ways = [("", delay, 0.0), (" by way of a cloudlet that has room", delay, load)]
        if self._has_link_capacity:
            ways.append((" over the links that have room", delay_with_room, load))
        for way, length, needed in ways:
            delays = self._delays(application.destination, length, needed)
            slowest = max(application.sources, key=lambda source: delays.get(source, math.inf))
            least = delays.get(slowest, math.inf) + in_functions
            if least < math.inf and not meets_deadline(application, least):
                share = f" ({in_functions:g} of them in functions)" if in_functions else ""
                how = f"{way}{way and self._beside}{share}"
                return (
                    f"source {slowest!r} needs at least {least:.10g} ms{how}, "
                    f"and the deadline is {application.deadline:.10g}"
                )
        return None

    def _delays(
        self, destination: str, length: Callable[[Link, str], float], load: float
    ) -> dict[str, float]:
        """From each node to the destination, through a cloudlet on which `load` fits."""
        network = self._network
        direct = least_distances(network, {destination: 0.0}, length)
        hosts = {name: delay for name, delay in direct.items() if fits(network.by_id[name], load)}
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

    def _nodes_that_reach(self, destination: str, rate: float) -> dict[str, float]:
        return least_distances(
            self._network,
            {destination: 0.0},
            lambda link, sender: 0.0 if fits_link(link, sender, rate) else math.inf,
        )


def _least_rates(application: Application) -> Mapping[str, float]:
    """For each source, the lowest rate of any stream that it is merged into."""
    if application.aggregate in ("sum", "max"):
        return application.sources
    return dict.fromkeys(application.sources, min(application.sources.values()))
