"""Making a built-in program change its stream's rate and delay it, as its function says."""

from collections import deque
from dataclasses import replace

from edgebasin.cloudlet.programs import plain, readings
from edgebasin.cloudlet.programs.backlog import Backlog
from edgebasin.cloudlet.programs.pool import Pool, Reading
from edgebasin.cloudlet.vnf import Handler

LONGEST_WAIT = 3  # periods of its planned output, after which held readings leave in any case
_MAX_DELAYED = 100_000  # datagrams
_ROUNDING = 1e-9


class Shaper:
    """Sends `ratio` datagrams for each that the program puts out, `delay` ms later.

    No reading is lost or doubled: fewer datagrams carry several each, and extra ones carry none.
    Other senders' readings are combined too, if there is a mean or an extreme to take. Anything
    else can only be left out or repeated.
    """

    def __init__(
        self,
        handle: Handler,
        ratio: float = 1.0,
        delay: float = 0.0,
        aggregate: str = "sum",
        rate: float = 1.0,
        weighs: bool = False,
    ) -> None:
        """`rate` is the datagrams a second that this instance is planned to send.

        It `weighs` plain readings if an aggregator follows.
        """
        self._weighs = weighs
        self._combines = aggregate != "sum" and ratio < 1
        self._pool = Pool(aggregate)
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
        if count or not (self._backlog or self._pool.weight):
            self._flush_at = now + self._longest_wait
        if not bundle:
            outgoing = self._shape_plain(result, count)
        elif self._ratio > 1:
            empty = replace(bundle, summaries=[], extra={}, waited=0)
            outgoing = [result, *[empty.encode(len(result))] * (count - 1)]
        else:
            self._backlog.add(bundle, now)
            self._size = len(datagram) if datagram.endswith(b" ") else 0  # if padded, so is ours
            outgoing = [self._backlog.release(now).encode(self._size) for _ in range(count)]
        if len(self._delayed) < _MAX_DELAYED:
            self._delayed.extend((now + self._delay, each) for each in outgoing)
        return None

    def _shape_plain(self, datagram: bytes, count: int) -> list[bytes]:
        if self._combines and (reading := Reading.of(datagram)):
            self._pool.add(reading)
            return [self._pool.release(self._weighs)] if count else []
        if self._weighs and count > 1:
            bare, weight = plain.split_weight(datagram)
            datagram = plain.weighted(bare, weight / count)
        return [datagram] * count

    def wait(self, now: float) -> float | None:
        """Seconds until something is due, or None while nothing is held."""
        if (
            self._backlog or self._pool.weight
        ) and now >= self._flush_at:  # the stream has paused or ended
            self._credit = max(self._credit - 1, -1.0)
            self._flush_at = now + self._longest_wait / LONGEST_WAIT
            if self._pool.weight:
                rest = self._pool.release(self._weighs)
            else:
                rest = self._backlog.release(now).encode(self._size)
            self._delayed.append((now + self._delay, rest))
        times = [self._delayed[0][0]] if self._delayed else []
        times += [self._flush_at] if self._backlog or self._pool.weight else []
        return max(0.0, min(times) - now) if times else None

    def release(self, now: float) -> bytes:
        """The next datagram. Call it when `wait` says 0."""
        return self._delayed.popleft()[1]
