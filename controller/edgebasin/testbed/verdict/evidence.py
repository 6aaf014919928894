"""All that a run has shown of one application."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from edgebasin.api.contract.responses import Generation, SliceLink
from edgebasin.control.slices.drops import Cause
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.testbed.access import Detail
from edgebasin.testbed.observation.course import Stint
from edgebasin.testbed.observation.passages import Passages, Spot, Tally
from edgebasin.testbed.observation.points import AGGREGATOR, Point
from edgebasin.testbed.observation.readout import Readout
from edgebasin.testbed.traffic.end_programs import Endings
from edgebasin.testbed.traffic.streams import Streams


class Run(NamedTuple):
    """What all the applications share. Times are in microseconds, as in the readings."""

    scale: float
    start: int
    end: int
    last_fault: int | None
    lag: float  # seconds by which the sources fell behind, at the most
    # The switches were read twice, and the sources sent for so many seconds in between.
    before: Readout
    after: Readout
    seconds: float
    missed: Mapping[int, int]  # frames that the capture had no room for, by a process of each host
    clients_ended_early: bool = False


class ChainFunction(NamedTuple):
    """What the judge must know of a function."""

    name: str
    may_drop: bool
    marks: bool  # it leaves its mark on readings
    lowers_rate: bool
    throughput: float = math.inf


class Visit(NamedTuple):
    """A stage on a source's way."""

    place: int  # among the slice's stages
    position: int  # in the chain, or AGGREGATOR


