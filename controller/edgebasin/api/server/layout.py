"""Where to draw the nodes. That can take seconds, so a process of its own works it out."""

from functools import lru_cache

from edgebasin.model.problem import Network
from edgebasin.networks.outskirts import pulled_in
from edgebasin.support.children import call_once


def _computed(network: Network) -> dict[str, tuple[float, float]]:
    from edgebasin.networks.positions import positions

    return {node: (float(x), float(y)) for node, (x, y) in positions(network).items()}


@lru_cache(maxsize=1)
def points(network: Network) -> dict[str, tuple[float, float]]:
    """As `positions` gives them, which is quick if each node has a position of its own."""
    stated = {node.id: node.position for node in network.nodes if node.position}
    if len(set(stated.values())) == len(network.nodes):
        return pulled_in(stated)
    return call_once(_computed, network)
