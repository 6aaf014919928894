"""What passes between `plan` and an algorithm."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from edgebasin.model.plans import Rejection, Slice

# Called with the name of the present phase, the work done in it, and its total.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class PlanContext:
    """The caller's seed, time limit and progress callback, for one call of `plan`."""

    seed: int = 0
    stop_at: float | None = None  # on the clock of time.monotonic
    progress: Progress | None = None

    def time_left(self) -> float:
        """Seconds until `stop_at`: never negative, and infinite without a time limit."""
        return math.inf if self.stop_at is None else max(self.stop_at - time.monotonic(), 0.0)

    def expired(self) -> bool:
        """Whether to stop improving and return the best so far."""
        return self.stop_at is not None and self.time_left() == 0

    def report(self, phase: str, done: int, total: int) -> None:
        """Tell the caller of progress, if it asked to be told."""
        if self.progress is not None:
            self.progress(phase, done, total)

    def report_work(self, phase: str, done: float, allowed: float) -> None:
        """Like `report`, in percent, since units of work mean nothing to the caller."""
        self.report(f"{phase}, percent", int(100 * done / allowed) if done < allowed else 100, 100)


@dataclass(frozen=True)
class Answer:
    """An algorithm's result, before it is validated and priced."""

    decisions: Sequence[Slice | Rejection]
    lower_bound: float | None = None
    admission_bound: int | None = None
    value_bound: float | None = None
