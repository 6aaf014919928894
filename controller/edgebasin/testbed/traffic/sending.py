"""Running the test streams of many applications. One thread has all their sockets."""

import contextlib
import heapq
import itertools
import math
import os
import queue
import selectors
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux.timestamps import microseconds
from edgebasin.testbed import machine
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.traffic.connections import Server
from edgebasin.testbed.traffic.deliveries import Deliveries, Histories
from edgebasin.testbed.traffic.pauses import few_pauses
from edgebasin.testbed.traffic.source import Source
from edgebasin.testbed.traffic.streams import Streams

_BURST = 16  # readings at a time, so that catching up after a stall does not overflow a switch
_LONGEST_TURN = 0.02  # seconds
_SURELY_DROPPED = 0.5  # seconds; until then, a reading may just be inside its function


class Traffic:
    """The sources and sinks of several applications."""

    def __init__(
        self,
        testbed: Testbed,
        details: Iterable[Detail],
        scale: float,
        size: int = 0,
        histories: Histories | None = None,
        servers: Mapping[tuple[int, str, int], Server] | None = None,
    ) -> None:
        """Open the sockets of those applications in `details` that are being served.

        `servers` are sinks' sockets that are open already, by host, protocol and port.
        """
        self._testbed, self._scale, self._size = testbed, scale, size
        self._histories = histories
        self._selector = selectors.DefaultSelector()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._changes: queue.SimpleQueue[tuple[Callable[[], object], Future[None]]]
        self._changes = queue.SimpleQueue()
        self._due: list[tuple[float, int, Streams, Source]] = []
        self._paced: dict[Source, tuple[int, float]] = {}  # its entry in `_due`, and at what rate
        self._numbers = itertools.count()
        self._stopping = self._has_sent_all = False
        self._until = math.inf
        self.started = self.stopped = 0.0
        self.started_at = self.stopped_at = 0  # the same, on the readings' clock
        self.lag = 0.0  # the most that a reading was sent late by, in seconds
        self.streams: dict[str, Streams] = {}
        self._servers = dict(servers or {})
        try:
            for detail in (each for each in details if each["send_to"]):
                self.open(detail)
        except EdgebasinError:
            self.close()
            raise

    def open(self, detail: Detail) -> None:
        """Add an application. Once the traffic has started, only within `change`."""
        name, histories = detail["name"], self._histories
        history, identity = None, detail.get("identity", "")
        if histories is not None:
            if name not in histories or histories[name].identity != identity:
                histories[name] = Deliveries(identity)
            history = histories[name]
        self.streams[name] = Streams(
            self._testbed, self._selector, detail, self._scale, self._size, history, self._servers
        )

    def change(self, edit: Callable[[], object]) -> None:
        """Have the thread run `edit`, which may open and close streams and set their rates."""
        self._changes.put((edit, done := Future[None]()))
        done.result()

    def start(self, seconds: float = math.inf) -> "Traffic":
        """Send for that long, or until `drain`."""
        self.started, self.started_at = time.monotonic(), microseconds()
        self.stop_at(seconds)
        self._pace(self.started)
        self._thread.start()
        return self

    def stop_at(self, second: float) -> None:
        """Set the end of sending, which must not have come yet."""
        self._until = self.started + second

    def _pace(self, now: float) -> None:
        """Schedule the sources whose rate is new. The others keep their rhythm."""
        before, self._paced = self._paced, {}
        for streams in self.streams.values():
            for source in (each for each in streams.sources.values() if each.rate):
                number, rate = before.get(source, (0, 0))
                if rate != source.rate:
                    number = next(self._numbers)
                    due = self.started + source.next_time(now - self.started, is_first=True)
                    heapq.heappush(self._due, (due, number, streams, source))
                self._paced[source] = number, source.rate

    @few_pauses()
    def _run(self) -> None:
        with contextlib.suppress(PermissionError):  # sensors keep time, whatever else is running
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), -10)
        is_last = False
        while not is_last:
            is_last = self._stopping
            while not self._changes.empty():
                edit, done = self._changes.get()
                try:
                    edit()
                    done.set_result(None)
                except Exception as error:
                    done.set_exception(error)
                self._pace(time.monotonic())
            wait = self._send_due(time.monotonic())
            for key, _ in self._selector.select(0 if is_last else wait):
                key.data()

    def _send_due(self, now: float) -> float:
        """Returns how long it may wait."""
        for _ in range(_BURST):
            if not self._due or self._due[0][0] > min(now, self._until):
                break
            due, number, streams, source = heapq.heappop(self._due)
            if self._paced.get(source) == (number, source.rate):
                self.lag = max(self.lag, now - due)
                streams.send(source)
                due = self.started + source.next_time(due - self.started)
                heapq.heappush(self._due, (due, number, streams, source))
        if self._due and self._due[0][0] <= self._until:
            return min(self._due[0][0] - time.monotonic(), _LONGEST_TURN)
        self._has_sent_all = now >= self._until
        return _LONGEST_TURN

    def drain(self, dropped: Callable[[str], int] = lambda name: 0) -> None:
        """Stop the sources, and wait for each application's readings but those `dropped`."""
        self._until = self.stopped = min(self._until, time.monotonic())
        self.stopped_at = self.started_at + round((self.stopped - self.started) * 10**6)
        machine.wait_for(lambda: self._has_sent_all, "the sources to finish", 120, 0.01)
        quiet = max((each.overdue_after for each in self.streams.values()), default=0)
        progress, since = None, time.monotonic()
        while (waited := time.monotonic() - since) < quiet:
            counts = [(s.completed, dropped(name), s.sent) for name, s in self.streams.items()]
            if counts != progress:
                progress, since, waited = counts, time.monotonic(), 0
            missing = [(sent - done, gone) for done, gone, sent in counts if done < sent]
            if all(n <= gone and waited > _SURELY_DROPPED for n, gone in missing):
                break
            time.sleep(0.05)

    def stop(self) -> None:
        """Count no more arrivals than have come by now."""
        self._stopping = True
        if self._thread.is_alive():
            self._thread.join()

    def close(self) -> None:
        """Stop at once, without waiting for readings on their way."""
        self.stop()
        for each in self.streams.values():
            each.close()
        self._selector.close()
