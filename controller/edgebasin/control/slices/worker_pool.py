"""The planning workers. One is kept free of long jobs, so that a repair never queues behind one."""

import contextlib
import socket
import subprocess
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Protocol

from edgebasin.control.slices import jobs
from edgebasin.control.slices.jobs import Job, JobResult
from edgebasin.support.interpreter import module_command
from edgebasin.support.timers import patience

Done = Callable[[JobResult], None]
Post = Callable[[Callable[[], None]], None]

_SPARE_AFTER = 0.5  # seconds of an ordinary job, after which a second worker is started
_LOADING = 5.0  # seconds for which a new worker is slow by nature, and a second would be no faster
_GRACE = 600.0  # seconds past its time limit, for a first compilation or a plug-in that ignores it


class _Worker:
    def __init__(self, post: Post) -> None:
        self._post = post
        self._channel, theirs = socket.socketpair()
        with theirs:
            command = module_command("edgebasin.control.slices.worker", str(theirs.fileno()))
            self._process = subprocess.Popen(command, pass_fds=[theirs.fileno()])
        self.job: Job | None = None
        self.born = self.started = time.monotonic()
        self.alive = True

    def start(self, job: Job, done: Done) -> None:
        self.job, self.started = job, time.monotonic()
        threading.Thread(target=self._converse, args=(job, done), daemon=True).start()

    def _converse(self, job: Job, done: Done) -> None:
        result = None
        with contextlib.suppress(OSError), self._channel.makefile("rb") as stream:
            jobs.send(self._channel, job)
            result = jobs.receive(stream)
        self._post(partial(self._finish, result, done))

    def _finish(self, result: JobResult | None, done: Done) -> None:
        self.job = None
        if not result:
            self.stop()
        done(result or JobResult(error="the planning worker died"))

    def has_died(self) -> bool:
        return self._process.poll() is not None

    def kill(self) -> None:
        self._process.kill()

    def stop(self) -> None:
        self.alive = False
        self.kill()
        self._process.wait()
        if not self.job:
            self._channel.close()


class Workers(Protocol):
    """What the controller needs of its planning workers."""

    def can_take(self, urgent: bool) -> bool:
        """Whether a job of that kind could start now."""

    def submit(self, job: Job, done: Done) -> None:
        """Start the job. `done` is called on the controller's loop."""

    def tick(self, now: float) -> None:
        """Look after the workers."""

    def stop(self) -> None:
        """End the workers."""


class WorkerPool:
    """Up to two worker processes, which are replaced if they die or hang."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self._workers: list[_Worker] = []
        self._next_check = 0.0
        self._patience = patience()

    def tick(self, now: float) -> None:
        """Replace dead and hung workers, and start a spare beside a long job."""
        if now < self._next_check:
            return
        self._next_check = now + 0.25
        for worker in self._workers:
            if worker.job and now - worker.started > worker.job.time_limit + _GRACE:
                worker.kill()
            elif not worker.job and worker.has_died():
                worker.stop()
        self._workers = [worker for worker in self._workers if worker.alive]
        # An idle worker is a warm one by the time that a repair needs it.
        spare_after, loading = _SPARE_AFTER * self._patience, _LOADING * self._patience
        long_jobs = (
            w.job and now > max(w.started + spare_after, w.born + loading) for w in self._workers
        )
        if len(self._workers) < 2 and all(long_jobs):
            self._workers.append(_Worker(self._post))

    def can_take(self, urgent: bool) -> bool:
        """One urgent job and one ordinary job may run at a time."""
        return not any(worker.job and worker.job.urgent == urgent for worker in self._workers)

    def submit(self, job: Job, done: Done) -> None:
        """Give the job to an idle worker, or to a new one."""
        worker = next((each for each in self._workers if each.alive and not each.job), None)
        if not worker:
            worker = _Worker(self._post)
            self._workers.append(worker)
        worker.start(job, done)

    def stop(self) -> None:
        """Kill the workers, whatever they are doing."""
        for worker in self._workers:
            worker.stop()
