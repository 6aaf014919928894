"""The planning workers. One is kept free of long jobs, so that a repair never queues behind one."""

import threading
from collections.abc import Callable
from functools import partial

from edgebasin.control.runtime.loop import Post
from edgebasin.control.slices import worker
from edgebasin.control.slices.jobs import Job, JobResult
from edgebasin.support.children import Child
from edgebasin.support.errors import Unavailable
from edgebasin.support.timers import Timers

Done = Callable[[JobResult], None]


class _Worker:
    def __init__(self, post: Post, now: float) -> None:
        self._post = post
        # Started here, on the loop: Linux would end it with the short-lived thread of a job.
        self.child = Child(setup=worker.begin)
        self.child.start()
        self.job: Job | None = None
        self.born = self.started = now

    def start(self, job: Job, done: Done, now: float, limit: float) -> None:
        self.job, self.started = job, now
        threading.Thread(target=self._converse, args=(job, done, limit), daemon=True).start()

    def _converse(self, job: Job, done: Done, limit: float) -> None:
        try:
            result = self.child.call(worker.take, job, limit=limit)
        except Unavailable:
            result = JobResult(error="the planning worker died")
        self._post(partial(self._finish, result, done))

    def _finish(self, result: JobResult, done: Done) -> None:
        self.job = None
        done(result)


class WorkerPool:
    """Up to two worker processes, which are replaced if they die or hang."""

    def __init__(self, post: Post, clock: Callable[[], float], timers: Timers) -> None:
        self._post = post
        self._clock = clock
        self._timers = timers
        self._workers: list[_Worker] = []
        self._next_check = 0.0

    def tick(self, now: float) -> None:
        """Replace dead workers, and start a spare beside a long job."""
        if now < self._next_check:
            return
        self._next_check = now + 0.25
        self._drop_dead()
        # An idle worker is a warm one by the time that a repair needs it.
        spare_after, loading = self._timers.spare_after, self._timers.worker_loading
        long_jobs = (
            w.job and now > max(w.started + spare_after, w.born + loading) for w in self._workers
        )
        if len(self._workers) < 2 and all(long_jobs):
            self._workers.append(_Worker(self._post, now))

    def can_take(self, urgent: bool) -> bool:
        """One urgent job and one ordinary job may run at a time."""
        return not any(each.job and each.job.urgent == urgent for each in self._workers)

    def submit(self, job: Job, done: Done) -> None:
        """Give the job to an idle worker, or to a new one. `done` is called on the loop."""
        now, limit = self._clock(), job.time_limit + self._timers.worker_grace
        self._drop_dead()
        if all(each.job for each in self._workers):
            self._workers.append(_Worker(self._post, now))
        next(each for each in self._workers if not each.job).start(job, done, now, limit)

    def stop(self) -> None:
        """Kill the workers, whatever they are doing."""
        for each in self._workers:
            each.child.close()

    def _drop_dead(self) -> None:
        for dead in [each for each in self._workers if not (each.job or each.child.is_running)]:
            dead.child.close()
            self._workers.remove(dead)
