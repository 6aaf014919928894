"""Best-first search over partly built trees, guided by `floors`.

A label is a tree that has merged a subset of the sources on a node at a stage. It can cross a
link, run the next functions, or merge with another label there. Labels are taken in the order of
cost plus floor, so the first key in the heap is at all times a proven lower bound.

Two steps on one cloudlet are priced each as if alone, which can only lower the cost, unless the
cloudlet is *watched*: a label's *footprint* lists its loads on those.
"""

from math import inf
from typing import NamedTuple

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import (
    AVG,
    NONE,
    SUM,
    Array,
    Graph,
    Job,
    Record,
    Tree,
    record,
)
from edgebasin.planning.kernels.cost import combine, function_load, instance_count, load_cost
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.lower_bounds import Floors, floor_from
from edgebasin.planning.kernels.paths import link_price
from edgebasin.planning.kernels.trees import add_vertex, plant

FINISHED, PAUSED, FULL = range(3)
_LABEL_WORK = 16  # storing a label, against 1 for looking at one
_FOOTPRINT_WORK = 4  # comparing two footprints

LABEL = record(
    cost="f8",
    rate="f8",
    hosts="i8",  # a bit for each node of the footprint, modulo 64: it settles most comparisons
    subset="i4",
    node="i4",
    stage="i4",
    inputs="i4",  # streams merged by the open step: all for avg, up to 2 for sum, else 1
    origin="i4",  # the label that this one extends; NONE for a source
    partner="i4",  # the second label of a merge
    footprint="i4",
    next_in_bucket="i4",
    next_taken="i4",
    ran="?",  # it has just run functions, so more of them here belong to that same step
    beaten="?",
)
FOOTPRINT = record(load="f8", node="i4", rest="i4")
STATE = record(
    cutoff="f8",  # only cheaper trees are of interest
    labels="i8",
    footprints="i8",
    queued="i8",
    work="i8",
    best="i8",  # the cheapest finished label
    strict="?",  # compare footprints too; without that the search is a heuristic
    full="?",
)


class Search(NamedTuple):
    """Label 0 is the draft, where a new label is written before it is offered."""

    state: Array  # one STATE
    labels: Array
    footprints: Array
    heap: Array
    buckets: Array  # a hash table of labels, by subset, node and stage
    taken: Array  # [stage, node, has merged several inputs]: the last label taken there
    watched: Array


@inline
def _bucket(search: Search, label: Record) -> int:
    mixed = (label.subset * 0x9E3779B1 + label.node * 0x85EBCA6B + label.stage * 0xC2B2AE35) >> 9
    return int(mixed & (len(search.buckets) - 1))


@inline
def _load_on(footprints: Array, entry: int, node: int) -> float:
    load = 0.0
    while entry != NONE:
        if footprints[entry].node == node:
            load += footprints[entry].load
        entry = footprints[entry].rest
    return load


@routine
def _is_lighter(footprints: Array, light: int, heavy: int) -> bool:
    entry = light
    while entry != NONE:
        node = footprints[entry].node
        if _load_on(footprints, light, node) > _load_on(footprints, heavy, node):
            return False
        entry = footprints[entry].rest
    return True


@inline
def _beats(search: Search, label: Record, other: Record) -> bool:
    """Whether `label` can do all that `other` can, in the same place, for no more."""
    if label.cost > other.cost or label.rate > other.rate or label.ran > other.ran:
        return False
    if label.footprint == other.footprint or not search.state[0].strict:
        return True
    if label.hosts & ~other.hosts:
        return False
    search.state[0].work += _FOOTPRINT_WORK
    return _is_lighter(search.footprints, label.footprint, other.footprint)


@inline
def _floor(job: Job, floors: Floors, label: Record) -> float:
    if label.subset != len(floors.rates) - 1:
        return floor_from(floors, label.subset, label.stage, label.node)
    floor: float = floors.trunk[label.stage, label.node]
    if job.aggregate == AVG:
        floor += (label.rate - floors.link_rates[-1]) * floors.routes[label.node].distance
        for function in job.chain[label.stage :]:
            more = instance_count(function, label.rate) - instance_count(function, floors.rates[-1])
            floor += more * function.floor if more > 0 else 0.0
    return floor


