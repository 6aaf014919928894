"""The planning workers: processes that can be killed, whatever an algorithm does in them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from edgebasin.control.runtime.loop import Post
from edgebasin.control.slices import worker
from edgebasin.control.slices.jobs import Job, JobResult
from edgebasin.support.children import Child
from edgebasin.support.errors import Unavailable
from edgebasin.support.timers import Timers

Done = Callable[[JobResult], None]
_KEPT = 2  # workers, once their jobs are done


@dataclass(eq=False)
class Run:
    """A job in a worker."""

    job: Job
    done: Done
    started: float | None = None  # once the worker has loaded the planner


class _Worker:
    def __init__(self) -> None:
        # Started here, on the loop: Linux would end it with the short-lived thread of a job.
        self.child = Child(setup=worker.begin)
        self.child.start()
        self.run: Run | None = None
        self.is_loaded = False  # so that it has no excuse for being slow to start


class WorkerPool:
    """A worker for each job that is under way, and an idle one beside a long job."""

    def __init__(self, post: Post, clock: Callable[[], float], timers: Timers) -> None:
        self._post = post
        self._clock = clock
        self._timers = timers
        self._workers: list[_Worker] = []
        self._next_check = 0.0

    def tick(self, now: float) -> None:
        """Replace dead workers, start a spare, and end those that are left over."""
        if now < self._next_check:
            return
        self._next_check = now + 0.25
        self._drop_dead()
        # An idle worker is a warm one by the time that a repair needs it.
        starts = (each.run.started if each.run else None for each in self._workers)
        if all(start is not None and now > start + self._timers.long_job for start in starts):
            self._workers.append(_Worker())
        for each in [each for each in self._workers if not each.run][_KEPT:]:
            self._drop(each)

    def submit(self, job: Job, done: Done) -> Run:
        """Give the job to an idle worker, or to a new one. `done` is called on the loop."""
        self._drop_dead()
        if all(each.run for each in self._workers):
            self._workers.append(_Worker())
        chosen = next(each for each in self._workers if not each.run)
        chosen.run = run = Run(job, done, self._clock() if chosen.is_loaded else None)
        threading.Thread(target=self._converse, args=(chosen, run), daemon=True).start()
        return run

    def _converse(self, chosen: _Worker, run: Run) -> None:
        def note_start(is_loaded: bool) -> None:
            run.started, chosen.is_loaded = self._clock(), is_loaded

        def finish(result: JobResult) -> None:
            if chosen.run is run:
                chosen.run = None
                run.done(result)

        limit = run.job.time_limit + self._timers.worker_loading
        try:
            result = chosen.child.call(worker.take, run.job, limit=limit, listener=note_start)
        except Unavailable:
            result = JobResult(error="the planning worker died")
        self._post(partial(finish, result))

    def cancel(self, run: Run) -> None:
        """Kill the job's worker. Its `done` is not called."""
        for each in [each for each in self._workers if each.run is run]:
            self._drop(each)

    def stop(self) -> None:
        """Kill the workers, whatever they are doing."""
        for each in list(self._workers):
            self._drop(each)

    def _drop_dead(self) -> None:
        for dead in [each for each in self._workers if not (each.run or each.child.is_running)]:
            self._drop(dead)

    def _drop(self, gone: _Worker) -> None:
        gone.run = None
        gone.child.close()
        self._workers.remove(gone)
