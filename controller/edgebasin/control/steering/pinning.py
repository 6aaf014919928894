"""Giving each source of a transparent slice its instances, and keeping them through new plans.

A function may hold state about a connection. So an instance belongs to no one generation: a new
deployment takes over those of the old one that are still in the right place, with their sources.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace

from edgebasin.cloudlet.programs.inline_programs import BUILT_IN
from edgebasin.cloudlet.protocol.addresses import instance_network, loop_address
from edgebasin.control.discovery.view import View
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.pipeline import instance_label
from edgebasin.control.steering.stages import InlineFunction
from edgebasin.model.cost import instance_count
from edgebasin.model.problem import Application, Function
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import listing


def continues(old: Application, new: Application) -> bool:
    """Whether packets of the new application could pass any mixture of the two's instances."""
    same = (old.chain, old.port, old.protocol) == (new.chain, new.port, new.protocol)
    return same and old.is_transparent and new.is_transparent


def _both_ways(application: Application) -> dict[str, float]:
    return {node: rate * (1 + application.replies) for node, rate in application.sources.items()}


def _rates_into(deployment: Deployment) -> Iterable[tuple[InlineFunction, dict[str, float]]]:
    """Each inline stage, with the rate of each of its sources there, and of their replies."""
    stages = deployment.inline_stages
    rates: dict[int, dict[str, float]] = {place: {} for place in stages}
    for source, rate in _both_ways(deployment.application).items() if stages else ():
        for leg in deployment.legs(source):
            if not leg.is_link:
                rates[leg.place][source] = rate
                rate *= deployment.functions[stages[leg.place].function].ratio
    return zip(stages.values(), rates.values(), strict=True)


def _by_station(deployment: Deployment, stage: InlineFunction) -> dict[int, str]:
    """The MAC of each source's instance, by station: its node may have another name next time."""
    present = {deployment.hosts[source].station: stage.mac_of(source) for source in stage.pins}
    return {**stage.reserved, **present}


def _identity(deployment: Deployment, stage: InlineFunction) -> object:
    station = deployment.hosts[stage.node].station
    return station, stage.position, stage.program, stage.options, stage.shaping, stage.server


def _spread(rates: Mapping[str, float], macs: list[str], kept: Mapping[str, str]) -> dict[str, int]:
    """The fastest of the other sources first, each to the instance with the least so far."""
    pins, loads = {source: macs.index(mac) for source, mac in kept.items()}, [0.0] * len(macs)
    for source in sorted(rates, key=lambda each: (each not in kept, -rates[each])):
        loads[pins.setdefault(source, loads.index(min(loads)))] += rates[source]
    return pins


def _kept_pins(
    new: Deployment, rates: Mapping[str, float], old: Deployment, before: InlineFunction
) -> dict[str, str]:
    """A source leaves its instance only if its own declared rate has outgrown it."""
    macs, function = _by_station(old, before), new.functions[before.function]
    was = {old.hosts[source].station: rate for source, rate in _both_ways(old.requested).items()}
    stations = {source: new.hosts[source].station for source in rates}
    asked = _both_ways(new.requested)
    grown = {s for s in rates if asked[s] > was.get(stations[s], math.inf)}
    kept, loads = {}, dict.fromkeys(before.macs, 0.0)
    for source in sorted(rates, key=grown.__contains__):
        if mac := macs.get(stations[source]):
            fits = not loads[mac] or _fits(function, loads[mac] + rates[source])
            if fits or source not in grown:
                kept[source] = mac
                loads[mac] += rates[source]
    return kept


def _fits(function: Function, rate: float) -> bool:
    return instance_count(function, rate) <= 1


def free_addresses(
    new: Deployment, installed: Iterable[Deployment], hosts: Container[str], service_address: str
) -> Iterator[str]:
    """Addresses for new instances that translate. Raises EdgebasinError when there are no more.

    `hosts` has the addresses of hosts. Slices to another port or sink cannot be mixed up with it.
    """
    taken = {service_address, loop_address(service_address)}
    for other in installed:
        if other.name == new.name or other.shares_a_service_with(new):
            taken.update(ip for s in other.inline_stages.values() for ip in s.addresses.values())
    network = instance_network(service_address)
    yield from (ip for ip in map(str, [*network.hosts()][::-1]) if not (ip in taken or ip in hosts))
    raise EdgebasinError(f"{network} has no address left for another instance that translates")