@inline
def _offer(job: Job, floors: Floors, search: Search) -> bool:
    """Keep the draft, unless it is hopeless or beaten."""
    state, labels, draft = search.state[0], search.labels, search.labels[0]
    key = draft.cost + _floor(job, floors, draft)
    if not key < state.cutoff:
        return False
    if state.labels == len(labels):
        state.full = True
        return False
    bucket = _bucket(search, draft)
    index, before = search.buckets[bucket], NONE
    while index != NONE:
        rival = labels[index]
        state.work += 1
        if (
            rival.subset == draft.subset
            and rival.node == draft.node
            and rival.stage == draft.stage
            and rival.inputs == draft.inputs
        ):
            if _beats(search, rival, draft):
                return False
            rival.beaten = _beats(search, draft, rival)
        if not rival.beaten:
            before = index
        elif before == NONE:
            search.buckets[bucket] = rival.next_in_bucket
        else:
            labels[before].next_in_bucket = rival.next_in_bucket
        index = rival.next_in_bucket
    draft.next_in_bucket = search.buckets[bucket]
    search.buckets[bucket] = state.labels
    labels[state.labels] = draft
    complete = draft.subset == len(floors.rates) - 1 and draft.stage == len(job.chain)
    if complete and draft.node == job.destination:
        state.best = state.labels
        state.cutoff = draft.cost
    else:
        state.queued = push(search.heap, state.queued, key, state.labels)
    state.labels += 1
    state.work += _LABEL_WORK
    return True


@routine
def _stack(cloudlets: Array, search: Search, node: int, load: float) -> float:
    """Add a load to the draft's footprint, and return its cost on top of what is there."""
    state, draft = search.state[0], search.labels[0]
    if state.footprints == len(search.footprints):
        state.full = True
        return inf
    before = _load_on(search.footprints, draft.footprint, node)
    entry = search.footprints[state.footprints]
    entry.node = node
    entry.load = load
    entry.rest = draft.footprint
    draft.footprint = state.footprints
    draft.hosts |= (load > 0) << (node & 63)
    state.footprints += 1
    state.work += 4
    return load_cost(cloudlets[node], before + load) - load_cost(cloudlets[node], before)


@inline
def _draft_from(search: Search, index: int) -> Record:
    search.labels[0] = search.labels[index]
    draft = search.labels[0]
    draft.origin = index
    draft.partner = NONE
    draft.inputs = 1
    draft.ran = draft.beaten = False
    return draft


@inline
def _cross_links(graph: Graph, job: Job, floors: Floors, search: Search, index: int) -> None:
    label, draft = search.labels[index], _draft_from(search, index)
    for link in range(graph.first[label.node], graph.first[label.node + 1]):
        draft.node = graph.head[link]
        draft.cost = label.cost + label.rate * graph.price[link]
        _offer(job, floors, search)
    search.state[0].work += graph.first[label.node + 1] - graph.first[label.node]


@inline
def _run_functions(cloudlets: Array, job: Job, floors: Floors, search: Search, index: int) -> None:
    state, label, load = search.state[0], search.labels[index], 0.0
    for stage in range(label.stage, len(job.chain)):
        load += function_load(job.chain[stage], label.rate)
        if load > cloudlets[label.node].free:
            return
        draft, footprints = _draft_from(search, index), state.footprints
        draft.stage = stage + 1
        draft.ran = True
        if search.watched[label.node]:
            draft.cost += _stack(cloudlets, search, label.node, load)
        else:
            draft.cost += load_cost(cloudlets[label.node], load)
        if not _offer(job, floors, search):
            state.footprints = footprints


@inline
def _merge(cloudlets: Array, job: Job, floors: Floors, search: Search, index: int) -> None:
    """Merge with the labels taken here before. Where inputs count, they come one at a time."""
    state, label = search.state[0], search.labels[index]
    for several in range(2 if label.inputs == 1 else 1):
        following = search.taken[label.stage, label.node, several]
        while following != NONE:
            partner_index, partner = following, search.labels[following]
            following = partner.next_taken
            state.work += 1
            if partner.subset & label.subset or partner.beaten:
                continue
            draft, footprints = _draft_from(search, index), state.footprints
            draft.partner = partner_index
            draft.subset |= partner.subset
            draft.cost += partner.cost
            draft.rate = floors.rates[draft.subset]
            if job.aggregate == AVG:
                draft.inputs = label.inputs + partner.inputs
                total = combine(AVG, label.rate * label.inputs, partner.rate * partner.inputs)
                draft.rate = total / draft.inputs
            elif job.aggregate == SUM:
                draft.inputs = 2
            entry = partner.footprint
            while entry != NONE and draft.cost < inf:
                step = search.footprints[entry]
                entry, cloudlet = step.rest, cloudlets[step.node]
                before = _load_on(search.footprints, entry, step.node)
                paid = load_cost(cloudlet, before + step.load) - load_cost(cloudlet, before)
                draft.cost += _stack(cloudlets, search, step.node, step.load) - paid
            if not _offer(job, floors, search):
                state.footprints = footprints


