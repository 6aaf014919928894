"""From a scenario's function to its measured figures."""

import contextlib
import logging
import math
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from typing import TypedDict

from edgebasin.cloudlet.programs.catalogue import commands_of
from edgebasin.cloudlet.stages.containers.store import unpack_all
from edgebasin.cloudlet.stages.limits import core_mhz
from edgebasin.emulation.network import sandbox
from edgebasin.emulation.profiling.rig import Rig, Subject
from edgebasin.emulation.profiling.search import LOADS, Finding, Search
from edgebasin.model.problem import Function, Scenario
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux import cgroups
from edgebasin.support.messages import quote, unknown
from edgebasin.support.rounding import significant

_USUAL_SHARE = 0.1  # of a core, where the function's own demand is no guide


class Latency(TypedDict):
    """At one share of the highest rate. Rates are in packets a second."""

    load: float
    rate: float
    median_ms: float
    p99_ms: float


class TrialRow(TypedDict):
    """One step of the search. `utilisation` is of the limit on processor time."""

    rate: float
    sent: int
    received: int
    utilisation: float
    passed: bool


class Figures(TypedDict):
    """A function's keys in a scenario."""

    demand: float
    throughput: float
    delay: float
    ratio: float


class AtLimit(Figures):
    """`rate` is in packets a second. It is only a lower bound if `limited_by` is "sender"."""

    rate: float
    limited_by: str
    latency: list[Latency]
    trials: list[TrialRow]


class Profile(Figures):
    """What `--json` prints. Its own figures are those of the limit nearest the stated demand."""

    function: str
    program: str
    size: int
    scale: float
    core_mhz: float
    limits: list[AtLimit]
    warnings: list[str]


def subject_of(scenario: Scenario, name: str, size: int, payloads: Sequence[bytes]) -> Subject:
    """`name` is a function, or else a program of the catalogue. Raises EdgebasinError."""
    mhz, catalogue = core_mhz(), commands_of(scenario.catalogue)
    if not (function := scenario.functions.get(name)):
        if name not in catalogue:
            raise EdgebasinError(unknown("function", name, {**scenario.functions, **catalogue}))
        function = Function(_USUAL_SHARE * mhz, 1.0, name)
    if function.program not in catalogue:
        raise EdgebasinError(
            f"function {quote(name)} runs {quote(function.program)}, which is not in the catalogue."
            " Only your own programs can be profiled: a built-in one follows its stated figures"
        )
    return Subject(name, function, catalogue[function.program], mhz, size, payloads)


def _demands(subject: Subject, asked: Sequence[float]) -> list[float]:
    least, most = (
        each * subject.core_mhz for each in (cgroups.LEAST_CORES, cgroups.available_cores())
    )
    for demand in asked:
        if not least <= demand <= most:
            raise EdgebasinError(
                f"--demand {demand:g}: this machine can supply {least:g} to {most:,g} MHz, at"
                f" {subject.core_mhz:,g} for a core. EDGEBASIN_CORE_MHZ changes that"
            )
    own = subject.function.demand
    middle = own if 2 * least <= own <= most else _USUAL_SHARE * subject.core_mhz
    return sorted(set(asked)) or [each for each in (middle / 2, middle, 2 * middle) if each <= most]


def _at_limit(demand: float, finding: Finding, scale: float) -> AtLimit:
    return {
        "demand": demand,
        "throughput": significant(finding.rate / scale, 3, math.floor),
        "delay": significant(1000 * finding.loaded[LOADS[0]].latency(), 3),
        "ratio": significant(finding.ratio, 3),
        "rate": finding.rate,
        "limited_by": finding.limited_by,
        "latency": [
            Latency(
                load=load,
                rate=each.rate,
                median_ms=1000 * each.latency(),
                p99_ms=1000 * each.latency(0.99),
            )
            for load, each in finding.loaded.items()
        ],
        "trials": [
            TrialRow(
                rate=each.rate,
                sent=each.sent,
                received=each.received,
                utilisation=each.utilisation,
                passed=passed,
            )
            for each, passed in finding.trials
        ],
    }


def _warnings(limits: Sequence[AtLimit]) -> list[str]:
    meanings = {
        "sender": "it kept up with all that this machine could send, so its real rate is higher",
        "other": "it failed with processor time to spare. It waits for something, its queue is"
        " short, or the machine is busy",
    }
    return [
        f"at {each['demand']:,g} MHz, {meanings[each['limited_by']]}"
        for each in limits
        if each["limited_by"] in meanings
    ]


def measure(
    subject: Subject,
    demands: Sequence[float],
    seconds: float,
    scale: float,
    say: Callable[[str], None],
) -> Profile:
    """At each of the `demands`, or around the function's own, with trials of `seconds`."""
    demands = _demands(subject, demands)
    if os.geteuid():
        raise EdgebasinError(f"limits need root. Try: sudo {shlex.join(sys.argv)}")
    for problem in unpack_all({subject.name: subject.command}, say).values():
        raise EdgebasinError(problem)

    def inside() -> tuple[int, list[AtLimit]]:
        logging.disable()  # the supervisor's news becomes errors here
        limits = []
        with contextlib.closing(Rig(subject)) as rig:
            for demand in demands:
                say(f"Searching at {demand:,g} MHz")
                period = cgroups.period(demand / subject.core_mhz)
                try:
                    rig.limit_to(demand)
                    search = Search(rig.offer, seconds, period, subject.command.drops)
                    limits.append(_at_limit(demand, search.run(*rig.guess()), scale))
                except EdgebasinError as error:
                    raise EdgebasinError(f"{subject.name} at {demand:,g} MHz: {error}") from None
        return rig.size, limits

    size, limits = sandbox.run_isolated(inside)
    chosen = min(limits, key=lambda each: abs(each["demand"] - subject.function.demand))
    return {
        "function": subject.name,
        "program": subject.function.program,
        "demand": chosen["demand"],
        "throughput": chosen["throughput"],
        "delay": chosen["delay"],
        "ratio": chosen["ratio"],
        "size": size,
        "scale": scale,
        "core_mhz": subject.core_mhz,
        "limits": limits,
        "warnings": _warnings(limits),
    }
