"""Scenarios from NetworkX graphs, and networks as such graphs."""

import itertools
import json
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx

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
from edgebasin.support.errors import EdgebasinError

# The graph attribute that marks what `to_graph` made. It lists the links, since a graph forgets
# their order, by which planners break ties. It is text, which every file format can hold.
_LINK_ORDER = "edgebasin_links"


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
    compute_price: str | float | None = None,
    tags: str | None = None,
    resources: str | Iterable[str] | None = None,
) -> Scenario:
    """A scenario on an undirected NetworkX graph or multigraph. Each node is named `str(node)`.

    `applications` may name nodes as the graph does. `functions` holds what their chains name, and
    `prices` defaults to `Prices()`. `capacity` and `price` each name an attribute that every node
    or edge must have, or give one number for all. A node's attribute `used`, if it has one, is the
    MHz already taken. `delay` (ms) and `link_capacity` are read only on request: each names an
    attribute that an edge may lack, or gives one number for all. So does a node's `compute_price`.
    `tags` names a node attribute that holds names, as a list or with commas. `resources` names one
    that holds amounts by name, or lists several that each hold an amount. A node's `label` and
    `position` (or `pos`, or `x` and `y`) are kept for pictures. Of a graph that `to_graph` made,
    every attribute is read without asking.

    Raises EdgebasinError if the graph is directed, an attribute is missing or no number, or the
    scenario is not valid.
    """
    if graph.is_directed():
        raise EdgebasinError("links are undirected: pass graph.to_undirected()")
    for option, choice in (("delay", delay), ("link_capacity", link_capacity)):
        edges = graph.edges(data=True)
        if isinstance(choice, str) and edges and not any(choice in data for _, _, data in edges):
            raise EdgebasinError(f"{option}={choice!r}, but no edge has that attribute")
    resources = resources if resources is None or isinstance(resources, str) else list(resources)
    for option, asked in (
        ("compute_price", compute_price),
        ("tags", tags),
        ("resources", resources),
    ):
        for name in asked if isinstance(asked, list) else [asked]:
            if isinstance(name, str) and not any(name in data for data in graph.nodes.values()):
                raise EdgebasinError(f"{option}={asked!r}, but no node has the attribute {name!r}")
    is_ours = _LINK_ORDER in graph.graph
    if is_ours:
        delay = "delay" if delay is None else delay
        link_capacity = "capacity" if link_capacity is None else link_capacity
        compute_price = "compute_price" if compute_price is None else compute_price
        tags, resources = tags or "tags", resources or "resources"

    def extras(data: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
        return {key: data[key] for key in keys if is_ours and key in data}

    nodes = tuple(
        Node(
            str(node),
            _value(data, capacity, "capacity", f"node {node!r}"),
            data.get("used", 0.0),
            data["label"] if isinstance(data.get("label"), str) and data["label"] else None,
            _point(data.get("position", data.get("pos", (data.get("x"), data.get("y"))))),
            **extras(data, ("dpid", "host")),
            compute_price=_optional(data, compute_price, "compute_price", f"node {node!r}"),
            tags=_tags(data.get(tags), f"node {node!r}"),
            resources=_resources(data, resources, f"node {node!r}"),
        )
        for node, data in graph.nodes(data=True)
    )
    links = tuple(
        Link(
            (str(a), str(b)),
            _value(data, price, "price", owner := f"edge {(a, b)!r}"),
            delay=_optional(data, delay, "delay", owner),
            capacity=_optional(data, link_capacity, "link_capacity", owner),
            used=_used(data, a, b) if is_ours else None,
            **extras(data, ("bandwidth",)),
        )
        for a, b, data in _edges(graph)
    )
    scenario = Scenario(
        Network(nodes, links),
        dict(functions or {}),
        tuple(map(_with_node_names, applications)),
        prices or Prices(),
    )
    check_scenario(scenario)
    return scenario


def to_graph(network: Network | Scenario, *, multigraph: bool = False) -> nx.Graph:
    """The network as a new undirected NetworkX graph, whose nodes are the node ids.

    Nodes have `capacity` and `used`, and `label`, `x`, `y`, `dpid`, `host`, `compute_price`, `tags`
    and `resources` where those are set.
    Edges have `price`, and `delay`, `bandwidth`, `capacity` and `used` where the link has
    them; `used` gives the rate that each end sends. `from_graph` reads all of them back.

    Of parallel links the graph has the one that streams take, and it has no link from a node to
    itself. With `multigraph=True` it is a MultiGraph of every link.
    """
    network = network.network if isinstance(network, Scenario) else network
    graph, plain = nx.MultiGraph() if multigraph else nx.Graph(), vars(Node(""))
    for node in network.nodes:
        stated = {key: value for key, value in vars(node).items() if value != plain[key]}
        stated.pop("id", None)
        stated |= {"resources": dict(node.resources)} if node.resources else {}
        # Two numbers, since GraphML has no pairs.
        stated |= zip("xy", stated.pop("position", ()), strict=False)
        graph.add_node(node.id, **{"capacity": node.capacity, "used": node.used} | stated)
    links = network.links
    if not multigraph:
        taken = {id(link): link for link in network.directions.values()}
        links = tuple(link for link in links if taken.pop(id(link), None))
        # In the order of each node's neighbours, by which searches break their ties.
        graph.add_edges_from((a, b) for a, others in network.neighbours.items() for b in others)
    for link in links:
        data = {key: value for key, value in vars(link).items() if value is not None}
        if link.used:
            data["used"] = dict(zip(link.ends, link.used, strict=True))
        graph.add_edge(*data.pop("ends"), **data)
    graph.graph[_LINK_ORDER] = json.dumps([link.ends for link in links])
    return graph


def _edges(graph: nx.Graph) -> Iterator[tuple[Any, Any, Mapping[str, Any]]]:
    """Those that `to_graph` made come first, in their old order and from their old first ends."""
    waiting: dict[frozenset[Any], deque[Any]] = defaultdict(deque)
    edges = list(graph.edges(data=True))
    for index, (a, b, _) in enumerate(edges):
        waiting[frozenset((a, b))].append(index)
    for a, b in json.loads(graph.graph.get(_LINK_ORDER, "[]")):
        if parallel := waiting.get(frozenset((a, b))):
            yield a, b, edges[parallel.popleft()][2]
    yield from (edges[index] for index in sorted(itertools.chain(*waiting.values())))


def _used(data: Mapping[str, Any], a: Any, b: Any) -> tuple[float, float] | None:
    if (used := data.get("used")) is None:
        return None
    if not isinstance(used, Mapping) or not used.keys() <= {a, b}:
        raise EdgebasinError(
            f"edge {(a, b)!r}: 'used' must give the rate that each end sends, as {{{a!r}: 5}}"
        )
    return used.get(a, 0.0), used.get(b, 0.0)


def _tags(value: Any, owner: str) -> tuple[str, ...]:
    if value is None or isinstance(value, str):
        return tuple(name.strip() for name in (value or "").split(",") if name.strip())
    if not isinstance(value, Iterable):
        raise EdgebasinError(f"{owner}: its tags must be a list of names, not {value!r}")
    return tuple(map(str, value))


def _resources(
    data: Mapping[str, Any], choice: str | Iterable[str] | None, owner: str
) -> dict[str, float]:
    if not isinstance(choice, str):
        return {name: _value(data, name, name, owner) for name in choice or () if name in data}
    amounts = data.get(choice, {})
    if not isinstance(amounts, Mapping):
        raise EdgebasinError(
            f"{owner}: {choice!r} holds no amounts by name; for one, say resources=[{choice!r}]"
        )
    return {name: _value(amounts, name, name, owner) for name in amounts}


def _point(value: Any) -> tuple[float, float] | None:
    """A position only serves pictures, so anything but two finite numbers is passed over."""
    try:
        x, y = map(float, value)
    except (TypeError, ValueError):
        return None
    return (x, y) if math.isfinite(x + y) and not isinstance(value, str) else None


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
