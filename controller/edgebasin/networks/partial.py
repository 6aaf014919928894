"""A network with only the values that its origin states, and the filling in of the rest."""

import random
from dataclasses import dataclass, field
from typing import Any, Literal

from edgebasin.model.problem import DEFAULT_CAPACITY, DEFAULT_LINK_PRICE, Link, Network, Node
from edgebasin.networks.distances import delays_from_distance

Range = tuple[float, float]


@dataclass(frozen=True)
class Ranges:
    """What to draw from, uniformly, for nodes and links that state no value of their own."""

    capacity: Range | None = None
    busy: Range | None = None  # the share of the capacity that is taken already
    price: Range | None = None
    delay: Range | Literal["distance"] | None = None
    link_capacity: Range | None = None


@dataclass
class PartialNetwork:
    """Nodes and links with only their stated values. `fill` makes a Network of them."""

    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)  # id: fields of Node
    links: list[dict[str, Any]] = field(default_factory=list)  # fields of Link
    aliases: dict[str, str] = field(default_factory=dict)  # a file's own id: the node's id
    origin: str = ""  # such as "GraphML"
    notes: list[str] = field(default_factory=list)  # what was merged, dropped or assumed

    def forget(self, ranges: Ranges) -> None:
        """Drop the stated values that `ranges` is to replace."""
        for node in self.nodes.values():
            if ranges.capacity:
                node.pop("capacity", None)
            if ranges.busy:
                node.pop("used", None)
        replaced = {"price": ranges.price, "delay": ranges.delay, "capacity": ranges.link_capacity}
        for key in filter(replaced.get, replaced):
            for link in self.links:
                link.pop(key, None)

    def fill(self, ranges: Ranges, seed: int = 0) -> Network:
        """Every node and link takes its draw, so that changing one leaves the others alone."""
        capacity = _Draws(ranges.capacity, DEFAULT_CAPACITY, f"capacity {seed}")
        busy = _Draws(ranges.busy, 0.0, f"busy {seed}")
        price = _Draws(ranges.price, DEFAULT_LINK_PRICE, f"price {seed}")
        nodes = []
        for id, stated in self.nodes.items():
            drawn = capacity.take()
            total = stated.get("capacity", drawn if stated.get("host", True) else 0.0)
            used = min(total, round(total * busy.take(), 3))
            nodes.append(Node(id, **{"capacity": total, "used": used, **stated}))
        limits = self._link_limits(ranges, seed)
        links = (
            Link(**{"price": price.take(), **{key: limits[key][index] for key in limits}, **stated})
            for index, stated in enumerate(self.links)
        )
        return Network(tuple(nodes), tuple(links))

    def _link_limits(self, ranges: Ranges, seed: int) -> dict[str, list[float]]:
        """Each link's delay and capacity, of those that `ranges` asks for."""
        limits = {}
        for key, span in (("delay", ranges.delay), ("capacity", ranges.link_capacity)):
            if isinstance(span, str):
                placed = {id: at for id, node in self.nodes.items() if (at := node.get("position"))}
                limits[key] = delays_from_distance(placed, [link["ends"] for link in self.links])
            elif span:
                draws = _Draws(span, 0.0, f"link {key} {seed}")
                limits[key] = [draws.take() for _ in self.links]
        return limits


def draw(generator: random.Random, span: Range, digits: int = 4) -> float:
    """A uniform draw, rounded to a few significant digits so that written files stay readable."""
    low, high = span
    return min(high, max(low, float(f"{generator.uniform(low, high):.{digits}g}")))


class _Draws:
    def __init__(self, span: Range | None, default: float, seed: str) -> None:
        self._span = span or (default, default)
        self._generator = random.Random(seed)

    def take(self) -> float:
        low, high = self._span
        return low if low == high else draw(self._generator, self._span)
