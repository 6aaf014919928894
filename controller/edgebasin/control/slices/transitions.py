"""The vocabulary of a slice's state machine: its phases, the events in, and the commands out."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, get_args

from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application

# What users see. It sums up the phase and the last attempt; see docs/controller.md.
State = Literal["waiting", "planning", "installing", "active", "degraded", "rejected", "failed"]
STATES: tuple[State, ...] = get_args(State)


class Phase(Enum):
    """What the slice is waiting for. In any phase an older deployment may still be serving."""

    UNCHECKED = auto()  # for a health check, which decides what comes next
    BLOCKED = auto()  # for a missing source or destination
    QUEUED = auto()  # for a free planning worker
    PLANNING = auto()  # for the worker's answer
    INSTALLING = auto()  # for switches and agents to confirm the new deployment
    SWITCHING = auto()  # for the sources' switches to confirm the switch-over
    RECOVERING = auto()  # for confirmation of a deployment from before a restart
    SERVING = auto()  # for nothing
    REJECTED = auto()  # for the network or its load to change
    BACKING_OFF = auto()  # for the time of the next attempt
    DELETED = auto()


@dataclass(frozen=True)
class _AboutDeployment:
    deployment: Deployment


@dataclass(frozen=True)
class Event:
    """Something that has happened to a slice."""


@dataclass(frozen=True)
class Requested(Event):
    """The user has created or changed the application, or one of its functions."""

    application: Application
    port: int


class Restored(_AboutDeployment, Event):
    """The database says that this deployment was serving when the controller stopped."""


@dataclass(frozen=True)
class Checked(Event):
    """The result of a health check against the present network."""

    servable: Application | None  # by node, with only the sources that can be served
    epoch: int  # see Scheduler.epoch
    shortfall: str = ""  # why that is not all of them
    undiscovered: bool = False  # a node or its host has not been seen
    incoming_suits: bool = True  # the deployment being built is still the right one
    current: bool = True  # the serving deployment is for what is requested now
    intact: bool = True  # all that it relies on is still there
    refusal: str | None = None  # what a switch or an agent refuses to do for it
    orphaned: bool = False  # its sink, or all its sources, belonged to a network that is gone
    troubles: tuple[str, ...] = ()  # what no new plan would mend, such as a crashing VNF


class PlanningStarted(Event):
    """A worker has taken the application."""


class Planned(_AboutDeployment, Event):
    """A plan has been made, and bound to the network."""


class PlanOutdated(Event):
    """The network or the request changed while the worker planned."""


@dataclass(frozen=True)
class Rejected(Event):
    """No plan fits the network and the load of that epoch."""

    reason: str
    epoch: int


@dataclass(frozen=True)
class Failed(Event):
    """The planner, a switch or an agent could not do its part."""

    reason: str
    epoch: int


class Confirmed(Event):
    """Switches and agents have done what this phase waits for."""


@dataclass(frozen=True)
class Tick(Event):
    """Time has passed."""

    epoch: int


class Deleted(Event):
    """The user has deleted the application."""


class Install(_AboutDeployment):
    """Add the deployment's rules and processes, with no stream let in yet."""


@dataclass(frozen=True)
class SwitchOver:
    """Send the sources' streams into the deployment, or nowhere."""

    deployment: Deployment | None


class Drain(_AboutDeployment):
    """Remove the deployment once the readings in it have left."""


class Remove(_AboutDeployment):
    """Remove a deployment that no stream has entered."""


@dataclass(frozen=True)
class Log:
    """Tell the user."""

    level: Literal["info", "warning", "error"]
    message: str


@dataclass(frozen=True)
class CountRepair:
    """A broken slice serves again."""

    seconds: float


@dataclass(frozen=True)
class RetryOthers:
    """Capacity may have been freed, so rejected applications might now fit."""


Command = Install | SwitchOver | Drain | Remove | Log | CountRepair | RetryOthers
