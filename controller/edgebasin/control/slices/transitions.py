"""The vocabulary of a slice's state machine: its phases, the events in, and the commands out."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, get_args

from edgebasin.control.slices.versions import History, Version
from edgebasin.control.steering.deployment import Deployment
from edgebasin.model.problem import Application

# What users see. It sums up the phase and the last attempt; see docs/controller.md.
State = Literal[
    "scheduled",
    "waiting",
    "planning",
    "installing",
    "active",
    "degraded",
    "rejected",
    "failed",
    "ended",
]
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
    ON_TRIAL = auto()  # for a new version's programs to show that they work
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
    """The user has created or changed the application or one of its functions, or asks again."""

    version: Version
    history: History


class Restored(_AboutDeployment, Event):
    """The database says that this deployment was serving when the controller stopped."""


@dataclass(frozen=True)
class Fit:
    """What the present network can serve of one version."""

    version: Version
    servable: Application | None  # by node, with only the sources that can be served
    shortfall: str = ""  # why that is not all of them
    undiscovered: frozenset[str] = frozenset()  # the names whose hosts have not been seen
    current: bool = True  # the serving deployment is for exactly that


@dataclass(frozen=True)
class Conduct:
    """How the serving deployment treats its packets."""

    troubles: tuple[str, ...] = ()  # what no new plan would mend, such as a crashing VNF
    fault: str = ""  # a trouble for which its programs are to blame
    tried: bool = True  # they have worked for a few seconds
    proven: bool = True  # and for long enough that no way back is needed


@dataclass(frozen=True)
class Checked(Event):
    """The result of a health check against the present network."""

    fits: tuple[Fit, ...]  # of each of `Lifecycle.versions`
    epoch: int  # see Scheduler.epoch
    incoming_suits: bool = True  # the deployment being built is still the right one
    intact: bool = True  # all that the serving deployment relies on is still there
    refusal: str | None = None  # what a switch or an agent refuses to do for it
    orphaned: bool = False  # its sink, or all its sources, belonged to a network that is gone
    conduct: Conduct = Conduct()


class PlanningStarted(Event):
    """A worker has taken the application."""


class Planned(_AboutDeployment, Event):
    """A plan has been made, and bound to the network."""


class Resized(_AboutDeployment, Event):
    """An elastic slice has a plan for the rates that its sources now send."""


@dataclass(frozen=True)
class PlanOutdated(Event):
    """The worker's answer is of no use, and another attempt may well be."""

    reason: str
    epoch: int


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


class Crashed(Failed):
    """The controller's own code has raised an exception over this slice."""


@dataclass(frozen=True)
class Confirmed(Event):
    """Switches and agents have done what this phase waits for."""

    epoch: int = 0


@dataclass(frozen=True)
class Tick(Event):
    """Time has passed."""

    epoch: int


@dataclass(frozen=True)
class Deleted(Event):
    """The user has deleted the application, or its time is up."""

    how: str = "was deleted"


@dataclass(frozen=True)
class Remember:
    """Store the application's history."""

    history: History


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
class LogOverloads:
    """Tell the user of instances that get more than they handle, unless they did before."""

    old: Deployment | None
    new: Deployment


@dataclass(frozen=True)
class CountRepair:
    """A broken slice serves again."""

    seconds: float


@dataclass(frozen=True)
class RetryOthers:
    """Capacity may have been freed, so rejected applications might now fit."""


Command = (
    Remember
    | Install
    | SwitchOver
    | Drain
    | Remove
    | Log
    | LogOverloads
    | CountRepair
    | RetryOthers
)