@dataclass(frozen=True)
class Evidence:
    """A slice that was served had either test `streams`, or the user's `programs`."""

    run: Run
    first: Detail  # as the controller described it at the start
    last: Detail  # and when it last answered
    chain: tuple[ChainFunction, ...]
    pids: Mapping[str, int]
    passages: Passages
    streams: Streams | None = None
    programs: Endings | None = None
    sizes: Sequence[Generation] = ()  # of an elastic slice, in the whole run
    stints: Sequence[Stint] = ()  # and while the switches counted

    @property
    def had_faults(self) -> bool:
        """If so, readings may be lost, and the question is whether the streams resumed."""
        return self.run.last_fault is not None

    @property
    def directions(self) -> tuple[bool, ...]:
        """Each value of `is_reply` that the slice has."""
        return (False, True) if self.first["transparent"] else (False,)

    @property
    def hosts(self) -> list[str]:
        """Those of its ends and its stages."""
        stages = (stage["node"] for each in (self.first, self.last) for stage in each["stages"])
        return list(dict.fromkeys([*self.first["send_to"], *stages, self.first["destination"]]))

    def tallies(self, is_reply: bool) -> dict[Hashable, Tally]:
        """By source. An address that is no source's has one of its own."""
        return {key[1]: each for key, each in self.passages.tallies.items() if key[0] == is_reply}

    def spots(
        self, source: str, is_reply: bool, point: Point, position: int, owner: Hashable
    ) -> frozenset[Spot]:
        """Where the capture counts the source's frames. In a one-way slice they have an `owner`."""
        owners = [owner]
        if self.last["transparent"]:
            owners = [address for address, name in self.passages.sources.items() if name == source]
            owners += self.passages.translations.addresses.get(source, ())
        return frozenset((is_reply, point, position, each) for each in owners)

    @property
    def seconds(self) -> float:
        """For which the sources sent."""
        return max((self.run.end - self.run.start) / 1e6, 1e-3)

    def share_sent(self, name: str) -> float:
        """What a source sent, over what its declared rate gives. 1 if it was to keep to that."""
        if not self.streams or (source := self.streams.sources[name]).is_steady:
            return 1.0
        return source.account.sent / (
            self.first["sources"][name] * self.streams.scale * self.seconds
        )

    def _newly_dropped(self, cause: Cause) -> Counter[tuple[str, str]]:
        before, after = (
            Counter({(d["node"], d["at"]): d["packets"] for d in e["drops"] if d["cause"] == cause})
            for e in (self.first, self.last)
        )
        return after - before

    @cached_property
    def policed(self) -> Counter[tuple[str, str]]:
        """The packets that meters dropped, by the sender and "requests" or "replies"."""
        return self._newly_dropped("meter")

    @cached_property
    def overflowed(self) -> Counter[tuple[str, str]]:
        """The packets for which a queue had no room, by cloudlet and function."""
        before = {(each["node"], each["port"]): each["dropped"] for each in self.first["stages"]}
        counts = Counter[tuple[str, str]]()
        for each in self.last["stages"]:
            earlier = before.get((each["node"], each["port"]), 0)
            counts[each["node"], each["function"]] += max(0, each["dropped"] - earlier)
        # Only the application's own list remembers the stages that have been replaced.
        is_same = self.first["generation"] == self.last["generation"]
        return +counts if is_same else counts | self._newly_dropped("queue")

    def name(self, position: int) -> str:
        """That of a function. The chain may have grown since the start."""
        return self.chain[position].name if 0 <= position < len(self.chain) else "?"

    @cached_property
    def is_held(self) -> bool:
        """Whether the switches bear out the controller's last word."""
        return not self.last["plan"] or self.run.after.admits(self.last)

    @cached_property
    def is_steady(self) -> bool:
        """Whether the slice and its links were the same at both readings of the switches."""
        before, after = self.run.before, self.run.after
        used = {(link["from"], link["to"]) for link in self.last["links"]}
        changed = used & (before.cut ^ after.cut) or not before.admits(self.last)
        return not self.last["plan"] or (self.is_held and not changed)

    @cached_property
    def is_traceable(self) -> bool:
        """Whether it is steady, or else elastic and known in each of its generations."""
        if not self.stints:
            return self.is_steady
        used = {(k["from"], k["to"]) for each in self.stints for k in each.generation["links"]}
        return self.is_held and not used & (self.run.before.cut ^ self.run.after.cut)

    @property
    def has_rates(self) -> bool:
        """Whether its links' counts can be set against what was sent."""
        return self.is_traceable and not (self.programs and self.run.clients_ended_early)

    def counted(self, role: Role, place: int, stint: Stint | None = None) -> int:
        """How many packets the switches' rules for that purpose matched."""
        cookie = Cookie((stint.generation if stint else self.last)["generation"] or 0, role, place)
        then, now = (each.packets.get(cookie, 0) for each in (self.run.before, self.run.after))
        return max(0, max(now, stint.packets.get(cookie, 0) if stint else 0) - then)

    def held(self, role: Role, place: int) -> int:
        """How many of those had waited at the controller, as a new address's first packets do."""
        cookie = Cookie(self.last["generation"] or 0, role, place)
        return max(0, self.run.after.held.get(cookie, 0) - self.run.before.held.get(cookie, 0))

    @cached_property
    def first_steps(self) -> dict[str, int]:
        """The step at which each served source enters."""
        steps = self.last["plan"]["steps"] if self.last["plan"] else ()
        by_node = {step["node"]: step["id"] for step in steps if step["source"]}
        return {name: by_node[self.last["nodes"][name]] for name in self.last["send_to"]}

    @cached_property
    def ways(self) -> dict[str, list[Visit | SliceLink]]:
        """The stages and links from each served source to the sink."""
        steps = self.last["plan"]["steps"] if self.last["plan"] else ()
        parents = {step["id"]: step["parent"] for step in steps}
        links = {link["step"]: link for link in self.last["links"]}
        ways: dict[str, list[Visit | SliceLink]] = {name: [] for name in self.first_steps}
        for name, way in ways.items():
            step: int | None = self.first_steps[name]
            position = 0
            while step is not None:
                for place, stage in enumerate(self.last["stages"]):
                    if stage["step"] == step:
                        is_function = stage["kind"] == "function"
                        way.append(Visit(place, position if is_function else AGGREGATOR))
                        position += is_function
                way += [links[step]] if step in links else []
                step = parents[step]
        return ways
