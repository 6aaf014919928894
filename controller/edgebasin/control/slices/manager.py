"""Decides, for each application, whether its slice must be made, moved or left alone.

waiting ─▶ planning ─▶ installing ─▶ active or degraded ─▶ (a fault, a change) ─▶ planning
              └▶ rejected   └▶ failed: rolled back, and tried again
"""

import time

from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.runtime.events import Events
from edgebasin.control.slices import health
from edgebasin.control.slices.announcer import Announcer
from edgebasin.control.slices.installer import Installer
from edgebasin.control.slices.records import Record, take
from edgebasin.control.slices.registry import Registry
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.scheduler import Scheduler
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application

_SETTLE = 0.6  # seconds without a discovery before a first plan is made
_LONGEST_SETTLE = 10.0
_IMPROVE_AFTER = 1.5  # the same, before running slices are looked at again


class Manager:
    def __init__(
        self,
        registry: Registry,
        scheduler: Scheduler,
        rollout: Rollout,
        topology: Topology,
        events: Events,
        scale: float,
    ) -> None:
        self._registry = registry
        self._scheduler = scheduler
        self._rollout = rollout
        self._topology = topology
        self._events = events
        self.scale = scale
        self._records = registry.records
        self._to_review = set(self._records)
        self._to_plan: dict[str, Application] = {}
        self._gains = topology.gains
        self._last_gain = self._last_calm = time.monotonic()
        self._next_improvement = 0.0
        self.announcer = Announcer(events, rollout)
        self.installer = Installer(
            self._records, scheduler, rollout, self.announcer, self._to_review, scale
        )
        self.installer.on_room = self._on_room
        registry.on_change, registry.on_delete = self._on_change, self._on_delete

    def reconsider(self, name: str) -> None:
        self._to_review.add(name)

    def reconsider_all(self) -> None:
        self._to_review.update(self._records)

    def on_network_change(self) -> None:
        self._scheduler.epoch += 1
        self.reconsider_all()

    def _on_change(self, record: Record) -> None:
        self._events.info(
            f"application {record.name} was {'changed' if record.newest else 'requested'}",
            record.name,
        )
        record.setback, record.state, record.reason = None, "planning", ""
        self._scheduler.epoch += 1
        self.reconsider(record.name)

    def _on_delete(self, record: Record) -> None:
        self._events.info(f"application {record.name} was deleted", record.name)
        self._rollout.open(record.name, None)
        self._rollout.guard(record.name, None, record.port)
        self.installer.abandon(record)
        for deployment in filter(None, (record.serving, record.outgoing)):
            self._rollout.drain(deployment)
        self._to_plan.pop(record.name, None)
        self._on_room()

    def _on_room(self) -> None:
        self._scheduler.epoch += 1
        self._to_review.update(name for name, each in self._records.items() if each.setback)

    @property
    def busy(self) -> bool:
        return bool(self._to_review) or self.installer.has_work()

    @property
    def idle(self) -> bool:
        planning = any(record.planning for record in self._records.values())
        queued = self._scheduler.verdicts or self._to_review or self._to_plan
        return not (queued or planning or self.installer.in_progress)

    def turn(self, view: View, now: float) -> None:
        if self._gains != self._topology.gains:
            self._gains, self._last_gain = self._topology.gains, now
        self.installer.turn(view, now)
        for record in take(self._to_review, self._records):
            self._review(record, view, now)
        self._start_planning(view, now)

    def _suits(self, deployment: Deployment, wanted: Application | None, view: View) -> bool:
        return (
            wanted is not None
            and health.is_current(deployment, wanted, self._registry.functions, self.scale)
            and health.is_intact(deployment, self._topology, view)
        )

    def _review(self, record: Record, view: View, now: float) -> None:
        self._rollout.guard(
            record.name, view.hosts.get(record.application.destination), record.port
        )
        self._to_plan.pop(record.name, None)
        wanted, shortfall, undiscovered = health.servable(record.wanted, view)
        if record.incoming and not self._suits(record.incoming, wanted, view):
            self.installer.abandon(record)
        if record.incoming or record.switched:
            return
        serving, setback = record.serving, record.setback
        if not wanted or (undiscovered and not serving):
            if not serving and not self._is_growing(now):
                shortfall = health.servable(
                    record.wanted, view, suggest=len(self._records) < 100
                ).shortfall
            self.announcer.set_state(record, "degraded" if serving else "waiting", shortfall)
            return
        fault = serving and self._rollout.fault(serving, serving=True)
        if serving and not fault and self._suits(serving, wanted, view):
            record.setback = None
            if record.name not in self.installer.in_progress:
                self.announcer.report_serving(record, serving, shortfall, now)
            return
        if record.planning:
            return
        if setback and now < setback.retry_at and (setback.epoch == self._scheduler.epoch):
            self.announcer.set_state(record, setback.state, setback.reason)
            return
        if serving and (fault or not health.is_intact(serving, self._topology, view)):
            record.broken_since = record.broken_since or now
        if not setback:
            self.announcer.set_state(record, "planning", fault or shortfall)
        self._to_plan[record.name] = wanted

    def _is_growing(self, now: float) -> bool:
        return now - self._last_gain < _SETTLE

    def _start_planning(self, view: View, now: float) -> None:
        if not self._is_growing(now):
            self._last_calm = now
        calm = not self._is_growing(now) or now - self._last_calm >= _LONGEST_SETTLE
        wishes = [(self._records[name], wanted) for name, wanted in self._to_plan.items()]
        started = self._scheduler.start([w for w in wishes if w[0].broken_since], view, urgent=True)
        self._scheduler.start_preview()
        others = [w for w in wishes if not w[0].broken_since and (calm or w[0].serving)]
        started += self._scheduler.start(others, view)
        for record in started:
            del self._to_plan[record.name]
            # A repair is planned in a hurry, so it gets a second look.
            record.planning, record.gains_seen = True, -1 if record.broken_since else self._gains
        if now >= self._next_improvement and now - self._last_gain >= _IMPROVE_AFTER:
            self._next_improvement = now + _IMPROVE_AFTER
            idle = [
                (record, record.serving.application)
                for record in self._records.values()
                if record.serving and record.gains_seen != self._gains and record.is_settled
            ]
            for record in self._scheduler.start(idle, view, improve=True):
                record.gains_seen = self._gains
