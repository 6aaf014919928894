"""The arrays that all kernels share.

A *layer* is the number of functions that a stream has passed. Kernels see a slice as a tree of
(node, layer) *vertices*: the edge to a vertex's parent either crosses a link at the same layer,
or runs the next function on the same node.

Functions change a stream's rate by the same factor whatever is merged into it, so kernels keep each
*rate* as the sources sent it. A link carries that rate times the layer's *gain*, which is the
product of the ratios so far. A function's throughput is divided by the gain beforehand. Replies are
part of every gain, so prices and instances count them; only `limits` tells the directions apart.

`cloudlets` has a row for each node's MHz, and then as many rows again for each named resource, such
as memory. Those are shared, priced and overloaded just like MHz, but have no balance cost.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from edgebasin.planning.jit import compiler

Array: TypeAlias = NDArray[Any]
Struct: TypeAlias = Any  # one element of an array of a `struct` type

NONE = -1
SUM, AVG, MAX, MIN = range(4)
AGGREGATES = {"sum": SUM, "avg": AVG, "max": MAX, "min": MIN}


def struct(**fields: str) -> np.dtype[np.void]:
    """A NumPy structured type whose fields kernels use as attributes, compiled or not."""
    plain = np.dtype(list(fields.items()), align=True)
    if compiler.JIT_ENABLED:
        return plain
    element = type("Struct", (np.void,), {name: _attribute(name) for name in fields})
    return np.dtype((element, plain))


def _attribute(name: str) -> property:
    def read(element: Struct) -> Any:
        value = element[name]
        return np.int64(value) if isinstance(value, np.integer) else value  # as Numba computes

    return property(read, lambda element, value: element.__setitem__(name, value))


CLOUDLET = struct(
    capacity="f8",
    used="f8",
    free="f8",
    # x more MHz cost linear * x + weight * (exp(growth * x) - 1).
    linear="f8",
    weight="f8",
    growth="f8",
    scale="f8",  # how much of it counts like one MHz, in penalties
)
LINK = struct(  # one direction of a link
    free="f8",  # the rate that still fits; infinite without a capacity
    delay="f8",
    back="i8",  # the other direction
)
SOURCE = struct(node="i8", rate="f8")
FUNCTION = struct(
    demand="f8",
    throughput="f8",  # over the gain of the layer that it receives
    least_cost="f8",  # of one instance, on the cheapest cloudlet
)
VERTEX = struct(  # in this order it needs no padding, and takes 128 bytes
    node="i4",
    layer="i4",
    parent="i4",
    source="i4",  # the index of the source that enters here, or NONE
    link="i4",  # the one to the parent, or NONE
    # Worked out by `evaluate`:
    inputs="i4",
    price="f8",  # of that link, times the gain
    rate="f8",
    load="f8",  # MHz of the function on the edge to the parent
    sent="f8",  # what its link carries in both directions: the rate times the gain
    delay_below="f8",  # of the links from the slowest source to here; only with limits
    delay_above="f8",  # of the links from here to `top`; only with limits
    top="i4",  # the root of this vertex's piece; 0 once it is attached to the destination
    # Scratch, each valid only within the step that is named:
    next_here="i4",  # insertion: the next attached vertex on this node and layer, or NONE
    pending_children="i4",  # `evaluate`: children not yet evaluated; NONE once this one is
    fate="i4",  # ruin: KEEP, DETACH or REMOVE
    kept_inputs="i4",  # ruin: the inputs that survive
    copy_index="i4",  # copying a tree: this vertex's index in the copy, or NONE
    reroot_cost="f8",  # insertion: a guess at the cost of making this the orphan's top
    # Worked out by `bound_join_costs`, for a stream that would join here:
    lower_bound="f8",  # on what the way to the root costs more
    slope="f8",  # avg only: what a unit more of rate costs from here to the root
    saving="f8",  # avg only: the most that smaller functions on that way can save
)
ROUTE = struct(  # one for each node: its cheapest path from one origin
    distance="f8",
    previous="i4",
    ranked="i4",  # not about this node: entry i is the i-th nearest node, or NONE
    tied="?",  # another path is as cheap
)
HEAP_ENTRY = struct(key="f8", item="i8")


class Graph(NamedTuple):
    """Node v's links are those from first[v] up to first[v + 1]. Each leads one way."""

    first: Array
    head: Array
    price: Array  # the two directions may differ
    links: Array  # LINK


class App(NamedTuple):
    """One application, with nodes as indices and its chain as numbers."""

    sources: Array  # SOURCE
    chain: Array  # FUNCTION
    destination: int
    aggregate: int
    lowest_rate: float
    highest_rate: float
    penalty: float  # what an overload costs: infinite, except during local search
    penalty_unit: float  # each so many MHz of overload cost the penalty once more
    gains: Array  # for each layer
    least_gain: float
    limited: bool  # whether `limits` has anything to enforce
    restricted: bool  # whether more than free MHz decides where a function runs; implies `limited`
    hosts: Array  # [layer, node]: the function may run there; read it through `cost.step_cost`
    needs: Array  # [layer, named resource]: what one instance takes; no columns if it takes none
    at_source: int  # streams cross no link before this layer
    reply_share: float  # the part of what a link carries that goes the other way
    delay_budget: float  # the deadline less the functions' delays, which every source meets alike
    delay_to_go: Array  # [layer, node]: see `limits.fill_delay_to_go`


class Tree(NamedTuple):
    """Vertex 0 is the destination at the last layer. Other vertices without parent are orphans."""

    vertices: Array  # VERTEX
    size: Array  # one number
    order: Array  # every vertex, children first
    load: Array  # on each row of the cloudlets
    link_load: Array  # the rate on each link, replies included; only with limits
    extra: Array  # scratch like `load`, all zero between calls
