"""What a slice should do next, given a health check, and what users are told meanwhile.

The *incumbent* is the version that serves, or should serve again. The *change* is the requested
version while that is another. The incumbent always comes first, so it is repaired whatever becomes
of the change.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from edgebasin.control.slices.transitions import Checked, Fit, Phase, State
from edgebasin.control.slices.versions import History

_HASTE = 8  # by which a change of the network shortens the wait of a broken slice


@dataclass(frozen=True)
class Setback:
    """Why the last attempt at a version came to nothing, and when to make the next."""

    state: State
    reason: str
    epoch: int
    when: float
    delay: float = math.inf  # a rejection waits for another epoch instead
    failures: int = 0

    def due(self, epoch: int, is_broken: bool) -> float:
        """When to try again."""
        if epoch == self.epoch:
            return self.when + self.delay
        return self.when + self.delay / (_HASTE if is_broken else 1) if self.failures else -math.inf


class _Standing(NamedTuple):
    state: State
    reason: str
    waits_in: Phase | None = None  # or None, if the version can be planned now
    due: float = math.inf


class Agenda:
    """Worked out afresh from each health check."""

    def __init__(
        self,
        check: Checked,
        history: History,
        setbacks: Mapping[int, Setback],
        is_serving: bool,
        now: float,
    ) -> None:
        self._check, self._history, self._setbacks = check, history, setbacks
        self._is_serving, self._now = is_serving, now
        requested = check.fits[0]
        served = (fit for fit in check.fits if fit.version.number <= (history.serving or 0))
        usable = (fit for fit in served if fit.version.number not in history.withdrawn)
        self.incumbent = incumbent = next(usable, requested)
        self.change = None if incumbent is requested else requested
        is_replaced = len(check.fits) > 1 and incumbent.version.number != history.serving
        self.is_broken = is_serving and bool(check.refusal or not check.intact or is_replaced)
        self.is_sound = is_serving and incumbent.current and not self.is_broken
        work = [fit for fit in (None if self.is_sound else incumbent, self.change) if fit]
        standings = list(map(self._standing, work))
        waits = [each.waits_in for each in standings]
        self.target = work[waits.index(None)] if None in waits else None
        self.due = min((each.due for each in standings), default=math.inf)
        if self.target or Phase.BACKING_OFF in waits:
            self.phase = Phase.QUEUED if self.target else Phase.BACKING_OFF
        else:
            self.phase = next(filter(None, waits), Phase.SERVING)

    def _is_blocked(self, fit: Fit) -> bool:
        """A misspelt source must not replace a working one, but one that is away stops nothing."""
        known = self.incumbent.version.application.sources if self._is_serving else ()
        return not fit.servable or not fit.undiscovered.issubset(known)

    def _standing(self, fit: Fit) -> _Standing:
        """Of a version that needs a plan."""
        if reason := self._history.withdrawn.get(fit.version.number):
            return _Standing("failed", reason, Phase.REJECTED)
        if self._is_blocked(fit):
            return _Standing("waiting", fit.shortfall, Phase.BLOCKED)
        if not (setback := self._setbacks.get(fit.version.number)):
            return _Standing("planning", self._check.refusal or fit.shortfall)
        due = setback.due(self._check.epoch, self.is_broken and fit is self.incumbent)
        if self._now >= due:
            return _Standing(setback.state, setback.reason)
        waits_in = Phase.BACKING_OFF if setback.failures else Phase.REJECTED
        return _Standing(setback.state, setback.reason, waits_in, due)

    def _of_incumbent(self) -> tuple[State, str]:
        if self.is_sound:
            reasons = [*filter(None, [self.incumbent.shortfall]), *self._check.conduct.troubles]
            return "degraded" if reasons else "active", "; ".join(reasons)
        state, reason, *_ = self._standing(self.incumbent)
        if self._is_serving and state == "rejected":
            return "degraded", f"it keeps its old plan, since no new one fits: {reason}"
        return "degraded" if self._is_serving and state == "waiting" else state, reason

    def describe(self) -> tuple[State, str]:
        """The slice's state, and the reason for it."""
        state, reason = self._of_incumbent()
        if not self.change:
            return state, reason
        fate, why, *_ = self._standing(self.change)
        if fate == "planning":
            return fate, why or reason
        old, new = self.incumbent.version.number, self.change.version.number
        role = "serves" if self._is_serving and old == self._history.serving else "is to return"
        what = {"failed": "failed", "rejected": "does not fit", "waiting": "has to wait"}[fate]
        told = f"version {old} {role}, since version {new} {what}: {why}"
        if state == "planning" and fate == "failed" and role != "serves":
            return "planning", told
        also = f"; and as for version {old}: {reason}" * bool(reason and reason != why)
        return "failed" if fate == "failed" else "degraded", told + also
