"""OpenFlow 1.3 state as plain values, which can be compared, stored and tested without Ryu."""

from collections.abc import Hashable
from typing import NamedTuple

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
ANY_FRAGMENT, FIRST_FRAGMENT = (1, 1), 1  # of Open vSwitch's `ip_frag`, as it reads them back

Match = tuple[tuple[str, Hashable], ...]
Key = tuple[Hashable, ...]  # a switch holds one rule at most for each key


class Action(NamedTuple):
    """One action of a flow or a bucket."""

    kind: str  # "output", "group", or the name of a field to set
    value: Hashable = None


class Flow(NamedTuple):
    """With no actions and no next table, it drops."""

    table: int
    priority: int
    match: Match
    actions: tuple[Action, ...] = ()
    goto: int | None = None
    metadata: int | None = None
    meter: int | None = None
    cookie: int = 0

    @property
    def key(self) -> Key:
        """A flow with the same table, priority and match replaces this one."""
        return ("flow", self.table, self.priority, self.match)

    def then(self, *actions: Action, goto: int | None = None, port: int | None = None) -> "Flow":
        """With further actions, and the next table, which gets `port` as its metadata."""
        return self._replace(actions=(*self.actions, *actions), goto=goto, metadata=port)

    def out_of(self, port: int) -> "Flow":
        """With an output at its end. A packet goes back where it came in only if told IN_PORT."""
        return self.then(output(IN_PORT if ("in_port", port) in self.match else port))

    def __str__(self) -> str:
        fields = ",".join(f"{name}={value}" for name, value in self.match)
        return f"table={self.table},priority={self.priority},{fields}"


class Bucket(NamedTuple):
    """Actions that apply while the watched port is up."""

    watch_port: int
    actions: tuple[Action, ...]


class Group(NamedTuple):
    """A fast-failover group: the first bucket whose port is up takes the packet."""

    id: int
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        """A group with the same id replaces this one."""
        return ("group", self.id)

    def __str__(self) -> str:
        return f"group {self.id}"


class Meter(NamedTuple):
    """Drops the packets above its rate."""

    id: int
    rate: int  # packets a second
    burst: int  # packets

    @property
    def key(self) -> Key:
        """A meter with the same id replaces this one."""
        return ("meter", self.id)

    def __str__(self) -> str:
        return f"meter {self.id}"


Rule = Flow | Group | Meter
Placed = tuple[int, Rule]  # with its switch's datapath id


def match(**fields: Hashable) -> Match:
    """The fields in a fixed order, so that equal matches compare equal."""
    return tuple(sorted(fields.items()))


def assign(**fields: Hashable) -> tuple[Action, ...]:
    """Actions that set the fields."""
    return tuple(Action(name, value) for name, value in fields.items())


def output(port: int) -> Action:
    """The action that sends a packet out of the port."""
    return Action("output", port)
