"""Giving each source of a transparent slice its instances, and keeping them through new plans.

A function may hold state about a connection. So an instance belongs to no one generation: a new
deployment takes over those of the old one that are still in the right place, with their sources.
"""

import itertools
import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace

from edgebasin.control.steering.deployment import Deployment, Stage
from edgebasin.control.steering.pipeline import wire_label
from edgebasin.model.cost import instance_count
from edgebasin.model.problem import PLACEHOLDER, Application, Function
from edgebasin.support.messages import listing


def continues(old: Application, new: Application) -> bool:
    """Whether packets of the new application could pass any mixture of the two's instances."""
    same = (old.chain, old.port, old.protocol) == (new.chain, new.port, new.protocol)
    return same and old.is_transparent and new.is_transparent


def _rates_into(deployment: Deployment) -> list[dict[str, float]]:
    """For each stage, what each of its sources sends it."""
    rates: list[dict[str, float]] = [{} for _ in deployment.stages]
    for source, rate in deployment.application.sources.items():
        for leg in deployment.legs(source):
            if not leg.is_link:
                rates[leg.place][source] = rate
                rate *= deployment.functions[deployment.stages[leg.place].function].ratio
    return rates


def _by_station(deployment: Deployment, stage: Stage) -> dict[int, str]:
    """The stage's wire for each source, whose node may have another name in the next plan."""
    present = {deployment.hosts[source].station: stage.wire_of(source) for source in stage.pins}
    return {**stage.reserved, **present}


def _identity(deployment: Deployment, stage: Stage) -> object:
    station = deployment.hosts[stage.node].station
    return station, stage.position, stage.program, stage.options, stage.shaping


def _spread(
    rates: Mapping[str, float], wires: list[str], kept: Mapping[str, str]
) -> dict[str, int]:
    """The fastest of the other sources first, each to the instance with the least so far."""
    pins, loads = {source: wires.index(wire) for source, wire in kept.items()}, [0.0] * len(wires)
    for source in sorted(rates, key=lambda each: (each not in kept, -rates[each])):
        loads[pins.setdefault(source, loads.index(min(loads)))] += rates[source]
    return pins


def _kept_pins(
    new: Deployment, rates: Mapping[str, float], old: Deployment, before: Stage
) -> dict[str, str]:
    """A source leaves its instance only if its own rate has outgrown it."""
    wires, function = _by_station(old, before), new.functions[before.function]
    was = {old.hosts[source].station: rate for source, rate in old.application.sources.items()}
    stations = {source: new.hosts[source].station for source in rates}
    grown = {s for s in rates if new.application.sources[s] > was.get(stations[s], math.inf)}
    kept, loads = {}, dict.fromkeys(before.wires, 0.0)
    for source in sorted(rates, key=grown.__contains__):
        if wire := wires.get(stations[source]):
            fits = not loads[wire] or _fits(function, loads[wire] + rates[source])
            if fits or source not in grown:
                kept[source] = wire
                loads[wire] += rates[source]
    return kept


def _fits(function: Function, rate: float) -> bool:
    return instance_count(function, rate) <= 1


def _take_over(
    new: Deployment, stage: Stage, rates: Mapping[str, float], old: Deployment, free: list[Stage]
) -> tuple[Stage, dict[str, str]] | None:
    """Remove the stage's predecessor from `free`, and return it with the pins that stay."""
    alike = [each for each in free if _identity(old, each) == _identity(new, stage)]
    if not alike:
        return None
    choices = [(each, _kept_pins(new, rates, old, each)) for each in alike]
    best = max(choices, key=lambda choice: len(choice[1]))
    free.remove(best[0])
    return best


def pin(new: Deployment, old: Deployment | None, absent: Container[int] = ()) -> Deployment:
    """The transparent deployment with its instances named, and each source pinned to them.

    `absent` has the stations of sources that cannot be served now. Their instances wait for them.
    """
    fresh = (wire_label(new.generation, number) for number in itertools.count())
    free = list(old.stages) if old and continues(old.application, new.application) else []
    stages, load = [], dict(new.load)
    for stage, rates in zip(new.stages, _rates_into(new), strict=True):
        function = new.functions[stage.function]
        is_delayed = function.delay and function.program == PLACEHOLDER
        stage = replace(stage, shaping={"delay": function.delay} if is_delayed else {})
        kept: dict[str, str] = {}
        if old and (found := _take_over(new, stage, rates, old, free)):
            before, kept = found
            reserved = {s: wire for s, wire in _by_station(old, before).items() if s in absent}
            stage = replace(stage, port=before.port, wires=before.wires, reserved=reserved)
        taken = {*kept.values(), *stage.reserved.values()}
        busy = [wire for wire in stage.wires if wire in taken]
        spare = itertools.chain((wire for wire in stage.wires if wire not in taken), fresh)
        wires = [*busy, *itertools.islice(spare, max(0, stage.instances - len(busy)))]
        if extra := len(wires) - stage.instances:
            load[stage.node] = load.get(stage.node, 0.0) + extra * function.demand
        pins = _spread(rates, wires, kept)
        stages.append(replace(stage, instances=len(wires), wires=tuple(wires), pins=pins))
    return replace(new, stages=tuple(stages), load=load)


def overloads(deployment: Deployment) -> Iterator[str]:
    """Where pinning gives an instance more than its function's throughput."""
    if not deployment.application.is_transparent:
        return
    for stage, rates in zip(deployment.stages, _rates_into(deployment), strict=True):
        function = deployment.functions[stage.function]
        for instance in sorted(set(stage.pins.values())):
            own = {
                deployment.source_name(s): r for s, r in rates.items() if stage.pins[s] == instance
            }
            if not _fits(function, total := sum(own.values())):
                who = f"sources {listing(list(own), 'and')} together send"
                yield (
                    f"{who if len(own) > 1 else f'source {next(iter(own))} alone sends'} {total:g}"
                    f" to one instance of {stage.function}, which handles {function.throughput:g};"
                    " a source cannot be shared among instances"
                )


def lost_state(old: Deployment, new: Deployment) -> Iterator[str]:
    """Each function at which some source has had to change its instance."""
    before = {
        (stage.position, stage.function, station): (stage.node, wire)
        for stage in old.stages
        for station, wire in _by_station(old, stage).items()
    }
    for stage in new.stages:
        moved: dict[str, list[str]] = {}
        for source in stage.pins:
            was = before.get((stage.position, stage.function, new.hosts[source].station))
            if was and was[1] != stage.wire_of(source):
                moved.setdefault(was[0], []).append(new.source_name(source))
        for node, sources in moved.items():
            what = f"was restarted on {node}"
            if node != stage.node:
                what = f"had to move from {node} to {stage.node}"
            yield (
                f"{stage.function} {what}, and has lost its state:"
                f" connections from {listing(sources, 'and')} may break"
            )
