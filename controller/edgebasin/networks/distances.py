"""Link delays from the nodes' coordinates."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import mean

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import counted

log = logging.getLogger(__name__)

Point = tuple[float, float]

_FIBRE = 200.0  # km a millisecond: light in glass
_EARTH_RADIUS = 6371.0  # km


def on_earth(positions: Iterable[Point]) -> bool:
    """Whether all of them could be longitude and latitude, and so are taken to be."""
    return all(abs(x) <= 360 and abs(y) <= 90 for x, y in positions)


def delays_from_distance(
    positions: Mapping[str, Point], links: Sequence[tuple[str, str]]
) -> list[float]:
    """The ms that light in fibre takes between the ends of each link, by the shortest way.

    Positions are longitude and latitude if all of them could be, and otherwise kilometres. A link
    with an end that has no position gets the mean of the others.
    """
    distance = _great_circle if on_earth(positions.values()) else math.dist
    known = {
        (a, b): distance(positions[a], positions[b]) / _FIBRE
        for a, b in links
        if a in positions and b in positions
    }
    if not links:
        return []
    if not known:
        raise EdgebasinError(
            "delays from distance need coordinates, and no link has them at both ends"
        )
    usual = mean(known.values())
    if unplaced := sum(ends not in known for ends in links):
        message = "gave the mean delay of %.3g ms to %s with an end that has no coordinates"
        log.warning(message, usual, counted(unplaced, "link"))
    return [float(f"{known.get(ends, usual):.4g}") for ends in links]


def _great_circle(a: Point, b: Point) -> float:
    """The haversine formula."""
    (x, y), (other_x, other_y) = map(math.radians, a), map(math.radians, b)
    across = math.cos(y) * math.cos(other_y) * math.sin((other_x - x) / 2) ** 2
    haversine = math.sin((other_y - y) / 2) ** 2 + across
    return 2 * _EARTH_RADIUS * math.asin(math.sqrt(min(haversine, 1.0)))
