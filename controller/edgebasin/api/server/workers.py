"""Calling a function in a process of its own, so that the server keeps answering meanwhile.

Calls and answers are pickled, which is safe: both ends of the pipes are our own processes.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from edgebasin.support.errors import EdgebasinError, Unavailable
from edgebasin.support.interpreter import module_command

_T = TypeVar("_T")
_COMMAND = module_command("edgebasin.api.server.workers")
_TIME_LIMIT = 100  # seconds, of a single call


def _result(answer: tuple[Any, str | None]) -> Any:
    value, error = answer
    if error is not None:
        raise EdgebasinError(error)
    return value


def call_once(function: Callable[..., _T], *arguments: object) -> _T:
    """The function's result, from a process that ends with it."""
    try:
        done = subprocess.run(
            _COMMAND,
            input=pickle.dumps((function, arguments)),
            stdout=subprocess.PIPE,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            timeout=_TIME_LIMIT,
            check=True,
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"this takes longer than the limit of {_TIME_LIMIT} s") from None
    except (OSError, subprocess.SubprocessError) as error:
        raise Unavailable(f"the worker process failed: {error}") from None
    result: _T = _result(pickle.loads(done.stdout))
    return result


class Worker:
    """A process that keeps what it has loaded from call to call. One thread calls it at a time."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[..., _T], *arguments: object) -> _T:
        """The function's result. Raises Unavailable if the process ends before it has one."""
        if self._process and self._process.poll() is not None:
            self._discard(self._process)
        if not self._process:
            self._process = subprocess.Popen(
                _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            result: _T = _result(pickle.load(process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            self._discard(process)
            raise Unavailable(f"the worker process ended with status {process.wait()}") from None
        return result

    def interrupt(self) -> None:
        """From any thread: end the process, and with it the call that is under way."""
        if process := self._process:
            process.kill()
            process.wait()

    def _discard(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = None
        with contextlib.suppress(OSError), process:
            process.kill()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a plug-in prints or reads must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    while calls.peek(1):
        function, arguments = pickle.load(calls)
        answer: tuple[Any, str | None]
        try:
            answer = function(*arguments), None
        except EdgebasinError as error:
            answer = None, str(error)
        sys.stdout.flush()
        with contextlib.suppress(BrokenPipeError):  # the server has gone
            pickle.dump(answer, answers)
            answers.flush()
    os._exit(0)  # sooner than unloading Numba or Matplotlib


if __name__ == "__main__":
    _serve()
