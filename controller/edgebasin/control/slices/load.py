"""What running slices take of cloudlets and links."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Protocol, TypeVar

from edgebasin.model.cost import fits, fits_link, loaded_network
from edgebasin.model.problem import Direction, Network

_K = TypeVar("_K")
_ROUNDING = 1e-7  # what may be left of a sum once all its parts have gone


class Loading(Protocol):
    """A deployment, or a plan's usage."""

    @property
    def load(self) -> Mapping[str, float]:
        """MHz by node."""

    @property
    def link_load(self) -> Mapping[Direction, float]:
        """Rate by direction."""


def _subtract(totals: Counter[_K], part: Mapping[_K, float]) -> None:
    totals.subtract(part)
    for key in part:
        if abs(totals[key]) < _ROUNDING:
            del totals[key]


class Load:
    """The sum of several slices' loads."""

    def __init__(self, parts: Iterable[Loading] = ()) -> None:
        self.load: Counter[str] = Counter()
        self.link_load: Counter[Direction] = Counter()
        for part in parts:
            self.add(part)

    def add(self, part: Loading) -> None:
        """Count one more slice."""
        self.load.update(part.load)
        self.link_load.update(part.link_load)

    def replace(self, old: Loading | None, new: Loading | None) -> None:
        """Count `new` in place of `old`."""
        if old:
            _subtract(self.load, old.load)
            _subtract(self.link_load, old.link_load)
        if new:
            self.add(new)

    def on(self, network: Network) -> Network:
        """The network with this load taken. A cloudlet that has shrunk under it is merely full."""
        nodes = network.by_id
        within = {
            node: min(mhz, nodes[node].capacity - nodes[node].used)
            for node, mhz in self.load.items()
            if node in nodes
        }
        return loaded_network(network, within, self.link_load)

    def has_room(self, new: Loading, replaced: Loading | None, network: Network) -> bool:
        """Whether `new` fits beside the rest, once `replaced` has gone."""
        old = replaced or Load()
        return all(
            fits(network.by_id[node], self.load[node] - old.load.get(node, 0.0) + mhz)
            for node, mhz in new.load.items()
        ) and all(
            fits_link(
                network.directions[way],
                way[0],
                self.link_load[way] - old.link_load.get(way, 0.0) + rate,
            )
            for way, rate in new.link_load.items()
        )
