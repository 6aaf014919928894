"""Making a built-in program change its stream's rate and delay it, as its function says."""

from collections import deque
from dataclasses import replace

from edgebasin.cloudlet.programs import readings
from edgebasin.cloudlet.programs.backlog import Backlog
from edgebasin.cloudlet.vnf import Handler

LONGEST_WAIT = 3  # periods of its planned output, after which held readings leave in any case
_MAX_DELAYED = 100_000  # datagrams
_ROUNDING = 1e-9


class Shaper:
    """Sends `ratio` datagrams for each that the program puts out, `delay` ms later.

    No reading is lost or doubled: fewer datagrams carry several each, and extra ones carry none.
    Other senders' datagrams can only be left out or repeated.
    """

    def __init__(
        self,
        handle: Handler,
        ratio: float = 1.0,
        delay: float = 0.0,
        aggregate: str = "sum",
        rate: float = 1.0,
    ) -> None:
        """`rate` is the datagrams a second that this instance is planned to send."""
        self._handle = handle
        self._ratio = ratio
        self._delay = delay / 1000
        self._longest_wait = LONGEST_WAIT / rate
        self._credit = 0.0  # datagrams that it may send
        self._backlog = Backlog(aggregate)
        self._flush_at = 0.0
        self._size = 0
        self._delayed: deque[tuple[float, bytes]] = deque()

    def take(self, datagram: bytes, now: float) -> bytes | None:
        """Run the program. Whatever it puts out leaves through `release`."""
        if (result := self._handle(datagram)) is None:
            return None
        self._credit += self._ratio
        count = max(0, int(self._credit + _ROUNDING))
        self._credit -= count
        bundle = readings.decode(result) if self._ratio != 1 else None
        if not bundle:
            outgoing = [result] * count
        elif self._ratio > 1:
            empty = replace(bundle, summaries=[], extra={}, waited=0)
            outgoing = [result, *[empty.encode(len(result))] * (count - 1)]
        else:
            if not self._backlog or count:
                self._flush_at = now + self._longest_wait
            self._backlog.add(bundle, now)
            self._size = len(datagram) if datagram.endswith(b" ") else 0  # if padded, so is ours
            outgoing = [self._backlog.release(now).encode(self._size) for _ in range(count)]
        if len(self._delayed) < _MAX_DELAYED:
            self._delayed.extend((now + self._delay, each) for each in outgoing)
        return None

    def wait(self, now: float) -> float | None:
        """Seconds until something is due, or None while nothing is held."""
        if self._backlog and now >= self._flush_at:  # the stream has paused or ended
            self._credit = max(self._credit - 1, -1.0)
            self._flush_at = now + self._longest_wait / LONGEST_WAIT
            self._delayed.append((now + self._delay, self._backlog.release(now).encode(self._size)))
        times = [self._delayed[0][0]] if self._delayed else []
        times += [self._flush_at] if self._backlog else []
        return max(0.0, min(times) - now) if times else None

    def release(self, now: float) -> bytes:
        """The next datagram. Call it when `wait` says 0."""
        return self._delayed.popleft()[1]
