"""Whether, and at how many packets a second, a scenario can be emulated."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from edgebasin.cloudlet.programs.catalogue import commands_of
from edgebasin.cloudlet.programs.datagram_programs import BUILT_IN
from edgebasin.cloudlet.programs.inline_programs import NFTABLES
from edgebasin.cloudlet.stages.containers.store import unpack_all
from edgebasin.control.settings import DEFAULT_SCALE
from edgebasin.control.slices.registry import application_problems, function_problems
from edgebasin.emulation import kernel_limits
from edgebasin.emulation.network.blueprint import shaping
from edgebasin.model.connectivity import hops_from
from edgebasin.model.cost import chain_gains, instance_count
from edgebasin.model.problem import Application, Network, Scenario
from edgebasin.scenario.loading import load_scenario
from edgebasin.scenario.rate_steps import rate_steps
from edgebasin.scenario.recordings import recorded_values
from edgebasin.support.errors import EdgebasinError, InputError, Problem
from edgebasin.support.messages import quote, unknown
from edgebasin.support.rounding import significant
from edgebasin.support.timers import patience
from edgebasin.testbed import machine
from edgebasin.testbed.access import Detail

# Link crossings a second that two cores carry without loss on the userspace datapath, with room
# to spare. A visit to a process counts as several.
BUDGET = 40_000
_FEW_PORTS = 900  # beyond which the budget shrinks, as each packet costs time for every port
_PROCESS_VISIT = 3
_PROCESS_BYTES, _NODE_BYTES = 2 * 2**20, 8 * 2**20
_MOST_BYTES = 5 * 2**30  # above which built-in programs share a process, however much is free
MAX_DELAY = 1000  # ms, of one link
_HELD_CROSSING = 3  # the cost of a crossing that is delayed in user space
_READING_BYTES, _HEADER_BYTES = 130, 42  # about, unless padded; Ethernet, IPv4 and UDP
_FAULT_SCALE = 50.0  # closer packets, so that a short gap shows
_SLOWEST_SOURCE = 20.0  # packets a second, below which link rates are too coarse to judge
_ENOUGH_PACKETS = 100  # of the slowest source, beside which a run's edges count for little
_SHORTEST_RUN, _LONGEST_RUN, _LONGEST_STEPPING = 5, 20, 120  # seconds


def problems(scenario: Scenario) -> Iterator[Problem]:
    """What the scenario format allows, but the emulation cannot run."""
    yield from function_problems(scenario.functions)
    yield from application_problems(scenario.applications, scenario.functions, scenario.catalogue)
    programs = [*BUILT_IN, NFTABLES, *scenario.catalogue]
    used = {name for application in scenario.applications for name in application.chain}
    for name, function in scenario.functions.items():
        if name in used and function.program not in programs:
            yield Problem(
                f"functions.{name}.program", unknown("program", function.program, programs)
            )
    yield from recording_problems(scenario)
    network = scenario.network
    for index, link in enumerate(network.links):
        if (link.delay or 0) > MAX_DELAY:
            message = (
                f"can be at most {MAX_DELAY:,} ms in an emulation, or the link would seem down"
            )
            yield Problem(f"network.links[{index}].delay", message)
    for index, application in enumerate(scenario.applications):
        place, destination = f"applications[{index}]", application.destination
        reached = hops_from(network, [destination])
        if not network.by_id[destination].host:
            yield Problem(f"{place}.destination", f"{quote(destination)} has no host")
        for source in application.sources:
            if source not in reached:
                message = (
                    f"source {quote(source)} is unreachable: no path leads to {quote(destination)}"
                )
                yield Problem(f"{place}.sources", message)
            elif not network.by_id[source].host:
                yield Problem(f"{place}.sources", f"source {quote(source)} has no host")


def recording_problems(scenario: Scenario) -> Iterator[Problem]:
    """Read every recording, so that one that is wrong shows before anything has started."""
    readers: dict[str, Callable[[Any], object]] = {"replay": recorded_values, "traffic": rate_steps}
    for key, read in readers.items():
        for application, entries in getattr(scenario, key).items():
            for source, entry in entries.items():
                try:
                    read(entry)
                except EdgebasinError as error:
                    yield Problem(f"{key}.{application}.{source}", str(error))


def _peak_rate(scenario: Scenario, application: Application, source: str) -> float:
    steps = rate_steps(scenario.traffic.get(application.name, {}).get(source, ()))
    return max([application.sources[source], *(rate for _, rate in steps)])


def last_rate_change(scenario: Scenario) -> float:
    """The second of the last step in its `traffic`."""
    stated = (each for own in scenario.traffic.values() for each in own.values())
    return max((second for each in stated for second, _ in rate_steps(each)), default=0.0)


def likely_processes(scenario: Scenario, shared: bool = False) -> int:
    """The fewest that a plan's VNFs and aggregators are likely to need."""
    processes = len(scenario.network.nodes) if shared else 0
    for application in scenario.applications:
        if shared and _can_share(scenario, application):
            continue
        rates = application.sources.values()
        merged = sum(rates) if application.aggregate == "sum" else min(rates)
        merged *= 1 + application.replies
        functions = (scenario.functions[name] for name in application.chain)
        for function in functions:
            processes += instance_count(function, merged)
            merged *= function.ratio
        processes += 0 if application.aggregate == "sum" else len(rates) // 2
    return processes


