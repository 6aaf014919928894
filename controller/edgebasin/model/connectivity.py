"""Which nodes reach which, and by how short a way."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Container, Mapping

from edgebasin.model.problem import Link, Network


def distinct_links(network: Network) -> list[Link]:
    """Of parallel links, the one that a plan would take."""
    return [link for way, link in network.directions.items() if way == link.ends]


def hops_from(network: Network, starts: list[str], avoiding: Container[str] = ()) -> dict[str, int]:
    """The hop count to every node that `starts` reach without `avoiding`, nearest first."""
    hops = dict.fromkeys(starts, 0)
    queue = deque(starts)
    while queue:
        here = queue.popleft()
        for there in network.links_from[here]:
            if there not in hops and there not in avoiding:
                hops[there] = hops[here] + 1
                queue.append(there)
    return hops


def least_distances(
    network: Network,
    ends: Mapping[str, float],
    length: Callable[[Link, str], float],
    next_hops: dict[str, str] | None = None,
) -> dict[str, float]:
    """The shortest way from every node that has one to any of `ends`, which add their own values.

    `length(link, sender)` may be infinite. `next_hops` is filled in if it is given. This is
    Dijkstra's algorithm; importing NetworkX for it would take longer than most plans.
    """
    distance, queue = dict(ends), sorted((value, node) for node, value in ends.items())
    links = network.links_from
    while queue:
        reached, node = heapq.heappop(queue)
        if reached == distance[node]:
            for sender, link in links[node].items():
                known = distance.get(sender, math.inf)
                if known > reached and (further := reached + length(link, sender)) < known:
                    distance[sender] = further
                    heapq.heappush(queue, (further, sender))
                    if next_hops is not None:
                        next_hops[sender] = node
    return distance


def components(network: Network) -> list[list[str]]:
    """The node ids of each connected component, largest first."""
    found: list[list[str]] = []
    seen: set[str] = set()
    for node in network.nodes:
        if node.id not in seen:
            found.append(list(hops_from(network, [node.id])))
            seen.update(found[-1])
    return sorted(found, key=len, reverse=True)
