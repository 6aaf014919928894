"""What one segment's counts show over time: that nothing comes out, or that some packets do not."""

import math
from collections import deque

from edgebasin.support.timers import Timers, backoff

_APART = 1.0  # seconds between two samples, for the switches' counters to have moved on


class Silence:
    """Notices a place that takes packets and returns none."""

    def __init__(self, enough: float, allowance: float, timers: Timers) -> None:
        """After `enough` packets, one must come out within `allowance` seconds."""
        self._enough, self._allowance, self._timers = enough, allowance, timers
        self.is_silent = self.has_answered = False
        self.was_stalled = False  # when it was found silent; a restart ends the stall first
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
        self.has_answered |= may_drop and self._taken > 0 and not is_stalled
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
            self.is_silent, self.was_stalled = True, is_stalled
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
    """Estimates what a place loses that should pass every packet on.

    Switches are not read at one instant, and packets take time. So the difference between the two
    counts must last, and exceed what goes in during `transit` seconds. The estimate becomes exact
    when the stream pauses, and falls again if packets that it gave up on were only queued.
    """

    def __init__(self, transit: float, began: float) -> None:
        self._transit = transit
        self._samples = deque([(began, 0, 0)], maxlen=3)  # the time, taken, and missing
        self._given = self._lost = 0
        self._before_reset = 0  # missing, for no other reason than a counter's new start

    def note(self, taken: int, given: int, policed: int, now: float) -> int:
        """By how much the estimate changes. A meter has dropped `policed` of `taken`."""
        samples, difference = self._samples, taken - policed - given
        if taken < samples[-1][1] or given < self._given:
            samples.clear()
            self._before_reset = difference - self._lost
        elif now < samples[-1][0] + _APART:
            return 0
        samples.append((now, taken, missing := difference - self._before_reset))
        self._given, before = given, self._lost
        if len(samples) == samples.maxlen:
            (then, earlier, _), (_, _, lasting), _ = samples
            under_way = math.ceil((taken - earlier) / (now - then) * self._transit)
            self._lost = max(0, min(max(before, min(lasting, missing) - under_way), missing))
        return self._lost - before
