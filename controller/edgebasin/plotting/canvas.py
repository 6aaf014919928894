"""One map of a network, measured in points, with labels that keep out of each other's way."""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch
from matplotlib.textpath import text_to_path
from numpy.typing import ArrayLike

from edgebasin.model.problem import Network
from edgebasin.plotting.fonts import families
from edgebasin.plotting.style import FAINT, INK, MUTED

Point = tuple[float, float]
Line = tuple[str, dict[str, Any]]  # text, and its size, weight and colour

_MARGIN = (26.0, 24.0)
_STRETCH = 1.45  # the most that one axis is stretched to fill the panel
_PLAIN_ROOM, _MARKED_ROOM = 9.0, 19.0  # between two nodes' centres
_MOST_SPREAD, _SPREADING_ROUNDS = 400, 40  # each round looks at every pair of so many nodes
_MARK, _SPILL = 3.0, 2.5  # half of a small mark, and how far a label may leave its panel
_DIRECTIONS = [(math.sin(a), math.cos(a)) for a in np.linspace(0, math.tau, 16, endpoint=False)]


def fitted(positions: Mapping[str, Point], size: ArrayLike) -> dict[str, Point]:
    """The positions in a panel of that width and height."""
    points, frame = np.array(list(positions.values())).reshape(-1, 2), np.asarray(size)
    if len(points):
        scales = (frame - 2 * np.array(_MARGIN)) / np.maximum(np.ptp(points, 0), 1e-12)
        middle = (points.max(0) + points.min(0)) / 2
        points = (points - middle) * np.minimum(scales, _STRETCH * scales.min())
    return {id: (x, y) for id, (x, y) in zip(positions, points + frame / 2, strict=True)}


def spread(at: Mapping[str, Point], size: ArrayLike, marked: Set[str]) -> dict[str, Point]:
    """The points of a panel, each moved as little as keeps it clear of its neighbours.

    Two `marked` nodes get room for their marks and an arrow between them, as far as there is any.
    """
    ids = list(at) if len(at) <= _MOST_SPREAD else sorted(marked)[:_MOST_SPREAD]
    if len(ids) < 2:
        return dict(at)
    points, low = np.array([at[id] for id in ids]), np.array(_MARGIN) / 2
    high = np.asarray(size) - low
    area = float(np.prod(high - low))
    plain = min(_PLAIN_ROOM, 0.5 * math.sqrt(area / len(ids)))
    wide = min(_MARKED_ROOM, 0.6 * math.sqrt(area / max(1, len(marked))))
    room = np.array([max(wide, plain) if id in marked else plain for id in ids])
    wanted = (room[:, None] + room) / 2
    np.fill_diagonal(wanted, 0)
    for _ in range(_SPREADING_ROUNDS):
        apart = points[:, None] - points
        distance = np.hypot(apart[..., 0], apart[..., 1]) + 1e-9
        lacking = np.maximum(wanted - distance, 0)
        if lacking.max() < 0.5:
            break
        push = 0.3 * (apart * (lacking / distance)[..., None]).sum(1)
        points = np.clip(points + push, low, high)
    return {**at, **{id: (x, y) for id, (x, y) in zip(ids, points.tolist(), strict=True)}}


