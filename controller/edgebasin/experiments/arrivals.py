"""Applications that arrive one by one, hold their resources for a time, and leave."""

import heapq
import math
import random
from dataclasses import dataclass, replace

from edgebasin.model.cost import Usage, slice_usage, usage_cost
from edgebasin.model.ledger import Ledger
from edgebasin.model.plans import Cost, Plan
from edgebasin.model.problem import Direction, Scenario
from edgebasin.planning import api

Sample = dict[str, float]

_SAMPLES = 50


@dataclass(frozen=True)
class Arrivals:
    """Applications that come and go at random, instead of being planned all at once."""

    rate: float  # of a Poisson process, for each unit of time
    holding_time: float  # the mean of an exponential distribution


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
    ledger = Ledger()
    running: dict[str, Usage] = {}
    peak_link_load: dict[Direction, float] = {}
    departures: list[tuple[float, str]] = []
    plans: list[Plan] = []
    timeline: list[Sample] = []
    now, admitted, total = 0.0, 0, len(scenario.applications)
    for arrived, application in enumerate(scenario.applications, 1):
        now += generator.expovariate(arrivals.rate)
        leaves = now + generator.expovariate(1 / arrivals.holding_time)
        while departures and departures[0][0] <= now:
            ledger = ledger.minus(running.pop(heapq.heappop(departures)[1]))
        alone = replace(scenario, network=ledger.on(scenario.network), applications=(application,))
        plans.append(api.plan(alone, algorithm, seed=seed + arrived, time_limit=time_limit))
        for slice in plans[-1].slices:
            admitted += 1
            running[application.name] = usage = slice_usage(scenario, application, slice)
            ledger = ledger.plus(usage)
            for way in usage.link_load:
                peak_link_load[way] = max(ledger.link_load[way], peak_link_load.get(way, 0.0))
            heapq.heappush(departures, (leaves, application.name))
        if arrived % math.ceil(total / _SAMPLES) == 0 or arrived == total:
            timeline.append(
                {
                    "time": now,
                    "arrived": arrived,
                    "running": len(running),
                    "acceptance": admitted / arrived,
                    "running_cost": usage_cost(scenario, [*running.values()]).total,
                }
            )
    cost = Cost(
        math.fsum(plan.cost.compute for plan in plans),
        math.fsum(plan.cost.transfer for plan in plans),
        math.fsum(plan.cost.balance for plan in plans),
    )
    slices = tuple(slice for plan in plans for slice in plan.slices)
    rejected = tuple(rejection for plan in plans for rejection in plan.rejected)
    return Plan(algorithm, cost, slices, rejected), timeline, peak_link_load
