"""Where to draw each node."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from edgebasin.model.connectivity import components, hops_from
from edgebasin.model.problem import Network

Point = tuple[float, float]
Matrix = NDArray[np.float64]

_PIVOTS = 40
_REFINED_UP_TO = 600  # nodes; refining takes time and memory for every pair


def positions(network: Network) -> dict[str, Point]:
    """A point for every node, with y upwards. The same network always gets the same points.

    Stated positions are kept, except that nodes on one spot are fanned out. Nodes without one go
    between their neighbours. If most have none, distances in the picture follow hop counts.
    """
    known = {node.id: node.position for node in network.nodes if node.position is not None}
    if 2 * len(set(known.values())) < len(network.nodes) and len(set(known.values())) < 8:
        known = _by_hops(network)
    elif len(known) < len(network.nodes):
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
