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
) -> Scenario:
    """A scenario on an undirected NetworkX graph or multigraph. Each node is named `str(node)`.

    `applications` may name nodes as the graph does. `functions` holds what their chains name, and
    `prices` defaults to `Prices()`. `capacity` and `price` each name an attribute that every node
    or edge must have, or give one number for all. A node's attribute `used`, if it has one, is the
    MHz already taken.

    Raises EdgebasinError if the graph is directed, an attribute is missing or no number, or the
    scenario is not valid.
    """
    if graph.is_directed():
        raise EdgebasinError("links are undirected: pass graph.to_undirected()")
    nodes = tuple(
        Node(str(node), _value(data, capacity, "capacity", f"node {node!r}"), data.get("used", 0.0))
        for node, data in graph.nodes(data=True)
    )
    links = tuple(
        Link((str(a), str(b)), _value(data, price, "price", f"edge {(a, b)!r}"))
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

    Nodes have `capacity` and `used`. Edges have `price`, the lowest of parallel links. A link from
    a node to itself is left out.
    """
    graph = nx.Graph()
    for node in network.nodes:
        graph.add_node(node.id, capacity=node.capacity, used=node.used)
    for name, prices in network.neighbours.items():
        graph.add_weighted_edges_from(((name, *link) for link in prices.items()), weight="price")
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


def _with_node_names(application: Application) -> Application:
    chain = application.chain
    return replace(
        application,
        destination=str(application.destination),
        sources={str(node): rate for node, rate in application.sources.items()},
        chain=(chain,) if isinstance(chain, str) else tuple(chain),
    )
