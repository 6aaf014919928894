"""Random scenarios with the parameters of Li et al., section 8.1."""

import random
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from edgebasin.errors import EdgebasinError
from edgebasin.model.connectivity import components
from edgebasin.model.problem import Aggregate, Application, Function, Network, Prices, Scenario
from edgebasin.model.schema import AGGREGATE
from edgebasin.networks.partial import PartialNetwork, Range, Ranges, draw
from edgebasin.parsing import limits
from edgebasin.parsing.field_types import Field
from edgebasin.parsing.scalar_types import AMOUNT, POSITIVE, Integer, Number, NumberRange
from edgebasin.scenario import schema
from edgebasin.scenario.network_sources import find

PAPER_CAPACITY = (30_000.0, 60_000.0)
PAPER_PRICE = (0.05, 0.4)
_MAX_STREAMS = limits.MAX_VALUES // 4  # so that what is generated can be loaded again


@dataclass(frozen=True)
class Parameters:
    """What a scenario is drawn from. A pair is a uniform range; the defaults are the paper's."""

    network: str = "random:100"
    degree: float | None = None
    capacity: Range | None = None  # None: as the network's file states, else the paper's range
    busy: Range | None = None
    price: Range | None = None  # None: as for capacity
    applications: int = 1
    sources: tuple[int, int] = (4, 8)
    rate: Range = (2.0, 10.0)
    chain: tuple[int, int] = (3, 7)
    chains: int = 20
    functions: int = 10
    demand: Range = (20.0, 100.0)
    throughput: Range = (30.0, 80.0)
    aggregate: Aggregate | None = None  # None: one of the four, at random
    compute: float = 0.1
    balance: float = 2000.0


PARAMETER_FIELDS = {
    "network": Field(schema.PATH, "A generator, a TopoHub network or a file."),
    "degree": Field(schema.DEGREE, "The mean degree of a random network."),
    "capacity": Field(NumberRange(AMOUNT), "Each cloudlet's MHz."),
    "busy": Field(NumberRange(Number(0, 1)), "The share of each cloudlet that is taken already."),
    "price": Field(NumberRange(AMOUNT), "Each link's price."),
    "applications": Field(Integer(0, limits.MAX_APPLICATIONS), "How many applications."),
    "sources": Field(NumberRange(Integer(1, limits.MAX_SOURCES)), "Sources of each application."),
    "rate": Field(NumberRange(POSITIVE), "Each source's rate."),
    "chain": Field(NumberRange(Integer(0, limits.MAX_CHAIN)), "Each chain's length."),
    "chains": Field(Integer(1, limits.MAX_APPLICATIONS), "How many different chains."),
    "functions": Field(Integer(1, limits.MAX_FUNCTIONS), "How many kinds of VNF."),
    "demand": Field(NumberRange(AMOUNT), "The MHz of an instance."),
    "throughput": Field(NumberRange(POSITIVE), "The rate that an instance handles."),
    "aggregate": Field(AGGREGATE, "One aggregate for every application."),
    "compute": Field(AMOUNT, "The price of one MHz."),
    "balance": Field(AMOUNT, "The weight of the load-balancing cost."),
}


def generate_scenario(
    parameters: Parameters | None = None, seed: int = 0, folder: Path = Path()
) -> Scenario:
    """The scenario for these parameters and this seed, always the same one.

    Each part has a random stream of its own, so a sweep over one parameter varies that alone.
    Applications are placed in the network's largest component.
    """
    parameters = parameters or Parameters()
    check_size(parameters)
    partial = find(parameters.network, folder, seed, parameters.degree)
    network = _priced(partial, parameters, seed)
    generator = random.Random(f"functions {seed}")
    functions = {
        f"f{index + 1}": Function(
            draw(generator, parameters.demand, 3), draw(generator, parameters.throughput, 3)
        )
        for index in range(parameters.functions)
    }
    chains = [_chain(list(functions), parameters, f"{seed} {i}") for i in range(parameters.chains)]
    nodes = sorted(components(network)[0])
    applications = tuple(
        _application(f"app{index + 1}", nodes, chains, parameters, seed)
        for index in range(parameters.applications)
    )
    return Scenario(
        network, functions, applications, Prices(parameters.compute, parameters.balance)
    )


def _priced(partial: PartialNetwork, parameters: Parameters, seed: int) -> Network:
    partial.forget(Ranges(parameters.capacity, parameters.busy, parameters.price))
    capacity, price = parameters.capacity or PAPER_CAPACITY, parameters.price or PAPER_PRICE
    return partial.fill(Ranges(capacity, parameters.busy, price), seed)


def _chain(functions: list[str], parameters: Parameters, seed: str) -> tuple[str, ...]:
    """Functions repeat only in a chain that is longer than there are functions."""
    generator = random.Random(f"chain {seed}")
    order = generator.sample(functions, min(len(functions), limits.MAX_CHAIN))
    return tuple(order[index % len(order)] for index in range(generator.randint(*parameters.chain)))


def _application(
    name: str, nodes: list[str], chains: list[tuple[str, ...]], parameters: Parameters, seed: int
) -> Application:
    generator = random.Random(f"{name} {seed}")
    chain, aggregate = generator.choice(chains), generator.choice(get_args(Aggregate))
    destination = generator.choice(nodes)
    count = random.Random(f"{name} sources {seed}").randint(*parameters.sources)
    sources: dict[str, float] = {}
    while len(sources) < max(1, min(count, len(nodes) - 1)):
        node = generator.choice(nodes)
        if node not in sources and (node != destination or len(nodes) == 1):
            sources[node] = draw(generator, parameters.rate, 3)
    return Application(name, destination, sources, chain, parameters.aggregate or aggregate)


def check_size(parameters: Parameters) -> None:
    """Refuse parameters from which any seed could draw a scenario beyond the limits."""
    if parameters.applications * parameters.sources[1] > _MAX_STREAMS:
        raise EdgebasinError(f"that could make more than the limit of {_MAX_STREAMS:,} sources")
    if parameters.sources[1] * parameters.rate[1] > limits.MAX_INSTANCES * parameters.throughput[0]:
        raise EdgebasinError(
            f"at these rates a function could need more than the limit of"
            f" {limits.MAX_INSTANCES:,} instances; lower the rate or raise the throughput"
        )
