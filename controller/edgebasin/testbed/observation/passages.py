"""Following each packet of a slice from cable to cable, to see what it passed.

In a transparent slice, this asks nothing of the programs at the ends, nor of the functions: a
packet is known by its headers. A one-way slice's stages send new datagrams, so there it follows
the readings inside them. Merged readings go by their oldest one, and weigh as many as they are.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field

from edgebasin.cloudlet.programs import readings
from edgebasin.testbed.access import Detail
from edgebasin.testbed.observation.points import AGGREGATOR, Point, Sighting
from edgebasin.testbed.observation.translation import Translations

_MOST_TRAILS = 200_000  # of one slice, after which the older half is forgotten

# Where frames are counted: whether of replies, the point, the position, and whose they are there.
Spot = tuple[bool, Point, int, Hashable]


@dataclass
class Visits:
    """What one function did with one source's packets in one direction."""

    entered: int = 0
    passed: int = 0  # of those
    altered: int = 0  # of those, with other contents
    doubled: int = 0
    made: int = 0  # came out without having gone in, other than TCP resets
    resets: int = 0
    ended: int = 0  # went into a proxy, which sends packets of its own instead
    last_in: int = 0  # times, in microseconds
    last_out: int = 0
    instances: set[bytes] = field(default_factory=set)

    @property
    def kept(self) -> int:
        """Went in, and did not come out as the same packet."""
        return max(0, self.entered - self.passed - self.ended)


@dataclass
class Tally:
    """What became of one source's packets, or of the replies to it. Functions are positions."""

    sent: int = 0
    delivered: int = 0
    whole_way: int = 0  # of those delivered; a function may send packets of its own
    duplicates: int = 0
    right: Counter[tuple[int, ...]] = field(default_factory=Counter)  # by the functions passed
    wrong: Counter[tuple[int, ...]] = field(default_factory=Counter)
    visits: defaultdict[int, Visits] = field(default_factory=lambda: defaultdict(Visits))

    @property
    def lost_between(self) -> int:
        """Left one host, and did not reach the next."""
        gained = (
            v.passed + v.doubled + v.made + v.resets - v.entered for v in self.visits.values()
        )
        return max(0, self.sent + sum(gained) - self.delivered)


@dataclass(slots=True)
class _Trail:
    sent: int = 0
    delivered: int = 0
    entered: tuple[int, ...] = ()
    left: tuple[int, ...] = ()
    is_doubled: bool = False
    is_faulted: bool = False  # it came to a function that translates by a wrong way
    contents: tuple[int, Hashable] = (0, None)  # its weight and all else, as it last went in
    server: Hashable = None  # which it was for then


