"""Conditions that the user should put right. Each is logged once, and listed while it lasts."""

from collections.abc import Callable, Hashable

from edgebasin.control.runtime.events import Events
from edgebasin.support.text import one_line
from edgebasin.support.timers import Timers

_MOST = 100


class Alarms:
    """Whoever sees a condition reports it each time, and need not remember having done so."""

    def __init__(self, events: Events, clock: Callable[[], float], timers: Timers) -> None:
        self._events = events
        self._clock = clock
        self._lifetime = timers.alarm_lifetime
        self._raised: dict[Hashable, tuple[str, float]] = {}

    def report(self, key: Hashable, message: str, application: str | None = None) -> None:
        """Raise or renew the alarm about `key`."""
        self._expire()
        if key in self._raised or len(self._raised) < _MOST:
            if key not in self._raised or self._raised[key][0] != message:
                self._events.warning(message, application)
            self._raised[key] = (message, self._clock() + self._lifetime)

    def renew(self, key: Hashable) -> bool:
        """Keep the alarm about `key` standing, in its present words. False if there is none."""
        self._expire()
        if key in self._raised:
            self.report(key, self._raised[key][0])
        return key in self._raised

    def clear(self, key: Hashable) -> None:
        """The condition is known to have ended."""
        self._raised.pop(key, None)

    def current(self) -> list[str]:
        """The alarms that stand, oldest first."""
        self._expire()
        return [one_line(message) for message, _ in self._raised.values()]

    def _expire(self) -> None:
        now = self._clock()
        self._raised = {key: alarm for key, alarm in self._raised.items() if alarm[1] > now}
