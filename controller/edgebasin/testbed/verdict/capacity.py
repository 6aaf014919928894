"""Whether the readings' latency is that of the enforced capacity, or that of this machine."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from edgebasin.support.messages import counted, listing
from edgebasin.testbed.verdict.evidence import Evidence
from edgebasin.testbed.verdict.findings import Finding, failed, not_measurable, passed
from edgebasin.testbed.verdict.loads import Crowds, Load, predictions, visits
from edgebasin.testbed.verdict.report_format import Entry
from edgebasin.testbed.verdict.scale_advice import LOWER

# What switches and processes may add to a mean latency: the larger of these two.
MACHINE_MS, MACHINE_SHARE = 3.0, 0.15
_CLOCKS = 0.05  # by which a mean may fall short, since merged readings' times are estimates
_MACHINE = "the machine, and not the model, was the bottleneck"


class Timing(NamedTuple):
    """Means over the delivered readings, in ms. All leave out the wait to be combined."""

    measured: float
    delays: float  # of links and functions, as planned
    service: float  # of built-in programs, with no queue
    queued: float | None  # their service and queues, as the agents counted them
    predicted: float | None  # with the delays
    unpredictable: str  # why there is no prediction


def timing(evidence: Evidence, loads: Mapping[int, Load], crowds: Crowds) -> Timing | None:
    """None without a load or a delivered reading."""
    streams, plan = evidence.streams, evidence.last["plan"]
    if not (loads and plan and streams and (latencies := streams.sink.latencies).count):
        return None
    weights = {name: streams.sources[name].account.delivered for name in evidence.ways}

    def mean(by_source: Callable[[str], float]) -> float:
        return sum(by_source(name) * n for name, n in weights.items() if n) / latencies.count

    def along_ways(ms: Callable[[Load], float | None]) -> float:
        return mean(
            lambda name: sum(
                ms(loads[each.place]) or 0 for each in visits(evidence, name) if each.place in loads
            )
        )

    delays, predicted, why = mean(lambda name: plan["delays"].get(name, 0)), None, ""
    functions = [each for each in evidence.last["stages"] if each["kind"] == "function"]
    if others := [each["function"] for each in functions if not each["service"]]:
        why = f"the time in {listing(dict.fromkeys(others), 'and')} is not that of the model"
    elif any(0 < at < evidence.seconds for s in streams.sources.values() for at, _ in s.steps):
        why = "the sources change their rates"
    else:
        predicted = delays + mean(predictions(evidence, loads, crowds).__getitem__)
        if predicted == math.inf:
            predicted, why = None, "more comes than can be served"
    is_counted = not others and all(each.mean_ms or not each.arrived for each in loads.values())
    return Timing(
        (latencies.total - latencies.waiting) / latencies.count / 1000,
        delays,
        along_ways(lambda load: (load.instance_ms or 0) + (load.cloudlet_ms or 0)),
        along_ways(lambda load: load.mean_ms) if is_counted else None,
        predicted,
        why,
    )


def capacity(evidence: Evidence, times: Timing | None) -> Iterator[Finding]:
    """The readings took no less than their service, and little more than their queues explain."""
    before = {(each["node"], each["port"]): each for each in evidence.first["stages"]}
    for stage in (each for each in evidence.last["stages"] if each["service"]):
        unread = [
            each["dropped"] - each["service"]["dropped"] if each and each["service"] else 0
            for each in (before.get((stage["node"], stage["port"])), stage)
        ]
        if (missed := unread[1] - unread[0]) > 0:
            where = f"{stage['function']} on {stage['node']}"
            yield not_measurable(
                f"{_MACHINE}: {where} was too late for {counted(missed, 'packet')}"
            )
    if not times and len(evidence.sizes) > 1:
        yield not_measurable("the queues of a slice that was resized cannot be followed")
    elif not times:
        has_arrived = evidence.streams and evidence.streams.sink.delivered
        why = "the slice changed" if has_arrived else "no reading arrived"
        yield not_measurable(f"the time in the queues is unknown: {why}")
    elif times.measured < times.service * (1 - _CLOCKS):
        yield failed(
            f"readings took {times.measured:.1f} ms on average, though their service alone takes"
            f" {times.service:.1f} ms"
        )
    elif times.queued is None:
        yield not_measurable(times.unpredictable or "an agent has not reported its queues")
    elif evidence.had_faults:
        yield not_measurable("a fault may have held readings up")
    elif evidence.last["protocol"] == "tcp" and (evidence.overflowed or evidence.policed):
        yield not_measurable("TCP held readings back after packets were dropped")
    else:
        modelled = times.delays + times.queued
        text = f"readings took {times.measured:.1f} ms, of which the model explains {modelled:.1f}"
        is_close = times.measured - modelled <= max(MACHINE_MS, MACHINE_SHARE * modelled)
        yield passed(text) if is_close else not_measurable(f"{_MACHINE}: {text}")


def machine_warnings(entries: Iterable[Entry]) -> Iterator[str]:
    """One for the run, since the machine is the same for all."""
    slowed = [
        entry["name"]
        for entry in entries
        if any(text.startswith(_MACHINE) for each in entry["checks"] for text in each["reasons"])
    ]
    if slowed:
        yield f"for {listing(slowed, 'and', most=3)}, {_MACHINE}{LOWER}"