class Canvas:
    """A map of the network, measured in points, that places labels where they cover least."""

    def __init__(self, axes: Axes, network: Network, at: Mapping[str, Point]) -> None:
        self.axes, self.network = axes, network
        frame = axes.get_window_extent()
        scale = 72 / axes.figure.dpi
        self._size = np.array([frame.width, frame.height]) * scale
        axes.set(xlim=(0, self._size[0]), ylim=(0, self._size[1]))
        axes.set_axis_off()
        self.at = at
        self.marks: list[Point] = []  # the nodes that stand out
        self._dots: list[Point] = []  # every node, if they are few enough to be told apart
        self._taken: list[tuple[float, float, float, float, float]] = []  # a box and its weight
        self._labels: list[tuple[float, float, float, float]] = []

    def backdrop(self) -> None:
        """The whole network, quietly. A switch without a cloudlet is hollow."""
        nodes = self.network.nodes
        small = len(nodes) <= 60
        lines = [[self.at[end] for end in link.ends] for link in self.network.links]
        colour, width = (FAINT, 0.8) if small else ("#e4e8ec", 0.4)
        self.axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=1))
        self.axes.scatter(
            [self.at[node.id][0] for node in nodes],
            [self.at[node.id][1] for node in nodes],
            s=12 if small else 2.5,
            c=["#b4bcc6" if node.capacity else "white" for node in nodes],
            edgecolors="#b4bcc6",
            linewidths=0.7 if small else 0.3,
            zorder=2,
        )
        if small:
            self._dots = [self.at[node.id] for node in nodes]
            for node in nodes:
                self.reserve(self.at[node.id], 2.5, 2)
            for start, end in lines[:150]:
                self.reserve_line(start, end, 0.05)

    def reserve(self, point: Point, radius: float, weight: float = 3.0) -> None:
        """Keep labels off the square around `point`; `weight` is the cost of covering it."""
        x, y = point
        self._taken.append((x - radius, y - radius, x + radius, y + radius, weight))

    def reserve_line(self, start: Point, end: Point, weight: float = 1.0) -> None:
        """Keep labels off a line, as `reserve` does for a point."""
        for x, y in np.linspace(start, end, max(2, int(math.dist(start, end) / 3))):
            self.reserve((x, y), 1.5, weight)

    def label(
        self,
        anchors: Sequence[Point],
        lines: Sequence[Line],
        gap: float,
        boxed: bool = False,
        optional: bool = False,
    ) -> None:
        """Write `lines` at the freest spot near an anchor; if `optional`, only at a free one.

        No label ever covers another or a mark. One that finds no room at all is left out.
        """
        heights = [1.25 * style["size"] for _, style in lines]
        padding = 2.5 if boxed else 0.5
        half = np.array([max(map(text_width, lines)) / 2 + padding, sum(heights) / 2 + padding / 2])
        reaches = (0.0, 4.0) if optional else (0.0, 5.0, 12.0, 22.0, 36.0, 54.0, 80.0, 120.0)
        spots = [
            (anchor, reach, _beside(anchor, direction, gap + reach, half))
            for anchor in anchors
            for reach in reaches
            for direction in _DIRECTIONS
        ]
        centres = np.array([centre for _, _, centre in spots])
        if not optional:  # near an edge, it slides along that
            centres = np.clip(centres, half, self._size - half)
        overlaps = self._overlaps(centres - half, centres + half)
        costs = (3 if boxed else 1) * overlaps + [1.5 * reach for _, reach, _ in spots]
        if not optional:
            costs += 150 * self._misleads(centres, half, anchors[0], self.marks)
            costs += 100 * self._misleads(centres, half, anchors[0], self._dots)
            costs += 1000 * self._leads_across(centres, half, anchors[0])
        costs[self._is_barred(centres - half, centres + half)] = np.inf
        best = int(np.argmin(costs))
        if np.isinf(costs[best]) or (optional and overlaps[best] > 12):
            return
        (anchor, reach, _), (x, y) = spots[best], centres[best]
        left, bottom, right, top = x - half[0], y - half[1], x + half[0], y + half[1]
        self._taken.append((left - 1, bottom - 1, right + 1, top + 1, 5.0))
        self._labels.append((left, bottom, right, top))
        if reach > 4:
            near = min(max(anchor[0], left), right), min(max(anchor[1], bottom), top)
            self.axes.plot(*zip(anchor, near, strict=True), color=MUTED, lw=0.4, zorder=4)
            self.reserve_line(anchor, near, 6.0)
        if boxed:
            frame = FancyBboxPatch(
                (left, bottom), right - left, top - bottom, "round,pad=0,rounding_size=2",
                fc="white", ec=INK, lw=0.5, zorder=7, clip_on=False,
            )  # fmt: skip
            self.axes.add_patch(frame)
        top -= padding / 2
        for (text, style), height in zip(lines, heights, strict=True):
            self.axes.text(x, top - 0.78 * height, text, ha="center", zorder=8, **style)
            top -= height

    def _misleads(self, centres: Any, half: Any, anchor: Point, nodes: Sequence[Point]) -> Any:
        """Which boxes would touch another of the nodes, and so seem to be its label."""
        points = np.array([anchor, *nodes])
        away = np.linalg.norm(np.maximum(abs(centres[:, None] - points) - half, 0), axis=2)
        return away.min(1) < np.minimum(away[:, 0], 12)

    def _leads_across(self, centres: Any, half: Any, anchor: Point) -> Any:
        """Which boxes would have their line to the anchor run through another label."""
        way = np.linspace(anchor, np.clip(anchor, centres - half, centres + half), 16)[:, :, None]
        boxes = np.array(self._labels).reshape(-1, 4)
        inside: Any = (way > boxes[:, :2]) & (way < boxes[:, 2:])
        return inside.all(3).any((0, 2))

    def _is_barred(self, low: Any, high: Any) -> Any:
        """Which boxes would cover a label or a mark, or reach into another panel."""
        marks = [(x - _MARK, y - _MARK, x + _MARK, y + _MARK) for x, y in self.marks]
        boxes = np.array([*self._labels, *marks]).reshape(-1, 4)
        covers = ((high[:, None] > boxes[:, :2]) & (low[:, None] < boxes[:, 2:])).all(2).any(1)
        return covers | ((low < -_SPILL) | (high > self._size + _SPILL)).any(1)

    def _overlaps(self, low: Any, high: Any) -> Any:
        taken = np.array(self._taken).reshape(-1, 5)
        sides = np.minimum(high[:, None], taken[:, 2:4]) - np.maximum(low[:, None], taken[:, :2])
        outside = (np.maximum(-low, 0) + np.maximum(high - self._size, 0)).sum(1)
        return np.maximum(sides, 0).prod(2) @ taken[:, 4] + 200 * outside


def _beside(anchor: Point, direction: Point, gap: float, half: Any) -> Point:
    """The centre of a box whose edge is `gap` from the anchor."""
    dx, dy = direction
    return (
        anchor[0] + dx * gap + half[0] * max(-1, min(1, 1.5 * dx)),
        anchor[1] + dy * gap + half[1] * max(-1, min(1, 1.5 * dy)),
    )


def text_width(line: Line) -> float:
    """In points."""
    text, style = line
    font = FontProperties(families(text), size=style["size"], weight=style.get("weight", "normal"))
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])