@kernel
def start_search(job: Job, search: Search, cutoff: float, strict: bool) -> None:
    state = search.state[0]
    state.cutoff = cutoff
    state.strict = strict
    state.labels = 1
    state.footprints = state.queued = state.work = 0
    state.best = NONE
    for source in range(len(job.sources)):
        label = search.labels[state.labels]
        label.cost = 0.0
        label.rate = job.sources[source].rate
        label.subset = 1 << source
        label.node = job.sources[source].node
        label.stage = label.hosts = 0
        label.inputs = 1
        label.origin = label.partner = label.footprint = NONE
        label.ran = label.beaten = False
        state.queued = push(search.heap, state.queued, 0.0, state.labels)
        state.labels += 1


@kernel
def index_labels(search: Search) -> None:
    """Build the hash table anew."""
    for bucket in range(len(search.buckets)):
        search.buckets[bucket] = NONE
    for index in range(1, search.state[0].labels):
        label = search.labels[index]
        if not label.beaten:
            label.next_in_bucket = search.buckets[_bucket(search, label)]
            search.buckets[_bucket(search, label)] = index
    search.state[0].full = False


@kernel
def continue_search(
    graph: Graph, cloudlets: Array, job: Job, floors: Floors, search: Search, work_limit: int
) -> int:
    """Search until nothing is below the cutoff, the work limit is reached, or an array is full."""
    state, heap = search.state[0], search.heap
    while state.queued and heap[0].key < state.cutoff:
        if state.work >= work_limit:
            return PAUSED
        key, index = heap[0].key, heap[0].item
        state.queued = pop(heap, state.queued)
        label = search.labels[index]
        if label.beaten:
            continue
        # Merging saves sum no transfer, so it merges only where it runs a function, or at the end.
        if job.aggregate != SUM or label.inputs == 1:
            _cross_links(graph, job, floors, search, index)
        if not label.ran:
            _run_functions(cloudlets, job, floors, search, index)
        if label.subset != len(floors.rates) - 1:
            _merge(cloudlets, job, floors, search, index)
        if state.full:
            state.queued = push(heap, state.queued, key, index)
            return FULL
        if label.subset != len(floors.rates) - 1:
            several = 1 if label.inputs > 1 else 0
            label.next_taken = search.taken[label.stage, label.node, several]
            search.taken[label.stage, label.node, several] = index
    return FINISHED


@inline
def _add_link(graph: Graph, job: Job, tree: Tree, parent: int, node: int) -> int:
    """Streams of sum that travel side by side share their vertices, which costs the same."""
    above = tree.vertices[parent]
    if job.aggregate == SUM:
        for index in range(parent + 1, tree.size[0]):
            if tree.vertices[index].parent == parent and tree.vertices[index].node == node:
                return index
    return add_vertex(tree, node, above.stage, parent, link_price(graph, above.node, node))


@kernel
def build_best(graph: Graph, job: Job, search: Search, tree: Tree, steps_on: Array) -> bool:
    """Turn the best label into a tree, and count its working steps on each node.

    False if the tree's array is too small.
    """
    pending = tree.order  # pairs of a label and its vertex
    pending[0], pending[1], size = search.state[0].best, plant(tree, job), 2
    while size:
        size -= 2
        label, at = search.labels[pending[size]], pending[size + 1]
        if label.origin == NONE:
            tree.vertices[at].source = pending[size] - 1
            continue
        if tree.size[0] + len(job.chain) >= len(tree.vertices):
            return False
        origin = search.labels[label.origin]
        if label.partner != NONE:
            pending[size], pending[size + 1] = label.partner, at
            size += 2
        elif label.ran:
            steps_on[label.node] += 1
            for stage in range(label.stage - 1, origin.stage - 1, -1):
                at = add_vertex(tree, label.node, stage, at, 0.0)
        else:
            at = _add_link(graph, job, tree, at, origin.node)
        pending[size], pending[size + 1] = label.origin, at
        size += 2
    return True
