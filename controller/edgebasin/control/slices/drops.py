"""The packets of one application that were dropped on the way, by place and cause."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

Cause = Literal["meter", "queue", "link", "function"]
_KEPT = 200  # places; a slice that keeps moving would collect ever more


class Site(NamedTuple):
    """Where packets are dropped, and why."""

    cause: Cause
    node: str  # the source, the cloudlet, or the start of the link
    at: str  # the function or the end of the link; for a meter, the limited direction


@dataclass
class Drop:
    """What one site has dropped."""

    packets: int = 0
    most: int = 0  # that `packets` has been; an estimate may fall again
    message: str = ""
    last: float = -math.inf


class Drops:
    """It outlasts the application's deployments, but not a restart of the controller."""

    def __init__(self) -> None:
        self._by_site: dict[Site, Drop] = {}
        self._counts: dict[Hashable, int] = {}

    def __iter__(self) -> Iterator[tuple[Site, Drop]]:
        return ((site, drop) for site, drop in self._by_site.items() if drop.packets)

    def increase(self, counter: Hashable, count: int) -> int:
        """By how much a counter has grown since its last reading. It may have begun again at 0."""
        before, self._counts[counter] = self._counts.pop(counter, 0), count
        if len(self._counts) > 100 * _KEPT:
            del self._counts[next(iter(self._counts))]
        return count - before if count >= before else count

    def add(self, site: Site, packets: int, message: str, now: float) -> float:
        """Returns the seconds since the site last dropped any, or infinity if these are none."""
        drop = self._by_site[site] = self._by_site.pop(site, Drop())
        drop.packets, drop.message, since = drop.packets + packets, message, math.inf
        if drop.packets > drop.most:
            drop.most, since, drop.last = drop.packets, now - drop.last, now
        if len(self._by_site) > _KEPT:
            del self._by_site[next(iter(self._by_site))]
        return since
