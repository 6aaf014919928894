"""Turning the slices that need a plan into jobs for the workers: repairs first."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from edgebasin.control.discovery.view import View
from edgebasin.control.slices import health
from edgebasin.control.slices.jobs import Job, Outcome, loaded
from edgebasin.control.slices.records import Record
from edgebasin.control.slices.registry import Registry
from edgebasin.control.slices.worker_pool import Done, Planners
from edgebasin.model.plans import Plan, Slice
from edgebasin.model.problem import Application, Prices, Scenario

REPAIR_TIME_LIMIT = 0.5  # seconds; a better plan is looked for afterwards
TIME_LIMIT = 20.0
MAX_PREVIEWS = 8  # waiting at once


class Verdict(NamedTuple):
    """A worker's answer for one application. With none of the three, no better plan was found."""

    record: Record
    application: Application  # as it was planned
    job: Job
    epoch: int  # of the network and the load that the worker saw
    planned: tuple[Plan, Slice] | None = None
    rejection: str = ""
    error: str = ""


class Scheduler:
    def __init__(
        self, registry: Registry, planners: Planners, prices: Prices, algorithm: str
    ) -> None:
        self._registry = registry
        self._planners = planners
        self.prices = prices
        self.algorithm = algorithm
        self.epoch = 0  # goes up whenever a rejected application might now fit
        self.verdicts: deque[Verdict] = deque()
        self.previews: deque[tuple[Job, Done]] = deque()
        self.on_planned: Callable[[float], None] = lambda seconds: None

    def load(self, without: Iterable[str] = ()) -> Counter[str]:
        """MHz on each node. A slice that is moving counts where it is going."""
        total: Counter[str] = Counter()
        for name in self._registry.records.keys() - set(without):
            if deployment := self._registry.records[name].newest:
                total.update(deployment.load)
        return total

    def scenario(
        self,
        applications: Sequence[Application],
        view: View,
        programs: frozenset[str],
        keep_load: bool = False,
    ) -> Scenario:
        load = self.load(() if keep_load else (application.name for application in applications))
        network = loaded(health.network_for(programs, view), load)
        return Scenario(network, dict(self._registry.functions), tuple(applications), self.prices)

    def start_preview(self) -> None:
        if self.previews and self._planners.can_take(urgent=False):
            self._planners.submit(*self.previews.popleft())

    def start(
        self,
        wishes: Sequence[tuple[Record, Application]],
        view: View,
        *,
        urgent: bool = False,
        improve: bool = False,
    ) -> list[Record]:
        """Plan as many of `wishes` as can share a job, and return those."""
        # The load is only known once earlier verdicts have been acted on.
        if not wishes or not self._planners.can_take(urgent) or (self.verdicts and not urgent):
            return []
        functions = self._registry.functions
        programs = health.own_programs(wishes[0][1].chain, functions)
        batch = [w for w in wishes if health.own_programs(w[1].chain, functions) == programs]
        job = Job(
            self.scenario([application for _, application in batch], view, programs, improve),
            self.algorithm,
            REPAIR_TIME_LIMIT if urgent else TIME_LIMIT,
            urgent,
            tuple(record.serving.slice for record, _ in batch if improve and record.serving),
        )
        self._planners.submit(job, partial(self._deliver, batch, job, self.epoch))
        return [record for record, _ in batch]

    def _deliver(
        self, batch: Sequence[tuple[Record, Application]], job: Job, epoch: int, outcome: Outcome
    ) -> None:
        if not outcome.error:
            self.on_planned(outcome.seconds)
        slices = {each.application: (plan, each) for plan in outcome.plans for each in plan.slices}
        reasons = {r.application: r.reason for plan in outcome.plans for r in plan.rejected}
        verdicts = [
            Verdict(
                record,
                app,
                job,
                epoch,
                slices.get(app.name),
                reasons.get(app.name, ""),
                outcome.error,
            )
            for record, app in batch
        ]
        if job.urgent:
            self.verdicts.extendleft(reversed(verdicts))
        else:
            self.verdicts.extend(verdicts)
