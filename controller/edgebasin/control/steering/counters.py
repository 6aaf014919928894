"""The switches' packet counters, and the rates that follow from them."""

from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

from edgebasin.control.discovery.connections import Switches
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.pipeline import GENERATION_MASK, Cookie
from edgebasin.control.steering.policing import meters, reply_meters
from edgebasin.support.timers import Timers

# Open vSwitch updates its counters twice a second, so a rate needs a window of several.
_SHORTEST_WINDOW, _LONGEST_WINDOW = 0.9, 20.0
_PAUSE = 6  # packets that a standing counter must have missed, or the stream is merely slow


class CounterSample(NamedTuple):
    """A slice's counters. A flow that is missing, or whose switch is silent, has no entry."""

    packets: Mapping[Cookie, int]
    rates: Mapping[Cookie, float]  # packets a second; empty until there is an earlier reading
    policed: Mapping[str | None, int] = {}  # dropped of each source, and under None of all replies


def flowing_rate(samples: Sequence[tuple[float, int]]) -> float | None:
    """Packets a second from (time, count) samples, or None if they cover too short a time.

    The time before a stream began, or resumed after a pause, would make its rate read low, and is
    left out.
    """
    now, latest = samples[-1]
    start = samples[0]
    for still, moved in pairwise(list(run) for _, run in groupby(samples, itemgetter(1))):
        (since, count), (until, _) = still[0], still[-1]
        missed = (until - since) * (latest - count) / max(now - until, _SHORTEST_WINDOW)
        if not count or (until - since > _SHORTEST_WINDOW and missed > _PAUSE):
            start = moved[0]
    span = now - start[0]
    return max(0, latest - start[1]) / span if span >= _SHORTEST_WINDOW else None


class Counters:
    """Ports are polled in turn. A slice is read when somebody asks."""

    def __init__(self, switches: Switches, clock: Callable[[], float], timers: Timers) -> None:
        self._switches = switches
        self._clock = clock
        self._timers = timers
        self._history: dict[int, deque[tuple[float, Counter[Cookie]]]] = {}
        self._unfinished: dict[Callable[[], None], float] = {}
        self.on_sample: Callable[[Deployment, CounterSample], None] = lambda *_: None
        self._due: deque[int] = deque()
        self._next_poll = self._watched_until = 0.0
        self._port_samples: dict[PortId, deque[tuple[float, int]]] = {}

    def tick(self, now: float) -> None:
        """Poll the next switch's ports, and give up on samples that are overdue."""
        for finish in [each for each, deadline in self._unfinished.items() if now >= deadline]:
            finish()
        if now < self._next_poll or not self._switches:
            return
        timers = self._timers
        gap = timers.port_poll if now < self._watched_until else timers.unwatched_port_poll
        self._next_poll = now + max(gap, timers.port_cycle / len(self._switches))
        if not self._due:
            self._due.extend(self._switches)
            recent = self._history.items()
            self._history = {key: h for key, h in recent if now - h[-1][0] < _LONGEST_WINDOW}
        if (dpid := self._due.popleft()) in self._switches:
            self._switches[dpid].read_port_counts(lambda counts: self._note_ports(dpid, counts))

    def _note_ports(self, dpid: int, counts: dict[int, int]) -> None:
        for port, packets in counts.items():
            samples = self._port_samples.setdefault(PortId(dpid, port), deque(maxlen=3))
            samples.append((self._clock(), packets))

    def port_rate(self, at: PortId) -> float | None:
        """Packets a second out of the port, of every kind."""
        self._watched_until = self._clock() + self._timers.watched_for
        samples = self._port_samples.get(at, deque())
        # A mean over the slow polls could reach back to before the streams, and look like loss.
        longest = max(self._timers.port_window, 2 * len(self._switches) * self._timers.port_poll)
        samples = deque(each for each in samples if samples[-1][0] - each[0] <= longest)
        if len(samples) < 2 or at.dpid not in self._switches:
            return None
        (then, before), (now, after) = samples[0], samples[-1]
        return max(0, after - before) / max(now - then, 1e-3)

    def read(self, deployment: Deployment, done: Callable[[CounterSample], None]) -> None:
        """A `sample`, with the rates since earlier calls."""

        def add_rates(sample: CounterSample) -> None:
            done(sample._replace(rates=self._rates(deployment.generation, Counter(sample.packets))))

        self.sample(deployment, add_rates)

    def sample(
        self, deployment: Deployment, done: Callable[[CounterSample], None] = lambda _: None
    ) -> None:
        """Ask the slice's switches for its counts. `done` is called even if some stay silent."""
        packets: Counter[Cookie] = Counter()
        policed: dict[str | None, int] = {}
        metered: dict[int, dict[int, str | None]] = {}  # by switch and meter
        for source, meter in meters(deployment).items():
            if source:
                metered.setdefault(deployment.dpids[source], {})[meter.id] = source
        sink = deployment.dpids[deployment.application.destination]
        for meter in reply_meters(deployment).values() if deployment.has_replies else ():
            metered.setdefault(sink, {})[meter.id] = None
        awaited = set(deployment.dpids.values()) & self._switches.keys()

        def finish() -> None:
            if self._unfinished.pop(finish, None) is not None:
                done(sample := CounterSample(dict(packets), {}, policed))
                self.on_sample(deployment, sample)

        def note(dpid: int, flows: list[tuple[int, int]], drops: dict[int, int]) -> None:
            for cookie, count in flows:
                packets.update(dict.fromkeys(Cookie.unpack(cookie).counts_towards, count))
            own = metered.get(dpid, {})
            for meter in own.keys() & drops.keys():
                policed[own[meter]] = policed.get(own[meter], 0) + drops[meter]
            awaited.remove(dpid)
            if not awaited:
                finish()

        self._unfinished[finish] = self._clock() + (self._timers.counters_answer if awaited else 0)
        cookie = Cookie(deployment.generation, 0, 0).pack()
        for dpid in list(awaited):
            self._switches[dpid].read_counts(
                cookie, GENERATION_MASK, dpid in metered, partial(note, dpid)
            )

    def _rates(self, generation: int, packets: Counter[Cookie]) -> dict[Cookie, float]:
        now, history = self._clock(), self._history.setdefault(generation, deque())
        while history and now - history[0][0] > _LONGEST_WINDOW:
            history.popleft()
        if not history or now - history[-1][0] >= 0.5:
            history.append((now, packets))
        rates = {
            key: flowing_rate(
                [*((t, past[key]) for t, past in history if key in past), (now, count)]
            )
            for key, count in packets.items()
        }
        return {key: rate for key, rate in rates.items() if rate is not None}
