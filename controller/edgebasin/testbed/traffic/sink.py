"""The destination's tally of what arrived, and of the functions that it had passed."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from edgebasin.cloudlet.programs import readings
from edgebasin.cloudlet.programs.readings import Summary


@dataclass
class Arrivals:
    """What came from one source. Times are in microseconds."""

    summary: Summary
    first: int
    last: int
    freshest: int  # every later reading may still be on its way
    longest_gap: int = 0


class Sink:
    """Counts one application's readings by source and by the functions that they passed."""

    def __init__(self, application: str, aggregate: str) -> None:
        self._tag = readings.application_tag(application)
        self._aggregate = aggregate
        self.sources: dict[int, Arrivals] = {}
        self.marks: Counter[str] = Counter()  # readings by the marks that they bore
        self.delivered = 0
        self.strangers = 0  # datagrams that are not this application's readings
        self.wrong_values = 0  # datagrams whose value is not the aggregate of their readings
        self.flagged = 0
        self.latency_total = 0
        self.latency_max = 0
        self.waiting_total = 0  # the part of `latency_total` spent waiting to be combined
        self.on_arrival: Callable[[Summary, int], None] | None = None

    def receive(self, datagram: bytes, now: int) -> None:
        """Count a datagram that arrived at `now`, in microseconds."""
        bundle = readings.decode(datagram)
        if bundle is None or bundle.tag != self._tag:
            self.strangers += 1
            return
        if not bundle.summaries:
            return
        self.waiting_total += bundle.waited
        true_value = readings.combine(self._aggregate, bundle.summaries)
        self.wrong_values += not math.isclose(bundle.value, true_value, abs_tol=1e-6)
        self.flagged += bool(bundle.extra.get("anomaly"))
        for summary in bundle.settled():
            if self.on_arrival:
                self.on_arrival(summary, now)
            self.delivered += summary.readings
            self.marks[summary.marks] += summary.readings
            self.latency_total += now * summary.readings - summary.sent_total
            self.latency_max = max(self.latency_max, now - summary.oldest)
            if arrivals := self.sources.get(summary.source):
                arrivals.summary = arrivals.summary.merged(summary)
                arrivals.longest_gap = max(arrivals.longest_gap, now - arrivals.last)
                arrivals.last, arrivals.freshest = now, max(arrivals.freshest, summary.oldest)
            else:
                self.sources[summary.source] = Arrivals(summary, now, now, summary.oldest)
