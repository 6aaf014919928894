"""Decides, for each application, whether its slice must be made, moved or left alone.

    waiting ─▶ planning ─▶ installing ─▶ active or degraded ─▶ (a fault, a change) ─▶ planning
                  └▶ rejected   └▶ failed: rolled back, and tried again

A new deployment is built beside the old one. Only when its processes run and barriers have
confirmed its rules are the sources turned into it; the old one then drains.
"""

import time
from collections import Counter
from collections.abc import Callable

from edgebasin.discovery.topology import Topology
from edgebasin.discovery.view import View
from edgebasin.errors import EdgebasinError
from edgebasin.events import Events
from edgebasin.provisioning.cost import fits, slice_usage, usage_cost
from edgebasin.provisioning.model import Application
from edgebasin.scenario.spelling import counted, listing
from edgebasin.slices import fitness
from edgebasin.slices.records import Record, Setback, State
from edgebasin.slices.registry import Registry
from edgebasin.slices.rollout import Rollout
from edgebasin.slices.scheduler import Scheduler, Verdict
from edgebasin.steering.deployment import Deployment, deploy

_SETTLE = 0.6  # seconds without a discovery before a first plan is made
_LONGEST_SETTLE = 10.0
_IMPROVE_AFTER = 1.5  # the same, before running slices are looked at again
_INSTALL_TIMEOUT = 120.0
_FIRST_RETRY, _LONGEST_RETRY = 0.5, 30.0
_VERDICTS_A_TURN = 25  # so that a large batch does not keep the loop from a repair
# A batch goes in at the pace of the switches and agents, so that it starves no probe or repair.
_INSTALLS_AT_ONCE = 40
_SLOW_INSTALL = 15.0  # seconds after which one no longer holds up the others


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
        self._in_progress: set[str] = set()
        self._to_plan: dict[str, Application] = {}
        self._retrying: set[str] = set()
        self._gains = topology.gains
        self._last_gain = self._last_calm = time.monotonic()
        self._next_improvement = 0.0
        self.on_repaired: Callable[[float], None] = lambda seconds: None
        registry.on_change, registry.on_delete = self._on_change, self._on_delete

    def adopt(self, deployments: list[tuple[Deployment, bool]], view: View) -> None:
        """Want again what was wanted before a restart."""
        for deployment, serving in deployments:
            self._rollout.install(deployment, view)
            record = self._records.get(deployment.name)
            if serving and record:
                record.serving, record.state = deployment, "installing"
                self._rollout.open(record.name, deployment)
                self._in_progress.add(record.name)
            else:
                self._rollout.drain(deployment)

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
        self._abandon(record)
        for deployment in filter(None, (record.serving, record.outgoing)):
            self._rollout.drain(deployment)
        self._to_plan.pop(record.name, None)
        self._on_room()

    def _on_room(self) -> None:
        self._scheduler.epoch += 1
        self._to_review.update(name for name, each in self._records.items() if each.setback)

    @property
    def busy(self) -> bool:
        return bool(self._to_review) or self._next_verdict_is_due()

    @property
    def idle(self) -> bool:
        planning = any(record.planning for record in self._records.values())
        queued = self._scheduler.verdicts or self._to_review or self._to_plan
        return not (queued or planning or self._in_progress)

    def _next_verdict_is_due(self) -> bool:
        verdicts, recent = self._scheduler.verdicts, time.monotonic() - _SLOW_INSTALL
        if not verdicts or verdicts[0].job.urgent:
            return bool(verdicts)
        records = map(self._records.get, self._in_progress)
        return sum(r.install_began > recent for r in records if r) < _INSTALLS_AT_ONCE

    def turn(self, view: View, now: float) -> None:
        if self._gains != self._topology.gains:
            self._gains, self._last_gain = self._topology.gains, now
        self._take_verdicts(view, now)
        for record in self._take(self._in_progress):
            self._advance(record, now)
        for record in self._take(self._retrying):
            if record.setback:
                (self._to_review if now >= record.setback.retry_at else self._retrying).add(
                    record.name
                )
        for record in self._take(self._to_review):
            self._review(record, view, now)
        self._start_planning(view, now)

    def _take(self, names: set[str]) -> list[Record]:
        # In a fixed order, since a batch's plan may depend on the order of its applications.
        records = [self._records[name] for name in names if name in self._records]
        names.clear()
        return sorted(records, key=lambda record: record.port)

    def _suits(self, deployment: Deployment, wanted: Application | None, view: View) -> bool:
        return (
            wanted is not None
            and fitness.is_current(deployment, wanted, self._registry.functions, self.scale)
            and fitness.is_intact(deployment, self._topology, view)
        )

    def _review(self, record: Record, view: View, now: float) -> None:
        self._rollout.guard(
            record.name, view.hosts.get(record.application.destination), record.port
        )
        self._to_plan.pop(record.name, None)
        wanted, shortfall, undiscovered = fitness.servable(record.wanted, view)
        if record.incoming and not self._suits(record.incoming, wanted, view):
            self._abandon(record)
        if record.incoming or record.switched:
            return
        serving, setback = record.serving, record.setback
        if not wanted or (undiscovered and not serving):
            if not serving and not self._is_growing(now):
                shortfall = fitness.servable(
                    record.wanted, view, suggest=len(self._records) < 100
                ).shortfall
            self._set_state(record, "degraded" if serving else "waiting", shortfall)
            return
        fault = serving and self._rollout.fault(serving, serving=True)
        if serving and not fault and self._suits(serving, wanted, view):
            record.setback = None
            if record.name not in self._in_progress:
                self._report(record, serving, shortfall, now)
            return
        if record.planning:
            return
        if setback and now < setback.retry_at and (setback.epoch == self._scheduler.epoch):
            self._set_state(record, setback.state, setback.reason)
            return
        if serving and (fault or not fitness.is_intact(serving, self._topology, view)):
            record.broken_since = record.broken_since or now
        if not setback:
            self._set_state(record, "planning", fault or shortfall)
        self._to_plan[record.name] = wanted

    def _report(self, record: Record, serving: Deployment, shortfall: str, now: float) -> None:
        reasons = [shortfall] if shortfall else []
        reasons += [
            f"{stage.function} on {stage.node} keeps crashing: it {status.last_crash}"
            for stage, status in self._rollout.statuses(serving)
            if status and status.failing
        ]
        took = ""
        if record.broken_since is not None:
            self.on_repaired(now - record.broken_since)
            took, record.broken_since = (
                f", repaired in {1000 * (now - record.broken_since):.0f} ms",
                None,
            )
        if reasons:
            self._set_state(record, "degraded", "; ".join(reasons))
        elif record.state != "active" or record.announced != serving.generation:
            record.state, record.reason, record.announced = "active", "", serving.generation
            processes = sum(stage.instances for stage in serving.stages)
            self._events.info(
                f"slice {record.name} is active on port {record.port}{took}: "
                f"{counted(len(serving.hops), 'link')}, "
                f"{processes} process{'es' * (processes != 1)}, "
                f"cost {serving.planned_cost:.2f}",
                record.name,
            )

    def _set_state(self, record: Record, state: State, reason: str = "") -> None:
        if (record.state, record.reason) == (state, reason):
            return
        news = record.state != state or state != "waiting"
        record.state, record.reason = state, reason
        tell = {"waiting": self._events.info, "failed": self._events.error}.get(
            state, self._events.warning
        )
        if news and state not in ("planning", "installing"):
            verb = "has" if state == "failed" else "is"
            tell(f"slice {record.name} {verb} {state}: {reason}", record.name)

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
                if record.serving and record.gains_seen != self._gains and self._is_settled(record)
            ]
            for record in self._scheduler.start(idle, view, improve=True):
                record.gains_seen = self._gains

    def _is_settled(self, record: Record) -> bool:
        at_work = record.planning or record.incoming or record.switched or record.setback
        return record.state == "active" and not at_work

    def _take_verdicts(self, view: View, now: float) -> None:
        if not self._next_verdict_is_due():
            return
        load = self._scheduler.load()
        for _ in range(_VERDICTS_A_TURN):
            if not self._next_verdict_is_due():
                return
            verdict = self._scheduler.verdicts.popleft()
            record = verdict.record
            if self._records.get(record.name) is not record:
                continue
            if verdict.job.improve:
                # A repair or a change does not wait for an improvement, and so overtakes it.
                unmoved = record.serving and record.serving.slice in verdict.job.improve
                if not (verdict.planned and unmoved and self._is_settled(record)):
                    continue
            record.planning = False
            self.reconsider(record.name)
            if verdict.application != fitness.servable(record.wanted, view).application:
                continue
            if verdict.planned:
                self._install(verdict, view, load, now)
            elif verdict.error:
                self._fail(record, f"planning failed: {verdict.error}", now)
            else:
                self._reject(verdict, view)

    def _reject(self, verdict: Verdict, view: View) -> None:
        record, reason = verdict.record, verdict.rejection
        programs = fitness.own_programs(verdict.application.chain, verdict.job.scenario.functions)
        if programs and not any(programs.issubset(c.programs) for c in view.cloudlets.values()):
            reason = f"no cloudlet has {listing(sorted(programs), 'and')} in its catalogue"
        if record.serving:
            reason = f"it keeps its old plan, since no new one fits: {reason}"
        record.setback = Setback(
            "degraded" if record.serving else "rejected", reason, verdict.epoch
        )

    def _install(self, verdict: Verdict, view: View, load: Counter[str], now: float) -> None:
        """Build the planned slice, unless the network or its load has changed under the plan."""
        assert verdict.planned
        record, scenario, (plan, planned) = verdict.record, verdict.job.scenario, verdict.planned
        usage = slice_usage(scenario, verdict.application, planned)
        own = record.serving.load if record.serving else {}
        nodes = view.network.by_id
        if not fitness.can_carry(planned, view) or not all(
            fits(nodes[node], load[node] - own.get(node, 0.0) + mhz)
            for node, mhz in usage.load.items()
        ):
            return
        try:
            record.incoming = deploy(
                scenario,
                verdict.application,
                planned,
                view,
                generation=self._rollout.new_generation(),
                algorithm=plan.algorithm,
                scale=self.scale,
                planned_cost=(
                    plan.cost if len(plan.slices) == 1 else usage_cost(scenario, [usage])
                ).total,
                free_port=self._rollout.free_port,
            )
        except EdgebasinError as error:
            self._fail(record, str(error), now)
            return
        load.subtract(own)
        load.update(usage.load)
        self._rollout.install(record.incoming, view)
        record.install_began = now
        self._in_progress.add(record.name)
        if verdict.job.improve:
            self._events.info(f"slice {record.name} is moving to a cheaper plan", record.name)
        elif not record.setback:
            self._set_state(record, "installing", record.reason)

    def _advance(self, record: Record, now: float) -> None:
        """Take the next step of a slice that is being installed, if it is due."""
        rollout, incoming, serving = self._rollout, record.incoming, record.serving
        if incoming:
            if fault := rollout.fault(incoming, serving=False):
                self._fail(record, fault, now)
            elif rollout.is_ready(incoming):
                record.outgoing, record.serving, record.incoming = serving, incoming, None
                record.switched = rollout.open(record.name, incoming)
                if serving:
                    rollout.demote(serving)
            elif now > record.install_began + _INSTALL_TIMEOUT:
                self._fail(record, "a switch or a cloudlet did not confirm it in time", now)
            unfinished = bool(record.incoming or record.switched)
        elif serving and record.switched:
            unfinished = not record.switched()
            if not unfinished:
                self._finish_switch_over(record, serving, now)
        else:  # adopted after a restart
            unfinished = bool(serving and not rollout.is_ready(serving))
        (self._in_progress if unfinished else self._to_review).add(record.name)

    def _finish_switch_over(self, record: Record, serving: Deployment, now: float) -> None:
        leaving, record.outgoing, record.switched = record.outgoing, None, None
        if fault := self._rollout.fault(serving, serving=True):
            record.serving, leaving = leaving, serving
            self._rollout.open(record.name, record.serving)
            self._fail(record, fault, now)
        if leaving:
            self._rollout.drain(leaving)
            changed = (leaving.application, leaving.functions) != (
                serving.application,
                serving.functions,
            )
            if changed and not fault:
                self._on_room()

    def _abandon(self, record: Record) -> None:
        if record.incoming:
            self._rollout.remove(record.incoming)
            record.incoming = None

    def _fail(self, record: Record, reason: str, now: float) -> None:
        self._abandon(record)
        failures = record.setback.failures + 1 if record.setback else 1
        delay = min(_FIRST_RETRY * 2 ** min(failures - 1, 10), _LONGEST_RETRY)
        record.setback = Setback("failed", reason, self._scheduler.epoch, now + delay, failures)
        self._retrying.add(record.name)
        self._set_state(record, "failed", reason)
