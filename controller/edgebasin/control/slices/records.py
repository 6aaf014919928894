"""One application's life in the controller."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application

State = Literal["waiting", "planning", "installing", "active", "degraded", "rejected", "failed"]
STATES: tuple[State, ...] = get_args(State)


@dataclass
class Setback:
    """Why the last attempt at a slice came to nothing, and when to make the next."""

    state: State
    reason: str
    epoch: int  # any change of the network or of its load is a reason to try again
    retry_at: float = float("inf")
    failures: int = 0


@dataclass
class Record:
    application: Application  # as the user gave it
    port: int
    state: State = "planning"
    reason: str = ""
    serving: Deployment | None = None  # the one that the sources are turned into
    incoming: Deployment | None = None  # being built beside it
    outgoing: Deployment | None = None  # the one before, kept until the switch-over is confirmed
    switched: Callable[[], bool] | None = None  # set during a switch-over
    planning: bool = False  # a worker has it
    setback: Setback | None = None
    install_began: float = 0.0  # of `incoming`
    broken_since: float | None = None
    gains_seen: int = 0  # how much of the network's growth its plan has considered
    announced: int | None = None  # the generation that the log last spoke of

    @property
    def name(self) -> str:
        return self.application.name

    @property
    def wanted(self) -> Application:
        return replace(self.application, port=self.port)

    @property
    def newest(self) -> Deployment | None:
        return self.incoming or self.serving

    @property
    def is_settled(self) -> bool:
        at_work = self.planning or self.incoming or self.switched or self.setback
        return self.state == "active" and not at_work


def take(names: set[str], records: Mapping[str, Record]) -> list[Record]:
    """Empty `names`. The order is fixed, since a batch's plan may depend on it."""
    taken = [records[name] for name in names if name in records]
    names.clear()
    return sorted(taken, key=lambda record: record.port)
