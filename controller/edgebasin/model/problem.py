"""The provisioning problem: a network of cloudlets, network functions and applications."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

Aggregate = Literal["sum", "avg", "max", "min"]
Option = str | int | float | bool

DEFAULT_CAPACITY = 45_000.0
DEFAULT_LINK_PRICE = 0.2
PLACEHOLDER = "placeholder"


@dataclass(frozen=True)
class Node:
    """A switch and the cloudlet beside it. With capacity 0 it runs no functions."""

    id: str
    capacity: float = DEFAULT_CAPACITY  # MHz
    used: float = 0.0  # MHz that others have taken already
    label: str | None = None  # a name to show, which need not be unique
    position: tuple[float, float] | None = None  # (x, y), or (longitude, latitude)
    dpid: int | None = None  # the switch's datapath id; see Network.dpids
    host: bool = True  # False: the emulation attaches no host to this switch


@dataclass(frozen=True)
class Link:
    """An undirected link. Only the emulation reads its delay and bandwidth."""

    ends: tuple[str, str]
    price: float = DEFAULT_LINK_PRICE  # per unit of rate
    delay: float | None = None  # ms
    bandwidth: float | None = None  # Mbit/s


@dataclass(frozen=True)
class Network:
    nodes: tuple[Node, ...] = ()
    links: tuple[Link, ...] = ()

    @cached_property
    def by_id(self) -> Mapping[str, Node]:
        return {node.id: node for node in self.nodes}

    @cached_property
    def neighbours(self) -> Mapping[str, Mapping[str, float]]:
        """For each node, the price of its cheapest link to each neighbour."""
        prices: dict[str, dict[str, float]] = {node.id: {} for node in self.nodes}
        for link in self.links:
            a, b = link.ends
            if a != b:
                prices[a][b] = prices[b][a] = min(link.price, prices[a].get(b, link.price))
        return prices

    @cached_property
    def dpids(self) -> Mapping[str, int]:
        """Each node's datapath id: the one it states, else the lowest free one, in node order."""
        stated = {node.dpid for node in self.nodes}
        free = (dpid for dpid in range(1, 2 * len(self.nodes) + 1) if dpid not in stated)
        return {node.id: node.dpid or next(free) for node in self.nodes}


@dataclass(frozen=True)
class Function:
    """A kind of VNF."""

    demand: float  # MHz an instance
    throughput: float  # rate an instance
    program: str = PLACEHOLDER  # its name in the cloudlets' catalogue
    options: Mapping[str, Option] = field(default_factory=dict)  # handed to the program


@dataclass(frozen=True)
class Application:
    """Streams that must each pass `chain`, in order, on their way to `destination`."""

    name: str
    destination: str
    sources: Mapping[str, float]  # node: rate
    chain: tuple[str, ...] = ()
    aggregate: Aggregate = "sum"
    port: int | None = None  # the sink's UDP port; the controller picks one if None


@dataclass(frozen=True)
class Prices:
    compute: float = 0.1  # per MHz
    balance: float = 2000.0  # the weight of the load-balancing cost


@dataclass(frozen=True)
class Program:
    """A user's own VNF program, for the catalogue of the emulated cloudlets."""

    command: tuple[str, ...]
    directory: str = "."  # where it runs
    drops: bool = False  # it discards datagrams on purpose


@dataclass(frozen=True)
class Scenario:
    network: Network = field(default_factory=Network)
    functions: Mapping[str, Function] = field(default_factory=dict)
    applications: tuple[Application, ...] = ()
    prices: Prices = field(default_factory=Prices)
    catalogue: Mapping[str, Program] = field(default_factory=dict)
    scale: float | None = None  # packets a second for each unit of rate
