"""Telling a slice's stages how to make each plain reading weigh the same. See `programs.plain`."""

import math
from collections.abc import Iterator
from dataclasses import replace

from edgebasin.cloudlet.programs import datagram_programs
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.stages import Aggregator, Stage

_HOLD = 1.0  # seconds for which a sink's batch waits for sensors that are slower than they declare
_LEAST_HOLD = 2  # periods of the aggregator's planned output


def _is_own(stage: Stage) -> bool:
    return not isinstance(stage, Aggregator) and stage.program not in datagram_programs.BUILT_IN


def _ratio(stage: Stage) -> float:
    """Of a built-in program, which spreads its readings over that many datagrams."""
    return float(stage.shaping.get("ratio", 1))


def _weighing(deployment: Deployment, way: list[int]) -> Iterator[tuple[int, Stage]]:
    """The stages before the way's last aggregator that give a datagram a weight, or carry one."""
    has_weights = False
    for place in way:
        stage = deployment.stages[place]
        if isinstance(stage, Aggregator) or _ratio(stage) != 1:
            has_weights = True
            yield place, replace(stage, weighs=True)
        elif has_weights and _is_own(stage):
            taken = deployment.stage_rate(stage) / deployment.functions[stage.function].ratio
            rate = taken * deployment.scale / stage.instances
            yield place, replace(stage, weighs=True, shaping={"rate": rate})


def weigh(deployment: Deployment) -> Deployment:
    """The deployment, with weights up to each stream's last aggregator and batches after it."""
    application, stages = deployment.application, list(deployment.stages)
    if application.aggregate == "sum":
        return deployment
    readings: dict[int, float] = {}  # the rate of them into each last aggregator
    spread: dict[int, float] = {}  # datagrams at the sink for each that it sends
    sizes = []  # of each stream into the sink: the readings that a datagram could stand for
    for source, rate in application.sources.items():
        way = [leg.place for leg in deployment.legs(source) if not leg.is_link]
        merges = [n for n, place in enumerate(way) if isinstance(stages[place], Aggregator)]
        if not merges:
            sizes.append(1 / math.prod(_ratio(stages[place]) for place in way))
            continue
        before, last, after = way[: merges[-1]], way[merges[-1]], way[merges[-1] + 1 :]
        for place, stage in _weighing(deployment, before):
            stages[place] = stage
        for stage in (stages[place] for place in before):
            if _is_own(stage) or stage.program in datagram_programs.DROPPING:
                rate *= deployment.functions[stage.function].ratio
        readings[last] = readings.get(last, 0.0) + rate
        spread[last] = math.prod(_ratio(stages[place]) for place in after)
    planned = {last: deployment.stage_rate(stages[last]) for last in readings}
    sizes += (readings[last] / planned[last] / spread[last] for last in readings)
    for last, rate in readings.items():
        # Where streams meet on a switch without an agent, the sink itself takes their mean.
        size = min(sizes) * spread[last] if application.aggregate == "avg" else rate / planned[last]
        batches = rate / size * deployment.scale
        hold = max(min(_HOLD, (application.deadline or math.inf) / 1000), _LEAST_HOLD / batches)
        options = {**stages[last].options, "batch": size, "batches": batches, "hold": hold}
        stages[last] = replace(stages[last], options=options)
    return replace(deployment, stages=tuple(stages))
