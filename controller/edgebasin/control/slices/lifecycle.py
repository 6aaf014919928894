"""One slice's life as a state machine: an event and the time go in, and commands come out.

    UNCHECKED ─▶ QUEUED ─▶ PLANNING ─▶ INSTALLING ─▶ SWITCHING ─▶ UNCHECKED ─▶ SERVING
        ├▶ BLOCKED            ├▶ REJECTED   └────────────┴▶ BACKING_OFF (rolled back)
        └▶ RECOVERING         └▶ BACKING_OFF

`Checked` decides anew from every phase that has no work in flight. A cheaper plan takes a SERVING
slice straight to INSTALLING. `_TRANSITIONS` at the end lists which phase takes which event; any
other event is ignored, since an answer may arrive after it has been overtaken.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

from edgebasin.control.slices import transitions as t
from edgebasin.control.slices.transitions import Command, Phase, State
from edgebasin.control.steering import pinning
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application
from edgebasin.support.messages import counted
from edgebasin.support.timers import Timers, backoff

_Commands = Iterator[Command]


@dataclass(frozen=True)
class RetryState:
    """Why the last attempt came to nothing, and when to make the next."""

    state: State
    reason: str
    epoch: int  # any change of the network or of its load is a reason to try again at once
    due: float = math.inf
    failures: int = 0


class Lifecycle:
    """Others may read its attributes. Only `handle` changes them."""

    def __init__(self, application: Application, port: int, timers: Timers) -> None:
        self.application = application  # as the user gave it
        self.port = port
        self._timers = timers
        self.phase = Phase.UNCHECKED
        self.entered = 0.0  # when the phase began
        self.state: State = "planning"
        self.reason = ""
        self.serving: Deployment | None = None  # the one that the sources send into
        self.incoming: Deployment | None = None  # while INSTALLING
        self.outgoing: Deployment | None = None  # while SWITCHING, to roll back to
        self.servable: Application | None = None  # what to plan, as of the last health check
        self.retry: RetryState | None = None  # kept through later attempts, until one succeeds
        self.broken_since: float | None = None
        self._restored: Deployment | None = None  # until it has been confirmed
        self._announced: int | None = None  # the generation that the log last spoke of

    @property
    def name(self) -> str:
        """The application's name."""
        return self.application.name

    @property
    def wanted(self) -> Application:
        """The application with the port that it was given."""
        return replace(self.application, port=self.port)

    @property
    def newest(self) -> Deployment | None:
        """The deployment whose load counts: a slice that is moving counts where it is going."""
        return self.incoming or self.serving

    @property
    def is_settled(self) -> bool:
        """Whether it serves in full."""
        return self.phase is Phase.SERVING and self.state == "active"

    @property
    def may_improve(self) -> bool:
        """Whether it may move to a cheaper plan. A transparent slice has state to lose."""
        return self.is_settled and not self.application.is_transparent

    def handle(self, event: t.Event, now: float) -> list[Command]:
        """Take the event, and return what must be done about it, in order."""
        before = self.phase
        for kind, phases, transition in _TRANSITIONS:
            if isinstance(event, kind) and before in phases:
                commands = list(transition(self, event, now) or ())
                if self.phase is not before:
                    self.entered = now
                return commands
        return []

    def _on_request(self, event: t.Requested, now: float) -> _Commands:
        self.application, self.port = event.application, event.port
        self.retry, self.state, self.reason = None, "planning", ""
        if self.phase not in _IN_FLIGHT:
            self.phase = Phase.UNCHECKED
        verb = "changed" if self.newest else "requested"
        yield t.Log("info", f"application {self.name} was {verb}")

    def _on_restore(self, event: t.Restored, now: float) -> _Commands:
        self.serving = self._restored = event.deployment
        self.phase, self.state = Phase.RECOVERING, "installing"
        yield t.Install(event.deployment)
        yield t.SwitchOver(event.deployment)

    def _on_recovered(self, event: t.Confirmed, now: float) -> None:
        self._restored, self.phase = None, Phase.UNCHECKED

    def _on_check_while_installing(self, check: t.Checked, now: float) -> _Commands:
        if not check.incoming_suits:
            yield from self._abandon()
            yield from self._on_check(check, now)

    def _on_check_while_planning(self, check: t.Checked, now: float) -> _Commands:
        """Users hear of a change at once, but the worker's answer is still awaited."""
        if self._is_blocked(check) or self._is_healthy(check):
            yield from self._on_check(check, now)
            self.phase = Phase.PLANNING

    def _is_blocked(self, check: t.Checked) -> bool:
        return not check.servable or (check.undiscovered and not self.serving)

    def _is_healthy(self, check: t.Checked) -> bool:
        return bool(self.serving and check.current and check.intact and not check.refusal)

    def _on_check(self, check: t.Checked, now: float) -> _Commands:
        self.servable, retry = check.servable, self.retry
        if self.serving and check.orphaned:
            yield t.SwitchOver(None)
            yield t.Drain(self.serving)
            self.serving = self.broken_since = None
        if self._is_blocked(check):
            self.phase = Phase.BLOCKED
            yield from self._show("degraded" if self.serving else "waiting", check.shortfall)
        elif self.serving and self._is_healthy(check):
            self.retry = None
            self.phase = Phase.RECOVERING if self.serving is self._restored else Phase.SERVING
            if self.phase is Phase.SERVING:
                yield from self._show_serving(self.serving, check, now)
        elif retry and now < retry.due and retry.epoch == check.epoch:
            self.phase = Phase.BACKING_OFF if retry.failures else Phase.REJECTED
            yield from self._show(retry.state, retry.reason)
        else:
            self.phase = Phase.QUEUED
            if self.serving and (check.refusal or not check.intact) and self.broken_since is None:
                self.broken_since = now
            if not retry:
                yield from self._show("planning", check.refusal or check.shortfall)

    def _on_planning_started(self, event: t.PlanningStarted, now: float) -> None:
        self.phase = Phase.PLANNING

    def _on_plan(self, event: t.Planned, now: float) -> _Commands:
        self.phase, self.incoming = Phase.INSTALLING, event.deployment
        yield t.Install(event.deployment)
        if not self.retry:
            yield from self._show("installing", self.reason)

    def _on_cheaper_plan(self, event: t.Planned, now: float) -> _Commands:
        self.phase, self.incoming = Phase.INSTALLING, event.deployment
        yield t.Install(event.deployment)
        yield t.Log("info", f"slice {self.name} is moving to a cheaper plan")

    def _check_again(self, event: t.Event, now: float) -> None:
        self.phase = Phase.UNCHECKED

    def _on_rejection(self, event: t.Rejected, now: float) -> None:
        # Shown by the next check, and only if the network has not changed in the meantime.
        self.phase, self.retry = Phase.UNCHECKED, RetryState("rejected", event.reason, event.epoch)
        if self.serving:
            reason = f"it keeps its old plan, since no new one fits: {event.reason}"
            self.retry = RetryState("degraded", reason, event.epoch)

    def _on_installed(self, event: t.Confirmed, now: float) -> _Commands:
        self.outgoing, self.serving, self.incoming = self.serving, self.incoming, None
        self.phase = Phase.SWITCHING
        yield t.SwitchOver(self.serving)

    def _on_switched(self, event: t.Confirmed, now: float) -> _Commands:
        old, new = self.outgoing, self.serving
        self.phase, self.outgoing = Phase.UNCHECKED, None
        known = set(pinning.overloads(old)) if old else set()
        for overload in pinning.overloads(new) if new else ():
            if overload not in known:
                yield t.Log("warning", f"slice {self.name}: {overload}")
        if old and new:
            yield t.Drain(old)
            for loss in pinning.lost_state(old, new):
                yield t.Log("warning", f"slice {self.name}: {loss}")
            if (old.load, old.link_load) != (new.load, new.link_load):
                yield t.RetryOthers()

    def _on_switch_over_refused(self, event: t.Failed, now: float) -> _Commands:
        assert self.serving
        refused, self.serving, self.outgoing = self.serving, self.outgoing, None
        yield t.SwitchOver(self.serving)
        yield t.Drain(refused)  # the other sources' readings may be in it
        yield from self._on_failure(event, now)

    def _on_failure(self, event: t.Failed, now: float) -> _Commands:
        yield from self._abandon()
        failures = self.retry.failures + 1 if self.retry else 1
        delay = backoff(self._timers.first_retry, self._timers.longest_retry, failures - 1)
        self.retry = RetryState("failed", event.reason, event.epoch, now + delay, failures)
        self.phase = Phase.UNCHECKED
        yield from self._show("failed", event.reason)

    def _on_tick_while_installing(self, tick: t.Tick, now: float) -> _Commands:
        if now > self.entered + self._timers.install:
            late = t.Failed("a switch or a cloudlet did not confirm it in time", tick.epoch)
            yield from self._on_failure(late, now)

    def _on_tick_while_backing_off(self, tick: t.Tick, now: float) -> None:
        if self.retry and now >= self.retry.due:
            self.phase = Phase.UNCHECKED

    def _on_delete(self, event: t.Deleted, now: float) -> _Commands:
        yield t.Log("info", f"application {self.name} was deleted")
        yield t.SwitchOver(None)
        yield from self._abandon()
        yield from (t.Drain(each) for each in (self.serving, self.outgoing) if each)
        self.phase, self.serving, self.outgoing = Phase.DELETED, None, None
        yield t.RetryOthers()

    def _abandon(self) -> _Commands:
        if self.incoming:
            yield t.Remove(self.incoming)
            self.incoming = None

    def _show_serving(self, serving: Deployment, check: t.Checked, now: float) -> _Commands:
        took = ""
        if self.broken_since is not None:
            yield t.CountRepair(now - self.broken_since)
            took = f", repaired in {1000 * (now - self.broken_since):.0f} ms"
            self.broken_since = None
        if reasons := [*filter(None, [check.shortfall]), *check.troubles]:
            yield from self._show("degraded", "; ".join(reasons))
        elif self.state != "active" or self._announced != serving.generation:
            self.state, self.reason, self._announced = "active", "", serving.generation
            processes = sum(stage.instances for stage in serving.stages)
            yield t.Log(
                "info",
                f"slice {self.name} is active on port {self.port}{took}: "
                f"{counted(len(serving.hops), 'link')}, "
                f"{processes} process{'es' * (processes != 1)}, cost {serving.planned_cost:.2f}",
            )

    def _show(self, state: State, reason: str) -> _Commands:
        """Set what users see, and log it if it is news."""
        news = self.state != state or (self.reason != reason and state != "waiting")
        self.state, self.reason = state, reason
        if news and state == "failed":
            yield t.Log("error", f"slice {self.name} has failed: {reason}")
        elif news and state not in ("planning", "installing"):
            yield t.Log(
                "info" if state == "waiting" else "warning",
                f"slice {self.name} is {state}: {reason}",
            )


