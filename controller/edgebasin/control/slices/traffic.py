"""What the switches' counts and the agents' reports say of one serving deployment."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence

from edgebasin.cloudlet.programs import aggregator, datagram_programs, inline_programs
from edgebasin.control.discovery.order_book import StageStatus
from edgebasin.control.slices import segments
from edgebasin.control.slices.drops import Drops, Site
from edgebasin.control.slices.gauges import Loss, Silence
from edgebasin.control.slices.segments import Place
from edgebasin.control.slices.transitions import Conduct
from edgebasin.control.steering.counters import CounterSample
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.policing import meters
from edgebasin.control.steering.stages import Aggregator, InlineFunction, Stage
from edgebasin.support.timers import CRASHES, Timers

Statuses = Sequence[StageStatus | None]  # of each stage

# Packets that a place may swallow by chance. A function with a ratio below 1 may pick at random.
_BY_CHANCE, _WHEN_THINNED, _ON_A_LINK = 2, 10, 10
_LAST_ACKNOWLEDGEMENTS = 50  # of connections that end together, which a proxy does not answer


def is_built_in(stage: Stage) -> bool:
    """Whether the stage's program is ours, rather than from a cloudlet's catalogue."""
    if isinstance(stage, InlineFunction):
        return stage.program in inline_programs.BUILT_IN
    return stage.program in (aggregator.PROGRAM, *datagram_programs.BUILT_IN)


def crash_trouble(stage: Stage, status: StageStatus) -> str:
    """The words for a stage that keeps crashing."""
    log = f" (see {status.log} there)" * bool(status.log)
    return f"{stage.function} on {stage.node} keeps crashing: it {status.last_crash}{log}"


def queue_drops(
    deployment: Deployment, statuses: Statuses, drops: Drops
) -> Iterator[tuple[Site, int, str]]:
    """What each stage's queue has newly dropped, with its explanation."""
    for stage, status in zip(deployment.stages, statuses, strict=True):
        # Not by generation, since the next one may take over an inline stage.
        if status and (more := drops.increase((stage.node, stage.port), status.all_dropped)):
            where = f"the queue of {stage.function} on {stage.node}"
            why = "it reads packets more slowly than they come"
            if status.service and status.service["dropped"]:
                why = "it gets more than its instances and its cloudlet can serve"
            yield Site("queue", stage.node, stage.function), more, f"{where} overflows: {why}"


def _allowance(deployment: Deployment, source: str | None) -> str:
    if not deployment.declared:
        return "its declared rate"
    rates = deployment.application.sources
    nodes = [source] if source else rates
    is_at_most = all(
        rates[each] >= deployment.declared[each] * deployment.elastic for each in nodes
    )
    if deployment.open_meters or is_at_most:
        return f"{deployment.elastic:g} times its declared rate"
    return "its slice has grown for"


