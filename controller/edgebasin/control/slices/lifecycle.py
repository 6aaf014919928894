"""One slice's life as a state machine: an event and the time go in, and commands come out.

    UNCHECKED ─▶ QUEUED ─▶ PLANNING ─▶ INSTALLING ─▶ SWITCHING ─▶ (ON_TRIAL) ─▶ SERVING
        ├▶ BLOCKED            ├▶ REJECTED   └────────────┴▶ BACKING_OFF (rolled back)
        └▶ RECOVERING         └▶ BACKING_OFF

`Checked` decides anew, by an `Agenda`, from every phase but SWITCHING. A cheaper plan takes a
SERVING slice straight to INSTALLING, and so do an elastic slice's new rates. `_TRANSITIONS` at the
end lists which phase takes which event; any other event is ignored, since an answer may arrive
after it has been overtaken.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

from edgebasin.control.slices import transitions as t
from edgebasin.control.slices.agenda import Agenda, Setback
from edgebasin.control.slices.transitions import Command, Phase, State
from edgebasin.control.slices.versions import History, Version
from edgebasin.control.steering import pinning
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application
from edgebasin.support.messages import counted, listing
from edgebasin.support.timers import Timers, backoff

_Commands = Iterator[Command]
_MOST_OUTDATED = 8  # plans in a row, before that counts as a failure


class Lifecycle:
    """Others may read its attributes. Only `handle` changes them."""

    def __init__(self, requested: Version, history: History, timers: Timers) -> None:
        self.requested = requested
        self.history = history
        self._timers = timers
        self.phase = Phase.UNCHECKED
        self.entered = 0.0  # when the phase began
        self.state: State = "planning"
        self.reason = ""
        self.serving: Deployment | None = None  # the one that the sources send into
        self.incoming: Deployment | None = None  # while INSTALLING
        self.outgoing: Deployment | None = None  # while SWITCHING, to roll back to
        self.incumbent = requested  # see `agenda`
        self.target = t.Fit(requested, None)  # what is planned or installed next
        self.attempt = 0  # tells a worker's answer from one that has been overtaken
        self.setbacks: dict[int, Setback] = {}  # by version, until an attempt succeeds
        self.broken_since: float | None = None
        self._due = 0.0  # the end of BACKING_OFF
        self._outgoing_version: int | None = None
        self._is_faulty = self._is_on_trial = False  # the serving deployment
        self._restored: Deployment | None = None  # until it has been confirmed
        self._announced: int | None = None  # the generation that the log last spoke of

    @property
    def application(self) -> Application:
        """As the user last gave it."""
        return self.requested.application

    @property
    def name(self) -> str:
        """The application's name."""
        return self.application.name

    @property
    def port(self) -> int:
        """That of the requested version."""
        return self.requested.port

    @property
    def versions(self) -> tuple[Version, ...]:
        """The requested one, and those to fall back on."""
        return (self.requested, *self.history.earlier)

    @property
    def newest(self) -> Deployment | None:
        """The deployment that is being built, or else the one that serves."""
        return self.incoming or self.serving

    @property
    def held(self) -> tuple[Deployment, ...]:
        """Those whose room it needs. A change may fail, so it keeps the room that it had."""
        is_change = self.target.version.number != self.incumbent.number
        both = (self.incoming, self.serving, self.outgoing) if is_change else (self.newest,)
        return tuple(filter(None, both))

    @property
    def is_repair(self) -> bool:
        """Whether streams are broken until the target has been installed."""
        return self.broken_since is not None and self.target.version.number == self.incumbent.number

    @property
    def is_settled(self) -> bool:
        """Whether it serves in full."""
        return self.phase is Phase.SERVING and self.state == "active"

    @property
    def may_improve(self) -> bool:
        """Whether it may move to a cheaper plan. A transparent slice has state to lose."""
        return self.is_settled and not self.application.is_transparent

    @property
    def may_resize(self) -> bool:
        """Whether the version that serves is sound and at rest, even if a change is stuck."""
        is_sound = self.serving and self.broken_since is None and self.target.current
        is_incumbent = self.target.version.number == self.incumbent.number == self.history.serving
        return bool(is_sound and is_incumbent and self.phase in _AT_REST)

    def handle(self, event: t.Event, now: float) -> list[Command]:
        """Take the event, and return what must be done about it, in order."""
        before, history = self.phase, self.history
        for kind, phases, transition in _TRANSITIONS:
            if isinstance(event, kind) and before in phases:
                commands = list(transition(self, event, now) or ())
                if self.phase is not before:
                    self.entered = now
                return commands + [t.Remember(self.history)] * (self.history != history)
        return []

    def _on_request(self, event: t.Requested, now: float) -> _Commands:
        verb = "changed" if self.newest else "requested"
        if self.setbacks.pop(event.version.number, None) or self.history.withdrawn:
            verb = "requested again" if event.version == self.requested else verb
        self.requested, self.history = event.version, event.history
        self.state, self.reason = "planning", ""
        if self.phase not in _IN_FLIGHT:
            self.phase = Phase.UNCHECKED
        yield t.Log("info", f"application {self.name} was {verb}")

    def _on_restore(self, event: t.Restored, now: float) -> _Commands:
        self.serving = self._restored = event.deployment
        self.history = replace(self.history, serving=self.history.serving or self.requested.number)
        self.phase, self.state = Phase.RECOVERING, "installing"
        yield t.Install(event.deployment)
        yield t.SwitchOver(event.deployment)

    def _on_recovered(self, event: t.Confirmed, now: float) -> None:
        self._restored, self.phase = None, Phase.UNCHECKED

    def _on_check(self, check: t.Checked, now: float) -> _Commands:
        if self.serving and check.orphaned:
            yield t.SwitchOver(None)
            yield t.Drain(self.serving)
            self.serving = self.broken_since = None
        agenda, was_repair = self._review(check, now), self.is_repair
        self.incumbent = agenda.incumbent.version
        if agenda.is_broken and self.broken_since is None:
            self.broken_since = now
        target = agenda.target
        is_same = bool(target and target.version.number == self.target.version.number)
        if self.incoming and check.incoming_suits and (is_same or not target):
            return
        yield from self._abandon()
        goes_on = self.phase is Phase.PLANNING and is_same and was_repair == self.is_repair
        self.target = target or agenda.incumbent
        self.phase, self._due = Phase.PLANNING if goes_on else agenda.phase, agenda.due
        if agenda.is_sound:
            self.setbacks.pop(self.incumbent.number, None)
            if self.serving is self._restored and not target:
                self.phase = Phase.RECOVERING
                return
        yield from self._tell(agenda, now)

    def _review(self, check: t.Checked, now: float) -> Agenda:
        self.history = self._judged(check) if self.serving else History(self.requested.number)
        numbers = {each.number for each in self.versions}
        for number, setback in list(self.setbacks.items()):
            # A rejection is shown only if the network has not changed since the plan began.
            is_unseen = self.state in ("planning", "installing") and setback.state == "rejected"
            if number not in numbers or (is_unseen and setback.epoch != check.epoch):
                del self.setbacks[number]
        check = replace(check, fits=tuple(f for f in check.fits if f.version.number in numbers))
        return Agenda(check, self.history, self.setbacks, bool(self.serving), now)

    def _judged(self, check: t.Checked) -> History:
        """Settle which version serves, whether it may go on, and whether it needs a way back."""
        history, conduct = self.history, check.conduct
        # Undoing a change asks for what serves already.
        current = (fit.version for fit in check.fits if fit.current)
        if alike := [each for each in current if each.number not in history.withdrawn]:
            history = replace(history.without_earlier(*alike[1:]), serving=alike[0].number)
        number = history.serving or 0
        older = [each for each in history.earlier if each.number < number]
        self._is_faulty = bool(conduct.fault)
        self._is_on_trial &= bool(older) and not conduct.tried
        if conduct.fault and older:
            return replace(history, withdrawn={number: conduct.fault, **history.withdrawn})
        if self._is_on_trial or number in history.withdrawn or not self.serving:
            return history
        # Sources do not go back to an old port, and another application may want it.
        port = self.serving.port
        return history.without_earlier(*(v for v in older if conduct.proven or v.port != port))

    def _on_planning_started(self, event: t.PlanningStarted, now: float) -> None:
        self.phase, self.attempt = Phase.PLANNING, self.attempt + 1

    def _on_plan(self, event: t.Planned, now: float) -> _Commands:
        self.phase, self.incoming = Phase.INSTALLING, event.deployment
        self.state = "installing" if self.state == "planning" else self.state
        yield t.Install(event.deployment)

    def _on_cheaper_plan(self, event: t.Planned, now: float) -> _Commands:
        self.phase, self.incoming = Phase.INSTALLING, event.deployment
        yield t.Install(event.deployment)
        yield t.Log("info", f"slice {self.name} is moving to a cheaper plan")

    def _on_new_rates(self, event: t.Resized, now: float) -> _Commands:
        assert self.serving
        old, new = self.serving.application.sources, event.deployment
        self.phase, self.incoming = Phase.INSTALLING, new
        yield t.Install(new)
        rates = {node: rate for node, rate in new.application.sources.items() if rate != old[node]}
        verb = "growing" if any(rate > old[node] for node, rate in rates.items()) else "shrinking"
        changes = (f"{new.source_name(n)} from {old[n]:g} to {rate:g}" for n, rate in rates.items())
        yield t.Log("info", f"slice {self.name} is {verb}: {listing(changes, 'and', most=3)}")

    def _set_back(self, state: State, reason: str, epoch: int, first: float, now: float) -> None:
        """The next check shows it."""
        last = self.setbacks.get(number := self.target.version.number)
        failures = last.failures if last else 0
        delay = backoff(first, self._timers.longest_retry, failures)
        self.setbacks[number] = Setback(state, reason, epoch, now, delay, failures + 1)
        self.phase = Phase.UNCHECKED

    def _on_outdated_plan(self, event: t.PlanOutdated, now: float) -> None:
        last = self.setbacks.get(self.target.version.number)
        state, reason = (last.state, last.reason) if last else ("planning", "")
        if last and state != "failed" and last.failures >= _MOST_OUTDATED:
            state, reason = "failed", f"no plan could be used: {event.reason}"
        self._set_back(state, reason, event.epoch, self._timers.first_replan, now)

    def _on_rejection(self, event: t.Rejected, now: float) -> None:
        rejection = Setback("rejected", event.reason, event.epoch, now)
        self.phase, self.setbacks[self.target.version.number] = Phase.UNCHECKED, rejection

    def _on_installed(self, event: t.Confirmed, now: float) -> _Commands:
        self.outgoing, self.serving, self.incoming = self.serving, self.incoming, None
        self._outgoing_version = self.history.serving
        self.history = replace(self.history, serving=self.target.version.number)
        self.phase = Phase.SWITCHING
        yield t.SwitchOver(self.serving)

    def _on_switched(self, event: t.Confirmed, now: float) -> _Commands:
        old, new, version = self.outgoing, self.serving, self.target.version
        self.outgoing = None
        # Until a check has found it sound, so that a slice cannot be replaced over and over.
        self._on_outdated_plan(t.PlanOutdated("each was outdated once installed", event.epoch), now)
        if old and version.number > self.incumbent.number:
            self._is_on_trial = True
            if self._is_faulty:  # so it is nothing to go back to
                self.history = self.history.without_earlier(self.incumbent)
        if new and new.inline_stages:
            yield t.LogOverloads(old, new)
        if old and new:
            yield t.Drain(old)
            for loss in pinning.lost_state(old, new):
                yield t.Log("warning", f"slice {self.name}: {loss}")
            if (old.load, old.link_load, old.resources) != (new.load, new.link_load, new.resources):
                yield t.RetryOthers()

    def _on_failure(self, event: t.Failed, now: float) -> _Commands:
        if self.phase is Phase.SWITCHING and self.serving:
            refused, self.serving, self.outgoing = self.serving, self.outgoing, None
            self.history = replace(self.history, serving=self._outgoing_version)
            yield t.SwitchOver(self.serving)
            yield t.Drain(refused)  # the other sources' readings may be in it
        yield from self._abandon()
        self._set_back("failed", event.reason, event.epoch, self._timers.first_retry, now)

    def _on_crash(self, event: t.Crashed, now: float) -> _Commands:
        """It cannot count on a health check, since that may be what crashes."""
        yield from self._on_failure(event, now)
        self.phase = Phase.BACKING_OFF
        self._due = self.setbacks[self.target.version.number].due(event.epoch, is_broken=False)
        yield from self._show("failed", event.reason)

    def _on_tick_while_installing(self, tick: t.Tick, now: float) -> _Commands:
        if now > self.entered + self._timers.install:
            late = t.Failed("a switch or a cloudlet did not confirm it in time", tick.epoch)
            yield from self._on_failure(late, now)

    def _on_tick_while_backing_off(self, tick: t.Tick, now: float) -> None:
        if now >= self._due:
            self.phase = Phase.UNCHECKED

    def _on_delete(self, event: t.Deleted, now: float) -> _Commands:
        yield t.Log("info", f"application {self.name} {event.how}")
        yield t.SwitchOver(None)
        yield from self._abandon()
        yield from (t.Drain(each) for each in (self.serving, self.outgoing) if each)
        self.phase, self.serving, self.outgoing = Phase.DELETED, None, None
        yield t.RetryOthers()

    def _abandon(self) -> _Commands:
        if self.incoming:
            was_held, dropped, self.incoming = len(self.held) > 1, self.incoming, None
            yield t.Remove(dropped)
            yield from [t.RetryOthers()] * was_held

    def _tell(self, agenda: Agenda, now: float) -> _Commands:
        state, reason = agenda.describe()
        took, serving, number = "", self.serving, self.incumbent.number
        if agenda.is_sound and self.broken_since is not None:
            yield t.CountRepair(now - self.broken_since)
            took = f", repaired in {1000 * (now - self.broken_since):.0f} ms"
            self.broken_since = None
            if agenda.change:
                yield t.Log("info", f"version {number} of slice {self.name} serves again{took}")
        if self._is_on_trial and self.phase is Phase.SERVING:
            self.phase = Phase.ON_TRIAL
            yield from self._show("installing", f"version {number} has taken over, on trial")
        elif state != "active" or not serving:
            yield from self._show(state, reason)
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
_AT_REST = frozenset({Phase.SERVING, Phase.BLOCKED, Phase.REJECTED, Phase.BACKING_OFF})
_Transition = Callable[[Lifecycle, Any, float], _Commands | None]

