"""How long readings took, in memory that does not grow with the length of a run."""

import math
from collections import Counter
from collections.abc import Sequence

from edgebasin.cloudlet.programs.readings import Summary

_BITS = 11  # that are kept of each latency, so a percentile is at most 0.1% low


class Latencies:
    """All times are in microseconds."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.count = self.total = self.most = 0
        self.waiting = 0  # the part of `total` that was spent waiting to be combined
        self.late = 0  # readings that took longer than the deadline
        self._deadline = deadline
        self._histogram: Counter[int] = Counter()

    def add(self, summary: Summary, times: Sequence[int], now: int) -> None:
        """Count its readings. `times` are when they are thought to have been sent."""
        count = summary.readings
        if sum(times) != summary.sent_total:  # wrong, so space them evenly about their true mean
            step = 2 * (summary.sent_total / count - summary.oldest) / max(1, count - 1)
            times = [round(summary.oldest + step * place) for place in range(count)]
        for latency in (max(0, now - sent) for sent in times):
            spare = max(0, latency.bit_length() - _BITS)
            self._histogram[latency >> spare << spare] += 1
            self.late += latency > self._deadline
        self.count += count
        self.total += now * count - summary.sent_total
        self.most = max(self.most, now - summary.oldest)

    def percentile(self, percent: int) -> int:
        """The least latency that so many in a hundred did not exceed; 0 if there are none."""
        missing = math.ceil(self.count * percent / 100)
        for latency in sorted(self._histogram):
            if (missing := missing - self._histogram[latency]) <= 0:
                return latency
        return 0
