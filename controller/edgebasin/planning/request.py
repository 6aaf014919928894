"""What passes between `plan` and an algorithm."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from edgebasin.model.plans import Rejection, Slice

# Called with the name of the present phase, the work done in it, and its total.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    deadline: float | None = None  # on the clock of time.monotonic
    progress: Progress | None = None

    def time_left(self) -> float:
        return math.inf if self.deadline is None else max(self.deadline - time.monotonic(), 0.0)

    def expired(self) -> bool:
        return self.time_left() == 0

    def report(self, phase: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(phase, done, total)


@dataclass(frozen=True)
class Answer:
    """An algorithm's result, before it is validated and priced."""

    decisions: Sequence[Slice | Rejection]
    lower_bound: float | None = None
