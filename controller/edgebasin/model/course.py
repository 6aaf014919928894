"""How a schedule's value, cost and utilisation go over time."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from edgebasin.model.cost import link_utilisations, plan_usages, usage_cost
from edgebasin.model.ledger import Loading
from edgebasin.model.plans import Schedule
from edgebasin.model.problem import Direction, Network, Scenario
from edgebasin.model.timelines import Occupancy, added_cost, in_order

SAMPLES, FULLEST = 100, 3
CLOUDLETS, LINKS = "cloudlets", "links"

Sample = dict[str, float | None]
_Amounts = Iterator[tuple[str, float]]


@dataclass(frozen=True)
class Course:
    """A schedule, followed from the first arrival to the last."""

    samples: list[Sample]  # just after evenly spaced arrivals, those of the warm-up too
    costs: dict[str, float]  # what each admitted application added
    # After the warm-up:
    utilisation: dict[str, float]  # of all cloudlets, links and each named resource, on average
    peak_link_load: dict[Direction, float]
    resources: dict[str, float]  # the mean utilisation of each single one that slices took from

    @property
    def fullest(self) -> dict[str, float]:
        """The fullest `resources`. One large node, such as a cloud, hides them in the total."""
        return dict(heapq.nlargest(FULLEST, self.resources.items(), key=lambda each: each[1]))


def follow(scenario: Scenario, schedule: Schedule) -> Course:
    """The course of a valid schedule."""
    network, warm_up, arrivals = scenario.network, schedule.warm_up, in_order(scenario.applications)
    names = (each.application for each in schedule.slices)
    usages = dict(zip(names, plan_usages(scenario, schedule.slices), strict=True))
    first, last = (max(arrivals[at].start, warm_up) if arrivals else 0.0 for at in (0, -1))
    shares, occupancy = _Shares(network), Occupancy()
    course = Course([], {}, {}, {}, {})
    held: list[tuple[Loading, float]] = []  # each with the share of the time that it is there
    measured = admitted = 0
    value = cost = 0.0
    for arrived, application in enumerate(arrivals, 1):
        occupancy.advance(now := application.start)
        is_first_measured = now >= warm_up and not measured
        measured += now >= warm_up
        if usage := usages.get(application.name):
            course.costs[application.name] = added_cost(scenario, occupancy.ledger, usage).total
            occupancy.admit(application, usage)
            stay = max(min(application.end, last) - max(now, first), 0.0)
            part = stay / (last - first) if last > first else float(application.end > last)
            held.append((usage, part))
            if measured:
                admitted += 1
                value += application.value
                cost += course.costs[application.name]
        ledger, peaks = occupancy.ledger, course.peak_link_load
        if measured:
            for way in ledger.link_load if is_first_measured else usage.link_load if usage else ():
                peaks[way] = max(ledger.link_load[way], peaks.get(way, 0.0))
        if arrived % math.ceil(len(arrivals) / SAMPLES) == 0 or arrived == len(arrivals):
            present, running = shares.of(_taken(network, ledger)), occupancy.usages
            fullest = link_utilisations(network, ledger.link_load).values()
            course.samples.append(
                {
                    "time": now,
                    "arrived": arrived,
                    "running": len(running),
                    "admitted": len(course.costs),
                    "acceptance": admitted / measured if measured else None,
                    "value": value,
                    "cost": cost,
                    "running_cost": usage_cost(scenario, running).total,
                    "cloudlet_utilisation": present.get(CLOUDLETS),
                    "link_utilisation": present.get(LINKS),
                    "link_utilisation_max": max(fullest, default=0.0) if LINKS in present else None,
                }
            )
    taken = ((k, amount * part) for each, part in held for k, amount in _taken(network, each))
    course.utilisation.update(shares.of(taken))
    course.resources.update(_mean_shares(network, held))
    return course


def _mean_shares(network: Network, held: Iterable[tuple[Loading, float]]) -> dict[str, float]:
    shares: dict[str, float] = {}

    def add(name: str, amount: float, has: float | None, used: float = 0.0) -> None:
        if amount and has:
            shares[name] = shares.get(name, used / has) + amount / has

    for taker, part in held:
        for id, load in taker.load.items():
            add(f"MHz on {id}", load * part, network.by_id[id].capacity, network.by_id[id].used)
        for (id, name), amount in taker.resources.items():
            add(f"{name} on {id}", amount * part, network.by_id[id].resources.get(name))
        for way, rate in taker.link_load.items():
            if has := (link := network.directions[way]).capacity:
                add(f"link {way[0]} -> {way[1]}", rate * part, has, has - link.free_from(way[0]))
    return shares


def _named(name: str) -> str:
    return f"resource {name}" if name in (CLOUDLETS, LINKS) else str(name)


def _taken(network: Network, taker: Loading) -> _Amounts:
    links = network.directions
    yield CLOUDLETS, sum(taker.load.values())
    yield LINKS, sum(rate for way, rate in taker.link_load.items() if links[way].capacity)
    yield from ((_named(name), amount) for (_, name), amount in taker.resources.items())


def _totals(amounts: Iterable[tuple[str, float]]) -> defaultdict[str, float]:
    totals = defaultdict[str, float](float)
    for kind, amount in amounts:
        totals[kind] += amount
    return totals


class _Shares:
    """The share of each kind of resource that is in use, with what others have `used`."""

    def __init__(self, network: Network) -> None:
        nodes = network.nodes
        links = [(way[0], link) for way, link in network.directions.items() if link.capacity]
        self._has = {
            CLOUDLETS: sum(node.capacity for node in nodes),
            LINKS: sum(link.capacity or 0.0 for _, link in links),
        } | _totals((_named(k), amount) for node in nodes for k, amount in node.resources.items())
        self._used = [
            (CLOUDLETS, sum(min(node.used, node.capacity) for node in nodes)),
            (LINKS, self._has[LINKS] - sum(link.free_from(sender) for sender, link in links)),
        ]

    def of(self, taken: Iterable[tuple[str, float]]) -> dict[str, float]:
        used = _totals([*self._used, *taken])
        return {kind: max(used[kind] / has, 0.0) for kind, has in self._has.items() if has}
