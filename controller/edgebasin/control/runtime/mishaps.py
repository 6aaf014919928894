"""Exceptions in the controller's own code. It carries on, and says that it had one."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from edgebasin.support.text import one_line
from edgebasin.support.timers import Timers, backoff

log = logging.getLogger("edgebasin")

_LONGEST_QUIET = 600.0  # seconds between two tracebacks of one place


@dataclass
class _Mishap:
    words: str = ""
    last: float = 0.0
    logged: int = 0
    quiet_until: float = 0.0


class Mishaps:
    """One that comes back on every turn is logged ever more rarely."""

    def __init__(self, clock: Callable[[], float], timers: Timers) -> None:
        self._clock = clock
        self._lifetime = timers.longest_retry + timers.alarm_lifetime
        self._by_place: dict[str, _Mishap] = {}

    @contextlib.contextmanager
    def contained(self, place: str) -> Iterator[None]:
        """An exception ends the block, and nothing else."""
        try:
            yield
        except Exception as error:
            self.note(place, error)

    def note(self, place: str, error: Exception) -> str:
        """Returns the words for it."""
        self._expire(now := self._clock())
        mishap = self._by_place.setdefault(place, _Mishap())
        mishap.words, mishap.last = one_line(f"internal error: {error!r}"[:300]), now
        if now >= mishap.quiet_until:
            mishap.quiet_until = now + backoff(1.0, _LONGEST_QUIET, mishap.logged)
            mishap.logged += 1
            log.error("internal error (%s); the controller carries on", place, exc_info=error)
        return mishap.words

    def current(self) -> list[str]:
        """Those that have happened lately."""
        self._expire(self._clock())
        return [f"{each.words} ({place})" for place, each in self._by_place.items()]

    def _expire(self, now: float) -> None:
        recent = self._by_place.items()
        self._by_place = {key: each for key, each in recent if now < each.last + self._lifetime}
