"""Combining `plain` datagrams into one of the same form."""

import math
from collections import deque
from typing import Any, NamedTuple

from edgebasin.cloudlet.programs import plain

_MAX_FIELDS = 200
# A switch lets a source send 10% above its rate, and two seconds' worth at once.
_HEADROOM, _BURST = 2, 4


class Reading(NamedTuple):
    """A datagram with a finite value, and how many readings it stands for."""

    datagram: bytes
    value: float
    fields: dict[str, Any] | None
    weight: float

    @staticmethod
    def of(datagram: bytes) -> "Reading | None":
        """None if there is nothing in it to combine."""
        bare, weight = plain.split_weight(datagram)
        value, fields = plain.read(bare)
        is_finite = value is not None and math.isfinite(value)
        return Reading(bare, value or 0.0, fields, weight) if is_finite else None


class Pool:
    """The mean, maximum or minimum of the readings since the last release."""

    def __init__(self, aggregate: str) -> None:
        self._aggregate = aggregate
        self._held: Reading | None = None

    @property
    def weight(self) -> float:
        """How many readings it holds."""
        return self._held.weight if self._held else 0.0

    def add(self, new: Reading) -> None:
        """An extreme keeps its own fields. A mean has the newest of each."""
        if old := self._held:
            weight = old.weight + new.weight
            if self._aggregate == "avg":
                new = _mean(old, new)
            elif (new.value > old.value) != (self._aggregate == "max"):
                new = old
            new = new._replace(weight=weight)
        self._held = new

    def release(self, weighs: bool = False) -> bytes:
        """The datagram for all that it holds; with `weighs`, for another aggregator."""
        assert self._held
        (datagram, value, fields, weight), self._held = self._held, None
        text = f"{value:.15g}"  # the digits after those are only the errors of rounding
        if fields is None:
            datagram = f"{text if self._aggregate == 'avg' else _shortest(value)}\n".encode()
        elif self._aggregate == "avg":
            mean = {"value": float(text)}
            written = plain.with_fields(datagram, fields | mean)
            datagram = written or plain.with_fields(datagram, mean) or datagram
        return plain.weighted(datagram, weight) if weighs else datagram


def _shortest(value: float) -> str:
    return repr(value).removesuffix(".0")


def _mean(old: Reading, new: Reading) -> Reading:
    share = new.weight / (old.weight + new.weight)
    least, most = sorted((old.value, new.value))
    value = min(max(old.value * (1 - share) + new.value * share, least), most)
    if new.fields is None:
        return old._replace(value=value)
    earlier = old.fields if old.fields and len(old.fields) < _MAX_FIELDS else {}
    return new._replace(value=value, fields=earlier | new.fields)


class Batches:
    """Datagrams that each stand for the same number of readings, since a sink sees no weights."""

    def __init__(self, aggregate: str, size: float, rate: float, hold: float) -> None:
        """Batches of `size` readings are planned `rate` times a second.

        One that is not full after `hold` seconds goes as it is.
        """
        self._pool = Pool(aggregate)
        self._size, self._rate, self._hold = size, rate, hold
        self._full: deque[bytes] = deque()
        self._due = self._last_arrival = -math.inf
        self._allowance = 0.0  # or a source could flood the sink by claiming a great weight

    def add(self, reading: Reading, now: float) -> None:
        """What one batch has no room for begins the next."""
        earned = _HEADROOM * self._rate * (now - self._last_arrival)
        self._allowance = min(self._allowance + earned, _BURST * (self._rate + 1))
        self._last_arrival, left, rounding = now, reading.weight, self._size * 1e-6
        while left > rounding:
            if not self._pool.weight:
                self._due = now + self._hold
            room = self._size - self._pool.weight
            part = min(left, room) if self._allowance >= 1 and room > rounding else left
            self._pool.add(reading._replace(weight=part))
            left -= part
            if self._allowance >= 1 and part >= room - rounding:
                self._allowance -= 1
                self._full.append(self._pool.release())

    def wait(self, now: float) -> float | None:
        """Seconds until a batch is due, or None while nothing is held."""
        if self._full:
            return 0.0
        return max(0.0, self._due - now) if self._pool.weight else None

    def release(self) -> bytes:
        """The next datagram. Call it when `wait` says 0."""
        return self._full.popleft() if self._full else self._pool.release()