class Traffic:
    """It does no I/O. `note` takes each sample of the counters."""

    def __init__(
        self, deployment: Deployment, dropping: Container[str], timers: Timers, now: float
    ) -> None:
        """`dropping` has the programs that the controller's scenario lets drop packets."""
        self.deployment = deployment
        self._dropping, self._timers = dropping, timers
        self._segments = segments.segments(deployment)
        self._meters = meters(deployment)
        self._policed: Counter[str | None] = Counter()  # by meter, in this deployment's time
        self._silences: dict[Place, Silence] = {}
        self._losses: dict[Place, Loss] = {}
        self._calm_since = self.sampled = now  # calm: with no crash
        self._restarts: int | None = None
        self.has_own_programs = not all(map(is_built_in, deployment.stages))
        hold = deployment.longest_hold()
        for place in self._segments:
            enough, service = self._patience(self._stage(place))
            self._silences[place] = Silence(enough, timers.hang + hold + service, timers)
            self._losses[place] = Loss(timers.counters_lag + hold + service, now)

    def _patience(self, stage: Stage | None) -> tuple[float, float]:
        """The packets that it may take without returning one, and the seconds for each."""
        if not stage or isinstance(stage, Aggregator):
            return _BY_CHANCE if stage else _ON_A_LINK, 0.0
        function, enough = self.deployment.functions[stage.function], _BY_CHANCE
        if isinstance(stage, InlineFunction) and stage.server:
            enough = _LAST_ACKNOWLEDGEMENTS
        thinned = _WHEN_THINNED / function.ratio if function.ratio < 1 else 0
        return max(enough, thinned), 1 / (function.throughput * self.deployment.scale)

    @property
    def is_in_doubt(self) -> bool:
        """Whether some place has taken packets that have yet to come out."""
        return any(silence.is_owing for silence in self._silences.values())

    def _stage(self, place: Place) -> Stage | None:
        return None if place.leg.is_link else self.deployment.stages[place.leg.place]

    def _may_drop(self, stage: Stage, status: StageStatus) -> bool:
        if is_built_in(stage):
            return stage.program in (*datagram_programs.DROPPING, inline_programs.NFTABLES)
        return status.drops is not False or stage.program in self._dropping

    def note(
        self, sample: CounterSample, statuses: Statuses, drops: Drops, now: float
    ) -> list[tuple[Site, int, str]]:
        """Returns what has newly been dropped, each with its explanation."""
        self.sampled = now
        restarts = sum(status.restarts for status in statuses if status)
        if self._restarts not in (None, restarts):
            self._calm_since = now
        self._restarts = restarts
        found = [*self._by_meters(sample, drops), *queue_drops(self.deployment, statuses, drops)]
        for place, segment in self._segments.items():
            stage, silence = self._stage(place), self._silences[place]
            status = (statuses[place.leg.place] if stage else None) or StageStatus()
            if not all(cookie in sample.packets for cookie in (*segment.inputs, *segment.outputs)):
                continue  # a switch is silent, or a source is away
            taken, given = (sum(map(sample.packets.__getitem__, each)) for each in segment[:2])
            may_drop = bool(stage and self._may_drop(stage, status))
            silence.note(taken, given, now, may_drop, status.stalled)
            if not stage:
                silence.excuse_if_idle(now)
            if not stage or (self._passes_all(stage) and not (may_drop or status.service)):
                policed = sum(self._policed[each] for each in segment.metered)
                found.append(
                    self._lost(place, self._losses[place].note(taken, given, policed, now))
                )
        return [each for each in found if each[1]]

    def _passes_all(self, stage: Stage) -> bool:
        """A datagram stage's agent counts what its queue drops, so that needs no arithmetic."""
        function = self.deployment.functions.get(stage.function)
        is_wire = isinstance(stage, InlineFunction) and not stage.server
        return is_wire and bool(function and function.ratio == 1)

    def _by_meters(self, sample: CounterSample, drops: Drops) -> Iterator[tuple[Site, int, str]]:
        deployment, application = self.deployment, self.deployment.application
        for source, count in sample.policed.items():
            meter, node = self._meters[source], source or application.destination
            more = drops.increase((deployment.dpids[node], meter), count)
            self._policed[source] += more
            name = deployment.source_name(node)
            who = f"source {name} sends" if source else f"{name} replies"
            limit = f"the meter on its switch drops what is above {meter.rate:,} packets/s"
            site = Site("meter", name, "requests" if source else "replies")
            yield site, more, f"{who} faster than {_allowance(deployment, source)}, and {limit}"

    def _lost(self, place: Place, packets: int) -> tuple[Site, int, str]:
        if stage := self._stage(place):
            why = "its queue is full, it has crashed, or it discards them"
            what = f"packets go into {stage.function} on {stage.node} and do not come out: {why}"
            return Site("function", stage.node, stage.function), packets, what
        tail, head = segments.ends(self.deployment, place)
        why = "its queue is full, or it is lossy or was cut"
        return Site("link", tail, head), packets, f"the link {tail} -> {head} loses packets: {why}"

    def due_restarts(self, statuses: Statuses, now: float) -> list[tuple[Stage, str]]:
        """The stages to restart now, each with the MAC of its instance if it is inline."""
        return [
            (stage, place.mac)
            for place, silence in self._silences.items()
            if silence.is_silent and (stage := self._stage(place))
            if (status := statuses[place.leg.place]) and status.is_up and silence.start_over(now)
        ]

    def conduct(self, statuses: Statuses) -> Conduct:
        """As of the last sample."""
        troubles, faults = [], []
        stage: Stage | None
        for stage, status in zip(self.deployment.stages, statuses, strict=True):
            if status and (status.failing or status.crashes >= CRASHES):
                troubles += [crash_trouble(stage, status)] * status.failing
                faults += [crash_trouble(stage, status)] * (not is_built_in(stage))
        is_owing, is_untested = False, False
        for place, silence in self._silences.items():
            stage = self._stage(place)
            status = (statuses[place.leg.place] if stage else None) or StageStatus()
            is_own = bool(stage and not is_built_in(stage))
            if silence.is_silent and not status.failing:
                troubles.append(trouble := self._silence(place, status))
                # One that has worked gets a restart to show whether it was an accident.
                faults += [trouble] * (
                    is_own and (not silence.has_answered or silence.restarts > 1)
                )
            if stage and is_own:
                is_owing |= silence.is_owing or silence.is_silent
                needs_packets = not (place.is_reply or self._may_drop(stage, status))
                is_untested |= needs_packets and not silence.has_answered
        troubles = list(dict.fromkeys(troubles))
        if not self.has_own_programs:
            return Conduct(tuple(troubles))
        calm = 0.0 if is_owing or not all(statuses) else self.sampled - self._calm_since
        proven = calm >= self._timers.proving and not is_untested
        return Conduct(tuple(troubles), next(iter(faults), ""), calm >= self._timers.trial, proven)

    def _silence(self, place: Place, status: StageStatus) -> str:
        packets = "replies" if place.is_reply else "packets"
        if not (stage := self._stage(place)):
            tail, head = segments.ends(self.deployment, place)
            return (
                f"none of its {packets} cross the link {tail} -> {head}; are they too long for it?"
            )
        who = f"{stage.function} on {stage.node}"
        if status.stalled or self._silences[place].was_stalled or self._may_drop(stage, status):
            return f"{who} has stopped reading its {packets}"
        hint = "; if it drops them on purpose, its catalogue entry needs `drops: true`"
        return f"{who} takes {packets} and returns none" + hint * (not is_built_in(stage))
