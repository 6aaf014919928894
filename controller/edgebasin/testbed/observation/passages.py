"""Following each packet of a transparent slice from cable to cable, to see what it passed.

It asks nothing of the programs at the ends, nor of the functions: a packet is known by its client's
address and port, its IP identification and its TCP sequence number.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from edgebasin.testbed.access import Detail
from edgebasin.testbed.observation.wiretap import Point, Sighting

_LONGEST_WAY = 20 * 10**6  # microseconds, after which no more will be seen of a packet


@dataclass
class Direction:
    """What became of one source's requests, or of the replies to it. Functions are positions."""

    sent: int = 0
    delivered: int = 0
    whole_way: int = 0  # of those delivered; a function may send packets of its own
    passed: Counter[tuple[int, ...]] = field(default_factory=Counter)  # in the order of passing
    violations: int = 0
    dropped: Counter[int] = field(default_factory=Counter)
    instances: defaultdict[int, set[bytes]] = field(default_factory=lambda: defaultdict(set))


@dataclass(slots=True)
class _Trail:
    first_seen: int
    sent: int = 0
    delivered: int = 0
    entered: list[int] = field(default_factory=list)  # positions
    left: list[tuple[int, int, bytes]] = field(default_factory=list)  # time, position, instance


class Passages:
    """Takes a wiretap's sightings. Call `settle` after the last."""

    def __init__(self, details: Iterable[Detail], loop_address: str) -> None:
        self._loop = loop_address
        self._details = {detail["name"]: detail for detail in details}
        self._trails: dict[tuple[str, str, bool, Hashable], _Trail] = {}
        self._next_sweep = 0
        self._names: dict[tuple[str, str], str] = {}  # of the source that has each address
        self._by_address: defaultdict[tuple[str, str, bool], Direction] = defaultdict(Direction)

    def see(self, seen: Sighting) -> None:
        """Add the sighting to its packet's trail."""
        packet, point = seen.packet, seen.point
        client, server, port = packet.source_ip, packet.target_ip, packet.source_port
        if seen.is_reply:
            client, server, port = server, client, packet.target_port
        if client == self._loop:  # a source on the sink's own host
            client = server
        if point is Point.SOURCE:
            if server not in self._details[seen.application]["send_to"].values():
                return  # another host's service on the same port
            self._names[seen.application, client] = str(seen.which)
        key = (seen.application, client, seen.is_reply, (port, packet.identity))
        trail = self._trails.get(key) or self._trails.setdefault(key, _Trail(seen.time))
        is_upstream = (point in (Point.SOURCE, Point.BEFORE)) != seen.is_reply
        if point in (Point.SOURCE, Point.SINK):
            trail.sent += is_upstream
            trail.delivered += not is_upstream
        elif is_upstream:
            trail.entered.append(int(seen.which))
        else:
            trail.left.append((seen.time, int(seen.which), packet.source_mac))
        if seen.time > self._next_sweep:
            self._next_sweep = seen.time + _LONGEST_WAY // 4
            self.settle(seen.time - _LONGEST_WAY)

    def settle(self, before: float = float("inf")) -> None:
        """Count the packets that were first seen before that time."""
        for key in [key for key, trail in self._trails.items() if trail.first_seen < before]:
            positions = range(len(self._details[key[0]]["chain"]))
            due = tuple(reversed(positions) if key[2] else positions)
            _count(self._trails.pop(key), due, self._by_address[key[:3]])

    def of(self, application: str, is_reply: bool) -> list[tuple[str, Direction]]:
        """One direction's counts for each address, under its source's name if it is a source's."""
        return [
            (self._names.get((name, address), address), counts)
            for (name, address, direction), counts in self._by_address.items()
            if (name, direction) == (application, is_reply)
        ]


def _count(trail: _Trail, due: tuple[int, ...], counts: Direction) -> None:
    counts.sent += trail.sent
    counts.delivered += trail.delivered
    counts.whole_way += min(trail.sent, trail.delivered)
    left = Counter(position for _, position, _ in trail.left)
    counts.dropped += Counter(trail.entered) - left
    for _, position, instance in trail.left:
        counts.instances[position].add(instance)
    order = tuple(dict.fromkeys(position for _, position, _ in sorted(trail.left)))
    if order and not trail.sent and order[0] not in trail.entered and order[0] in due:
        due = due[due.index(order[0]) :]  # that function made it, as a firewall makes a reset
    for copy in range(trail.delivered):
        passed = tuple(position for position in order if left[position] > copy)
        counts.passed[passed] += 1
        counts.violations += passed != due
