"""Seeded network generators. Every network is connected, and a seed always gives the same one."""

import itertools
import math
import random
import re
from collections.abc import Callable, Iterable, Sequence

from edgebasin.networks.partial import PartialNetwork
from edgebasin.parsing.limits import MAX_LINKS, MAX_NODES
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote, unknown
from edgebasin.support.text import keyword

Pair = tuple[str, str]
Point = tuple[float, float]

DEFAULT_DEGREE = 3.5  # that of GT-ITM's flat 100-node sample
DEFAULT_SIZES = {
    "random": "100",
    "waxman": "100",
    "transit-stub": "100",
    "fat-tree": "4",
    "grid": "5x5",
    "ring": "10",
}
_NAMES = {keyword(name): name for name in DEFAULT_SIZES} | {
    "flat": "random", "gt_itm": "random", "gtitm": "random", "fattree": "fat-tree",
}  # fmt: skip
_WAXMAN_REACH = 0.1 * math.hypot(100, 100)  # the distance over which a link gets e times rarer


def is_generator(spec: str) -> bool:
    """Whether the part before any colon names a generator. The size is not checked."""
    return keyword(spec.partition(":")[0]) in _NAMES


def generate(spec: str, seed: int = 0, degree: float | None = None) -> PartialNetwork:
    """The network that a spec such as `waxman:50`, `fat-tree:4` or `grid:4x5` names."""
    written, _, size = spec.partition(":")
    if not is_generator(spec):
        raise EdgebasinError(unknown("generator", written, DEFAULT_SIZES))
    name = _NAMES[keyword(written)]
    size = size.strip().lower() or DEFAULT_SIZES[name]
    pattern = r"(\d{1,9})(?:\s*x\s*(\d{1,9}))?" if name == "grid" else r"(\d{1,9})()"
    if not (numbers := re.fullmatch(pattern, size, re.ASCII)):
        raise EdgebasinError(
            f"{quote(size)} is not a size; write it as in {name}:{DEFAULT_SIZES[name]}"
        )
    first, second = int(numbers[1]), int(numbers[2] or numbers[1])
    nodes = {"grid": first * second, "fat-tree": 5 * first**2 // 4}.get(name, first)
    if not 1 <= nodes <= MAX_NODES:
        raise EdgebasinError(f"{name}:{size} has {nodes:,} nodes; the limit is 1 to {MAX_NODES:,}")
    if name in _RANDOM:
        _check_links(nodes * min(degree or DEFAULT_DEGREE, nodes) / 2)
        partial = _RANDOM[name](nodes, degree or DEFAULT_DEGREE, random.Random(f"{name} {seed}"))
    elif degree is not None:
        raise EdgebasinError(f"a {name} has a fixed degree")
    elif name == "grid":
        partial = _grid(first, second)
    else:
        partial = _ring(first) if name == "ring" else _fat_tree(first)
    partial.origin = f"generator {name}:{size}"
    return partial


def _check_links(count: float) -> None:
    if count > MAX_LINKS:
        raise EdgebasinError(f"that makes {count:,.0f} links; the limit is {MAX_LINKS:,}")


def _partial(ids: Iterable[str], pairs: Iterable[Pair], at: dict[str, Point]) -> PartialNetwork:
    nodes = {id: {"position": at[id]} if id in at else {} for id in ids}
    return PartialNetwork(nodes, [{"ends": pair} for pair in pairs])


def _connected(
    ids: Sequence[str],
    degree: float,
    generator: random.Random,
    affinity: Callable[[str, str], float] = lambda a, b: 1.0,
) -> list[Pair]:
    """A random spanning tree, then further links; a pair's chance goes with its `affinity`."""
    count = len(ids)
    wanted = min(round(count * degree / 2), count * (count - 1) // 2)
    links: set[tuple[int, int]] = set()

    def accepts(a: int, b: int) -> bool:
        return a != b and generator.random() < affinity(ids[a], ids[b])

    # The first visits of a random walk make a tree that favours no node (Aldous and Broder).
    here, unvisited = 0, set(range(1, count))
    while unvisited:
        if accepts(here, there := generator.randrange(count)):
            if there in unvisited:
                unvisited.remove(there)
                links.add((min(here, there), max(here, there)))
            here = there
    if count * count < 20 * wanted:  # so dense that guessing free pairs would be slow
        free = (pair for pair in itertools.combinations(range(count), 2) if pair not in links)
        race = sorted(free, key=lambda p: generator.expovariate(affinity(ids[p[0]], ids[p[1]])))
        links.update(race[: max(0, wanted - len(links))])
    while len(links) < wanted:
        a, b = generator.randrange(count), generator.randrange(count)
        if accepts(a, b):
            links.add((min(a, b), max(a, b)))
    return [(ids[a], ids[b]) for a, b in sorted(links)]


def _numbered(count: int, prefix: str = "n") -> list[str]:
    return [f"{prefix}{index}" for index in range(1, count + 1)]


def _flat(count: int, degree: float, generator: random.Random) -> PartialNetwork:
    ids = _numbered(count)
    return _partial(ids, _connected(ids, degree, generator), {})


def _waxman(count: int, degree: float, generator: random.Random) -> PartialNetwork:
    ids = _numbered(count)
    at = {id: (generator.randint(0, 1000) / 10, generator.randint(0, 1000) / 10) for id in ids}

    def affinity(a: str, b: str) -> float:
        return math.exp(-math.dist(at[a], at[b]) / _WAXMAN_REACH)

    return _partial(ids, _connected(ids, degree, generator, affinity), at)


def _transit_stub(count: int, degree: float, generator: random.Random) -> PartialNetwork:
    """As in GT-ITM's sample: a transit node carries three stub domains of about eight nodes."""
    transit = _numbered(max(1, round(count / 25)), "t")
    domains = [transit[start : start + 4] for start in range(0, len(transit), 4)]
    pairs = [pair for domain in domains for pair in _connected(domain, 2.5, generator)]
    by_name = {domain[0]: domain for domain in domains}
    for a, b in _connected(list(by_name), 3, generator):
        pairs.append((generator.choice(by_name[a]), generator.choice(by_name[b])))
    ids = list(transit)
    size, larger = divmod(count - len(transit), 3 * len(transit))
    for index in range(3 * len(transit)):
        if stub := _numbered(size + (index < larger), f"s{index + 1}-"):
            ids += stub
            pairs.append((transit[index // 3], generator.choice(stub)))
            pairs += _connected(stub, degree, generator)
    return _partial(ids, pairs, {})


def _fat_tree(k: int) -> PartialNetwork:
    if k % 2:
        raise EdgebasinError(f"a fat tree's size is its switches' port count, an even one, not {k}")
    _check_links(k**3 / 2)
    half = k // 2
    at = {f"core{i + 1}": (2 * i + 0.5, half * half * 0.9) for i in range(half * half)}
    pairs = []
    for pod, index in itertools.product(range(1, k + 1), range(half)):
        upper, x = f"agg{pod}-{index + 1}", (pod - 1) * half + index
        at |= {upper: (x, half * half * 0.4), f"edge{pod}-{index + 1}": (x, 0)}
        pairs += [(f"core{index * half + port + 1}", upper) for port in range(half)]
        pairs += [(upper, f"edge{pod}-{port + 1}") for port in range(half)]
    return _partial(at, pairs, at)


def _grid(rows: int, columns: int) -> PartialNetwork:
    cells = itertools.product(range(1, rows + 1), range(1, columns + 1))
    ids = {(row, column): f"r{row}c{column}" for row, column in cells}
    pairs = [
        (id, ids[beside])
        for (row, column), id in ids.items()
        for beside in ((row, column + 1), (row + 1, column))
        if beside in ids
    ]
    return _partial(ids.values(), pairs, {id: (c, rows - r) for (r, c), id in ids.items()})


def _ring(count: int) -> PartialNetwork:
    ids = _numbered(count)
    angles = {id: math.tau * index / count for index, id in enumerate(ids)}
    at = {id: (round(math.sin(a), 6) or 0, round(math.cos(a), 6) or 0) for id, a in angles.items()}
    return _partial(ids, itertools.pairwise(ids + ids[:1] if count > 2 else ids), at)


_RANDOM = {"random": _flat, "waxman": _waxman, "transit-stub": _transit_stub}
