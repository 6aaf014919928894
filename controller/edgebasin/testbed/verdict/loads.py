"""How busy each stage was whose capacity is enforced, and the latency that follows from that."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from edgebasin.api.contract.responses import RunningStage
from edgebasin.cloudlet.programs.processor import TURN
from edgebasin.testbed.observation.passages import Spot
from edgebasin.testbed.observation.points import AGGREGATOR, Point
from edgebasin.testbed.verdict import queueing
from edgebasin.testbed.verdict.evidence import Evidence, Visit

_ROUNDING = 0.02  # of a count of packets over a run, by which a full stage may seem overloaded


class Load(NamedTuple):
    """One stage over the whole run. Only a built-in program has the times in ms."""

    stage: RunningStage
    arrived: int  # packets that needed service, by the capture
    dropped: int
    seconds: float
    capacity: float  # packets a second
    instance_ms: float | None
    cloudlet_ms: float | None
    mean_ms: float | None  # in both queues, by its agent's account
    cpu_seconds: float | None = None  # what a user's own program used

    @property
    def offered(self) -> float:
        """What came, over what its instances can serve."""
        return self.arrived / self.seconds / self.capacity

    @property
    def utilisation(self) -> float | None:
        """The share of the run for which its instances were busy.

        A user's own program is held to its processor time, and not to its stated throughput. So
        this is the share of that limit which it used, as in its agent's reports; None without one.
        """
        if self.cpu_seconds is not None:
            cores = self.stage["limits"]["cores"]
            return min(1.0, self.cpu_seconds / self.seconds / cores) if cores else None
        return min(1.0, max(0, self.arrived - self.dropped) / self.seconds / self.capacity)

    @property
    def on_cloudlet(self) -> float:
        """The share of its cloudlet's free MHz that it took."""
        return (self.utilisation or 0) * self.capacity * (self.cloudlet_ms or 0) / 1000


Crowds = Mapping[str, Sequence[Load]]  # those of all applications, by cloudlet


def visits(evidence: Evidence, source: str) -> list[Visit]:
    """The stages on the source's way."""
    return [part for part in evidence.ways[source] if isinstance(part, Visit)]


def stage_loads(evidence: Evidence) -> dict[int, Load]:
    """By their places among the stages. Empty if the slice changed during the run."""
    detail = evidence.last
    is_same = evidence.is_held and evidence.first["generation"] == detail["generation"]
    entrances: defaultdict[Visit, set[Spot]] = defaultdict(set)
    for source in evidence.ways if is_same and any(s["enforced"] for s in detail["stages"]) else ():
        for visit in visits(evidence, source):
            if (
                visit.position != AGGREGATOR
                and (stage := detail["stages"][visit.place])["enforced"]
            ):
                place = (visit.position, (evidence.pids.get(stage["node"]), stage["port"]))
                entrances[visit] |= evidence.spots(source, False, Point.BEFORE, *place)
                if detail["replies"]:
                    entrances[visit] |= evidence.spots(source, True, Point.AFTER, *place)
    return {
        visit.place: _load(evidence, visit, spots) for visit, spots in sorted(entrances.items())
    }


def _load(evidence: Evidence, visit: Visit, entrances: Iterable[Spot]) -> Load:
    first, last = (each["stages"][visit.place] for each in (evidence.first, evidence.last))
    arrived = sum(evidence.passages.frames[spot] for spot in entrances)
    capacity = last["instances"] * evidence.chain[visit.position].throughput * evidence.run.scale
    counts = (arrived, max(0, last["dropped"] - first["dropped"]), evidence.seconds, capacity)
    if "limits" in last:
        earlier = first["limits"]["cpu_seconds"] if "limits" in first else 0.0
        used = max(0.0, last["limits"]["cpu_seconds"] - earlier)
        return Load(last, *counts, None, None, None, used)
    if not ((before := first["service"]) and (after := last["service"])):
        return Load(last, *counts, None, None, None)
    served = after["served"] - before["served"]
    mean = (after["total_ms"] - before["total_ms"]) / served if served > 0 else None
    return Load(last, *counts, after["instance_ms"], after["cloudlet_ms"], mean)


def by_cloudlet(run: Iterable[Evidence]) -> Crowds:
    """The loads of all the run's applications."""
    crowds = defaultdict(list)
    for load in (load for evidence in run for load in stage_loads(evidence).values()):
        crowds[load.stage["node"]].append(load)
    return dict(crowds)


def _wait_for_cloudlet(load: Load, crowd: Sequence[Load]) -> float:
    """An instance hands on at most one packet in each service time, as a periodic stream does."""
    busy = [each for each in crowd if each.on_cloudlet]
    if not (total := sum(each.on_cloudlet for each in busy)):
        return 0.0
    turn = sum(e.on_cloudlet * min(e.cloudlet_ms or 0, 1000 * TURN) for e in busy) / total
    turns = math.ceil((load.cloudlet_ms or 0) / 1000 / TURN)
    others = sum(each.stage["instances"] for each in busy) - 1
    their_load = total - load.on_cloudlet / load.stage["instances"]
    is_overloaded = total > 1 + _ROUNDING
    return math.inf if is_overloaded else turns * queueing.periodic_wait(others, their_load, turn)


def _wait_for_instance(evidence: Evidence, place: int, load: Load) -> float:
    """What comes out of an aggregator counts as one steady stream."""
    assert evidence.streams and load.instance_ms is not None
    streams, is_poisson = set[int | str](), False
    for source in evidence.ways:
        way = visits(evidence, source)
        if place in (places := [each.place for each in way]):
            merges = [v.place for v in way[: places.index(place)] if v.position == AGGREGATOR]
            streams.add(merges[-1] if merges else source)
            is_poisson |= not merges and evidence.streams.sources[source].is_poisson
    figures = (load.stage["instances"], load.offered, load.instance_ms)
    if is_poisson:
        return queueing.poisson_wait(*figures)
    utilisation = 1.0 if 1 < load.offered <= 1 + _ROUNDING else load.offered
    return queueing.steady_wait(len(streams), figures[0], utilisation, figures[2])


def predictions(evidence: Evidence, loads: Mapping[int, Load], crowds: Crowds) -> dict[str, float]:
    """Each source's mean ms in its functions, which must be built in. Infinity if overloaded.

    With fixed service times, a stage smooths its stream for the next. So the waits for instances
    along a way add up to the longest that any one of those stages would cause alone.
    """
    waits = {place: _wait_for_instance(evidence, place, load) for place, load in loads.items()}
    times = {
        place: (load.instance_ms or 0)
        + (math.inf if load.cloudlet_ms is None else load.cloudlet_ms)
        + _wait_for_cloudlet(load, crowds.get(load.stage["node"], [load]))
        for place, load in loads.items()
    }
    ways = {s: [v.place for v in visits(evidence, s) if v.place in loads] for s in evidence.ways}
    return {
        source: sum(map(times.__getitem__, way)) + max(map(waits.__getitem__, way), default=0.0)
        for source, way in ways.items()
    }