def _can_share(scenario: Scenario, application: Application) -> bool:
    programs = (scenario.functions[name].program for name in application.chain)
    return not application.is_transparent and all(program in BUILT_IN for program in programs)


def _bytes_needed(scenario: Scenario, shared: bool) -> int:
    processes = likely_processes(scenario, shared)
    return processes * _PROCESS_BYTES + len(scenario.network.nodes) * _NODE_BYTES


def check_memory(scenario: Scenario, available: int, shared: bool = False) -> None:
    """Raise EdgebasinError if the nodes and the processes need more bytes than are available."""
    if (needed := _bytes_needed(scenario, shared)) > available:
        raise EdgebasinError(
            f"this scenario needs about {likely_processes(scenario, shared):,} processes and"
            f" {needed / 2**30:.1f} GiB of memory, and {available / 2**30:.1f} GiB is free."
            f" {'Emulate fewer applications' if shared else 'Try --processes shared'}"
        )


def work(scenario: Scenario) -> float:
    """Link crossings a second at a scale of 1, if no streams were to merge."""
    total = 0.0
    is_held = any(each["held"] for each in shaping(scenario.network.links))
    crossing = _HELD_CROSSING if is_held else 1
    for application in scenario.applications:
        hops = hops_from(scenario.network, [application.destination])
        visits = _PROCESS_VISIT * (len(application.chain) + 2)
        ways = 1 + (application.replies or 1) * application.is_transparent
        total += (
            ways
            * max(chain_gains(scenario.functions[name] for name in application.chain))
            * sum(
                _peak_rate(scenario, application, node) * (hops.get(node, 0) * crossing + visits)
                for node in application.sources
            )
        )
    return total


def slice_work(detail: Detail) -> float:
    """As `work`, for one application as the API describes it."""
    visits = _PROCESS_VISIT * (len(detail["chain"]) + 2) * sum(detail["sources"].values())
    return float(visits + sum(link["expected"] for link in detail["links"]))


def budget(scenario: Scenario) -> float:
    """The link crossings a second that an emulation of this network is sure to carry."""
    ports = 2 * len(scenario.network.links) + len(scenario.network.nodes)
    return BUDGET * min(1, _FEW_PORTS / max(1, ports)) / patience()


