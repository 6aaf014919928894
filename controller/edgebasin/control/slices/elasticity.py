"""Keeping track of what the sources of elastic slices send, and of which slices lag behind it.

A source's meter counts all that it sends, also what it drops. Unlike a flow's counter, that count
is up to date whenever it is read, and runs on from one generation to the next.

TCP slows down to what a full queue serves, so its count hides its demand. There the queue tells.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from edgebasin.control.discovery.connections import Switches
from edgebasin.control.openflow.rules import Meter
from edgebasin.control.slices.demand import Demand
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.policing import meters
from edgebasin.control.steering.stages import InlineFunction
from edgebasin.model.problem import Application
from edgebasin.support.messages import listing
from edgebasin.support.timers import Timers, backoff

Rates = Mapping[str, float]
KEPT = 16  # of a slice's latest deployments
_STANDING = 6  # packets in a queue; a connection's first window has 10
NO_ROOM = "there is no room to grow"


@dataclass
class _Attempt:
    goal: Rates
    epoch: int
    again: float  # when to repeat it, though nothing has changed
    count: int  # of those in a row for this goal


@dataclass
class _Followed:
    served: deque[tuple[float, Deployment]]  # each from that time on
    demands: dict[str, Demand] = field(default_factory=dict)  # by the user's name for the source
    meters: dict[str, tuple[int, Meter]] = field(default_factory=dict)  # each with its switch
    queued_since: dict[int, float] = field(default_factory=dict)  # by place among its stages
    attempt: _Attempt | None = None
    obstacle: str = ""  # that kept the last attempt from its goal
    troubles: tuple[str, ...] = ()

    @property
    def serving(self) -> Deployment:
        return self.served[-1][1]

    @property
    def goal(self) -> Rates:
        serving = self.serving
        nodes = serving.application.sources
        return {node: self.demands[serving.source_name(node)].wanted for node in nodes}


class Elasticity:
    """It knows only the elastic slices, and does nothing while there are none."""

    def __init__(
        self, switches: Switches, rollout: Rollout, clock: Callable[[], float], timers: Timers
    ) -> None:
        self._switches, self._clock, self._timers = switches, clock, timers
        self._rollout = rollout
        self._followed: dict[str, _Followed] = {}
        self._by_switch: dict[int, list[tuple[int, Demand]]] | None = None  # with meters' ids
        self._asked: dict[int, float] = {}  # switches that have yet to answer, and since when
        self._next_poll = 0.0

    def follow(self, name: str, serving: Deployment | None, now: float) -> None:
        """This deployment serves from now on, or with None the application has no slice."""
        if not (serving and serving.declared):
            if self._followed.pop(name, None):
                self._by_switch = None
            return
        followed = self._followed.setdefault(name, _Followed(deque(maxlen=KEPT)))
        followed.served.append((now, serving))
        followed.queued_since.clear()
        self._by_switch, policing, known = None, meters(serving), followed.demands
        before, followed.meters, followed.demands = followed.meters, {}, {}
        for node, planned in serving.application.sources.items():
            source = serving.source_name(node)
            declared, elastic, scale = serving.declared[node], serving.elastic, serving.scale
            demand, terms = known.get(source), (declared, elastic, scale)
            if not demand or (demand.declared, demand.elastic, demand.scale) != terms:
                demand = Demand(declared, elastic, planned, scale, self._timers)
            followed.demands[source] = demand
            followed.meters[source] = serving.dpids[node], policing[node]
            if followed.meters[source] != before.get(source):
                demand.begin_again()

    def served(self, name: str) -> list[tuple[float, Deployment]]:
        """An elastic slice's latest deployments, each with the time at which it took over."""
        return list(followed.served) if (followed := self._followed.get(name)) else []

    def goal(self, application: Application, names: Mapping[str, str]) -> Rates:
        """The rates to plan for. The application is by node, and `names` are the user's own."""
        followed = self._followed.get(application.name)
        demands = followed.demands if followed else {}

        def rate(node: str, declared: float) -> float:
            if not (demand := demands.get(names.get(node, node))):
                return declared
            if (demand.declared, demand.elastic) == (declared, application.elastic):
                return demand.wanted
            # New terms take effect as they are stated, unless the source is known to send more.
            has_grown = demand.wanted > max(demand.declared, declared)
            return min(demand.wanted, declared * application.elastic) if has_grown else declared

        return {node: rate(node, declared) for node, declared in application.sources.items()}

    def tick(self, now: float) -> None:
        """Read the meters, the less often the more there are."""
        if not self._followed or now < self._next_poll:
            return
        if self._by_switch is None:
            self._by_switch = {}
            for followed in self._followed.values():
                for source, (dpid, meter) in followed.meters.items():
                    entry = meter.id, followed.demands[source]
                    self._by_switch.setdefault(dpid, []).append(entry)
        timers, sources = self._timers, sum(map(len, self._by_switch.values()))
        work = len(self._by_switch) * timers.follow_per_switch + sources * timers.follow_per_source
        self._next_poll = now + max(timers.follow, work)
        for dpid in self._by_switch.keys() & self._switches.keys():
            if now > self._asked.get(dpid, -math.inf) + timers.counters_answer:
                self._asked[dpid] = now
                self._switches[dpid].read_offered(partial(self._note, dpid, now))
        for followed in self._followed.values():
            if followed.serving.application.protocol == "tcp":
                self._watch_queues(followed, now)

    def _watch_queues(self, followed: _Followed, now: float) -> None:
        serving, since = followed.serving, followed.queued_since
        for place, (stage, status) in enumerate(self._rollout.statuses(serving)):
            is_queued = status and (status.queue or 0) >= _STANDING
            if not (is_queued and isinstance(stage, InlineFunction)):
                since.pop(place, None)
            elif now >= since.setdefault(place, now) + self._timers.standing_queue:
                for node in stage.pins:
                    demand = followed.demands[serving.source_name(node)]
                    if demand.wanted <= serving.application.sources[node]:
                        demand.note_held_back(now)

    def _note(self, dpid: int, asked: float, counts: Mapping[int, int]) -> None:
        if self._asked.get(dpid) != asked:
            return
        del self._asked[dpid]
        for meter, demand in (self._by_switch or {}).get(dpid, ()):
            if meter in counts:
                demand.note(counts[meter], asked, self._clock())

    def lagging(self, epoch: int, now: float) -> dict[str, Rates]:
        """The slices for which it is worth trying other rates, with those rates by node."""
        found = {}
        for name, followed in self._followed.items():
            goal, last = followed.goal, followed.attempt
            if goal == followed.serving.application.sources:
                followed.attempt, followed.obstacle = None, ""
            elif not last or now >= last.again or (goal, epoch) != (last.goal, last.epoch):
                found[name] = goal
        return found

    def note_attempt(self, name: str, goal: Rates, epoch: int, obstacle: str, now: float) -> None:
        """An attempt has been made. Without an `obstacle`, its plan is being installed."""
        if followed := self._followed.get(name):
            last, timers = followed.attempt, self._timers
            count = last.count + 1 if last and last.goal == goal else 0
            wait = backoff(timers.first_retry, timers.longest_retry, count)
            wait = timers.longest_retry if obstacle == NO_ROOM else wait  # room starts an epoch
            followed.attempt = _Attempt(goal, epoch, now + wait, count)
            followed.obstacle = obstacle

    def note_failure(self, name: str, reason: str) -> None:
        """The plan of the last attempt could not be installed."""
        if (followed := self._followed.get(name)) and followed.attempt:
            followed.obstacle = f"it could not grow: {reason}"

    def troubles(self, name: str) -> tuple[str, ...]:
        """Why its slice is too small, if it is."""
        return followed.troubles if (followed := self._followed.get(name)) else ()

    def take_news(self, is_at_rest: Callable[[str], bool]) -> set[str]:
        """The applications whose `troubles` have changed. They wait while a slice is replaced."""
        news = set()
        for name, followed in self._followed.items():
            if (followed.obstacle or followed.troubles) and is_at_rest(name):
                before, followed.troubles = followed.troubles, _troubles(followed)
                news |= {name} if followed.troubles != before else set()
        return news


def _troubles(followed: _Followed) -> tuple[str, ...]:
    serving = followed.serving
    planned = {serving.source_name(n): rate for n, rate in serving.application.sources.items()}
    short = [
        f"{source} sends more than {rate:g}"
        for source, rate in planned.items()
        if followed.demands[source].proven > rate
    ]
    if not (short and followed.obstacle):
        return ()
    return (f"source {listing(short, 'and', most=3)}, and {followed.obstacle}",)
