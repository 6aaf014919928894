"""Drives every slice's state machine: finds its events, and carries out its commands."""

from collections.abc import Iterable, Mapping, Sequence

from edgebasin.control.discovery.view import View
from edgebasin.control.runtime.events import Events
from edgebasin.control.runtime.timings import histogram
from edgebasin.control.slices import health
from edgebasin.control.slices import transitions as t
from edgebasin.control.slices.binding import bind
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.slices.registry import Registry
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.scheduler import Scheduler
from edgebasin.control.slices.transitions import Phase
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.ledger import Ledger
from edgebasin.model.problem import Application, Function
from edgebasin.support.timers import Timers

_DECISIONS_A_TURN = 25  # so that a large batch does not keep the loop from a repair
# A batch goes in at the pace of the switches and agents, so that it starves no probe or repair.
_INSTALLS_AT_ONCE = 40
_MOST_FOR_SUGGESTIONS = 100  # slices; looking for a misspelt name is slow
_AWAITING_CONFIRMATION = (Phase.INSTALLING, Phase.SWITCHING, Phase.RECOVERING)


class Manager:
    """All the slices. It keeps them by phase, so that a turn visits only those with work to do."""

    def __init__(
        self,
        registry: Registry,
        scheduler: Scheduler,
        rollout: Rollout,
        events: Events,
        timers: Timers,
        scale: float,
    ) -> None:
        self._registry = registry
        self._scheduler = scheduler
        self._rollout = rollout
        self._events = events
        self._timers = timers
        self.repair_times = histogram("repair", "From noticing a broken slice to its repair.")
        self.scale = scale
        self.lifecycles = {
            name: Lifecycle(*each, timers) for name, each in registry.requests.items()
        }
        self._by_phase: dict[Phase, set[str]] = {phase: set() for phase in Phase}
        self._by_phase[Phase.UNCHECKED].update(self.lifecycles)
        self._suspects: set[str] = set()  # due for a health check, whatever their phase
        self._load = Ledger()  # of each slice's newest deployment
        self.serving_load = Ledger()

    def restore(
        self, deployments: Iterable[tuple[Deployment, bool]], view: View, now: float
    ) -> None:
        """Want again what was serving or draining before a restart."""
        for deployment, serving in deployments:
            if serving and deployment.name in self.lifecycles:
                self._send(self.lifecycles[deployment.name], t.Restored(deployment), view, now)
            else:
                self._rollout.install(deployment, view)
                self._rollout.drain(deployment)

    def apply(
        self,
        functions: Mapping[str, Function],
        applications: Sequence[Application],
        view: View,
        now: float,
    ) -> None:
        """Store the request, and start on the slices that it affects. See `Registry.apply`."""
        # Until its change is through, an application still occupies the port that it had.
        occupied = {s.serving.port: name for name, s in self.lifecycles.items() if s.serving}
        for application, port in self._registry.apply(functions, applications, occupied):
            new = Lifecycle(application, port, self._timers)
            lifecycle = self.lifecycles.setdefault(application.name, new)
            self._send(lifecycle, t.Requested(application, port), view, now)
            self._suspects.add(lifecycle.name)
            self._scheduler.epoch += 1

    def delete(self, name: str, view: View, now: float) -> None:
        """Forget the application, if it is there, and take its slice down."""
        if name in self.lifecycles:
            self._registry.delete(name)
            lifecycle = self.lifecycles.pop(name)
            self._send(lifecycle, t.Deleted(), view, now)
            self._by_phase[Phase.DELETED].clear()
            self._rollout.release_sink(name)

    def on_network_change(self) -> None:
        """Any slice may be broken, and any rejected application may fit."""
        self._scheduler.epoch += 1
        self._suspects.update(self.lifecycles)

    def load(self, without: Iterable[str] = ()) -> Ledger:
        """What the slices take of cloudlets and links."""
        names = self.lifecycles.keys() & set(without)
        return self._load.minus(*(self.lifecycles[name].newest for name in names))

    def is_busy(self, now: float) -> bool:
        """Whether another turn would do something at once."""
        return bool(self._suspects or self._by_phase[Phase.UNCHECKED]) or self._can_install(now)

    @property
    def idle(self) -> bool:
        """Whether nothing is being checked, planned or installed."""
        at_work = (Phase.UNCHECKED, Phase.QUEUED, Phase.PLANNING, *_AWAITING_CONFIRMATION)
        pending = self._scheduler.decisions or self._suspects
        return not (pending or any(self._by_phase[phase] for phase in at_work))

    @property
    def optimising(self) -> bool:
        """Whether a working slice may yet move to a cheaper plan, with no further change."""
        return self._scheduler.is_optimising(self._in(Phase.SERVING))

    def turn(self, view: View, now: float) -> None:
        """Move every slice on as far as it can go now."""
        self._scheduler.watch(view, now)
        self._take_decisions(view, now)
        for lifecycle in self._in(*_AWAITING_CONFIRMATION, Phase.BACKING_OFF):
            self._send(lifecycle, self._progress(lifecycle), view, now)
        self._check_health(view, now)
        started = self._scheduler.dispatch(
            self._in(Phase.QUEUED), lambda: self._in(Phase.SERVING), self.load, view, now
        )
        for lifecycle in started:
            self._send(lifecycle, t.PlanningStarted(), view, now)

    def _in(self, *phases: Phase) -> list[Lifecycle]:
        return self._ordered(name for phase in phases for name in self._by_phase[phase])

    def _ordered(self, names: Iterable[str]) -> list[Lifecycle]:
        """The order is fixed, since a batch's plan may depend on it."""
        found = (self.lifecycles[name] for name in names if name in self.lifecycles)
        return sorted(found, key=lambda lifecycle: lifecycle.port)

    def _send(self, lifecycle: Lifecycle, event: t.Event, view: View, now: float) -> None:
        self._by_phase[lifecycle.phase].discard(lifecycle.name)
        newest, serving = lifecycle.newest, lifecycle.serving
        commands = lifecycle.handle(event, now)
        if newest is not lifecycle.newest:
            self._load = self._load.minus(newest).plus(lifecycle.newest)
        if serving is not lifecycle.serving:
            self.serving_load = self.serving_load.minus(serving).plus(lifecycle.serving)
        self._by_phase[lifecycle.phase].add(lifecycle.name)
        for command in commands:
            match command:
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
                case t.CountRepair(seconds):
                    self.repair_times.observe(seconds)
                case t.RetryOthers():
                    self._scheduler.epoch += 1
                    self._suspects.update(name for name, s in self.lifecycles.items() if s.retry)

    def _can_install(self, now: float) -> bool:
        decisions = self._scheduler.decisions
        if not decisions or decisions[0].job.urgent:
            return bool(decisions)
        under_way = self._in(Phase.INSTALLING, Phase.SWITCHING)
        slow = self._timers.slow_install
        return sum(now < each.entered + slow for each in under_way) < _INSTALLS_AT_ONCE

    def _take_decisions(self, view: View, now: float) -> None:
        for _ in range(_DECISIONS_A_TURN):
            if not self._can_install(now):
                return
            decision = self._scheduler.decisions.popleft()
            lifecycle, present = decision.lifecycle, decision.job.improve
            # A repair or a change does not wait for an improvement, and so overtakes it.
            if present and not (
                lifecycle.may_improve and lifecycle.serving and lifecycle.serving.slice in present
            ):
                continue
            if self.lifecycles.get(lifecycle.name) is lifecycle:
                epoch = self._scheduler.epoch
                event = bind(decision, view, self._load, self._rollout, self.scale, epoch)
                self._send(lifecycle, event, view, now)

    def _progress(self, lifecycle: Lifecycle) -> t.Event:
        """What switches and agents have made of what the slice is waiting for."""
        rollout, epoch, deployment = self._rollout, self._scheduler.epoch, lifecycle.newest
        refusal, done = None, False
        if deployment and lifecycle.phase is Phase.SWITCHING:
            done = rollout.has_switched_over(lifecycle.name)
            refusal = rollout.refusal(deployment, serving=True) if done else None
            if done and not refusal:
                rollout.wake_sources(deployment)
        elif deployment and lifecycle.phase in _AWAITING_CONFIRMATION:
            done = rollout.is_ready(deployment)
            refusal = rollout.refusal(deployment, serving=False) if lifecycle.incoming else None
        return t.Failed(refusal, epoch) if refusal else t.Confirmed() if done else t.Tick(epoch)

    def _check_health(self, view: View, now: float) -> None:
        names = self._suspects | self._by_phase[Phase.UNCHECKED] | self._rollout.take_news()
        self._suspects = set()
        suggest = len(self.lifecycles) < _MOST_FOR_SUGGESTIONS and not self._scheduler.holds_down(
            now
        )
        for lifecycle in self._ordered(names):
            self._rollout.follow_hosts(lifecycle.wanted, view)
            result = health.check(
                lifecycle,
                view,
                self._rollout,
                self._registry.functions,
                scale=self.scale,
                epoch=self._scheduler.epoch,
                suggest=suggest and not lifecycle.serving,
            )
            self._send(lifecycle, result, view, now)
