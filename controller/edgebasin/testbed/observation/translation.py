"""Knowing whose a packet is after a function has changed its addresses.

A NAT lets out the very packet that went in, which is known again by what it leaves alone. A proxy
makes new packets. Its connections are put down to its clients in the order in which those came:
that may mix up the clients of one instance, but they all share the rest of their way.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Hashable
from typing import NamedTuple

from edgebasin.testbed.observation.points import Point, Sighting

_MOST_INSIDE = 10_000  # packets that have gone into a function and not come out


class Known(NamedTuple):
    """A packet, by its source, and by its headers where it was first seen."""

    source: Hashable  # a name, or else the address that no source is known to have
    identity: Hashable


class Translations:
    """Takes one transparent slice's sightings in the order of their times."""

    def __init__(self, positions: Collection[int]) -> None:
        """`positions` are those of the functions that translate."""
        self.positions = positions
        self.addresses: defaultdict[Hashable, set[bytes]] = defaultdict(set)  # new ones, by source
        self._connections: dict[Hashable, Hashable] = {}  # each one's source
        self._clients: defaultdict[bytes, dict[Hashable, Hashable]] = defaultdict(dict)
        self._unserved: defaultdict[bytes, deque[Hashable]] = defaultdict(deque)  # by instance
        self._inside: dict[Hashable, deque[Known]] = {}
        self._renamed: dict[Hashable, Known] = {}

    def recognise(self, seen: Sighting, owner: Hashable) -> Known:
        """`owner` is the source that has the packet's client address, or else that address."""
        beyond = {Point.SOURCE: 0, Point.SINK: 256}.get(seen.point)
        if beyond is None:
            beyond = seen.position + (seen.point is Point.AFTER)
        level = sum(position < beyond for position in self.positions)
        connection = (level, seen.client, seen.port)
        identity = (connection, seen.is_reply, seen.identity)
        known = Known(self._connections.get(connection, owner) if level else owner, identity)
        if seen.point in (Point.SOURCE, Point.SINK) or seen.position not in self.positions:
            return self._renamed.get(identity, known)
        kept = (seen.is_reply, seen.position, seen.identity, hash(seen.payload))
        if (seen.point is Point.BEFORE) != seen.is_reply:
            known = self._renamed.get(identity, known)
            self._inside.setdefault(kept, deque(maxlen=100)).append(known)
            _trim(self._inside)
            if not seen.is_reply and connection not in (clients := self._clients[seen.frame[:6]]):
                clients[connection] = known.source
                self._unserved[seen.frame[:6]].append(known.source)
            return known
        if same := self._inside.get(kept):
            known = self._renamed[identity] = same.popleft()
            _trim(self._renamed)
        elif not seen.is_reply and connection not in self._connections:
            unserved, clients = self._unserved[seen.frame[6:12]], self._clients[seen.frame[6:12]]
            latest = next(reversed(clients.values()), owner)
            known = Known(unserved.popleft() if unserved else latest, identity)
        if not seen.is_reply:
            self._connections[connection] = known.source
            self.addresses[known.source].add(seen.client)
        return known


def _trim(recent: dict[Hashable, deque[Known]] | dict[Hashable, Known]) -> None:
    if len(recent) > 2 * _MOST_INSIDE:
        for key in list(recent)[:_MOST_INSIDE]:
            del recent[key]