_ALIVE = frozenset(Phase) - {Phase.DELETED}
_IN_FLIGHT = frozenset({Phase.PLANNING, Phase.INSTALLING, Phase.SWITCHING})
_Transition = Callable[[Lifecycle, Any, float], _Commands | None]

_TRANSITIONS: tuple[tuple[type[t.Event], Collection[Phase], _Transition], ...] = (
    (t.Checked, _ALIVE - _IN_FLIGHT, Lifecycle._on_check),
    (t.Checked, {Phase.PLANNING}, Lifecycle._on_check_while_planning),
    (t.Checked, {Phase.INSTALLING}, Lifecycle._on_check_while_installing),
    (t.Tick, {Phase.INSTALLING}, Lifecycle._on_tick_while_installing),
    (t.Tick, {Phase.BACKING_OFF}, Lifecycle._on_tick_while_backing_off),
    (t.PlanningStarted, {Phase.QUEUED}, Lifecycle._on_planning_started),
    (t.Planned, {Phase.PLANNING}, Lifecycle._on_plan),
    (t.Planned, {Phase.SERVING}, Lifecycle._on_cheaper_plan),
    (t.PlanOutdated, {Phase.PLANNING}, Lifecycle._check_again),
    (t.Rejected, {Phase.PLANNING}, Lifecycle._on_rejection),
    (t.Confirmed, {Phase.INSTALLING}, Lifecycle._on_installed),
    (t.Confirmed, {Phase.SWITCHING}, Lifecycle._on_switched),
    (t.Confirmed, {Phase.RECOVERING}, Lifecycle._on_recovered),
    (t.Failed, {Phase.PLANNING, Phase.INSTALLING}, Lifecycle._on_failure),
    (t.Failed, {Phase.SWITCHING}, Lifecycle._on_switch_over_refused),
    (t.Requested, _ALIVE, Lifecycle._on_request),
    (t.Restored, {Phase.UNCHECKED}, Lifecycle._on_restore),
    (t.Deleted, _ALIVE, Lifecycle._on_delete),
)
