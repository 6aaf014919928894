"""A sensor, which sends readings at a steady rate."""

import random
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from edgebasin.cloudlet.programs.readings import Bundle, application_tag
from edgebasin.support.linux.timestamps import microseconds
from edgebasin.testbed.traffic.account import Account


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
        self.rate, self.sender, self.recorded = rate, sender, recorded
        self.account = Account()
        self.refusals: Counter[int] = Counter()  # readings that the host did not send, by errno
        self._tag, self._index, self._size = application_tag(application), index, size
        self._random = random.Random(f"{application}/{index}")
        self._level = self._random.uniform(15, 25)
        self.phase = self._random.random()  # of a period: sensors are not in step with each other

    def send(self) -> int:
        """Send the next reading, and return its time."""
        if self.recorded:
            value = self.recorded[self.account.sent % len(self.recorded)]
        else:
            value = round(self._random.gauss(self._level, 3), 2)
        reading = self.account.note_sent(self._index, value, microseconds())
        try:
            self.sender.send(Bundle(self._tag, value, [reading]).encode(self._size))
        except OSError as error:  # it still counts as sent, and so as lost
            self.refusals[error.errno or 0] += 1
        return reading.oldest
