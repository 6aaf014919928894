"""Turning a planner's verdict into a serving slice, or into a setback.

A new deployment is built beside the old one. Only when its processes run and barriers have
confirmed its rules are the sources turned into it; the old one then drains.
"""

import time
from collections import Counter
from collections.abc import Callable

from edgebasin.control.discovery.view import View
from edgebasin.control.slices import health
from edgebasin.control.slices.announcer import Announcer
from edgebasin.control.slices.records import Record, Setback, take
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.scheduler import Scheduler, Verdict
from edgebasin.control.steering.deployment import Deployment, deploy
from edgebasin.errors import EdgebasinError
from edgebasin.model.cost import fits, slice_usage, usage_cost
from edgebasin.parsing.messages import listing

_INSTALL_TIMEOUT = 120.0
_FIRST_RETRY, _LONGEST_RETRY = 0.5, 30.0
_VERDICTS_A_TURN = 25  # so that a large batch does not keep the loop from a repair
# A batch goes in at the pace of the switches and agents, so that it starves no probe or repair.
_INSTALLS_AT_ONCE = 40
_SLOW_INSTALL = 15.0  # seconds after which one no longer holds up the others


class Installer:
    def __init__(
        self,
        records: dict[str, Record],
        scheduler: Scheduler,
        rollout: Rollout,
        announcer: Announcer,
        to_review: set[str],
        scale: float,
    ) -> None:
        """It puts the name of each slice that it has finished with into `to_review`."""
        self._records = records
        self._scheduler = scheduler
        self._rollout = rollout
        self._announcer = announcer
        self._to_review = to_review
        self._scale = scale
        self.in_progress: set[str] = set()
        self.retrying: set[str] = set()
        self.on_room: Callable[[], None] = lambda: None

    def adopt(self, deployments: list[tuple[Deployment, bool]], view: View) -> None:
        """Want again what was wanted before a restart."""
        for deployment, serving in deployments:
            self._rollout.install(deployment, view)
            record = self._records.get(deployment.name)
            if serving and record:
                record.serving, record.state = deployment, "installing"
                self._rollout.open(record.name, deployment)
                self.in_progress.add(record.name)
            else:
                self._rollout.drain(deployment)

    def turn(self, view: View, now: float) -> None:
        self._take_verdicts(view, now)
        for record in take(self.in_progress, self._records):
            self._advance(record, now)
        for record in take(self.retrying, self._records):
            if record.setback:
                due = now >= record.setback.retry_at
                (self._to_review if due else self.retrying).add(record.name)

    def has_work(self) -> bool:
        verdicts, recent = self._scheduler.verdicts, time.monotonic() - _SLOW_INSTALL
        if not verdicts or verdicts[0].job.urgent:
            return bool(verdicts)
        records = map(self._records.get, self.in_progress)
        return sum(r.install_began > recent for r in records if r) < _INSTALLS_AT_ONCE

    def _take_verdicts(self, view: View, now: float) -> None:
        if not self.has_work():
            return
        load = self._scheduler.load()
        for _ in range(_VERDICTS_A_TURN):
            if not self.has_work():
                return
            verdict = self._scheduler.verdicts.popleft()
            record = verdict.record
            if self._records.get(record.name) is not record:
                continue
            if verdict.job.improve:
                # A repair or a change does not wait for an improvement, and so overtakes it.
                unmoved = record.serving and record.serving.slice in verdict.job.improve
                if not (verdict.planned and unmoved and record.is_settled):
                    continue
            record.planning = False
            self._to_review.add(record.name)
            if verdict.application != health.servable(record.wanted, view).application:
                continue
            if verdict.planned:
                self._install(verdict, view, load, now)
            elif verdict.error:
                self._fail(record, f"planning failed: {verdict.error}", now)
            else:
                self._reject(verdict, view)

    def _reject(self, verdict: Verdict, view: View) -> None:
        record, reason = verdict.record, verdict.rejection
        programs = health.own_programs(verdict.application.chain, verdict.job.scenario.functions)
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
        if not health.can_carry(planned, view) or not all(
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
                scale=self._scale,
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
        self.in_progress.add(record.name)
        if verdict.job.improve:
            self._announcer.tell(record, f"slice {record.name} is moving to a cheaper plan")
        elif not record.setback:
            self._announcer.set_state(record, "installing", record.reason)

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
        (self.in_progress if unfinished else self._to_review).add(record.name)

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
                self.on_room()

    def abandon(self, record: Record) -> None:
        if record.incoming:
            self._rollout.remove(record.incoming)
            record.incoming = None

    def _fail(self, record: Record, reason: str, now: float) -> None:
        self.abandon(record)
        failures = record.setback.failures + 1 if record.setback else 1
        delay = min(_FIRST_RETRY * 2 ** min(failures - 1, 10), _LONGEST_RETRY)
        record.setback = Setback("failed", reason, self._scheduler.epoch, now + delay, failures)
        self.retrying.add(record.name)
        self._announcer.set_state(record, "failed", reason)
