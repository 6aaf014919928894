"""What the exact search stores: labels, and the resource vectors that they carry.

A *label* is a partly built tree that has merged a subset of the sources on a node in a layer. Its
*resource vector* lists its load on each critical resource, as a linked list whose tail it shares
with the label that it extends. The *resources* are numbered: the cloudlets' rows, then the links.
`moves` makes and compares labels.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from edgebasin.planning.jit.compiler import inline, routine
from edgebasin.planning.kernels.arrays import (
    NONE,
    App,
    Array,
    Graph,
    struct,
)
from edgebasin.planning.kernels.cost import load_cost
from edgebasin.planning.kernels.limits import free_rate

_ENTRY_WORK = 4  # storing an entry, against 1 for looking at a label

MOST_FUNCTIONS = 2**15 - 1  # what `layer` can count

LABEL = struct(  # 64 bytes, or one cache line: a long search mostly waits for memory
    cost="f8",
    rate="f8",
    delay="f8",  # of the links from its slowest source; 0 without a deadline
    hosts="i8",  # a bit for each index in `resources`, modulo 64: it settles most comparisons
    node="i4",
    subset="u2",
    layer="i2",
    inputs="i1",  # streams merged by the open step: all for avg, up to 2 for sum, else 1
    ran="?",  # it has just run functions, so more of them here belong to that same step
    dominated="?",
    origin="i4",  # the label that this one extends; NONE for a source
    partner="i4",  # the second label of a merge
    resources="i4",  # the first entry of its resource vector, or NONE
    next_in_bucket="i4",
    next_permanent="i4",
)
RESOURCE_ENTRY = struct(load="f8", index="i4", rest="i4")
STATE = struct(
    cutoff="f8",  # only cheaper trees are of interest
    labels="i8",
    resource_entries="i8",
    queued="i8",
    work="i8",
    best="i8",  # the cheapest finished label
    proving="?",  # compare resource vectors too; without that the search is a heuristic
    full="?",
)


class Search(NamedTuple):
    """Label 0 is the candidate, where a new label is written before it is inserted."""

    state: Array  # one STATE
    labels: Array
    resource_entries: Array
    heap: Array
    buckets: Array  # a hash table of labels, by subset, node and layer
    permanent: Array  # [layer, node, has merged several inputs]: its last permanent label
    critical: Array  # for each resource: labels track their load on it


@inline
def load_on(resource_entries: Array, entry: int, resource: int) -> float:
    """The load on `resource` in the resource vector that starts at `entry`."""
    load = 0.0
    while entry != NONE:
        if resource_entries[entry].index == resource:
            load += resource_entries[entry].load
        entry = resource_entries[entry].rest
    return load


@routine
def is_lighter(resource_entries: Array, light: int, heavy: int) -> bool:
    """Whether resource vector `light` has no more load than `heavy` on any resource."""
    entry = light
    while entry != NONE:
        resource = resource_entries[entry].index
        if load_on(resource_entries, light, resource) > load_on(resource_entries, heavy, resource):
            return False
        entry = resource_entries[entry].rest
    return True


@inline
def _add_entry(search: Search, resource: int, load: float) -> float:
    """Add to the candidate's resources; return what was there, or infinity if the array is full."""
    state, candidate = search.state[0], search.labels[0]
    if state.resource_entries == len(search.resource_entries):
        state.full = True
        return inf
    before = load_on(search.resource_entries, candidate.resources, resource)
    entry = search.resource_entries[state.resource_entries]
    entry.index = resource
    entry.load = load
    entry.rest = candidate.resources
    candidate.resources = state.resource_entries
    candidate.hosts |= np.int64(load > 0) << (resource & 63)
    state.resource_entries += 1
    state.work += _ENTRY_WORK
    return before


@routine
def add_load(cloudlets: Array, search: Search, row: int, load: float) -> float:
    """Add a load to the candidate's resources; return its cost on top of what is there."""
    before = _add_entry(search, row, load)
    if before == inf:
        return inf
    return load_cost(cloudlets[row], before + load) - load_cost(cloudlets[row], before)


@inline
def link_resource(graph: Graph, search: Search, link: int) -> int:
    """A link's number among the resources."""
    return len(search.critical) - len(graph.head) + link


@routine
def add_link_load(graph: Graph, app: App, search: Search, link: int, load: float) -> bool:
    """Add a crossing to the candidate's resources; return whether it fits beside the others."""
    before = _add_entry(search, link_resource(graph, search, link), load)
    return before < inf and before + load <= free_rate(graph, app, link)
