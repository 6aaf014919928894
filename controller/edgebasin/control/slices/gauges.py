"""What one segment's counts show over time: that nothing comes out, or that some packets do not."""

import math
from collections import deque

from edgebasin.support.timers import Timers, backoff


class Silence:
    """Notices a place that takes packets and returns none."""

    def __init__(self, enough: float, allowance: float, timers: Timers) -> None:
        """After `enough` packets, one must come out within `allowance` seconds."""
        self._enough, self._allowance, self._timers = enough, allowance, timers
        self.is_silent = self.has_answered = False
        self.restarts = 0  # in quick succession
        self._taken = self._given = self._answered_up_to = 0
        self._owed_since: float | None = None
        self._last_taken = self._restarted = -math.inf

    @property
    def is_owing(self) -> bool:
        """Whether a packet should come out soon."""
        return self._owed_since is not None

    def note(self, taken: int, given: int, now: float, may_drop: bool, is_stalled: bool) -> None:
        """Take the counts into and out of it. A stalled stage does not even read its packets."""
        if taken != self._taken:
            self._last_taken = now
        is_owing = is_stalled or (not may_drop and taken - self._answered_up_to >= self._enough)
        if given != self._given or taken < self._taken:  # a rule that is replaced counts from 0
            self.has_answered |= given > 0
            self.is_silent, self._owed_since, self._answered_up_to = False, None, taken
        elif not is_owing:
            self._owed_since = None
            # An idle source is no fault, and a function that may drop need only read.
            self.is_silent &= not may_drop and now < self._last_taken + 2 * self._allowance
        elif self._owed_since is None:
            self._owed_since = now
        elif now >= self._owed_since + self._allowance:
            self.is_silent = True
        self._taken, self._given = taken, given

    def start_over(self, now: float) -> bool:
        """Whether it is time for a fresh attempt at a silent place, which is then counted."""
        timers = self._timers
        if not (self.is_silent and self._owed_since is not None):
            return False
        if now > self._restarted + timers.longest_hang + timers.proving:
            self.restarts = 0
        wait = backoff(timers.hang / 2, timers.longest_hang, self.restarts)
        if now < max(self._owed_since + self._allowance, self._restarted + wait):
            return False
        self.restarts, self._restarted = self.restarts + 1, now
        self._last_taken = now
        self._owed_since, self._answered_up_to = None, self._taken
        return True

    def excuse_if_idle(self, now: float) -> None:
        """For a link: nothing can be done about it, and it is to blame only while it is used."""
        if self.is_silent and now >= self._last_taken + 2 * self._allowance:
            self.is_silent, self._owed_since, self._answered_up_to = False, None, self._taken


class Loss:
    """Counts what a place loses that should pass every packet on.

    Switches are not read at one instant, and packets take time. So only those count that had gone
    in `allowance` seconds before, and the figure is never too high.
    """

    def __init__(self, allowance: float) -> None:
        self._allowance = allowance
        self._inputs: deque[tuple[float, int]] = deque()
        self._taken = self._given = 0
        self._explained: int | None = 0  # of the difference between the two counts
        self._given_at_reset = 0

    def note(self, taken: int, given: int, policed: int, now: float) -> int:
        """The packets that are newly known to be lost. A meter has dropped `policed` of `taken`."""
        if taken < self._taken or given < self._given:
            self._inputs.clear()
            self._explained, self._given_at_reset = None, given + policed
        elif self._explained is None:
            self._explained = taken - self._given_at_reset
        self._taken, self._given, overdue = taken, given, None
        while self._inputs and self._inputs[0][0] <= now - self._allowance:
            overdue = self._inputs.popleft()[1]
        self._inputs.append((now, taken))
        if overdue is None or self._explained is None:
            return 0
        lost = max(0, overdue - policed - given - self._explained)
        self._explained += lost
        return lost
