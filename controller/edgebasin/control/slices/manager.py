"""Drives every slice's state machine: finds its events, and carries out its commands."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from edgebasin.control.discovery.view import View
from edgebasin.control.runtime.events import Events
from edgebasin.control.runtime.mishaps import Mishaps
from edgebasin.control.runtime.timings import histogram
from edgebasin.control.slices import health
from edgebasin.control.slices import transitions as t
from edgebasin.control.slices.binding import bind
from edgebasin.control.slices.claims import Claims
from edgebasin.control.slices.elasticity import NO_ROOM, Elasticity
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.slices.registry import Registry
from edgebasin.control.slices.reservations import Reservation, reserve
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.scheduler import Decision, Scheduler
from edgebasin.control.slices.store import Transaction
from edgebasin.control.slices.transitions import Phase
from edgebasin.control.slices.watch import Watch
from edgebasin.control.steering.deployment import Deployment
from edgebasin.control.steering.pinning import overloads
from edgebasin.model.ledger import Ledger, Loading
from edgebasin.model.plans import Plan
from edgebasin.model.ports import Overlap
from edgebasin.model.problem import Application, Function
from edgebasin.support.timers import Timers

_DECISIONS_A_TURN = 25  # so that a large batch does not keep the loop from a repair
# A batch goes in at the pace of the switches and agents, so that it starves no probe or repair.
_INSTALLS_AT_ONCE = 40
_MOST_FOR_SUGGESTIONS = 100  # slices; looking for a misspelt name is slow
_CONFIRMING = (Phase.INSTALLING, Phase.SWITCHING, Phase.RECOVERING)


class Manager:
    """All the slices. It keeps them by phase, so that a turn visits only those with work to do."""

    def __init__(
        self,
        registry: Registry,
        scheduler: Scheduler,
        rollout: Rollout,
        watch: Watch,
        elasticity: Elasticity,
        events: Events,
        mishaps: Mishaps,
        timers: Timers,
        scale: float,
        later: Container[str] = (),
    ) -> None:
        """The applications in `later` get no slice until they `begin`."""
        self._registry = registry
        self._scheduler = scheduler
        self._rollout = rollout
        self._watch = watch
        self._elasticity = elasticity
        self._events = events
        self._mishaps = mishaps
        self._timers = timers
        self.repair_times = histogram("repair", "From noticing a broken slice to its repair.")
        self.scale = scale
        self.lifecycles = {
            name: Lifecycle(registry.version(name), history, timers)
            for name, history in registry.histories.items()
            if name not in later
        }
        self._by_phase: dict[Phase, set[str]] = {phase: set() for phase in Phase}
        self._by_phase[Phase.UNCHECKED].update(self.lifecycles)
        self._suspects: set[str] = set()  # due for a health check, whatever their phase
        self._claims = Claims()
        self._reservations: dict[str, Reservation] = {}  # until another plan is needed
        self.serving_load = Ledger()

    def restore(
        self, deployments: Iterable[tuple[Deployment, bool]], view: View, now: float
    ) -> None:
        """Want again what was serving or draining before a restart."""
        for deployment, serving in deployments:
            if serving and deployment.name in self.lifecycles:
                restored = partial(t.Restored, deployment)
                self._step(self.lifecycles[deployment.name], restored, view, now)
            else:
                self._rollout.install(deployment, view)
                self._rollout.drain(deployment)

    def apply(
        self,
        functions: Mapping[str, Function],
        applications: Sequence[Application],
        view: View,
        now: float,
        later: Container[str],
        also: Callable[[Transaction], None],
        overlap: Overlap,
    ) -> None:
        """Store the request, and start on the slices that it affects, but for those in `later`."""
        resting = self._rollout.resting_ports
        changed = self._registry.apply(functions, applications, resting, also, overlap)
        named = {each.name for each in applications}
        # Asking again for what has failed is a reason to try: its program may have been mended.
        repeated = [
            name
            for name, each in self.lifecycles.items()
            if each.state == "failed"
            and (name in named or not functions.keys().isdisjoint(each.application.chain))
        ]
        for name in dict.fromkeys([*changed, *repeated]):
            if name not in later:
                self.begin(name, view, now)

    def begin(self, name: str, view: View, now: float) -> None:
        """Start on the application as the registry has it."""
        version, history = self._registry.version(name), self._registry.histories[name]
        others = {n: why for n, why in history.withdrawn.items() if n != version.number}
        request = t.Requested(version, replace(history, withdrawn=others))
        lifecycle = self.lifecycles.setdefault(name, Lifecycle(version, history, self._timers))
        self._send(lifecycle, request, view, now)
        self._suspects.add(name)
        self._scheduler.epoch += 1

    def reserve(self, name: str, plan: Plan, view: View) -> None:
        """Hold the plan's room from now on, and install it in place of the algorithm's."""
        if held := reserve(self.lifecycles[name].requested, plan, view, self._scheduler.prices):
            self._reservations[name] = held
            self._claims.set(name, [held.usage])

    def vacate(self, name: str) -> Loading | None:
        """Give up the room of a slice that is about to be removed, and return it."""
        room = self._claims.of(name)
        self._rollout.leaving.add(name)
        self._reservations.pop(name, None)
        self._claims.set(name, ())
        return room

    def remove(self, name: str, how: str, view: View, now: float) -> None:
        """Take a slice down that has been vacated. `how` is for the log."""
        self._send(self.lifecycles.pop(name), t.Deleted(how), view, now)
        self._by_phase[Phase.DELETED].clear()
        self._rollout.release(name)
        self._watch.follow(name, None, now)

    def on_network_change(self) -> None:
        """Any slice may be broken, and any rejected application may fit."""
        self._scheduler.epoch += 1
        self._suspects.update(self.lifecycles)

    def load(self, without: Iterable[str] = ()) -> Ledger:
        """What the slices take of cloudlets and links."""
        return self._claims.without(without)

    def is_busy(self, now: float) -> bool:
        """Whether another turn would do something at once."""
        return bool(self._suspects or self._by_phase[Phase.UNCHECKED]) or self._can_install(now)

    @property
    def idle(self) -> bool:
        """Whether nothing is being checked, planned or installed."""
        at_work = (Phase.UNCHECKED, Phase.QUEUED, Phase.PLANNING, Phase.ON_TRIAL)
        pending = self._scheduler.decisions or self._suspects
        return not (pending or any(self._by_phase[phase] for phase in at_work + _CONFIRMING))

    @property
    def optimising(self) -> bool:
        """Whether a working slice may yet move to a cheaper plan, with no further change."""
        return self._scheduler.is_optimising(self._in(Phase.SERVING))

    def turn(self, view: View, now: float, may_resize: bool = True) -> None:
        """Move every slice on as far as it can go now."""
        self._scheduler.watch(view, now)
        self._take_decisions(view, now, may_resize)
        for lifecycle in self._in(*_CONFIRMING, Phase.BACKING_OFF):
            self._step(lifecycle, partial(self._progress, lifecycle), view, now)
        self._check_health(view, now)
        if may_resize and (lagging := self._elasticity.lagging(self._scheduler.epoch, now)):
            self._resize(lagging, view, now)
        for lifecycle in self._in(Phase.QUEUED) if self._reservations else ():
            held = None if lifecycle.serving else self._reservations.get(lifecycle.name)
            if held and held.version == lifecycle.target.version.number:
                self._scheduler.adopt(lifecycle, held.scenario, held.plan)
                self._send(lifecycle, t.PlanningStarted(), view, now)
        started = self._scheduler.dispatch(
            self._in(Phase.QUEUED), lambda: self._in(Phase.SERVING), self.load, view, now
        )
        for lifecycle in started:
            self._send(lifecycle, t.PlanningStarted(), view, now)

    def _resize(self, goals: Mapping[str, Mapping[str, float]], view: View, now: float) -> None:
        """One at a time, so that each knows the room that the last has taken."""
        staying = self._ordered(goals.keys() - self._rollout.leaving)
        ready = (each for each in staying if each.may_resize)
        for lifecycle in islice(ready, _DECISIONS_A_TURN):
            with self._mishaps.contained(f"slice {lifecycle.name}"):
                self._scheduler.resize(lifecycle, goals[lifecycle.name], self.load, view)
            self._take_decisions(view, now, may_resize=True)

    def _in(self, *phases: Phase) -> list[Lifecycle]:
        return self._ordered(name for phase in phases for name in self._by_phase[phase])

    def _ordered(self, names: Iterable[str]) -> list[Lifecycle]:
        """The order is fixed, since a batch's plan may depend on it."""
        found = (self.lifecycles[name] for name in names if name in self.lifecycles)
        return sorted(found, key=lambda lifecycle: lifecycle.port)

    def _step(
        self, lifecycle: Lifecycle, find_event: Callable[[], t.Event], view: View, now: float
    ) -> None:
        """An exception fails this slice, and no other."""
        try:
            self._send(lifecycle, find_event(), view, now)
        except Exception as error:
            reason = self._mishaps.note(f"slice {lifecycle.name}", error)
            with self._mishaps.contained(f"slice {lifecycle.name}"):
                self._send(lifecycle, t.Crashed(reason, self._scheduler.epoch), view, now)

    def _send(self, lifecycle: Lifecycle, event: t.Event, view: View, now: float) -> None:
        name, phase = lifecycle.name, lifecycle.phase
        held, serving = lifecycle.held, lifecycle.serving
        if isinstance(event, t.Failed):
            self._elasticity.note_failure(name, event.reason)
        try:
            commands = lifecycle.handle(event, now)
        finally:
            self._by_phase[phase].discard(name)
            self._by_phase[lifecycle.phase].add(name)
        is_fixed = name in self._reservations or name in self._rollout.leaving
        if not is_fixed and list(map(id, held)) != list(map(id, lifecycle.held)):
            self._claims.set(name, lifecycle.held)
        if serving is not lifecycle.serving:
            self.serving_load = self.serving_load.minus(serving).plus(lifecycle.serving)
            self._watch.follow(name, lifecycle.serving, now)
            self._elasticity.follow(name, lifecycle.serving, now)
        for command in commands:
            match command:
                case t.Remember(history):
                    self._registry.remember(name, history)
                case t.Install(deployment):
                    self._rollout.install(deployment, view)
                case t.SwitchOver(serving):
                    self._rollout.switch_over(lifecycle.name, serving, view)
                case t.Drain(deployment):
                    self._rollout.drain(deployment)
                case t.Remove(deployment):
                    self._rollout.remove(deployment)
                case t.Log(level, message):
                    getattr(self._events, level)(message, lifecycle.name)
                case t.LogOverloads(old, new):
                    known = set(overloads(old, view)) if old else set()
                    for overload in (each for each in overloads(new, view) if each not in known):
                        self._events.warning(f"slice {name}: {overload}", name)
                case t.CountRepair(seconds):
                    self.repair_times.observe(seconds)
                case t.RetryOthers():
                    self._scheduler.epoch += 1
                    self._suspects.update(n for n, s in self.lifecycles.items() if s.setbacks)

    def _can_install(self, now: float) -> bool:
        decisions = self._scheduler.decisions
        if not decisions or decisions[0].is_urgent:
            return bool(decisions)
        under_way = self._in(Phase.INSTALLING, Phase.SWITCHING)
        slow = self._timers.slow_install
        return sum(now < each.entered + slow for each in under_way) < _INSTALLS_AT_ONCE

    def _take_decisions(self, view: View, now: float, may_resize: bool) -> None:
        for _ in range(_DECISIONS_A_TURN):
            if not self._can_install(now):
                return
            decision = self._scheduler.decisions.popleft()
            if decision.is_awaited and decision.resizes is None:
                self._step(decision.lifecycle, partial(self._bind, decision, view), view, now)
            elif decision.is_awaited and may_resize:
                self._step(
                    decision.lifecycle, partial(self._resized, decision, view, now), view, now
                )

    def _resized(self, decision: Decision, view: View, now: float) -> t.Event:
        """Whatever comes of it, the old deployment serves on, so nothing is a setback."""
        lifecycle, event = decision.lifecycle, t.Event()
        goal = decision.job.goals[lifecycle.name]
        obstacle = "" if decision.rates == goal else NO_ROOM
        is_news = lifecycle.serving and decision.rates != lifecycle.serving.application.sources
        if decision.error or (decision.planned and is_news):
            match self._bind(decision, view):
                case t.Planned(deployment):
                    event = t.Resized(deployment)
                    self._scheduler.reconsider(lifecycle)
                case t.Failed(reason) | t.PlanOutdated(reason):
                    obstacle = f"it could not grow: {reason}"
        self._elasticity.note_attempt(lifecycle.name, goal, decision.epoch, obstacle, now)
        return event

    def _bind(self, decision: Decision, view: View) -> t.Event:
        others, epoch = self.load([decision.lifecycle.name]), self._scheduler.epoch
        event = bind(decision, view, others, self._rollout, self.scale, epoch)
        held = self._reservations.get(decision.lifecycle.name)
        if held and (
            decision.job.scenario is not held.scenario or isinstance(event, t.PlanOutdated)
        ):
            del self._reservations[decision.lifecycle.name]
            self._claims.set(decision.lifecycle.name, decision.lifecycle.held)
        return event

    def _progress(self, lifecycle: Lifecycle) -> t.Event:
        """What switches and agents have made of what the slice is waiting for."""
        rollout, epoch, deployment = self._rollout, self._scheduler.epoch, lifecycle.newest
        refusal, done = None, False
        if deployment and lifecycle.phase is Phase.SWITCHING:
            done = rollout.has_switched_over(lifecycle.name)
            refusal = rollout.refusal(deployment, serving=True) if done else None
            if done and not refusal:
                rollout.wake_sources(deployment)
        elif deployment and lifecycle.phase in _CONFIRMING:
            done = rollout.is_ready(deployment)
            if lifecycle.incoming:
                refusal = rollout.refusal(deployment, serving=False) or rollout.crashing(deployment)
        if refusal:
            return t.Failed(refusal, epoch)
        return t.Confirmed(epoch) if done else t.Tick(epoch)

    def _check_health(self, view: View, now: float) -> None:
        news = self._rollout.take_news() | self._watch.take_news()
        news |= self._elasticity.take_news(lambda name: self.lifecycles[name].may_resize)
        names, self._suspects = self._suspects | self._by_phase[Phase.UNCHECKED] | news, set()
        is_few = len(self.lifecycles) < _MOST_FOR_SUGGESTIONS
        suggest = is_few and not self._scheduler.holds_down(now)
        for lifecycle in self._ordered(names):
            self._step(lifecycle, partial(self._check, lifecycle, view, suggest), view, now)
            with self._mishaps.contained(f"slice {lifecycle.name}"):
                versions = (lifecycle.requested, lifecycle.incumbent)
                self._rollout.follow_hosts(*versions, view)
                self._rollout.excuse_sources(versions, lifecycle.broken_since is not None, view)

    def _check(self, lifecycle: Lifecycle, view: View, suggest: bool) -> t.Checked:
        is_new = lifecycle.history.serving != lifecycle.requested.number
        conduct = self._watch.conduct(lifecycle.name) if lifecycle.serving else t.Conduct()
        if cramped := self._elasticity.troubles(lifecycle.name):
            conduct = replace(conduct, troubles=(*cramped, *conduct.troubles))
        return health.check(
            lifecycle,
            view,
            self._rollout,
            conduct,
            scale=self.scale,
            epoch=self._scheduler.epoch,
            suggest=suggest and is_new,
        )
