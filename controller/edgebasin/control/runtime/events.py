"""What the controller has been doing, in plain words: for the log, the API and the dashboard."""

import logging
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from edgebasin.support.text import one_line

log = logging.getLogger("edgebasin")

KEPT = 2000


class Event(NamedTuple):
    """One line of the log."""

    id: int
    time: float
    level: str
    message: str
    application: str | None
    identity: str | None  # that application's, since a later one may have its name


class Events:
    """The log, with its latest lines kept in memory."""

    def __init__(self, identify: Callable[[str], str | None] = lambda _: None) -> None:
        self._identify = identify
        self._recent: deque[Event] = deque(maxlen=KEPT)
        self._count = 0

    def info(self, message: str, application: str | None = None) -> None:
        """Something went as it should."""
        self._add(logging.INFO, message, application)

    def warning(self, message: str, application: str | None = None) -> None:
        """Something broke, and the controller is dealing with it."""
        self._add(logging.WARNING, message, application)

    def error(self, message: str, application: str | None = None) -> None:
        """Something could not be done."""
        self._add(logging.ERROR, message, application)

    def _add(self, level: int, message: str, application: str | None) -> None:
        message = one_line(message)  # parts of it come from hosts
        self._count += 1
        name = logging.getLevelName(level).lower()
        identity = None if application is None else self._identify(application)
        self._recent.append(Event(self._count, time.time(), name, message, application, identity))
        label = "" if level == logging.INFO else f"{name}: "
        log.log(level, "%s %s%s", time.strftime("%H:%M:%S"), label, message)

    def after(self, event_id: int) -> list[Event]:
        """The kept events with a greater id, oldest first."""
        return [event for event in self._recent if event.id > event_id]