def pin(
    new: Deployment,
    old: Deployment | None,
    absent: Container[int] = (),
    addresses: Iterable[str] = (),
) -> Deployment:
    """The transparent deployment with its instances named, and each source pinned to them.

    `absent` has the stations of sources that cannot be served now. Their instances wait for them.
    New instances that translate take their own from `addresses`.
    """
    unused = iter(addresses)
    # Sources that have left a translating instance together cannot be told apart again.
    groups = {source: source for source in new.application.sources}
    regrouped: set[str] = set()
    fresh = (instance_label(new.generation, number) for number in itertools.count())
    old = old if old and continues(old.application, new.application) else None
    free = list(old.inline_stages.values()) if old else []
    stages, load = [], dict(new.load)
    for stage, rates in _rates_into(new):
        kept: dict[str, str] = {}
        if old and (alike := [e for e in free if _identity(old, e) == _identity(new, stage)]):
            choices = [(each, _kept_pins(new, rates, old, each)) for each in alike]
            before, kept = max(choices, key=lambda choice: len(choice[1]))
            free.remove(before)
            reserved = {s: mac for s, mac in _by_station(old, before).items() if s in absent}
            stage = replace(stage, port=before.port, macs=before.macs, reserved=reserved)
            stage = replace(stage, addresses=before.addresses)
        # A group stays where its old members are, and those who join it follow.
        held = {groups[s]: kept[s] for s in sorted(kept, key=lambda each: each not in regrouped)}
        taken = {*held.values(), *stage.reserved.values()}
        busy = [mac for mac in stage.macs if mac in taken]
        spare = itertools.chain((mac for mac in stage.macs if mac not in taken), fresh)
        macs = [*busy, *itertools.islice(spare, max(0, stage.instances - len(busy)))]
        if extra := len(macs) - stage.instances:
            demand = new.functions[stage.function].demand
            load[stage.node] = load.get(stage.node, 0.0) + extra * demand
        totals: defaultdict[str, float] = defaultdict(float)
        for source, rate in rates.items():
            totals[groups[source]] += rate
        places = _spread(totals, macs, held)
        pins = {source: places[groups[source]] for source in rates}
        if stage.server:
            own = {mac: stage.addresses.get(mac) or next(unused) for mac in macs}
            stage = replace(stage, addresses=own)
            groups |= {source: macs[place] for source, place in pins.items()}
            regrouped.update(s for s in pins if kept.get(s) != groups[s])
        stages.append(replace(stage, instances=len(macs), macs=tuple(macs), pins=pins))
    return replace(new, stages=tuple(stages), load=load)


def _shares_queue(stage: InlineFunction, view: View) -> bool:
    cloudlet = view.cloudlets.get(stage.node)
    return bool(cloudlet and cloudlet.enforces) and stage.program in BUILT_IN


def overloads(deployment: Deployment, view: View) -> Iterator[str]:
    """Where pinning gives an instance more than its function's throughput.

    With enforced capacity, any free instance of a built-in program serves a packet.
    """
    for stage, rates in _rates_into(deployment):
        if _shares_queue(stage, view):
            continue
        function = deployment.functions[stage.function]
        for instance in sorted(set(stage.pins.values())):
            own = {
                deployment.source_name(s): r for s, r in rates.items() if stage.pins[s] == instance
            }
            if not _fits(function, total := sum(own.values())):
                who = f"sources {listing(list(own), 'and')} together send"
                counted = ", replies included," * bool(deployment.application.replies)
                what, stages = "a source", deployment.inline_stages.values()
                if any(each.server and each.position < stage.position for each in stages):
                    what = "what one instance has translated"
                yield (
                    f"{who if len(own) > 1 else f'source {next(iter(own))} alone sends'} {total:g}"
                    f"{counted} to one instance of {stage.function}, which handles"
                    f" {function.throughput:g}; {what} cannot be shared among instances"
                )


def lost_state(old: Deployment, new: Deployment) -> Iterator[str]:
    """Each function at which some source has had to change its instance."""
    before = {
        (stage.position, stage.function, station): (stage.node, mac)
        for stage in old.inline_stages.values()
        for station, mac in _by_station(old, stage).items()
    }
    for stage in new.inline_stages.values():
        moved: dict[str, list[str]] = {}
        for source in stage.pins:
            was = before.get((stage.position, stage.function, new.hosts[source].station))
            if was and was[1] != stage.mac_of(source):
                moved.setdefault(was[0], []).append(new.source_name(source))
        for node, sources in moved.items():
            what = f"was restarted on {node}"
            if node != stage.node:
                what = f"had to move from {node} to {stage.node}"
            yield (
                f"{stage.function} {what}, and has lost its state:"
                f" connections from {listing(sources, 'and')} may break"
            )
