"""The destination's tally of what arrived, and of the functions that it had passed."""

import math
from collections import Counter
from collections.abc import Callable, Iterable

from edgebasin.cloudlet.programs import readings
from edgebasin.testbed.traffic.account import Account
from edgebasin.testbed.traffic.latencies import Latencies


class Sink:
    """Checks one application's readings against its sources' accounts."""

    def __init__(
        self,
        application: str,
        aggregate: str,
        accounts: Iterable[Account] = (),
        deadline: float | None = None,
    ) -> None:
        """`accounts` are in the order of the sources' numbers, and `deadline` is in ms."""
        self._tag = readings.application_tag(application)
        self._aggregate = aggregate
        self.accounts = list(accounts)
        self.latencies = Latencies(math.inf if deadline is None else 1000 * deadline)
        self.marks: Counter[str] = Counter()  # delivered readings, by the marks that they bore
        self.messages = self.bytes = 0  # all that it got: datagrams, or lines of a connection
        self.readings = 0  # copies too
        self.strangers = 0  # messages that are not this application's readings
        self.wrong_values = 0  # datagrams whose value is not the aggregate of their readings
        self.flagged = 0
        self.on_arrival: Callable[[list[int], int], None] | None = None  # gets the sending times

    @property
    def delivered(self) -> int:
        """How many readings, each counted once."""
        return self.latencies.count

    def receive(self, message: bytes, now: int) -> None:
        """Count a message that arrived at `now`, in microseconds."""
        self.messages += 1
        self.bytes += len(message)
        bundle = readings.decode(message)
        if not bundle or bundle.tag != self._tag:
            self.strangers += 1
            return
        self.readings += bundle.readings
        if not all(map(self._could_be_true, bundle.summaries)):
            self.strangers += 1
        elif bundle.summaries:
            self._count(bundle, now)

    def _could_be_true(self, summary: readings.Summary) -> bool:
        known = 0 <= summary.source < len(self.accounts)
        return known and summary.readings <= self.accounts[summary.source].sent

    def _count(self, bundle: readings.Bundle, now: int) -> None:
        true_value = readings.combine(self._aggregate, bundle.summaries)
        self.wrong_values += not math.isclose(bundle.value, true_value, abs_tol=1e-6)
        self.flagged += bool(bundle.extra.get("anomaly"))
        before = self.delivered
        for summary in bundle.settled():
            if (times := self.accounts[summary.source].note_arrival(summary, now)) is not None:
                self.marks[summary.marks] += summary.readings
                self.latencies.add(summary, times, now)
                if self.on_arrival:
                    self.on_arrival(times, now)
        self.latencies.waiting += bundle.waited * (self.delivered > before)
