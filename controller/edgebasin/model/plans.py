"""A planner's answer: one tree of steps for each admitted application."""

import math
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


def optimality_gap(cost: float, lower_bound: float) -> float:
    """The most by which `cost` can exceed the optimum, as a share of it: cost / bound - 1.

    It is 0 where the bound meets the cost, and infinite where a dearer plan has no positive bound.
    """
    if cost <= lower_bound:
        return 0.0
    return cost / lower_bound - 1 if lower_bound > 0 else math.inf
