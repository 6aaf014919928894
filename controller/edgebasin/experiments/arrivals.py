"""Applications that arrive one by one, hold their resources for a time, and leave."""

import heapq
import math
import random
from collections import defaultdict
from dataclasses import dataclass, replace

from edgebasin.model.cost import Usage, loaded_network, slice_usage, usage_cost
from edgebasin.model.plans import Cost, Plan
from edgebasin.model.problem import Direction, Network, Scenario
from edgebasin.planning import api

Sample = dict[str, float]

_SAMPLES = 50


@dataclass(frozen=True)
class Arrivals:
    """Applications that come and go at random, instead of being planned all at once."""

    rate: float  # of a Poisson process, for each unit of time
    holding_time: float  # the mean of an exponential distribution


class _Running:
    """The applications that are running, and the highest link loads that they have reached."""

    def __init__(self, network: Network) -> None:
        self._idle = network
        self._nodes = dict(network.by_id)
        self._loads: dict[str, dict[str, float]] = defaultdict(dict)
        self._link_loads: dict[Direction, dict[str, float]] = defaultdict(dict)
        self._link_load: dict[Direction, float] = {}
        self._has_link_capacity = any(link.capacity is not None for link in network.links)
        self.usages: dict[str, Usage] = {}
        self.peak_link_load: dict[Direction, float] = {}

    def network(self) -> Network:
        network = Network(tuple(self._nodes.values()), self._idle.links)
        return loaded_network(network, {}, self._link_load) if self._has_link_capacity else network

    def admit(self, name: str, usage: Usage) -> None:
        self.usages[name] = usage
        for node, mhz in usage.load.items():
            self._loads[node][name] = mhz
        for direction, rate in usage.link_load.items():
            self._link_loads[direction][name] = rate
        self._refresh(usage)

    def release(self, name: str) -> None:
        usage = self.usages.pop(name)
        for node in usage.load:
            del self._loads[node][name]
        for direction in usage.link_load:
            del self._link_loads[direction][name]
        self._refresh(usage)

    def _refresh(self, usage: Usage) -> None:
        # Summed afresh, so that no rounding is left behind by those who have gone.
        for id in usage.load:
            idle = self._idle.by_id[id]
            used = min(idle.capacity, idle.used + math.fsum(self._loads[id].values()))
            self._nodes[id] = replace(idle, used=used)
        for direction in usage.link_load:
            self._link_load[direction] = rate = math.fsum(self._link_loads[direction].values())
            self.peak_link_load[direction] = max(rate, self.peak_link_load.get(direction, 0.0))


def simulate(
    scenario: Scenario,
    algorithm: str,
    arrivals: Arrivals,
    seed: int = 0,
    time_limit: float | None = None,
) -> tuple[Plan, list[Sample], dict[Direction, float]]:
    """Plan each application on arrival, against the load of that moment; none is ever moved.

    Returns every decision, with each admission charged the cost that it added; the state after
    evenly spaced arrivals; and the highest load that each link has had. Every algorithm meets the
    same arrivals and holding times.
    """
    generator = random.Random(f"arrivals {seed}")
    state = _Running(scenario.network)
    departures: list[tuple[float, str]] = []
    plans: list[Plan] = []
    timeline: list[Sample] = []
    now, admitted, total = 0.0, 0, len(scenario.applications)
    for arrived, application in enumerate(scenario.applications, 1):
        now += generator.expovariate(arrivals.rate)
        leaves = now + generator.expovariate(1 / arrivals.holding_time)
        while departures and departures[0][0] <= now:
            state.release(heapq.heappop(departures)[1])
        alone = replace(scenario, network=state.network(), applications=(application,))
        plans.append(api.plan(alone, algorithm, seed=seed + arrived, time_limit=time_limit))
        for slice in plans[-1].slices:
            admitted += 1
            state.admit(application.name, slice_usage(scenario, application, slice))
            heapq.heappush(departures, (leaves, application.name))
        if arrived % math.ceil(total / _SAMPLES) == 0 or arrived == total:
            running = list(state.usages.values())
            timeline.append(
                {
                    "time": now,
                    "arrived": arrived,
                    "running": len(running),
                    "acceptance": admitted / arrived,
                    "running_cost": usage_cost(scenario, running).total,
                }
            )
    cost = Cost(
        math.fsum(plan.cost.compute for plan in plans),
        math.fsum(plan.cost.transfer for plan in plans),
        math.fsum(plan.cost.balance for plan in plans),
    )
    slices = tuple(slice for plan in plans for slice in plan.slices)
    rejected = tuple(rejection for plan in plans for rejection in plan.rejected)
    return Plan(algorithm, cost, slices, rejected), timeline, state.peak_link_load
