"""Applications that arrive one by one, hold their resources for a time, and leave."""

import heapq
import math
import random
from collections import defaultdict
from dataclasses import dataclass, replace

from edgebasin.model.cost import Usage, slice_usage, usage_cost
from edgebasin.model.plans import Cost, Plan
from edgebasin.model.problem import Network, Scenario
from edgebasin.planning import api

Sample = dict[str, float]

_SAMPLES = 50


@dataclass(frozen=True)
class Arrivals:
    """Applications that come and go at random, instead of being planned all at once."""

    rate: float  # of a Poisson process, for each unit of time
    holding_time: float  # the mean of an exponential distribution


class _Cloudlets:
    """The network with the load of the applications that are running."""

    def __init__(self, network: Network) -> None:
        self._idle = network
        self._nodes = dict(network.by_id)
        self._loads: dict[str, dict[str, float]] = defaultdict(dict)
        self.running: dict[str, Usage] = {}

    def network(self) -> Network:
        return Network(tuple(self._nodes.values()), self._idle.links)

    def admit(self, name: str, usage: Usage) -> None:
        self.running[name] = usage
        for node, mhz in usage.load.items():
            self._loads[node][name] = mhz
            self._refresh(node)

    def release(self, name: str) -> None:
        for node in self.running.pop(name).load:
            del self._loads[node][name]
            self._refresh(node)

    def _refresh(self, id: str) -> None:
        # Summed afresh, so that no rounding is left behind by those who have gone.
        idle = self._idle.by_id[id]
        used = min(idle.capacity, idle.used + math.fsum(self._loads[id].values()))
        self._nodes[id] = replace(idle, used=used)


def simulate(
    scenario: Scenario,
    algorithm: str,
    arrivals: Arrivals,
    seed: int = 0,
    time_limit: float | None = None,
) -> tuple[Plan, list[Sample]]:
    """Plan each application on arrival, against the load of that moment; none is ever moved.

    Returns every decision, with each admission charged the cost that it added, and the state
    after evenly spaced arrivals. Every algorithm meets the same arrivals and holding times.
    """
    generator = random.Random(f"arrivals {seed}")
    cloudlets = _Cloudlets(scenario.network)
    departures: list[tuple[float, str]] = []
    plans: list[Plan] = []
    timeline: list[Sample] = []
    now, admitted, total = 0.0, 0, len(scenario.applications)
    for arrived, application in enumerate(scenario.applications, 1):
        now += generator.expovariate(arrivals.rate)
        leaves = now + generator.expovariate(1 / arrivals.holding_time)
        while departures and departures[0][0] <= now:
            cloudlets.release(heapq.heappop(departures)[1])
        alone = replace(scenario, network=cloudlets.network(), applications=(application,))
        plans.append(api.plan(alone, algorithm, seed=seed + arrived, time_limit=time_limit))
        for slice in plans[-1].slices:
            admitted += 1
            cloudlets.admit(application.name, slice_usage(scenario, application, slice))
            heapq.heappush(departures, (leaves, application.name))
        if arrived % math.ceil(total / _SAMPLES) == 0 or arrived == total:
            running = list(cloudlets.running.values())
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
    return Plan(algorithm, cost, slices, rejected), timeline
