"""The process at a merge point of an `avg`, `max` or `min` application."""

import select
import socket
import time
from collections.abc import Callable
from typing import NoReturn

from edgebasin.cloudlet import readings
from edgebasin.cloudlet.readings import Batch, Summary
from edgebasin.cloudlet.vnf import forward

PROGRAM = "aggregate"
SUMMARIES_A_DATAGRAM = 8  # about; fewer if long chains make them large
_ROOM = 1100  # bytes of a datagram for summaries; the rest is for later marks
_MAX_HELD = 100_000  # summaries; only a sender that invents sources gets near it
_CATCH_UP = 1.0  # seconds of unused allowance that a late burst may spend


class Aggregator:
    """Combines what arrives, and lets it out at no more than `rate` datagrams a second."""

    def __init__(self, aggregate: str, rate: float) -> None:
        self._aggregate = aggregate
        self._period = 1 / rate
        self._next_slot = float("-inf")
        self._last_arrival = float("-inf")
        # Keyed by marks too: readings that skipped a function must stay visible as that.
        self._held: dict[tuple[str, int, str], Summary] = {}
        self._extra: dict[str, object] = {}
        self._plain: Summary | None = None

    def take(self, datagram: bytes, now: float) -> bool:
        """Hold the datagram's readings. False if it has none, and should go on as it is."""
        if batch := readings.decode(datagram):
            for summary in batch.settled():
                key = (batch.tag, summary.source, summary.marks)
                if key in self._held:
                    self._held[key] = self._held[key].merged(summary)
                elif len(self._held) < _MAX_HELD:
                    self._held[key] = summary
            if len(self._extra) < 8:
                self._extra |= batch.extra
        elif (value := readings.plain_number(datagram)) is not None:
            one = Summary(0, 1, value, value, value, 0, 0)
            self._plain = self._plain.merged(one) if self._plain else one
        else:
            return False
        # After a pause the stream starts afresh; within one, jitter must not lower the rate.
        paused = now - self._last_arrival > _CATCH_UP + self._period
        self._next_slot = max(self._next_slot, now if paused else now - _CATCH_UP)
        self._last_arrival = now
        return True

    def wait(self, now: float) -> float | None:
        """Seconds until something is due, or None while nothing is held."""
        return max(0.0, self._next_slot - now) if self._held or self._plain else None

    def release(self) -> bytes:
        """The next datagram. Call it when `wait` says 0."""
        self._next_slot += self._period
        if self._plain:
            plain, self._plain = self._plain, None
            return b"%r\n" % readings.combine(self._aggregate, [plain])
        tag = next(iter(self._held))[0]
        batch, self._extra = Batch(tag, 0, [], extra=self._extra), {}
        size = len(batch.encode())
        # Oldest first; what does not fit waits for the next datagram, and keeps growing.
        for key in list(self._held):
            size += len(repr(tuple(self._held[key]))) - len(Summary._fields) + 2
            if key[0] != tag or (size > _ROOM and batch.summaries):
                break
            batch.summaries.append(self._held.pop(key))
        batch.value = readings.combine(self._aggregate, batch.summaries)
        return batch.encode()


def run(aggregator: Aggregator, on_datagram: Callable[[], None]) -> NoReturn:
    """Serve the stream on standard input, calling `on_datagram` for each arrival."""
    stream = socket.socket(fileno=0)
    while True:
        wait = aggregator.wait(time.monotonic())
        if wait == 0:
            forward(stream, aggregator.release())
        elif select.select([stream], [], [], wait)[0]:
            datagram = stream.recv(65535)
            on_datagram()
            if not aggregator.take(datagram, time.monotonic()):
                forward(stream, datagram)
