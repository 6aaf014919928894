"""What became of the readings sent in each of the last seconds: their latency, and their loss.

Sources and sinks are in one process and on one clock, so the time at which a reading was sent
identifies it. It counts for the second in which it was sent, however late it arrives.
"""

import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from edgebasin.api.contract import responses
from edgebasin.cloudlet.programs.readings import Summary
from edgebasin.testbed.traffic.sink import Sink
from edgebasin.testbed.traffic.source import Source, microseconds

KEPT = 300  # seconds
_SECOND = 10**6


@dataclass
class _Second:
    """Times are in microseconds."""

    sent: int = 0
    delivered: int = 0
    latency_total: int = 0
    latency_max: int = 0
    loss_is_known: bool = True
    was_interrupted: bool = False  # its sink closed while readings could still have come


class _History:
    """One application's. It outlasts the sockets, which are opened anew when anything changes."""

    def __init__(self) -> None:
        self.seconds: dict[int, _Second] = {}
        self.awaited: defaultdict[int, list[int]] = defaultdict(list)  # times of sending, by source
        self.overdue_after = 0
        self.drops = self.merges = False

    def note_sent(self, source: int, sink: Sink, now: int) -> None:
        if now // _SECOND not in self.seconds:
            self.forget(now)
            self.seconds[now // _SECOND] = _Second()
        second = self.seconds[now // _SECOND]
        second.sent += 1
        # A program that rewrites readings leaves the sink unable to tell which have come.
        second.loss_is_known &= not self.drops and not (sink.strangers and not sink.delivered)
        self.awaited[source].append(now)

    def note_arrival(self, summary: Summary, now: int) -> None:
        """A summary of several readings stands for its oldest, and for those sent next."""
        awaited = self.awaited.get(summary.source, [])
        first = bisect_left(awaited, summary.oldest)
        self.merges |= summary.readings > 1
        if not self.merges and awaited[first : first + 1] != [summary.oldest]:
            return  # a copy; among merged readings, only the count can be trusted
        for sent in awaited[first : first + summary.readings]:
            if second := self.seconds.get(sent // _SECOND):
                second.delivered += 1
                second.latency_total += now - sent
                second.latency_max = max(second.latency_max, now - sent)
        del awaited[first : first + summary.readings]

    def interrupt(self, now: int) -> None:
        for awaited in self.awaited.values():
            for sent in awaited[bisect_left(awaited, now - self.overdue_after) :]:
                if second := self.seconds.get(sent // _SECOND):
                    second.was_interrupted = True

    def forget(self, now: int) -> None:
        limit = now // _SECOND - KEPT
        while self.seconds and (oldest := next(iter(self.seconds))) < limit:
            del self.seconds[oldest]
        for awaited in self.awaited.values():
            del awaited[: bisect_left(awaited, limit * _SECOND)]

    def sample(self, time: int, now: int) -> responses.DeliverySample:
        second = self.seconds[time]
        missing = second.sent - second.delivered
        is_overdue = now > (time + 1) * _SECOND + self.overdue_after
        is_settled = not missing or (is_overdue and not second.was_interrupted)
        return {
            "time": time,
            "sent": second.sent,
            "delivered": second.delivered,
            "lost": missing if is_settled and second.loss_is_known else None,
            "latency": second.latency_total / second.delivered / 1000 if second.delivered else None,
            "latency_max": second.latency_max / 1000 if second.delivered else None,
        }


class Deliveries:
    """The histories of all applications. The traffic's thread writes them, and any may read."""

    def __init__(self) -> None:
        self._histories: dict[str, _History] = {}
        self._lock = threading.Lock()

    def watch(
        self, name: str, sources: Sequence[Source], sink: Sink, overdue_after: float, drops: bool
    ) -> None:
        """Follow these. A reading counts as lost from `overdue_after` seconds until it comes.

        If the chain `drops` readings on purpose, loss cannot be told from that, and stays unknown.
        """
        with self._lock:
            history = self._histories.setdefault(name, _History())
            history.overdue_after, history.drops = round(overdue_after * _SECOND), drops

        def on_send(source: int, now: int) -> None:
            with self._lock:
                history.note_sent(source, sink, now)

        def on_arrival(summary: Summary, now: int) -> None:
            with self._lock:
                history.note_arrival(summary, now)

        sink.on_arrival = on_arrival
        for index, source in enumerate(sources):
            source.on_send = partial(on_send, index)

    def sinks_closed(self) -> None:
        """The readings that are on their way may find no sink, which is no fault of the network."""
        with self._lock:
            now = microseconds()
            for history in self._histories.values():
                history.interrupt(now)
                history.forget(now)
            self._histories = {name: h for name, h in self._histories.items() if h.seconds}

    def of(self, name: str) -> responses.Delivery:
        """The application's whole seconds in which anything was sent."""
        with self._lock:
            now, history = microseconds(), self._histories.get(name) or _History()
            history.forget(now)
            times = (time for time in history.seconds if time < now // _SECOND)
            samples = [history.sample(time, now) for time in times]
            return {"now": now / _SECOND, "drops": history.drops, "samples": samples}
