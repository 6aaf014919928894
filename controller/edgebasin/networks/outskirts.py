"""Drawing a few far-off nodes, such as a city's clouds, just outside the others.

It needs no NumPy, so a server can use it without a process of its own.
"""

import math
import statistics
from collections.abc import Collection, Mapping
from dataclasses import dataclass

Point = tuple[float, float]

_FEW = 0.25  # the largest share of the nodes that is drawn outside
_FAR = 4.0  # times as far from the middle as any of the rest
_GAP, _DEPTH = 0.2, 0.15  # of the frame's size: to the nearest node outside, and on to the last


def are_few(count: int, among: int) -> bool:
    """Whether so many nodes can go outside, and leave the picture to the rest."""
    return count <= _FEW * among


@dataclass(frozen=True)
class Frame:
    """The upright rectangle around some points."""

    centre: Point
    sides: Point

    @classmethod
    def around(cls, points: Collection[Point]) -> "Frame":
        """There must be at least one."""
        xs, ys = zip(*points, strict=True)
        centre = (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2
        return cls(centre, (max(xs) - min(xs), max(ys) - min(ys)))

    @property
    def size(self) -> float:
        """Its longer side, and never 0."""
        return max(self.sides) or 1.0

    def outside(self, angle: float, depth: float = 0.0) -> Point:
        """The point just outside it, at that angle from its centre. `depth` is from 0 to 1."""
        gap = (_GAP + _DEPTH * depth) * statistics.fmean(self.sides) or 1.0
        dx, dy = math.cos(angle), math.sin(angle)
        reach = 1 / max(abs(dx) / (self.sides[0] / 2 + gap), abs(dy) / (self.sides[1] / 2 + gap))
        return self.centre[0] + reach * dx, self.centre[1] + reach * dy


def pulled_in(stated: Mapping[str, Point]) -> dict[str, Point]:
    """The same points, but a few far-off ones keep only their direction and order of distance."""
    spots = set(stated.values())
    if not are_few(1, len(spots)):
        return dict(stated)
    middle = [statistics.median(axis) for axis in zip(*spots, strict=True)]
    away, ordered = zip(*sorted((math.dist(spot, middle), spot) for spot in spots), strict=True)
    for near in range(1, len(spots)):
        if are_few(len(spots) - near, len(spots)) and away[near] > _FAR * away[near - 1]:
            frame, far = Frame.around(ordered[:near]), ordered[near:]
            x, y = frame.centre
            moved = {
                spot: frame.outside(
                    math.atan2(spot[1] - y, spot[0] - x), rank / (len(far) - 1 or 1)
                )
                for rank, spot in enumerate(far)
            }
            return {id: moved.get(spot, spot) for id, spot in stated.items()}
    return dict(stated)
