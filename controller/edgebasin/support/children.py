"""Calling functions in a child process, which may crash or hang without harming the caller.

Calls and answers are pickled, which is safe: both ends of the socket pair are our own processes.
It waits in ways that eventlet can patch, and uses process groups only where there are any.
"""

import os
import pickle
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any, BinaryIO, TypeVar

from edgebasin.support.errors import EdgebasinError, Unavailable
from edgebasin.support.interpreter import code_command
from edgebasin.support.timers import patience

_T = TypeVar("_T")

_TO_END = 5.0  # seconds for a child that is on its way out to tidy up
_ONCE_LIMIT = 100.0  # seconds, for `call_once`
_HAS_GROUPS = hasattr(os, "killpg")
# A group of its own keeps the terminal's Ctrl-C away. A session would too, but Linux schedules each
# session apart, which undoes `nice`.
_PROGRAM = "import os; os.setpgrp(); " * _HAS_GROUPS + f"from {__name__} import _serve; _serve()"


class ChildDied(Unavailable):
    """The process ended before it had answered. A negative `status` is a signal's number."""

    def __init__(self, status: int) -> None:
        super().__init__(f"the worker process ended with status {status}")
        self.status = status


class ChildTimedOut(Unavailable):
    """The process had not answered after `seconds`, and was killed."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"this takes longer than the limit of {seconds:g} s")
        self.seconds = seconds


class Child:
    """A process that keeps what it has loaded from call to call, and is replaced if it ends.

    It reads nothing from standard input, and prints to standard error. It ends with its parent, and
    so does whatever it has started.
    """

    def __init__(
        self,
        setup: Callable[[], object] | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        """Each new process has `environment` added to ours, and begins by calling `setup`."""
        self._setup, self._environment = setup, environment or {}
        self._process: subprocess.Popen[bytes] | None = None
        self._channel: socket.socket | None = None
        self._calling = threading.Lock()
        self._closed = False

    @property
    def is_running(self) -> bool:
        """Whether a call would find a process that has been started already."""
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Start a process unless there is one, and do not wait for it to load."""
        if self.is_running:
            return
        self._discard()
        try:
            self._channel, theirs = socket.socketpair()
            with theirs:
                _send(self._channel, self._setup)
                self._process = subprocess.Popen(
                    code_command(_PROGRAM, str(theirs.fileno())),
                    stdin=subprocess.DEVNULL,
                    env={**os.environ, **self._environment},
                    **_handing_down(theirs),
                )
        except OSError as error:
            raise Unavailable(f"the worker process failed: {error}") from None
        if self._closed:  # only now, or another thread's `close` could miss the new process
            self.kill()

    def call(
        self,
        function: Callable[..., _T],
        *arguments: object,
        limit: float | None = None,
        listener: Callable[[Any], object] | None = None,
    ) -> _T:
        """The function's result, or its EdgebasinError. Any other error ends the process.

        `limit` is in seconds, and EDGEBASIN_PATIENCE stretches it. With a `listener`, the function
        gets a further first argument, which it can call to pass a value to the listener. If the
        caller is interrupted, so is the function, as by Ctrl-C.
        """
        seconds = None if limit is None else limit * patience()
        with self._calling:
            self.start()
            try:
                kind, content = self._converse((function, arguments), seconds, listener)
            except BaseException as error:
                if self._process and not isinstance(error, ChildDied | ChildTimedOut):
                    if _HAS_GROUPS:  # or else it has had the terminal's Ctrl-C itself
                        self._process.send_signal(signal.SIGINT)
                    self._let_end()
                self._discard()
                raise
        if kind == "error":
            raise content
        result: _T = content
        return result

    def kill(self) -> None:
        """From any thread: end the process, and with it the call that is under way."""
        process, channel = self._process, self._channel
        if process:
            if _HAS_GROUPS and process.returncode is None:  # or its id may be another's by now
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()  # it may be too young to have its group
            process.wait()
        if channel:
            with suppress(OSError):  # a fork that has left the group would keep the call waiting
                channel.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """From any thread: end the process for good, so that later calls fail too."""
        self._closed = True
        self.kill()
        with self._calling:
            self._discard()

    def _converse(
        self,
        call: tuple[object, object],
        seconds: float | None,
        listener: Callable[[Any], object] | None,
    ) -> tuple[str, Any]:
        channel, began = self._channel, time.monotonic()
        assert channel

        def in_time(step: Callable[[], _T]) -> _T:
            left = None if seconds is None else max(began + seconds - time.monotonic(), 1e-6)
            try:
                channel.settimeout(left)
                return step()
            except TimeoutError:
                raise ChildTimedOut(seconds or 0.0) from None
            except (EOFError, OSError):
                raise ChildDied(self._let_end()) from None

        with channel.makefile("rb") as stream:
            in_time(partial(_send, channel, (*call, listener is not None)))
            while True:
                kind, content = pickle.loads(in_time(partial(_receive, stream)))
                if not listener or kind != "message":
                    return kind, content
                listener(content)

    def _let_end(self) -> int:
        assert self._process
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_TO_END * patience())
        self.kill()
        return self._process.wait()

    def _discard(self) -> None:
        self.kill()
        if self._channel:
            self._channel.close()
        self._process = self._channel = None


def call_once(function: Callable[..., _T], *arguments: object) -> _T:
    """The result of a short job, from a process that ends with it."""
    with closing(Child(environment={"OPENBLAS_NUM_THREADS": "1"})) as child:
        return child.call(function, *arguments, limit=_ONCE_LIMIT)


def _handing_down(channel: socket.socket) -> dict[str, Any]:
    """The options of `Popen` by which the child inherits this socket, under the same number."""
    if sys.platform == "win32":
        channel.set_inheritable(True)
        inherited = {"handle_list": [channel.fileno()]}
        return {"startupinfo": subprocess.STARTUPINFO(lpAttributeList=inherited)}
    return {"pass_fds": [channel.fileno()]}


def _send(channel: socket.socket, value: object) -> None:
    body = pickle.dumps(value)
    channel.sendall(len(body).to_bytes(8, "big") + body)


def _receive(stream: BinaryIO) -> bytes:
    size = int.from_bytes(stream.read(8), "big")
    if not size or len(body := stream.read(size)) < size:
        raise EOFError
    return body


def _listen(channel: socket.socket, calls: "queue.SimpleQueue[bytes]") -> None:
    """On a thread of its own, so that the parent's end is noticed in the middle of a call."""
    stream = channel.makefile("rb")
    try:
        while True:
            calls.put(_receive(stream))
    finally:
        if _HAS_GROUPS:
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(1)


def _serve() -> None:
    channel = socket.socket(fileno=int(sys.argv[1]))
    channel.setblocking(True)  # eventlet leaves it otherwise
    channel.set_inheritable(False)
    os.dup2(2, 1)  # a plug-in's prints are not the command's results
    signal.signal(signal.SIGINT, signal.default_int_handler)  # the parent may ignore it
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(channel, calls), daemon=True).start()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        if setup := pickle.loads(calls.get()):
            setup()
        while True:
            function, arguments, has_listener = pickle.loads(calls.get())
            if has_listener:
                function = partial(function, lambda value: _send(channel, ("message", value)))
            try:
                answer = "result", function(*arguments)
            except EdgebasinError as error:
                answer = "error", error
            sys.stdout.flush()
            _send(channel, answer)
