"""Deciding what the planning workers do next: repairs, then requests, then improvements."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from edgebasin.control.discovery.view import View
from edgebasin.control.runtime.timings import histogram
from edgebasin.control.slices import placement
from edgebasin.control.slices.jobs import Job, JobResult
from edgebasin.control.slices.lifecycle import Lifecycle
from edgebasin.control.slices.registry import Registry
from edgebasin.control.slices.worker_pool import Done, WorkerPool
from edgebasin.control.steering.pinning import continues
from edgebasin.model.ledger import Ledger
from edgebasin.model.plans import Plan, Slice
from edgebasin.model.problem import Application, Function, Prices, Scenario
from edgebasin.support.errors import Unavailable
from edgebasin.support.timers import Timers

_FEW_REQUESTS = 10
_MAX_PREVIEWS = 8  # waiting at once

LoadWithout = Callable[[Iterable[str]], Ledger]  # of every slice but those named


class Decision(NamedTuple):
    """A worker's answer for one application: a plan, a rejection or an error."""

    lifecycle: Lifecycle
    application: Application  # as it was planned
    job: Job
    epoch: int  # of the network and the load that the worker saw
    planned: tuple[Plan, Slice] | None = None
    rejection: str = ""
    error: str = ""


class Scheduler:
    """Makes jobs of the slices that need a plan, and queues the workers' decisions."""

    def __init__(
        self,
        registry: Registry,
        workers: WorkerPool,
        prices: Prices,
        algorithm: str,
        timers: Timers,
    ) -> None:
        self._registry = registry
        self._workers = workers
        self._timers = timers
        self.planning_times = histogram("planning", "The time that a planning job took.")
        self.prices = prices
        self.algorithm = algorithm
        self.epoch = 0  # goes up whenever a rejected application might now fit
        self.decisions: deque[Decision] = deque()
        self._previews: deque[tuple[Job, Done]] = deque()
        self._improving = False
        self._discoveries = -1
        self._last_discovery = self._hold_down_began = self._next_improvement = 0.0
        # The count of discoveries that each slice's plan has considered.
        self._considered: WeakKeyDictionary[Lifecycle, int] = WeakKeyDictionary()

    def watch(self, view: View, now: float) -> None:
        """Note whether the network has grown."""
        if self._discoveries != view.discoveries:
            if not self.holds_down(now) or self._discoveries < 0:
                self._hold_down_began = now
            self._discoveries, self._last_discovery = view.discoveries, now

    def holds_down(self, now: float) -> bool:
        """Whether the network is still being discovered, so that a first plan would be hasty."""
        return now - self._last_discovery < self._timers.hold_down

    def preview(
        self,
        applications: Sequence[Application],
        functions: Mapping[str, Function],
        load: LoadWithout,
        view: View,
        done: Callable[[Scenario, JobResult], None],
    ) -> None:
        """Plan these beside the other slices when a worker is free, and act on none of it."""
        if len(self._previews) >= _MAX_PREVIEWS:
            raise Unavailable("too many dry runs are waiting; try again shortly")
        others = load(each.name for each in applications)
        scenario = self._scenario(applications, functions, others, view)
        job = Job(scenario, self.algorithm, self._timers.planning)
        self._previews.append((job, partial(done, scenario)))

    def _scenario(
        self,
        applications: Sequence[Application],
        functions: Mapping[str, Function],
        load: Ledger,
        view: View,
    ) -> Scenario:
        network = load.on(placement.network_for(placement.needs(applications, functions), view))
        return Scenario(network, dict(functions), tuple(applications), self.prices)

    def dispatch(
        self,
        queued: Sequence[Lifecycle],
        serving: Callable[[], Sequence[Lifecycle]],
        load: LoadWithout,
        view: View,
        now: float,
    ) -> list[Lifecycle]:
        """Give the free workers something to do. Returns those of `queued` that they took."""
        start = partial(self._start, load=load, view=view)
        started = start([each for each in queued if each.broken_since is not None], urgent=True)
        if self._previews and self._workers.can_take(urgent=False):
            self._workers.submit(*self._previews.popleft())
        hold = self.holds_down(now) and now - self._hold_down_began < self._timers.longest_hold_down
        requests = [s for s in queued if s.broken_since is None and (s.serving or not hold)]
        # A few requests take the repairs' worker, rather than wait for a long improvement.
        is_improving = self._improving or (self.decisions and self.decisions[0].job.improve)
        started += start(requests, urgent=bool(is_improving) and len(requests) <= _FEW_REQUESTS)
        if now >= max(self._next_improvement, self._last_discovery + self._timers.improve_after):
            self._next_improvement = now + self._timers.improve_after
            start(self._dated(serving()), improve=True)
        return started

    def _dated(self, serving: Iterable[Lifecycle]) -> list[Lifecycle]:
        dated = (each for each in serving if self._considered.get(each, 0) != self._discoveries)
        return [each for each in dated if each.may_improve]

    def is_optimising(self, serving: Iterable[Lifecycle]) -> bool:
        """Whether cheaper plans for these slices are being looked for, or soon will be."""
        return self._improving or bool(self._dated(serving))

    def _start(
        self,
        lifecycles: Sequence[Lifecycle],
        load: LoadWithout,
        view: View,
        urgent: bool = False,
        improve: bool = False,
    ) -> list[Lifecycle]:
        """Plan as many of `lifecycles` as can share a job, and return those."""
        # The load is only known once earlier decisions have been acted on.
        if not lifecycles or not self._workers.can_take(urgent) or (self.decisions and not urgent):
            return []
        needs = [placement.needs([s.application], self._registry.functions) for s in lifecycles]
        batch = {
            each: each.servable
            for each, programs in zip(lifecycles, needs, strict=True)
            if programs == needs[0] and each.servable
        }
        others = load(() if improve else (each.name for each in batch))
        job = Job(
            self._scenario(list(batch.values()), self._registry.functions, others, view),
            self.algorithm,
            self._timers.repair_planning if urgent else self._timers.planning,
            urgent,
            tuple(each.serving.slice for each in batch if improve and each.serving),
            {
                each.name: placement.anchors(old, view)
                for each, new in batch.items()
                if (old := each.serving) and new.chain and continues(old.application, new)
            },
        )
        # A repair is planned in a hurry, so it gets a second look.
        self._considered.update(dict.fromkeys(batch, -1 if urgent else self._discoveries))
        self._improving |= bool(job.improve)
        self._workers.submit(job, partial(self._deliver, batch, job, self.epoch))
        return list(batch)

    def _deliver(
        self, batch: Mapping[Lifecycle, Application], job: Job, epoch: int, result: JobResult
    ) -> None:
        self._improving &= not job.improve
        if not result.error:
            self.planning_times.observe(result.seconds)
        planned = {each.application: (plan, each) for plan in result.plans for each in plan.slices}
        reasons = {r.application: r.reason for plan in result.plans for r in plan.rejected}
        decisions = [
            Decision(
                lifecycle,
                app,
                job,
                epoch,
                planned.get(app.name),
                reasons.get(app.name, ""),
                result.error,
            )
            for lifecycle, app in batch.items()
            if app.name in planned or not job.improve
        ]
        if job.urgent:
            self.decisions.extendleft(reversed(decisions))
        else:
            self.decisions.extend(decisions)