def bandwidth_warnings(
    network: Network, details: Iterable[Detail], scale: float, size: int
) -> Iterator[str]:
    """Name the links whose bandwidth is too small for what the slices in `details` send."""
    rates = defaultdict[tuple[str, str], float](float)
    for detail in details:
        for crossing in detail["links"]:
            rates[crossing["from"], crossing["to"]] += crossing["expected"]
            rates[crossing["to"], crossing["from"]] += crossing["expected"] * detail.get(
                "replies", 0.0
            )
    for (a, b), rate in rates.items():
        needed = rate * scale * (max(size, _READING_BYTES) + _HEADER_BYTES) * 8 / 1e6
        link = network.directions.get((a, b))
        if link and link.bandwidth and needed > link.bandwidth:
            yield (
                f"the planned rate of {rate:g} on {a} -> {b} needs about {needed:.3g} Mbit/s,"
                f" and its bandwidth is {link.bandwidth:g}, so readings will be late or lost."
                " Lower --scale, or give the link a capacity, which the planner respects"
            )


def choose_duration(scenario: Scenario, scale: float, speed: float = 1.0) -> float:
    """Seconds in which the slowest source sends enough to judge link rates by.

    They also cover the steps of `traffic`, unless those take long.
    """
    rates = (rate for each in scenario.applications for rate in each.sources.values())
    needed = math.ceil(_ENOUGH_PACKETS / scale / min(rates, default=math.inf))
    stepping = min(last_rate_change(scenario) / speed + _SHORTEST_RUN, _LONGEST_STEPPING)
    return max(min(needed, _LONGEST_RUN), stepping)


def choose_scale(
    scenario: Scenario, asked: float | None, faults: bool, warn: Callable[[str], None]
) -> float:
    """Packets a second for each unit of rate."""
    rates = [rate for each in scenario.applications for rate in each.sources.values()]
    asked = asked or scenario.scale
    if not rates:
        return asked or DEFAULT_SCALE
    most = significant(budget(scenario) / work(scenario), 2, math.floor)
    if asked:
        if asked > most:
            warn(
                f"a scale of {asked:g} packets/s for each unit of rate is more than the emulation"
                f" is sure to carry for this scenario, so readings may be lost; {most:g} would fit"
            )
        return asked
    if most < DEFAULT_SCALE:
        warn(
            f"this scenario's rates are more than the emulation can carry at {DEFAULT_SCALE:g}"
            f" packets/s for each unit, so the scale is lowered to {most:g}"
        )
    return min(
        most,
        max(
            _FAULT_SCALE if faults else DEFAULT_SCALE,
            significant(_SLOWEST_SOURCE / min(rates), 2, math.floor),
        ),
    )


def check(scenario: Scenario, origin: str) -> None:
    """Raise InputError for what the emulation could not run. `origin` names the scenario."""
    if found := list(problems(scenario)):
        raise InputError(found[:100], origin)


def load(path: Path) -> Scenario:
    """Read a scenario, and `check` it."""
    check(scenario := load_scenario(path), str(path))
    return scenario


def unpack_images(
    scenario: Scenario, origin: str, say: Callable[[str], None], warn: Callable[[str], None]
) -> None:
    """Call this outside the emulation, whose hosts reach no registry. Raises InputError."""
    functions = (scenario.functions[name] for each in scenario.applications for name in each.chain)
    used, fatal = {function.program for function in functions}, []
    for name, problem in unpack_all(commands_of(scenario.catalogue), say).items():
        if name in used:
            fatal.append(Problem(f"catalogue.{name}", problem))
        else:
            warn(f"program {name} cannot run: {problem}")
    if fatal:
        raise InputError(fatal, origin)


def check_room(scenario: Scenario, processes: str | None) -> bool:
    """Raise EdgebasinError if it cannot fit. Returns whether built-in programs share a process."""
    free = machine.available_memory()
    is_too_much = _bytes_needed(scenario, shared=False) > min(_MOST_BYTES, free)
    shared = processes == "shared" if processes else is_too_much
    check_memory(scenario, free, shared)
    size = kernel_limits.RunSize.of(scenario, likely_processes(scenario, shared))
    if lacks := [
        f"this scenario needs {k}. Try: {k.remedy}" for k in kernel_limits.shortfalls(size)
    ]:
        raise EdgebasinError("\n".join(lacks))
    return shared
