"""Readings that wait to leave in fewer datagrams than they came in."""

from edgebasin.cloudlet.programs import readings
from edgebasin.cloudlet.programs.readings import Bundle, Summary

SUMMARIES_A_DATAGRAM = 8  # about; fewer if long chains make them large
_ROOM = 1100  # bytes of a datagram for summaries; the rest is for later marks
_MAX_HELD = 100_000  # summaries; only a sender that invents sources gets near it


class Backlog:
    """Keeps one summary for each source, and how long its readings have waited."""

    def __init__(self, aggregate: str) -> None:
        self._aggregate = aggregate
        # Keyed by marks too: readings that skipped a function must stay visible as that.
        self._held: dict[tuple[str, int, str], Summary] = {}
        # The sum, over those readings, of when each began to wait, counting its earlier waits.
        self._since: dict[tuple[str, int, str], float] = {}
        self._extra: dict[str, object] = {}
        self._last = Bundle("", 0, [])

    def __bool__(self) -> bool:
        return bool(self._held)

    def add(self, bundle: Bundle, now: float) -> None:
        """Hold the bundle's readings."""
        self._last = bundle
        began = now - bundle.waited / 1e6 / max(1, bundle.readings)
        for summary in bundle.settled():
            key = (bundle.tag, summary.source, summary.marks)
            if key in self._held or len(self._held) < _MAX_HELD:
                self._held[key] = self._held[key].merged(summary) if key in self._held else summary
                self._since[key] = self._since.get(key, 0.0) + began * summary.readings
        if len(self._extra) < 8:
            self._extra |= bundle.extra

    def release(self, now: float) -> Bundle:
        """The oldest summaries that fit a datagram. With none held, a bundle of no readings."""
        tag = next(iter(self._held))[0] if self._held else self._last.tag
        bundle, self._extra = Bundle(tag, self._last.value, [], extra=self._extra), {}
        size, waited = len(bundle.encode()), 0.0
        # What does not fit waits for the next datagram, and keeps growing.
        for key in list(self._held):
            size += len(repr(tuple(self._held[key]))) - len(Summary._fields) + 2
            if key[0] != tag or (size > _ROOM and bundle.summaries):
                break
            bundle.summaries.append(summary := self._held.pop(key))
            waited += now * summary.readings - self._since.pop(key)
        if bundle.summaries:
            bundle.value = readings.combine(self._aggregate, bundle.summaries)
        bundle.waited = max(0, round(1e6 * waited))
        return bundle
