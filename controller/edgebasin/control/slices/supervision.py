"""The planning jobs that are under way: whether another may start, and when one is given up."""

from collections.abc import Callable
from dataclasses import replace

from edgebasin.control.runtime.events import Events
from edgebasin.control.runtime.timings import histogram
from edgebasin.control.slices.jobs import Job, JobResult
from edgebasin.control.slices.worker import STAND_IN
from edgebasin.control.slices.worker_pool import Done, Run, WorkerPool
from edgebasin.planning.algorithms import BUILT_IN
from edgebasin.support.messages import listing, quote
from edgebasin.support.timers import Timers

FEW_REQUESTS = 10
_MOST_AT_ONCE = 3  # jobs, besides a repair


class Supervision:
    """No job keeps another waiting for long, and a repair always ends with a plan if one fits."""

    def __init__(self, workers: WorkerPool, events: Events, timers: Timers) -> None:
        self._workers = workers
        self._events = events
        self._timers = timers
        self.planning_times = histogram("planning", "The time that a planning job took.")
        self._runs: dict[Run, Callable[[], bool]] = {}  # with whether anybody still awaits each
        self._now = self._distrusted_until = 0.0

    @property
    def is_improving(self) -> bool:
        """Whether cheaper plans are being looked for."""
        return any(run.job.improve for run in self._runs)

    @property
    def can_repair(self) -> bool:
        """One repair runs at a time, whatever else does."""
        return not any(run.job.urgent for run in self._runs)

    def has_room(self, applications: int, is_suspect: bool = False) -> bool:
        """For a job other than a repair. Those that may hang never take the last place.

        Each plan should know the load of those before it, so only a long job is overtaken.
        """
        runs, few = [run for run in self._runs if not run.job.urgent], applications <= FEW_REQUESTS
        since = self._now - (self._timers.long_job if few else self._timers.long_batch)
        return len(runs) < _MOST_AT_ONCE - is_suspect and all(
            (few and run.job.improve) or (run.started is not None and run.started < since)
            for run in runs
        )

    def start(self, job: Job, done: Done, is_awaited: Callable[[], bool] = lambda: True) -> None:
        """`done` gets a result, unless the job takes long and is then no longer awaited."""
        if job.urgent and job.algorithm not in BUILT_IN and self._now < self._distrusted_until:
            job = replace(job, algorithm="auto")

        def finish(result: JobResult) -> None:
            del self._runs[run]
            if not result.error:
                self.planning_times.observe(result.seconds)
            elif job.urgent and job.algorithm != STAND_IN:
                other = STAND_IN if job.algorithm in BUILT_IN else "auto"
                self._log(job, f"{result.error}. The repair falls back to {other}")
                self.start(replace(job, algorithm=other), done, is_awaited)
                return
            elif result.timed_out or job.improve:
                self._log(job, result.error)
            done(result)

        self._runs[run := self._workers.submit(job, finish)] = is_awaited

    def tick(self, now: float) -> None:
        """Give up the jobs that are overdue, or of no use any more."""
        self._now = now
        self._workers.tick(now)
        for run, is_awaited in list(self._runs.items()):
            age = 0.0 if run.started is None else now - run.started
            if age > (limit := self._limit(run.job)):
                self._workers.cancel(run)
                self._distrusted_until = now + self._timers.distrust
                error = f"algorithm {quote(run.job.algorithm)} gave no answer within {limit:.3g} s"
                run.done(JobResult(error=error, timed_out=True))
            elif age > self._timers.long_job and not is_awaited():
                self._workers.cancel(run)
                del self._runs[run]

    def _limit(self, job: Job) -> float:
        """A built-in algorithm keeps its time limit, once it has a plan for each application."""
        timers, is_ours = self._timers, job.algorithm in BUILT_IN
        grace = timers.repair_grace if job.urgent else timers.planning_grace
        first_plans = len(job.scenario.applications) * timers.first_plan * is_ours
        return job.time_limit + grace + first_plans

    def _log(self, job: Job, what: str) -> None:
        names = [each.name for each in job.scenario.applications]
        shown = listing([*names[:3], *[f"{len(names) - 3} more"] * (len(names) > 3)], "and")
        only = names[0] if len(names) == 1 else None
        self._events.warning(f"gave up planning {shown}: {what}", only)
