"""OpenFlow 1.3 state as plain values, which can be compared, stored and tested without Ryu."""

from collections.abc import Hashable
from typing import NamedTuple

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD

Match = tuple[tuple[str, Hashable], ...]
Key = tuple[Hashable, ...]  # a switch holds one rule at most for each key


class Action(NamedTuple):
    kind: str  # "output", "group", "dec_ttl", or the name of a field to set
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
        return ("flow", self.table, self.priority, self.match)

    def __str__(self) -> str:
        fields = ",".join(f"{name}={value}" for name, value in self.match)
        return f"table={self.table},priority={self.priority},{fields}"


class Bucket(NamedTuple):
    watch_port: int
    actions: tuple[Action, ...]


class Group(NamedTuple):
    """A fast-failover group: the first bucket whose port is up takes the packet."""

    id: int
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        return ("group", self.id)

    def __str__(self) -> str:
        return f"group {self.id}"


class Meter(NamedTuple):
    id: int
    rate: int  # packets a second
    burst: int  # packets

    @property
    def key(self) -> Key:
        return ("meter", self.id)

    def __str__(self) -> str:
        return f"meter {self.id}"


Rule = Flow | Group | Meter
Placed = tuple[int, Rule]  # with its switch's datapath id


def match(**fields: Hashable) -> Match:
    return tuple(sorted(fields.items()))


def assign(**fields: Hashable) -> tuple[Action, ...]:
    return tuple(Action(name, value) for name, value in fields.items())


def output(port: int) -> Action:
    return Action("output", port)
