"""Where to draw each node."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from edgebasin.model.connectivity import components, hops_from
from edgebasin.model.problem import Network
from edgebasin.networks.outskirts import Frame, Point, are_few, pulled_in

Matrix = NDArray[np.float64]

_PIVOTS = 40
_REFINED_UP_TO = 600  # nodes; refining takes time and memory for every pair
_FEW_LINKS, _SHORT_DETOUR = 3, 3  # of a node that only hangs on the network; links and hops
_BEARINGS = np.linspace(0, math.tau, 48, endpoint=False).tolist()
_MOST_OUTSIDE = 12  # nodes without a position; the links of more would hide the map


def positions(network: Network) -> dict[str, Point]:
    """A point for every node, with y upwards. The same network always gets the same points.

    Stated positions are kept, except that a few far-off nodes are pulled in, and nodes on one spot
    are fanned out. A node without one goes outside if it only hangs on the network, and otherwise
    between its neighbours. If most have none, distances in the picture follow hop counts.
    """
    stated = {node.id: node.position for node in network.nodes if node.position is not None}
    known = pulled_in(stated)
    if 2 * len(set(known.values())) < len(network.nodes) and len(set(known.values())) < 8:
        known = _by_hops(network)
    elif len(known) < len(network.nodes):
        frame = Frame.around([point for id, point in known.items() if point == stated[id]])
        for id in _hanging(network, known):
            known[id] = _clear_spot(network, id, known, frame)
        known = _between_neighbours(network, known)
    return _fanned_out({node.id: known[node.id] for node in network.nodes})


def _by_hops(network: Network) -> dict[str, Point]:
    """Lay out each component, and put them in rows, largest first."""
    placed: dict[str, Point] = {}
    parts = [(ids, _component(network, ids)) for ids in components(network)]
    width = 1.3 * math.sqrt(sum(float(np.prod(points.max(0) + 1)) for _, points in parts))
    x = y = row_height = 0.0
    for ids, points in parts:
        if x > width:
            x, y, row_height = 0.0, y - row_height, 0.0
        placed |= {id: (x + p[0], y - p[1]) for id, p in zip(ids, points.tolist(), strict=True)}
        x, row_height = x + points[:, 0].max() + 1, max(row_height, points[:, 1].max() + 1)
    return placed


def _component(network: Network, ids: list[str]) -> Matrix:
    """Pivot MDS (Brandes and Pich), refined by stress majorisation where that is affordable."""
    if len(ids) < 3:
        return np.array([[index, 0.0] for index in range(len(ids))])
    refine = len(ids) <= _REFINED_UP_TO
    generator = np.random.default_rng(0)
    pivots = ids if refine else [ids[i] for i in generator.choice(len(ids), _PIVOTS, False)]
    reached = (hops_from(network, [pivot]) for pivot in pivots)
    distance = np.array([[hops[id] for id in ids] for hops in reached], dtype=float).T
    squared = distance[:, :: max(1, len(pivots) // _PIVOTS)] ** 2
    centred = squared - squared.mean(0) - squared.mean(1, keepdims=True) + squared.mean()
    axes, weights, _ = np.linalg.svd(centred, full_matrices=False)
    points: Matrix = axes[:, :2] * np.sqrt(weights[:2])
    points *= distance.max() / np.ptp(points[:, 0])
    points += generator.normal(0, 0.05, points.shape)  # twins must not start on one spot
    if refine:
        weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
        inverse = np.linalg.inv(np.diag(weight.sum(1)) - weight + 1 / len(ids))
        for _ in range(100):
            x, y = points.T
            pull = weight * distance / (np.hypot(x[:, None] - x, y[:, None] - y) + 1e-9)
            points = inverse @ (pull.sum(1)[:, None] * points - pull @ points)
    return np.asarray(points - points.min(0))


def _hanging(network: Network, known: Mapping[str, Point]) -> list[str]:
    """The few nodes without a position that are, like a cloud, no junction between the others."""
    slowest = max(
        (link.delay or 0.0 for link in network.links if all(end in known for end in link.ends)),
        default=0.0,
    )

    def hangs(id: str) -> bool:
        links = {other: link for other, link in network.links_from[id].items() if other in known}
        if not links or len(network.links_from[id]) > _FEW_LINKS:
            return False
        if all((link.delay or 0.0) > slowest for link in links.values()):
            return True
        if not any(link.price for link in links.values()):  # a host, on its switch's free cable
            return False
        first, *others = network.links_from[id]
        detours = hops_from(network, [first], avoiding={id}) if others else {}
        return all(detours.get(other, math.inf) <= _SHORT_DETOUR for other in others)

    found = (node.id for node in network.nodes if node.id not in known and hangs(node.id))
    ids = list(itertools.islice(found, _MOST_OUTSIDE + 1))
    return ids if len(ids) <= _MOST_OUTSIDE and are_few(len(ids), len(network.nodes)) else []


def _clear_spot(network: Network, id: str, known: Mapping[str, Point], frame: Frame) -> Point:
    """The place outside the frame from which the node's links are short, and miss other nodes."""
    points = np.array([complex(*point) for point in known.values()])
    ends = [complex(*known[other]) for other in network.neighbours[id] if other in known]

    def cost(spot: Point) -> float:
        here = complex(*spot)
        total = 4 * max(0.0, frame.size / 4 - abs(points - here).min())
        for end in ends:
            others, way = points[points != end] - end, here - end or 1.0
            misses = abs(others - way * np.clip((others / way).real, 0, 1))
            total += abs(way) + 10 * np.maximum(frame.size / 15 - misses, 0).sum()
        return float(total)

    return min(map(frame.outside, _BEARINGS), key=cost)


def _between_neighbours(network: Network, known: Mapping[str, Point]) -> dict[str, Point]:
    xs, ys = zip(*known.values(), strict=True)
    step = (max(max(xs) - min(xs), max(ys) - min(ys)) or 1) / 25
    placed = dict(known)
    free = [id for id, hops in hops_from(network, list(known)).items() if hops]
    for _ in range(20):
        for index, id in enumerate(free):
            near = [placed[other] for other in network.neighbours[id] if other in placed]
            x, y = (sum(axis) / len(near) for axis in zip(*near, strict=True))
            # A push in a direction of its own keeps a dead end off its one neighbour.
            push, angle = step / len(near) ** 2, 2.4 * index
            placed[id] = x + push * math.cos(angle), y + push * math.sin(angle)
    apart = [id for ids in components(network) for id in ids if id not in placed]
    for index, id in enumerate(apart):
        placed[id] = min(xs) + step * (index % 25), min(ys) - step * (2 + index // 25)
    return placed


def _fanned_out(placed: dict[str, Point]) -> dict[str, Point]:
    if not placed:
        return {}
    xs, ys = zip(*placed.values(), strict=True)
    step = (max(max(xs) - min(xs), max(ys) - min(ys)) or 1) / 60
    earlier: dict[Point, int] = defaultdict(int)
    result = {}
    for id, (x, y) in placed.items():
        rank = earlier[x, y]
        earlier[x, y] += 1
        radius, angle = step * math.sqrt(rank), 2.4 * rank
        result[id] = float(x + radius * math.cos(angle)), float(y + radius * math.sin(angle))
    return result
