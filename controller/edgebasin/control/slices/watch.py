"""Reading every serving slice's counters, at a pace that does not grow with their number.

A slice with a user's own program, or with a sign of trouble, is read every 1.5 s. The others take
turns at 25 switches a second.
"""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from edgebasin.control.discovery.order_book import StageStatus
from edgebasin.control.runtime.alarms import Alarms
from edgebasin.control.slices.drops import Drop, Drops, Site
from edgebasin.control.slices.load_history import LoadHistory
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.traffic import Traffic, queue_drops
from edgebasin.control.slices.transitions import Conduct
from edgebasin.control.steering.counters import Counters, CounterSample
from edgebasin.control.steering.deployment import Deployment
from edgebasin.support.timers import Timers


@dataclass
class _Watched:
    deployment: Deployment
    since: float
    made: Traffic | None = None  # on first use, so that a batch does not wait for it
    conduct: Conduct | None = None  # as the slice last heard


@dataclass
class _Lane:
    """Slices that are read in turn, the longest ago first."""

    gap: float  # seconds for each switch that is asked
    last_read: dict[str, float] = field(default_factory=dict)
    free_at: float = 0.0


class Watch:
    """A slice with a user's program, or a sign of trouble, is read in a faster lane.

    A built-in program cannot swallow packets unless it stops reading, and its agent tells of that.
    """

    def __init__(
        self,
        counters: Counters,
        rollout: Rollout,
        alarms: Alarms,
        dropping: Container[str],
        timers: Timers,
    ) -> None:
        """`dropping` is as for `Traffic`."""
        self._counters, self._rollout, self._alarms = counters, rollout, alarms
        self._dropping, self._timers = dropping, timers
        self._watched: dict[str, _Watched] = {}
        self._fast, self._slow = _Lane(timers.close_watch), _Lane(timers.routine_watch)
        self._now = 0.0
        self._news: set[str] = set()
        self._generations: dict[str, set[int]] = {}  # that have served, and are not yet removed
        self.drops: dict[str, Drops] = {}  # by application
        self.loads: dict[str, LoadHistory] = {}
        counters.on_sample, rollout.before_removal = self._on_sample, self._retire

    def follow(self, name: str, serving: Deployment | None, now: float) -> None:
        """Watch this deployment from now on, or with None forget the application."""
        for known in (self._watched, self._fast.last_read, self._slow.last_read):
            known.pop(name, None)
        if serving:
            self._watched[name], self._slow.last_read[name] = _Watched(serving, now), now
            self.drops.setdefault(name, Drops())
            self._generations.setdefault(name, set()).add(serving.generation)
            self.loads.setdefault(name, LoadHistory()).note(serving, self._statuses(serving), now)
        else:
            for kept in (self.loads, self.drops, self._generations):
                kept.pop(name, None)

    def _retire(self, deployment: Deployment) -> None:
        """Before its stages end, count what their queues have dropped since the last sample."""
        name = deployment.name
        if deployment.generation in (generations := self._generations.get(name, set())):
            generations.remove(deployment.generation)
            self._count(name, queue_drops(deployment, self._statuses(deployment), self.drops[name]))

    def _statuses(self, deployment: Deployment) -> list[StageStatus | None]:
        return [status for _, status in self._rollout.statuses(deployment)]

    def _count(self, name: str, found: Iterable[tuple[Site, int, str]]) -> None:
        for site, packets, message in found:
            since = self.drops[name].add(site, packets, message, self._now)
            # A cut or a crash takes a few packets with it, and has been logged already.
            if site.cause in ("meter", "queue") or since < 3 * self._timers.watch:
                self._alarms.report((name, site), f"slice {name}: {message}", name)

    def _traffic(self, watched: _Watched) -> Traffic:
        if not watched.made:
            watched.made = Traffic(watched.deployment, self._dropping, self._timers, watched.since)
        return watched.made

    def conduct(self, name: str) -> Conduct:
        """Of the application's serving deployment. It also chooses the slice's lane."""
        watched = self._watched[name]
        statuses = self._statuses(watched.deployment)
        traffic = self._traffic(watched)
        watched.conduct = conduct = traffic.conduct(statuses)
        is_stalled = any(status and status.stalled for status in statuses)
        is_close = traffic.has_own_programs or conduct.troubles or is_stalled or traffic.is_in_doubt
        lane, other = (self._fast, self._slow) if is_close else (self._slow, self._fast)
        if name in other.last_read:
            lane.last_read[name] = other.last_read.pop(name)
        return conduct

    def is_recent(self, name: str, drop: Drop) -> bool:
        """Whether the application's latest samples have shown more such drops."""
        watched = self._watched.get(name)
        latest = watched.made.sampled if watched and watched.made else self._now
        return latest < drop.last + 3 * self._timers.watch

    def take_news(self) -> set[str]:
        """The applications whose conduct has changed."""
        news, self._news = self._news, set()
        return news

    def tick(self, now: float) -> None:
        """Ask for the counts of the slices whose turn it is."""
        self._now = now
        for lane in (self._fast, self._slow):
            lane.free_at = max(lane.free_at, now - self._timers.watch / 10)
            while lane.last_read and now >= lane.free_at:
                name = min(lane.last_read, key=lane.last_read.__getitem__)
                if (due := lane.last_read[name] + self._timers.watch) > now:
                    lane.free_at = min(due, now + self._timers.watch / 4)
                    break
                lane.last_read[name], deployment = now, self._watched[name].deployment
                lane.free_at += lane.gap * len(set(deployment.dpids.values()))
                self._counters.sample(deployment)

    def _on_sample(self, deployment: Deployment, sample: CounterSample) -> None:
        name, now = deployment.name, self._now
        if not (watched := self._watched.get(name)) or watched.deployment is not deployment:
            return
        traffic, drops = self._traffic(watched), self.drops[name]
        statuses = self._statuses(deployment)
        self.loads[name].note(deployment, statuses, now)
        self._count(name, traffic.note(sample, statuses, drops, now))
        for stage, mac in traffic.due_restarts(statuses, now):
            self._rollout.restart(deployment, stage, mac)
        before = watched.conduct
        if self.conduct(name) != before:
            self._news.add(name)
