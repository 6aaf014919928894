"""Scenarios from NetworkX graphs, and networks as such graphs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx

from edgebasin.errors import EdgebasinError
from edgebasin.model.problem import (
    Application,
    Function,
    Link,
    Network,
    Node,
    Prices,
    Scenario,
)
from edgebasin.model.scenario_validation import check_scenario


def from_graph(
    graph: nx.Graph,
    applications: Iterable[Application],
    functions: Mapping[str, Function] | None = None,
    prices: Prices | None = None,
    *,
    capacity: str | float = "capacity",
    price: str | float = "price",
    delay: str | float | None = None,
    link_capacity: str | float | None = None,
) -> Scenario:
    """A scenario on an undirected NetworkX graph or multigraph. Each node is named `str(node)`.

    `applications` may name nodes as the graph does. `functions` holds what their chains name, and
    `prices` defaults to `Prices()`. `capacity` and `price` each name an attribute that every node
    or edge must have, or give one number for all. A node's attribute `used`, if it has one, is the
    MHz already taken. `delay` (ms) and `link_capacity` are read only on request: each names an
    attribute that an edge may lack, or gives one number for all.

    Raises EdgebasinError if the graph is directed, an attribute is missing or no number, or the
    scenario is not valid.
    """
    if graph.is_directed():
        raise EdgebasinError("links are undirected: pass graph.to_undirected()")
    for option, choice in (("delay", delay), ("link_capacity", link_capacity)):
        edges = graph.edges(data=True)
        if isinstance(choice, str) and edges and not any(choice in data for _, _, data in edges):
            raise EdgebasinError(f"{option}={choice!r}, but no edge has that attribute")
    nodes = tuple(
        Node(str(node), _value(data, capacity, "capacity", f"node {node!r}"), data.get("used", 0.0))
        for node, data in graph.nodes(data=True)
    )
    links = tuple(
        Link(
            (str(a), str(b)),
            _value(data, price, "price", owner := f"edge {(a, b)!r}"),
            delay=_optional(data, delay, "delay", owner),
            capacity=_optional(data, link_capacity, "link_capacity", owner),
        )
        for a, b, data in graph.edges(data=True)
    )
    scenario = Scenario(
        Network(nodes, links),
        dict(functions or {}),
        tuple(map(_with_node_names, applications)),
        prices or Prices(),
    )
    check_scenario(scenario)
    return scenario


def to_graph(network: Network) -> nx.Graph:
    """The network as a new undirected NetworkX graph, whose nodes are the node ids.

    Nodes have `capacity` and `used`. Edges have `price`, and `delay` and `capacity` where the link
    has them. Of parallel links it is the one that streams take. A link from a node to itself is
    left out, and so is what others have `used` of a link, which differs by direction.
    """
    graph = nx.Graph()
    for node in network.nodes:
        graph.add_node(node.id, capacity=node.capacity, used=node.used)
    for name, prices in network.neighbours.items():
        graph.add_weighted_edges_from(((name, *link) for link in prices.items()), weight="price")
    for (a, b), link in network.directions.items():
        limits = {"delay": link.delay, "capacity": link.capacity}
        graph.edges[a, b].update({key: value for key, value in limits.items() if value is not None})
    return graph


def _value(data: Mapping[str, Any], choice: str | float, option: str, owner: str) -> float:
    if isinstance(choice, str) and choice not in data:
        raise EdgebasinError(
            f"{owner} has no attribute {choice!r}: set it, name another with {option}='NAME', "
            f"or give all the same with {option}=NUMBER"
        )
    value = data[choice] if isinstance(choice, str) else choice
    try:
        return float(value)
    except (TypeError, ValueError):
        raise EdgebasinError(f"{owner}: its {option} must be a number, not {value!r}") from None


def _optional(
    data: Mapping[str, Any], choice: str | float | None, option: str, owner: str
) -> float | None:
    if choice is None or (isinstance(choice, str) and data.get(choice) is None):
        return None
    return _value(data, choice, option, owner)


def _with_node_names(application: Application) -> Application:
    chain = application.chain
    return replace(
        application,
        destination=str(application.destination),
        sources={str(node): rate for node, rate in application.sources.items()},
        chain=(chain,) if isinstance(chain, str) else tuple(chain),
    )