class Passages:
    """Takes one slice's sightings in the order of their times."""

    def __init__(self, detail: Detail, translating: Collection[int] = ()) -> None:
        """`translating` are the positions of the functions that may change addresses."""
        self.translations = Translations(translating)
        self.proxies: set[int] = set()  # those of them that have been seen to end connections
        self._is_transparent, self._names = detail["transparent"], list(detail["sources"])
        self._tag, self._chain = readings.application_tag(detail["name"]), detail["chain"]
        self._trails: dict[Hashable, _Trail] = {}
        self._older: dict[Hashable, _Trail] = {}
        # Sources by name. In a transparent slice, so is each other address that a packet had.
        self.tallies: defaultdict[tuple[bool, Hashable], Tally] = defaultdict(Tally)
        self.sources: dict[Hashable, str] = {}  # by address
        self.unreadable: Counter[int] = Counter()  # datagrams that came out of each function
        self.began = self.ended = self._counting_since = math.inf
        self.frames: Counter[Spot] = Counter()
        self.counted_frames: Counter[Spot] = Counter()  # while the switches' counts were taken
        # What the sink should have got, in readings, datagrams or bytes: surely, and at the most.
        self.at_sink = [0, 0]
        self._in_bytes = detail["protocol"] == "tcp"

    def count_from(self, time: int) -> None:
        """The switches have just been read. The first call begins the run."""
        self._counting_since, self.counted_frames = time, Counter()
        self.began = min(self.began, time)

    def see(self, seen: Sighting) -> None:
        """Count the frame, and add it to the trail of what it carries."""
        owner: Hashable = seen.client if self._is_transparent else seen.source or seen.stage
        spot = (seen.is_reply, seen.point, seen.position, owner)
        self.frames[spot] += 1
        if self._counting_since <= seen.time < self.ended:
            self.counted_frames[spot] += 1
        if seen.position == AGGREGATOR:
            return
        if self._is_transparent:
            if seen.source:
                self.sources[owner] = seen.source
            known = self.translations.recognise(seen, self.sources.get(owner, owner))
            self._follow(seen, *known, 1, hash(seen.payload))
            amount = len(seen.payload) if self._in_bytes else 1
        elif (bundle := readings.peek(seen.payload)) and bundle.tag == self._tag:
            for each in bundle.summaries:
                if 0 <= each.source < len(self._names):
                    self._follow(
                        seen, self._names[each.source], each.oldest, each.readings, each[:6]
                    )
            amount = bundle.readings if seen.point is Point.SINK else 0
        else:
            self.unreadable[seen.position] += seen.point is Point.AFTER
            return
        if seen.point is Point.SINK and not seen.is_reply:
            self.at_sink[0] += amount * (self.began <= seen.time < self.ended)
            self.at_sink[1] += amount

    def _follow(
        self, seen: Sighting, source: Hashable, identity: Hashable, weight: int, contents: Hashable
    ) -> None:
        key, point, position = (seen.is_reply, source, identity), seen.point, seen.position
        if not (trail := self._trails.get(key) or self._older.get(key)):
            if len(self._trails) >= _MOST_TRAILS // 2:
                self._older, self._trails = self._trails, {}
            trail = self._trails[key] = _Trail()
            trail.sent = 0 if self.began <= seen.time < self.ended else -1
        if trail.sent < 0:  # not of this run, and perhaps seen only in part
            return
        tally = self.tallies[seen.is_reply, source]
        is_upstream = (point <= Point.BEFORE) != seen.is_reply
        if point is Point.SOURCE or point is Point.SINK:
            if is_upstream:
                trail.sent += 1
                tally.sent += weight
            else:
                self._arrive(trail, tally, weight, seen.is_reply)
            return
        visits = tally.visits[position]
        translates = self._is_transparent and position in self.translations.positions
        # Across a NAT only the port compares: the loop address may stand for the server's.
        server = seen.server[1] if translates else seen.server
        if is_upstream:
            if translates:  # it may go no further, so its way so far is judged here
                self._judge_so_far(trail, tally, position, seen.is_reply)
            visits.ended += position in self.proxies
            trail.entered, trail.contents = (*trail.entered, position), (weight, contents)
            trail.server = server
            visits.entered, visits.last_in = visits.entered + weight, seen.time
            return
        if position in trail.entered and trail.server != server:
            visits.made += weight  # no function may turn a packet to another server or port
            return
        trail.left, visits.last_out = (*trail.left, position), seen.time
        if self._is_transparent:
            visits.instances.add(seen.frame[6:12])
        if not (entries := trail.entered.count(position)):
            visits.resets += seen.is_reset
            visits.made += 0 if seen.is_reset else weight
            if translates and not seen.is_reset and position not in self.proxies:
                self.proxies.add(position)
                for each in list(self.tallies.values()):
                    each.visits[position].ended = each.visits[position].kept
        elif trail.left.count(position) > entries:
            visits.doubled, trail.is_doubled = visits.doubled + weight, True
        else:
            visits.passed += weight
            if trail.contents[0] == weight and trail.contents[1] != contents:
                visits.altered += weight

    def _due(self, trail: _Trail, is_reply: bool) -> tuple[tuple[int, ...], tuple[int, ...], bool]:
        """What a proxy's packet has passed as another, what it must pass, and if it had a start."""
        chain, left = tuple(range(len(self._chain)))[:: -1 if is_reply else 1], trail.left
        maker = left[0] if left and not trail.sent and left[0] not in trail.entered else None
        if maker in chain and self._is_transparent:  # as a firewall makes a reset
            start = chain.index(maker)
            return chain[:start] if maker in self.proxies else (), chain[start:], True
        return (), chain, trail.sent > 0 or maker is not None

    def _judge_so_far(self, trail: _Trail, tally: Tally, position: int, is_reply: bool) -> None:
        before, due, has_start = self._due(trail, is_reply)
        passed = tuple(dict.fromkeys(each for each in trail.left if each in due))
        if position in due and position not in passed:
            rest = due[due.index(position) :]
            if (*passed, *rest) != due or not has_start:
                tally.wrong[before + passed + rest] += 1
                trail.is_faulted = True

    def _arrive(self, trail: _Trail, tally: Tally, weight: int, is_reply: bool) -> None:
        before, due, has_start = self._due(trail, is_reply)
        copy, left = trail.delivered, trail.left
        passed = left
        if trail.is_doubled:
            passed = tuple(dict.fromkeys(left))
        elif copy or trail.sent != 1:  # each copy must have passed by itself
            passed = tuple(each for each in dict.fromkeys(left) if left.count(each) > copy)
        trail.delivered += 1
        tally.delivered += weight
        if copy < trail.sent or (has_start and not trail.sent and due[0] in self.proxies):
            tally.whole_way += weight
        elif trail.sent:
            tally.duplicates += weight
        if not trail.is_faulted:
            is_right = passed == due and has_start
            (tally.right if is_right else tally.wrong)[before + passed] += weight