_TRANSITIONS: tuple[tuple[type[t.Event], Collection[Phase], _Transition], ...] = (
    (t.Checked, _ALIVE - {Phase.SWITCHING}, Lifecycle._on_check),
    (t.Tick, {Phase.INSTALLING}, Lifecycle._on_tick_while_installing),
    (t.Tick, {Phase.BACKING_OFF}, Lifecycle._on_tick_while_backing_off),
    (t.PlanningStarted, {Phase.QUEUED}, Lifecycle._on_planning_started),
    (t.Planned, {Phase.PLANNING}, Lifecycle._on_plan),
    (t.Planned, {Phase.SERVING}, Lifecycle._on_cheaper_plan),
    (t.Resized, _AT_REST, Lifecycle._on_new_rates),
    (t.PlanOutdated, {Phase.PLANNING}, Lifecycle._on_outdated_plan),
    (t.Rejected, {Phase.PLANNING}, Lifecycle._on_rejection),
    (t.Confirmed, {Phase.INSTALLING}, Lifecycle._on_installed),
    (t.Confirmed, {Phase.SWITCHING}, Lifecycle._on_switched),
    (t.Confirmed, {Phase.RECOVERING}, Lifecycle._on_recovered),
    (t.Crashed, _ALIVE, Lifecycle._on_crash),
    (t.Failed, _IN_FLIGHT, Lifecycle._on_failure),
    (t.Requested, _ALIVE, Lifecycle._on_request),
    (t.Restored, {Phase.UNCHECKED}, Lifecycle._on_restore),
    (t.Deleted, _ALIVE, Lifecycle._on_delete),
)
