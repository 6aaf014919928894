"""A sensor: sends readings at a steady rate, and remembers what it sent."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Protocol

from edgebasin.cloudlet.programs.readings import Bundle, Summary, application_tag


def microseconds() -> int:
    """The clock of the readings, which all hosts of one machine share."""
    return time.time_ns() // 1000


class Sender(Protocol):
    """A connected UDP socket, or anything else that takes one reading at a time."""

    def send(self, reading: bytes, /) -> object:
        """Send it, or raise OSError."""

    def close(self) -> None:
        """Send no more."""


class Source:
    """One stream. Its values are recorded ones or else random, and the same in every run."""

    def __init__(
        self,
        application: str,
        index: int,
        rate: float,
        sender: Sender,
        size: int = 0,
        recorded: Sequence[float] = (),
    ) -> None:
        """`rate` is in readings a second. After the last of `recorded` comes the first again."""
        self.recorded = recorded
        self.period = 1 / rate
        self.truth: Summary | None = None
        self.refusals: Counter[int] = Counter()  # readings that the host did not send, by errno
        self.on_send: Callable[[int], None] | None = None  # gets each reading's time
        self._tag = application_tag(application)
        self._index = index
        self._socket = sender
        self._size = size
        self._random = random.Random(f"{application}/{index}")
        self._level = self._random.uniform(15, 25)
        # Sensors are not in step with each other.
        self.phase = self._random.random() * self.period

    def send(self) -> None:
        """Send the next reading."""
        value, now = self._next_value(), microseconds()
        reading = Summary(self._index, 1, value, value, value, now, now)
        self.truth = self.truth.merged(reading) if self.truth else reading
        if self.on_send:
            self.on_send(now)
        try:
            self._socket.send(Bundle(self._tag, value, [reading]).encode(self._size))
        except OSError as error:  # it still counts as sent, and so as lost
            self.refusals[error.errno or 0] += 1

    def _next_value(self) -> float:
        if self.recorded:
            return self.recorded[(self.truth.readings if self.truth else 0) % len(self.recorded)]
        return round(self._random.gauss(self._level, 3), 2)

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()
