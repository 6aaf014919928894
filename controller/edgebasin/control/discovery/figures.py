"""What the controller has been told of its network, and cannot discover: prices and limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from edgebasin.model.problem import Link
from edgebasin.model.schema import LINK, NODE
from edgebasin.parsing.field_types import Struct, Values

_HEADERS = 42  # bytes of Ethernet, IP and UDP, which a link's bandwidth has to carry too
_NAMING = ("id", "label", "position", "dpid", "host", "ends")  # keys that no plan depends on


class Shaping(NamedTuple):
    """How a port's cable is slowed down."""

    delay: float | None = None  # ms
    bandwidth: float | None = None  # Mbit/s


def slowest(parts: Iterable[Shaping]) -> Shaping:
    """A link has one figure for both its directions, so it gets the worse."""
    parts = list(parts)
    delays, rates = (list(filter(None, (part[key] for part in parts))) for key in (0, 1))
    return Shaping(max(delays, default=None), min(rates, default=None))


def planning_keys(entry: Values) -> list[str]:
    """Those keys of a node's or a link's entry that say more than which one it is."""
    return [key for key in entry if key not in _NAMING]


def _built(kind: Struct, entry: Values) -> dict[str, Any]:
    known = (key for key in planning_keys(entry) if key in kind.fields)
    return {key: kind.fields[key].type.build(entry[key]) for key in known}


def node_changes(entry: Values) -> dict[str, Any]:
    """The attributes of a `Node` that the entry sets."""
    return _built(NODE, entry)


def link_changes(entry: Values) -> dict[str, Any]:
    """The attributes of a `Link` that the entry sets. `used` follows the order of its ends."""
    return _built(LINK, entry)


@dataclass(frozen=True)
class Figures:
    """Entries are as in a scenario, with only the keys that the user gave, and the user's names."""

    nodes: tuple[Values, ...] = ()
    links: tuple[Values, ...] = ()
    ports: Mapping[str, Shaping] = field(default_factory=dict)  # by hardware address
    packet_size: int | None = None  # bytes of payload

    def updated(self, news: "Figures") -> "Figures":
        """What is said of a node, a link or a port replaces all that was said of it before."""
        nodes = {entry["id"]: entry for entry in (*self.nodes, *news.nodes)}
        links = {frozenset(entry["ends"]): entry for entry in (*self.links, *news.links)}
        ports = {**self.ports, **news.ports}
        return Figures(
            tuple(each for each in nodes.values() if planning_keys(each) or "dpid" in each),
            tuple(filter(planning_keys, links.values())),
            {mac: shaping for mac, shaping in ports.items() if any(shaping)},
            (self.packet_size if news.packet_size is None else news.packet_size) or None,
        )

    def completed(self, link: Link, ports: Iterable[str], scale: float) -> Link:
        """The link, with the shaping of its ports wherever nothing else is known."""
        shaping = slowest(self.ports[mac] for mac in ports if mac in self.ports)
        delay = shaping.delay if link.delay is None else link.delay
        bandwidth, capacity = link.bandwidth or shaping.bandwidth, link.capacity
        if capacity is None and bandwidth and self.packet_size:
            capacity = bandwidth * 1e6 / (8 * (self.packet_size + _HEADERS)) / scale
        if (delay, bandwidth, capacity) == (link.delay, link.bandwidth, link.capacity):
            return link
        return replace(link, delay=delay, bandwidth=bandwidth, capacity=capacity)
