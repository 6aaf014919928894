"""Fast reroute: each link in use has a detour that the switches hold in advance.

A detour runs from one end of the link to the other and leaves the slice's label alone, so the
stream carries on exactly where it would have: no VNF is skipped. Detours have no detours of their
own, so they cannot loop. All slices on a link share its detour.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from itertools import pairwise

from edgebasin.control.discovery.topology import Hop, Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.openflow.rules import (
    IN_PORT,
    Action,
    Bucket,
    Flow,
    Group,
    Placed,
    assign,
    match,
    output,
)
from edgebasin.control.steering.pipeline import Priority, Table, detour_label


def egress_rules(hop: Hop, detour: tuple[Hop, ...], failed: bool) -> Iterator[Placed]:
    """The groups and flows that send on `hop`, or on its detour if it has failed."""
    dpid, port = hop.tail
    ways: list[tuple[int, tuple[Action, ...]]] = [(port, ())]
    if detour:
        label = detour_label(detour)
        # A link that has failed with its carrier up would still look alive to the group.
        ways = [*([] if failed else ways), (detour[0].tail.port, assign(eth_src=label))]
        for arrival, departure in pairwise(detour):
            fields = match(in_port=arrival.head.port, eth_src=label)
            flow = Flow(Table.LINKS, Priority.SPECIAL, fields, (output(departure.tail.port),))
            yield arrival.head.dpid, flow
    # A packet leaves by the port it came in on only if told IN_PORT, so each way needs a variant.
    for variant, came_by in enumerate([None, port, *(first.tail.port for first in detour[:1])]):
        buckets = tuple(
            Bucket(way, (*marking, output(IN_PORT if way == came_by else way)))
            for way, marking in ways
        )
        actions = buckets[0].actions
        if detour:
            group = Group(4 * port + variant, buckets)
            actions = (Action("group", group.id),)
            yield dpid, group
        if came_by is None:
            yield dpid, Flow(Table.EGRESS, Priority.NORMAL, match(metadata=port), actions)
        else:
            fields = match(metadata=port, in_port=came_by)
            yield dpid, Flow(Table.EGRESS, Priority.SPECIAL, fields, actions)


class FastReroute:
    """Keeps the rules of every link that some slice uses."""

    def __init__(self, topology: Topology, reconciler: Reconciler) -> None:
        self._topology = topology
        self._reconciler = reconciler
        self._users: Counter[Hop] = Counter()
        self._state: dict[Hop, tuple[tuple[Hop, ...], bool]] = {}

    @staticmethod
    def owner(hop: Hop) -> Hashable:
        """The name under which the reconciler holds the hop's rules."""
        return ("egress", hop)

    def acquire(self, hops: Iterable[Hop], view: View) -> None:
        """Count one more user of each hop, and install its rules for the first."""
        for hop in hops:
            self._users[hop] += 1
            if hop not in self._state:
                self._update(hop, view)

    def release(self, hops: Iterable[Hop]) -> None:
        """Count one user fewer, and remove a hop's rules after the last."""
        for hop in hops:
            self._users[hop] -= 1
            if not self._users[hop]:
                del self._users[hop], self._state[hop]
                self._reconciler.want(self.owner(hop), ())

    def refresh(self, view: View) -> None:
        """Replace the detours that have broken, and force those of failed links."""
        for hop in self._users:
            self._update(hop, view)

    def _update(self, hop: Hop, view: View) -> None:
        detour = self._state[hop][0] if hop in self._state else ()
        # One that still works is kept even if there is now a shorter one: it may be in use.
        if not (detour and all(map(self._topology.usable, detour))):
            detour = view.detour(hop)
        state = (detour, hop.tail in self._topology.down)
        if state != self._state.get(hop):
            self._state[hop] = state
            self._reconciler.want(self.owner(hop), egress_rules(hop, *state))
