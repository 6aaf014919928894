"""The process at a merge point of an `avg`, `max` or `min` application."""

import math

from edgebasin.cloudlet.programs import plain, readings
from edgebasin.cloudlet.programs.backlog import Backlog
from edgebasin.cloudlet.programs.pool import Batches, Pool, Reading

PROGRAM = "aggregate"
_CATCH_UP = 1.0  # seconds of unused allowance that a late burst may spend


class Aggregator:
    """Combines what arrives, and lets it out at no more than `rate` datagrams a second."""

    def __init__(
        self, aggregate: str, rate: float, weighs: bool = False, batches: Batches | None = None
    ) -> None:
        """It `weighs` plain readings for a later aggregator. The last one sends `batches`."""
        self._weighs = weighs
        self._batches = batches
        self._period = 1 / rate
        self._next_slot = float("-inf")
        self._last_arrival = float("-inf")
        self._backlog = Backlog(aggregate)
        self._is_owed = False  # a bundle has come since the last went, if only one of no readings
        self._pool = Pool(aggregate)

    def take(self, datagram: bytes, now: float) -> bytes | None:
        """Hold the datagram's readings. If it has none to combine, it is returned to go on."""
        if bundle := readings.decode(datagram):
            self._backlog.add(bundle, now)
            self._is_owed = True
        elif not (reading := Reading.of(datagram)):
            return datagram if self._weighs else plain.split_weight(datagram)[0]
        elif self._batches:
            self._batches.add(reading, now)
            return None
        else:
            self._pool.add(reading)
        # After a pause the stream starts afresh; within one, jitter must not lower the rate.
        paused = now - self._last_arrival > _CATCH_UP + self._period
        self._next_slot = max(self._next_slot, now if paused else now - _CATCH_UP)
        self._last_arrival = now
        return None

    def wait(self, now: float) -> float | None:
        """Seconds until something is due, or None while nothing is held."""
        wait = self._batches.wait(now) if self._batches else None
        if self._backlog or self._is_owed or self._pool.weight:
            return min(max(0.0, self._next_slot - now), math.inf if wait is None else wait)
        return wait

    def release(self, now: float) -> bytes:
        """The next datagram. Call it when `wait` says 0."""
        if self._batches and self._batches.wait(now) == 0:
            return self._batches.release()
        self._next_slot += self._period
        if self._pool.weight:
            return self._pool.release(self._weighs)
        self._is_owed = False
        return self._backlog.release(now).encode()
