"""The exact search: label setting with dominance, in A* order.

Labels leave the heap in the order of cost plus a lower bound on their cost-to-go, so the first key
in the heap is at all times a proven lower bound on the optimum. A label that leaves becomes
*permanent*: it is extended by each of the `moves`, and later labels may merge with it.
"""

from edgebasin.planning.jit.compiler import inline, kernel
from edgebasin.planning.kernels.arrays import (
    AVG,
    NONE,
    SUM,
    App,
    Array,
    Graph,
    Struct,
    Tree,
)
from edgebasin.planning.kernels.cost import function_load, instance_count
from edgebasin.planning.kernels.heap import pop, push
from edgebasin.planning.kernels.labels import Search
from edgebasin.planning.kernels.lower_bounds import BoundTables, subset_cost_to_go
from edgebasin.planning.kernels.moves import (
    cross_link,
    dominates,
    may_cross_links,
    merge,
    run_functions,
    start_at_source,
    transfer_cost,
)
from edgebasin.planning.kernels.paths import find_link
from edgebasin.planning.kernels.trees import add_vertex, reset_to_root

FINISHED, PAUSED, FULL = range(3)
_LABEL_WORK = 16  # storing a label, against 1 for looking at one


@inline
def _bucket(search: Search, label: Struct) -> int:
    mixed = (label.subset * 0x9E3779B1 + label.node * 0x85EBCA6B + label.layer * 0xC2B2AE35) >> 9
    return int(mixed & (len(search.buckets) - 1))


@inline
def _cost_to_go(app: App, tables: BoundTables, label: Struct) -> float:
    if label.subset != len(tables.rates) - 1:
        return subset_cost_to_go(tables, label.subset, label.layer, label.node)
    cost_to_go: float = tables.cost_to_go[label.layer, label.node]
    if app.aggregate == AVG:
        cost_to_go += transfer_cost(
            (label.rate - tables.link_rates[-1]) * app.least_gain,
            tables.routes[label.node].distance,
        )
        for function in app.chain[label.layer :]:
            more = instance_count(function, label.rate) - instance_count(function, tables.rates[-1])
            cost_to_go += more * function.least_cost if more > 0 else 0.0
    return cost_to_go


@inline
def _insert(app: App, tables: BoundTables, search: Search) -> bool:
    """Keep the candidate, unless it is hopeless or dominated."""
    state, labels, candidate = search.state[0], search.labels, search.labels[0]
    key = candidate.cost + _cost_to_go(app, tables, candidate)
    if not key < state.cutoff:
        return False
    if state.labels == len(labels):
        state.full = True
        return False
    bucket = _bucket(search, candidate)
    index, before = search.buckets[bucket], NONE
    while index != NONE:
        rival = labels[index]
        state.work += 1
        if (
            rival.subset == candidate.subset
            and rival.node == candidate.node
            and rival.layer == candidate.layer
            and rival.inputs == candidate.inputs
        ):
            if dominates(search, rival, candidate):
                return False
            rival.dominated = dominates(search, candidate, rival)
        if not rival.dominated:
            before = index
        elif before == NONE:
            search.buckets[bucket] = rival.next_in_bucket
        else:
            labels[before].next_in_bucket = rival.next_in_bucket
        index = rival.next_in_bucket
    candidate.next_in_bucket = search.buckets[bucket]
    search.buckets[bucket] = state.labels
    labels[state.labels] = candidate
    complete = candidate.subset == len(tables.rates) - 1 and candidate.layer == len(app.chain)
    if complete and candidate.node == app.destination:
        state.best = state.labels
        state.cutoff = candidate.cost
    else:
        state.queued = push(search.heap, state.queued, key, state.labels)
    state.labels += 1
    state.work += _LABEL_WORK
    return True


@inline
def _candidate_from(search: Search, index: int) -> Struct:
    search.labels[0] = search.labels[index]
    candidate = search.labels[0]
    candidate.origin = index
    candidate.partner = NONE
    candidate.inputs = 1
    candidate.ran = candidate.dominated = False
    return candidate


@inline
def _cross_links(graph: Graph, app: App, tables: BoundTables, search: Search, index: int) -> None:
    label = search.labels[index]
    _candidate_from(search, index)
    for link in range(graph.first[label.node], graph.first[label.node + 1]):
        resource_entries = search.state[0].resource_entries
        if not (cross_link(graph, app, search, label, link) and _insert(app, tables, search)):
            search.state[0].resource_entries = resource_entries
    search.state[0].work += graph.first[label.node + 1] - graph.first[label.node]


