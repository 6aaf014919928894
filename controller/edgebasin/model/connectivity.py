"""Which nodes reach which."""

from collections import deque

from edgebasin.model.problem import Network


def hops_from(network: Network, starts: list[str]) -> dict[str, int]:
    """The hop count to every node that `starts` reach, nearest first."""
    hops = dict.fromkeys(starts, 0)
    queue = deque(starts)
    while queue:
        here = queue.popleft()
        for there in network.neighbours[here]:
            if there not in hops:
                hops[there] = hops[here] + 1
                queue.append(there)
    return hops


def components(network: Network) -> list[list[str]]:
    """The node ids of each connected component, largest first."""
    found: list[list[str]] = []
    seen: set[str] = set()
    for node in network.nodes:
        if node.id not in seen:
            found.append(list(hops_from(network, [node.id])))
            seen.update(found[-1])
    return sorted(found, key=len, reverse=True)
