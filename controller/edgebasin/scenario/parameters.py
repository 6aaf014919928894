"""What a random scenario is drawn from, and which values are allowed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from edgebasin.model.problem import (
    Aggregate,
    Scenario,
)
from edgebasin.model.schema import AGGREGATE
from edgebasin.networks.partial import Range, Ranges
from edgebasin.networks.read_options import Attribute, ReadOptions
from edgebasin.parsing import limits
from edgebasin.parsing.field_types import Field, Struct
from edgebasin.parsing.python_values import as_document
from edgebasin.parsing.scalar_types import AMOUNT, POSITIVE, Integer, Number, NumberRange
from edgebasin.scenario import schema, timelines
from edgebasin.support.errors import EdgebasinError, InputError, Problem
from edgebasin.support.messages import quote

_SHARE = Number(0, 1)
_MAX_STREAMS = limits.MAX_VALUES // 4  # so that what is generated can be loaded again


@dataclass(frozen=True)
class Parameters(timelines.Timing):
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
    # The limits, which the paper does not have. None leaves them out.
    delay: Range | Literal["distance"] | None = None
    link_capacity: Range | None = None
    ratio: Range | None = None
    function_delay: Range | None = None
    deadline: Range | None = None
    slack: Range | None = None  # instead of `deadline`: as a multiple of the least delay
    # How to read the network, if it is a file.
    format: str | None = None
    attributes: tuple[Attribute, ...] = ()
    neighbours: int | None = None
    # Unlike nodes, which the paper does not have either.
    compute_price: Range | None = None
    memory: Range | None = None
    function_memory: Range | None = None
    gpu_nodes: float = 0.0  # shares, like the next three
    gpu_functions: float = 0.0
    at_source: float = 0.0
    at_destination: float = 0.0
    clouds: int = 0
    cloud_price: float = 0.01
    cloud_delay: float = 20.0
    replies: Range | None = None
    value: Range | None = None
    value_per: str = "application"
    coordinates: str | None = None  # the unit of those in the network's file
    templates: str | None = None  # a scenario's file, whose applications are copied

    @property
    def ranges(self) -> Ranges:
        """The parameters that replace the network's own values."""
        return Ranges(**{key: getattr(self, key) for key in vars(Ranges())})

    @property
    def read_options(self) -> ReadOptions:
        """The parameters that say how to read the network's file."""
        return ReadOptions(self.format, self.attributes, self.neighbours, self.coordinates)


PARAMETER_FIELDS = {
    "network": Field(schema.PATH, "A generator, a TopoHub network or a file."),
    "templates": Field(schema.PATH, "A scenario whose applications are copied at random."),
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
    "delay": Field(schema.DELAY, "Each link's milliseconds, or 'distance'."),
    "link_capacity": Field(NumberRange(AMOUNT), "The most rate in each direction of a link."),
    "ratio": Field(NumberRange(POSITIVE), "What a function sends, over what it receives."),
    "function_delay": Field(NumberRange(AMOUNT), "Each function's milliseconds."),
    "deadline": Field(NumberRange(AMOUNT), "Each application's deadline, in milliseconds."),
    "slack": Field(NumberRange(POSITIVE), "Each deadline, over the application's least delay."),
    "compute_price": Field(NumberRange(AMOUNT), "Each node's own price of one MHz."),
    "memory": Field(NumberRange(AMOUNT), "The memory that each node has."),
    "function_memory": Field(NumberRange(AMOUNT), "The memory that an instance takes."),
    "gpu_nodes": Field(_SHARE, "The share of the nodes that have the tag gpu."),
    "gpu_functions": Field(_SHARE, "The share of the functions that require the tag gpu."),
    "at_source": Field(_SHARE, "The share of the functions that run at the sources."),
    "at_destination": Field(_SHARE, "The share of the functions that run at the destination."),
    "clouds": Field(Integer(0, 100), "How many clouds to add."),
    "cloud_price": Field(AMOUNT, "The price of one MHz in a cloud."),
    "cloud_delay": Field(AMOUNT, "The milliseconds of a cloud's link."),
    "replies": Field(NumberRange(AMOUNT), "Each application's replies, over its rate."),
    "value": Field(NumberRange(POSITIVE), "What admitting each application earns."),
    "value_per": Field(timelines.VALUE_UNIT, "What `value` is the price of."),
    **timelines.TIMING_FIELDS,
    **schema.READ_FIELDS,
}
_ARGUMENTS = Struct({key: each for key, each in PARAMETER_FIELDS.items() if key != "network"})
_FOR_COPIES = {"applications", "value", "value_per", "deadline", "slack", *timelines.TIMING_FIELDS}
FROM_TEMPLATES = (
    "cannot be combined with templates, whose file gives the network, the functions and what each"
    " application asks for. Only the applications' number, times, values and deadlines can be set"
)


def ruled_out_by_templates(stated: Iterable[str]) -> list[str]:
    """Those of the stated parameters that would have no effect, if `templates` is among them."""
    keys = list(stated)
    return [key for key in keys if "templates" in keys and key not in {"templates", *_FOR_COPIES}]


def read_parameters(network: str | Path, values: Mapping[str, object]) -> Parameters:
    """Check the values by the same rules as the keys of an experiment. Raises InputError."""
    checked = _ARGUMENTS.parse(as_document(values))
    if clashes := ruled_out_by_templates(checked):
        raise InputError(Problem(key, FROM_TEMPLATES) for key in clashes)
    if "templates" in checked and str(network) != Parameters.network:
        raise EdgebasinError(
            f"the templates' file gives the network; leave out {quote(str(network))}"
        )
    return Parameters(str(network), **checked)


def check_size(parameters: Parameters, templates: Scenario | None = None) -> None:
    """Refuse parameters from which any seed could draw a scenario beyond the limits."""
    counts = [len(e.sources) for e in templates.applications] if templates else parameters.sources
    if parameters.applications * max(counts) > _MAX_STREAMS:
        raise EdgebasinError(f"that could make more than the limit of {_MAX_STREAMS:,} sources")
    timelines.check_timing(parameters)
    if parameters.value_per.endswith("second") and not parameters.holding_time:
        raise EdgebasinError("a value_per second needs arrival_rate and holding_time")
    if parameters.deadline and parameters.slack:
        raise EdgebasinError("deadline and slack both set the deadlines; give only one")
    if parameters.replies and parameters.aggregate not in (None, "sum"):
        raise EdgebasinError("replies need transparent slices, whose aggregate must be sum")
    if parameters.at_source + parameters.at_destination > 1:
        raise EdgebasinError("at_source and at_destination are shares that add up to more than 1")
    peak = parameters.sources[1] * parameters.rate[1] * (1 + max(parameters.replies or (0,)))
    ratio, growths = max(parameters.ratio or (1.0,)), max(parameters.chain[1] - 1, 0)
    if ratio > 1 and math.log(peak) + (growths + 1) * math.log(ratio) > math.log(limits.MAX_NUMBER):
        raise EdgebasinError(f"at this ratio a rate could pass the limit of {limits.MAX_NUMBER:g}")
    if peak * max(ratio, 1.0) ** growths > limits.MAX_INSTANCES * parameters.throughput[0]:
        raise EdgebasinError(
            f"at these rates a function could need more than the limit of"
            f" {limits.MAX_INSTANCES:,} instances; lower the rate or raise the throughput"
        )
