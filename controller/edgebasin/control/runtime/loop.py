"""The one thread on which all the controller's state is read and changed."""

import math
import queue
import time
from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

from edgebasin.control.runtime.mishaps import Mishaps
from edgebasin.support.errors import Unavailable
from edgebasin.support.timers import Timers

Post = Callable[[Callable[[], None]], None]  # as `Loop.post`

_T = TypeVar("_T")
_TICK = 0.05  # seconds
_LINGER = 0.15  # seconds, at the most
_BUSY = 0.15  # seconds of turns in about the last second
_TASKS_A_TURN = 1000


class Loop:
    """Other threads hand their work to it, so no state needs a lock."""

    def __init__(self, mishaps: Mishaps, timers: Timers) -> None:
        self._mishaps = mishaps
        self._timers = timers
        self._inbox: queue.Queue[Callable[[], None]] = queue.Queue()
        self.stopping = False

    def post(self, task: Callable[[], None]) -> None:
        """From any thread: run `task` on the loop soon."""
        self._inbox.put(task)

    def ask(self, start: Callable[[Callable[[_T], None]], None]) -> _T:
        """From another thread: run `start` on the loop, and wait until it calls its argument."""
        answer: futures.Future[_T] = futures.Future()

        def task() -> None:
            try:
                start(answer.set_result)
            except Exception as error:
                answer.set_exception(error)

        self.post(task)
        try:
            return answer.result(self._timers.loop_answer)
        except futures.TimeoutError:
            raise Unavailable("the controller did not get to this request in time") from None

    def call(self, function: Callable[[], _T]) -> _T:
        """From another thread: run `function` on the loop, and return its result."""

        def start(answer: Callable[[_T], None]) -> None:
            answer(function())

        return self.ask(start)

    def run(self, turn: Callable[[], bool]) -> None:
        """Alternate between the inbox and `turn`, which returns True while it has more to do."""
        more, took, worked = False, 0.0, 0.0
        while not self.stopping:
            # A turn costs the same for many events as for one, so a busy loop lets them gather.
            # In a quiet one that would only delay a request, at each of its steps.
            waiting = time.monotonic()
            linger = 0.0 if more or worked < _BUSY else min(_LINGER, 2 * took)
            self._run_tasks(0.001 if more else _TICK, linger)
            began, more = time.monotonic(), False
            with self._mishaps.contained("the loop"):
                more = turn()
            took = time.monotonic() - began
            worked = worked * math.exp(waiting - began - took) + took

    def _run_tasks(self, wait: float, linger: float) -> None:
        """Wait that long for a first task, and until `linger` seconds from now for further ones."""
        until = time.monotonic() + linger
        for _ in range(_TASKS_A_TURN):
            try:
                task = self._inbox.get(block=wait >= 0.001, timeout=wait)
            except queue.Empty:
                return
            with self._mishaps.contained("an event"):
                task()
            wait = until - time.monotonic()
