"""Applications that arrive and leave: their order, and what those that are there hold."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count

from edgebasin.model.cost import Usage, compute_cost, imbalance
from edgebasin.model.ledger import Ledger
from edgebasin.model.plans import Cost
from edgebasin.model.problem import Application, Scenario

TIME_ROUNDING = 1e-9  # s; so that 0.1 + 0.2 and 0.3 are the same instant


def is_timeline(scenario: Scenario) -> bool:
    """Whether any application has a `start` or a `duration`."""
    return any(each.start or each.duration is not None for each in scenario.applications)


def in_order(applications: Iterable[Application]) -> list[Application]:
    """In the order of arrival. Ties stay as they are listed."""
    return sorted(applications, key=lambda each: each.start)


def measured(scenario: Scenario, warm_up: float) -> list[Application]:
    """The applications that arrive after the warm-up, which alone count in a run's figures."""
    return [each for each in scenario.applications if each.start >= warm_up]


class Occupancy:
    """The slices that run at one instant, which only moves forward."""

    def __init__(self) -> None:
        self.ledger = Ledger()
        self._ends: list[tuple[float, int, Application, Usage]] = []
        self._numbers = count()

    @property
    def usages(self) -> list[Usage]:
        """What each running slice uses."""
        return [usage for *_, usage in self._ends]

    def admit(self, application: Application, usage: Usage) -> None:
        """Hold `usage` until the application's end."""
        self.ledger = self.ledger.plus(usage)
        heapq.heappush(self._ends, (application.end, next(self._numbers), application, usage))

    def advance(self, time: float) -> list[Application]:
        """Release and return those that leave by `time`, that instant included, in their order."""
        left = []
        while self._ends and self._ends[0][0] <= time + TIME_ROUNDING:
            left.append(heapq.heappop(self._ends))
        self.ledger = self.ledger.minus(*(usage for *_, usage in left))
        return [application for _, _, application, _ in left]


def replay(
    scenario: Scenario, usages: Mapping[str, Usage]
) -> Iterator[tuple[Application, Usage | None, Occupancy]]:
    """Each arrival, what it uses if `usages` admits it, and what runs as it arrives."""
    occupancy = Occupancy()
    for application in in_order(scenario.applications):
        occupancy.advance(application.start)
        yield application, (usage := usages.get(application.name)), occupancy
        if usage:
            occupancy.admit(application, usage)


def added_cost(scenario: Scenario, ledger: Ledger, usage: Usage) -> Cost:
    """What a slice adds to the cost of those in the ledger."""
    nodes = scenario.network.by_id
    balance = math.fsum(
        imbalance(replace(nodes[name], used=nodes[name].used + ledger.load[name]), mhz)
        for name, mhz in usage.load.items()
    )
    compute = compute_cost(scenario.prices, scenario.network, usage.load)
    return Cost(compute, usage.transfer, scenario.prices.balance * balance)


def total_cost(costs: Iterable[Cost]) -> Cost:
    """Their sum, part by part."""
    parts = [(each.compute, each.transfer, each.balance) for each in costs]
    return Cost(*(math.fsum(each[part] for each in parts) for part in range(3)))
