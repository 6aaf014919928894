"""Runs happen in child processes, so that a plug-in that crashes or hangs costs one row.

Each thread that calls `perform`, here or on a Dask worker, keeps a child of its own.
"""

import os
import queue
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing.connection import Connection
from uuid import uuid4

from edgebasin.experiments.runs import Run, execute, prepare
from edgebasin.results.measures import RunResult, failure
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.interpreter import OWN_PROCESS_GROUP, module_command

Finished = Generator[tuple[Run, RunResult], None, None]

# One thread each, as the workers already fill the cores; and sets that iterate alike everywhere.
_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}

_lock = threading.Lock()
_children: dict[tuple[str, int], "_Child"] = {}  # by experiment and thread
_dismissed: set[str] = set()


class _Child:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                module_command(__name__, str(theirs.fileno())),
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | _ENVIRONMENT,
                # Ctrl-C is for the parent. A new session would do too, but Linux schedules each
                # session apart, which undoes `nice`.
                **OWN_PROCESS_GROUP,
            )
        self._connection = Connection(ours.detach())

    def ask(self, run: Run) -> RunResult:
        try:
            self._connection.send(run)
            self._connection.recv()  # it is ready: loading and compiling are not timed
            if self._connection.poll(run.timeout):
                result: RunResult = self._connection.recv()
                return result
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            status = self.stop()
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            return failure(f"the algorithm's process died: {cause}")
        self.stop()
        return failure(f"no answer within the timeout of {run.timeout:g} s")

    def stop(self) -> int:
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        return self.process.wait()


def perform(run: Run, experiment: str) -> RunResult:
    """Execute a run in this thread's child process, starting one if there is none."""
    key = experiment, threading.get_ident()
    with _lock:
        if experiment in _dismissed:
            return failure("the experiment was stopped")
        if key not in _children or _children[key].process.poll() is not None:
            _children[key] = _Child()
        child = _children[key]
    return child.ask(run)


def dismiss(experiment: str) -> None:
    """End the experiment's child processes, and fail any run of it that comes later."""
    with _lock:
        _dismissed.add(experiment)
        for key in [key for key in _children if key[0] == experiment]:
            _children.pop(key).stop()


def run_here(runs: Sequence[Run], workers: int) -> Finished:
    """Execute the runs on this machine, `workers` at a time, and yield each as it ends."""
    experiment, pool = uuid4().hex, ThreadPoolExecutor(workers)
    try:
        futures = {pool.submit(perform, run, experiment): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        dismiss(experiment)


def _serve(connection: Connection) -> None:
    runs: queue.SimpleQueue[Run] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                runs.put(connection.recv())
        finally:
            os.killpg(os.getpid(), signal.SIGKILL)  # the parent is gone; end our own group

    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a plug-in's prints are not results
    threading.Thread(target=listen, daemon=True).start()
    while True:
        run = runs.get()
        with suppress(EdgebasinError):  # `execute` meets the error again, and reports it
            prepare(run.algorithm)
        connection.send(None)
        result = execute(run)
        sys.stdout.flush()
        connection.send(result)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
