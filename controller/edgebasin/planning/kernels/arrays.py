"""The arrays that all kernels share.

A *stage* is the number of functions that a stream has passed. Kernels see a slice as a tree of
(node, stage) *vertices*: the edge to a vertex's parent either crosses a link at the same stage,
or runs the next function on the same node.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any

NONE = -1
SUM, AVG, MAX, MIN = range(4)
AGGREGATES = {"sum": SUM, "avg": AVG, "max": MAX, "min": MIN}


def record(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


CLOUDLET = record(
    capacity="f8",
    used="f8",
    free="f8",
    # x more MHz cost linear * x + weight * (exp(growth * x) - 1).
    linear="f8",
    weight="f8",
    growth="f8",
)
SOURCE = record(node="i8", rate="f8")
FUNCTION = record(
    demand="f8",
    throughput="f8",
    floor="f8",  # the least that an instance costs on any cloudlet
)
VERTEX = record(
    node="i4",
    stage="i4",
    parent="i4",
    source="i4",  # the index of the source that enters here, or NONE
    price="f8",  # of the link to the parent
    # Worked out by `settle`:
    rate="f8",
    load="f8",  # MHz of the function on the edge to the parent
    inputs="i4",
    top="i4",  # the root of this vertex's piece; 0 once it is attached to the destination
    # Worked out by `join_floors`:
    floor="f8",
    slope="f8",
    saving="f8",
    # Scratch:
    mark="i4",
    copy="i4",
)
ROUTE = record(  # one for each node: its cheapest path from one origin
    distance="f8",
    previous="i4",
    ranked="i4",  # not about this node: entry i is the i-th nearest node, or NONE
    tied="?",  # another path is as cheap
)
HEAP_ENTRY = record(key="f8", item="i8")


class Graph(NamedTuple):
    """Node v's links are those from first[v] up to first[v + 1]."""

    first: Array
    head: Array
    price: Array


class Job(NamedTuple):
    """One application."""

    sources: Array  # SOURCE
    chain: Array  # FUNCTION
    destination: int
    aggregate: int
    lowest_rate: float
    highest_rate: float
    fine: float  # what overloading a cloudlet costs: infinite, except during local search
    fine_unit: float  # the fine grows by itself with every so many MHz too much


class Tree(NamedTuple):
    """Vertex 0 is the destination at the last stage. Other vertices without parent are orphans."""

    vertices: Array  # VERTEX
    size: Array  # one number
    order: Array  # every vertex, children first
    load: Array  # MHz on each node
    extra: Array  # scratch for each node, all zero between calls
