"""A planner's answer: one tree of steps for each admitted application."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """Merges its inputs on `node`, runs `functions` in order, and sends the stream to `parent`."""

    id: int
    node: str
    parent: int | None
    functions: tuple[str, ...] = ()
    source: bool = False  # the node's own stream enters here


@dataclass(frozen=True)
class Slice:
    application: str
    steps: tuple[Step, ...]
    lower_bound: float | None = None  # proven, for this application planned alone


@dataclass(frozen=True)
class Rejection:
    application: str
    reason: str


@dataclass(frozen=True)
class Cost:
    compute: float
    transfer: float
    balance: float

    @property
    def total(self) -> float:
        return self.compute + self.transfer + self.balance


@dataclass(frozen=True)
class Plan:
    algorithm: str
    cost: Cost
    slices: tuple[Slice, ...]
    rejected: tuple[Rejection, ...] = ()
    lower_bound: float | None = None  # proven, for the admitted applications together
