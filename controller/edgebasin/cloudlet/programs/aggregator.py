"""The process at a merge point of an `avg`, `max` or `min` application."""

from edgebasin.cloudlet.programs import readings
from edgebasin.cloudlet.programs.backlog import Backlog
from edgebasin.cloudlet.programs.readings import Summary

PROGRAM = "aggregate"
_CATCH_UP = 1.0  # seconds of unused allowance that a late burst may spend


class Aggregator:
    """Combines what arrives, and lets it out at no more than `rate` datagrams a second."""

    def __init__(self, aggregate: str, rate: float) -> None:
        self._aggregate = aggregate
        self._period = 1 / rate
        self._next_slot = float("-inf")
        self._last_arrival = float("-inf")
        self._backlog = Backlog(aggregate)
        self._is_owed = False  # a bundle has come since the last went, if only one of no readings
        self._plain: Summary | None = None

    def take(self, datagram: bytes, now: float) -> bytes | None:
        """Hold the datagram's readings. If it has none to combine, it is returned to go on."""
        if bundle := readings.decode(datagram):
            self._backlog.add(bundle, now)
            self._is_owed = True
        elif (value := readings.plain_number(datagram)) is not None:
            one = Summary(0, 1, value, value, value, 0, 0)
            self._plain = self._plain.merged(one) if self._plain else one
        else:
            return datagram
        # After a pause the stream starts afresh; within one, jitter must not lower the rate.
        paused = now - self._last_arrival > _CATCH_UP + self._period
        self._next_slot = max(self._next_slot, now if paused else now - _CATCH_UP)
        self._last_arrival = now
        return None

    def wait(self, now: float) -> float | None:
        """Seconds until something is due, or None while nothing is held."""
        has_some = self._backlog or self._is_owed or self._plain
        return max(0.0, self._next_slot - now) if has_some else None

    def release(self, now: float) -> bytes:
        """The next datagram. Call it when `wait` says 0."""
        self._next_slot += self._period
        if self._plain:
            plain, self._plain = self._plain, None
            return b"%r\n" % readings.combine(self._aggregate, [plain])
        self._is_owed = False
        return self._backlog.release(now).encode()