@inline
def _run_functions(
    cloudlets: Array, app: App, tables: BoundTables, search: Search, index: int
) -> None:
    state, label, load = search.state[0], search.labels[index], 0.0
    for layer in range(label.layer, len(app.chain)):
        load += function_load(app.chain[layer], label.rate)
        if load > cloudlets[label.node].free or (
            app.restricted and not app.hosts[layer, label.node]
        ):
            return
        resource_entries = state.resource_entries
        run_functions(cloudlets, app, search, _candidate_from(search, index), layer + 1, load)
        if not _insert(app, tables, search):
            state.resource_entries = resource_entries


@inline
def _merge(
    graph: Graph, cloudlets: Array, app: App, tables: BoundTables, search: Search, index: int
) -> None:
    """Merge with the permanent labels here. Where inputs count, they come one at a time."""
    state, label = search.state[0], search.labels[index]
    for several in range(2 if label.inputs == 1 else 1):
        following = search.permanent[label.layer, label.node, several]
        while following != NONE:
            partner_index, partner = following, search.labels[following]
            following = partner.next_permanent
            state.work += 1
            if partner.subset & label.subset or partner.dominated:
                continue
            resource_entries = state.resource_entries
            candidate = _candidate_from(search, index)
            candidate.partner = partner_index
            merge(graph, cloudlets, app, tables.rates, search, label, partner)
            if not _insert(app, tables, search):
                state.resource_entries = resource_entries


@kernel
def start_search(app: App, search: Search, cutoff: float, proving: bool) -> None:
    """Forget all labels and queue one for each source. Call `index_labels` next."""
    state = search.state[0]
    state.cutoff = cutoff
    state.proving = proving
    state.labels = 1
    state.resource_entries = state.queued = state.work = 0
    state.best = NONE
    for source in range(len(app.sources)):
        start_at_source(app, search.labels[state.labels], source)
        state.queued = push(search.heap, state.queued, 0.0, state.labels)
        state.labels += 1


@kernel
def index_labels(search: Search) -> None:
    """Build the hash table anew."""
    for bucket in range(len(search.buckets)):
        search.buckets[bucket] = NONE
    for index in range(1, search.state[0].labels):
        label = search.labels[index]
        if not label.dominated:
            label.next_in_bucket = search.buckets[_bucket(search, label)]
            search.buckets[_bucket(search, label)] = index
    search.state[0].full = False


@kernel
def continue_search(
    graph: Graph, cloudlets: Array, app: App, tables: BoundTables, search: Search, work_limit: int
) -> int:
    """Search until nothing is below the cutoff, the work limit is reached, or an array is full."""
    state, heap = search.state[0], search.heap
    while state.queued and heap[0].key < state.cutoff:
        if state.work >= work_limit:
            return PAUSED
        key, index = heap[0].key, heap[0].item
        state.queued = pop(heap, state.queued)
        label = search.labels[index]
        if label.dominated:
            continue
        if may_cross_links(app, label):
            _cross_links(graph, app, tables, search, index)
        if not label.ran:
            _run_functions(cloudlets, app, tables, search, index)
        if label.subset != len(tables.rates) - 1:
            _merge(graph, cloudlets, app, tables, search, index)
        if state.full:
            state.queued = push(heap, state.queued, key, index)
            return FULL
        if label.subset != len(tables.rates) - 1:
            several = 1 if label.inputs > 1 else 0
            label.next_permanent = search.permanent[label.layer, label.node, several]
            search.permanent[label.layer, label.node, several] = index
    return FINISHED


@inline
def _add_link(graph: Graph, app: App, tree: Tree, parent: int, node: int) -> int:
    """Streams of sum that travel side by side share their vertices, which costs the same."""
    above = tree.vertices[parent]
    if app.aggregate == SUM:
        for index in range(parent + 1, tree.size[0]):
            if tree.vertices[index].parent == parent and tree.vertices[index].node == node:
                return index
    return add_vertex(tree, node, above.layer, parent, find_link(graph, node, above.node))


@kernel
def build_best(graph: Graph, app: App, search: Search, tree: Tree, steps_on: Array) -> bool:
    """Turn the best label into a tree, and count its working steps on each node.

    False if the tree's array is too small.
    """
    pending = tree.order  # pairs of a label and its vertex
    pending[0], pending[1], size = search.state[0].best, reset_to_root(tree, app), 2
    while size:
        size -= 2
        label, at = search.labels[pending[size]], pending[size + 1]
        if label.origin == NONE:
            tree.vertices[at].source = pending[size] - 1
            continue
        if tree.size[0] + len(app.chain) >= len(tree.vertices):
            return False
        origin = search.labels[label.origin]
        if label.partner != NONE:
            pending[size], pending[size + 1] = label.partner, at
            size += 2
        elif label.ran:
            steps_on[label.node] += 1
            for layer in range(label.layer - 1, origin.layer - 1, -1):
                at = add_vertex(tree, label.node, layer, at, NONE)
        else:
            at = _add_link(graph, app, tree, at, origin.node)
        pending[size], pending[size + 1] = label.origin, at
        size += 2
    return True
