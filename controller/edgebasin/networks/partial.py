"""A network with only the values that its origin states, and the filling in of the rest."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from edgebasin.model.problem import DEFAULT_CAPACITY, DEFAULT_LINK_PRICE, Link, Network, Node
from edgebasin.networks.distances import delays_from_distance, describe_unit
from edgebasin.support.messages import some

Range = tuple[float, float]

# For each of Ranges' fields: what it is of, that one's key, and what one gets that has no value.
_SETTINGS = {
    "capacity": ("node", "capacity", "the default capacity"),
    "busy": ("node", "used", None),
    "price": ("link", "price", "the default price"),
    "delay": ("link", "delay", "no delay"),
    "link_capacity": ("link", "capacity", "unlimited capacity"),
    "compute_price": ("node", "compute_price", "the scenario's compute price"),
}


@dataclass(frozen=True)
class Ranges:
    """What to draw from, uniformly, for nodes and links that state no value of their own."""

    capacity: Range | None = None
    busy: Range | None = None  # the share of the capacity that is taken already
    price: Range | None = None
    delay: Range | Literal["distance"] | None = None
    link_capacity: Range | None = None
    compute_price: Range | None = None


@dataclass
class PartialNetwork:
    """Nodes and links with only their stated values. `fill` makes a Network of them."""

    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)  # id: fields of Node
    links: list[dict[str, Any]] = field(default_factory=list)  # fields of Link
    aliases: dict[str, str] = field(default_factory=dict)  # a file's own id: the node's id
    origin: str = ""  # such as "GraphML"
    notes: list[str] = field(default_factory=list)  # what was merged, dropped or assumed
    stated: set[str] = field(default_factory=set)  # the Ranges that a file has some values for
    coordinates: str | None = None  # their unit, if it is known
    is_file: bool = False  # whose writer may have had any unit in mind

    def mark_stated(self) -> None:
        """Remember which kinds of value there are now, to say later what became of them."""
        self.stated = {
            setting
            for setting, (kind, key, _) in _SETTINGS.items()
            if any(key in each for each in self._all(kind))
        }

    def forget(self, ranges: Ranges) -> None:
        """Drop the stated values that `ranges` is to replace."""
        if ranges.delay == "distance" and self.is_file and not self.coordinates:
            self.notes.append(f"delays are from {describe_unit(self._placed().values(), None)}")
        for setting, (kind, key, _) in _SETTINGS.items():
            if getattr(ranges, setting):
                for each in self._all(kind):
                    each.pop(key, None)
                if setting in self.stated:
                    self.stated.remove(setting)
                    self.notes.append(f"the setting {setting!r} replaces the {kind}s' own {key}")

    def all_notes(self) -> list[str]:
        """The notes, and one for each value that a file states for some and others still lack."""
        notes = list(self.notes)
        for setting, (kind, key, default) in _SETTINGS.items():
            if default and setting in self.stated:
                names = self.nodes if kind == "node" else map(_link_name, self.links)
                pairs = zip(names, self._all(kind), strict=True)
                if bare := [name for name, each in pairs if key not in each]:
                    notes.append(f"gave {default} to {some(bare, kind)}, though others state one")
        return notes

    def _placed(self) -> dict[str, tuple[float, float]]:
        return {id: at for id, node in self.nodes.items() if (at := node.get("position"))}

    def _all(self, kind: str) -> Iterable[dict[str, Any]]:
        return self.nodes.values() if kind == "node" else self.links

    def fill(self, ranges: Ranges, seed: int = 0) -> Network:
        """Every node and link takes its draw, so that changing one leaves the others alone."""
        capacity = _draws(ranges.capacity, DEFAULT_CAPACITY, f"capacity {seed}")
        busy = _draws(ranges.busy, 0.0, f"busy {seed}")
        price = _draws(ranges.price, DEFAULT_LINK_PRICE, f"price {seed}")
        compute = _draws(ranges.compute_price, 0.0, f"compute price {seed}")
        nodes = []
        for id, stated in self.nodes.items():
            drawn = next(capacity)
            total = stated.get("capacity", drawn if stated.get("host", True) else 0.0)
            used = min(total, round(total * next(busy), 3))
            own = {"compute_price": next(compute)} if ranges.compute_price else {}
            nodes.append(Node(id, **{"capacity": total, "used": used, **own, **stated}))
        limits = self._link_limits(ranges, seed)
        links = (
            Link(**{"price": next(price), **{key: limits[key][index] for key in limits}, **stated})
            for index, stated in enumerate(self.links)
        )
        return Network(tuple(nodes), tuple(links))

    def _link_limits(self, ranges: Ranges, seed: int) -> dict[str, list[float]]:
        """Each link's delay and capacity, of those that `ranges` asks for."""
        limits = {}
        for key, span in (("delay", ranges.delay), ("capacity", ranges.link_capacity)):
            if isinstance(span, str):
                limits[key] = self._delays_from_distance()
            elif span:
                draws = _draws(span, 0.0, f"link {key} {seed}")
                limits[key] = [next(draws) for _ in self.links]
        return limits

    def _delays_from_distance(self) -> list[float]:
        """A link that states its delay needs no positions, and so no warning of their lack."""
        placed = self._placed()
        asked = {
            index: link["ends"]
            for index, link in enumerate(self.links)
            if "delay" not in link or placed.keys() >= set(link["ends"])
        }
        delays = delays_from_distance(placed, list(asked.values()), self.coordinates)
        found = dict(zip(asked, delays, strict=True))
        return [found.get(index, 0.0) for index in range(len(self.links))]


def _link_name(link: dict[str, Any]) -> str:
    return " - ".join(link["ends"])


def draw(generator: random.Random, span: Range, digits: int = 4) -> float:
    """A uniform draw, rounded to a few significant digits so that written files stay readable."""
    low, high = span
    return min(high, max(low, float(f"{generator.uniform(low, high):.{digits}g}")))


def _draws(span: Range | None, default: float, seed: str) -> Iterator[float]:
    (low, high), generator = span or (default, default), random.Random(seed)
    while True:
        yield low if low == high else draw(generator, (low, high))
