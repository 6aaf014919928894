"""The three moves that build every tree, and when one partial tree dominates another.

A stream crosses a link, runs a function, or merges with another. The first half of this file says
what a move does to a rate and costs, for every kernel. The second half applies the moves to the
exact search's labels. A new resource is a field of `labels.LABEL` that `start_at_source` sets, the
three moves update, and `dominates` compares.

The recurrence
--------------
Let C(S, v, l) be the least cost of merging the sources S on node v after l functions, and r(S)
their merged rate. The optimum is C(all sources, destination, length of the chain), where

    C({s}, node of s, 0) = 0
    C(S, v, l) = min of  C(S, u, l) + r(S) * gain(l) * price(u, v)     over links (u, v)
                         C(S, v, k) + step_cost(v, functions k to l - 1 at r(S))         over k < l
                         C(A, v, l) + C(S - A, v, l)         over the proper parts A of S

This is the Dreyfus-Wagner recursion on a layered graph. It is a relaxation in three ways, which the
labels repair. With avg, the rate depends on the tree's shape, so a label carries its own. It knows
no deadline, so a label carries the delay of its slowest source. And two steps on one cloudlet, or
two crossings of one link, are each taken as if alone, unless that cloudlet or link is *critical*.

The assumptions
---------------
Break one, and the planner may call a plan optimal that is not.

1. No move has a negative cost. Best-first order and the shortest paths rely on that.
2. A function scales every rate alike, and merging commutes with scaling. So `BoundTables.rates` has
   no layer, and `merge` reads the merged rate from it. A function's delay is the same anywhere.
3. Cost never falls as a rate rises, nor does a merged rate. So a lower rate dominates, and the
   tables may price avg at the lowest rate of any shape.
4. A cloudlet's cost is convex and 0 at no load, so loads priced apart never cost more than they do
   together. That makes the relaxation a lower bound, and lets a lighter resource vector dominate.
5. Transfer and link load are linear in the rate, and a link's delay does not depend on its load. So
   merging saves `sum` nothing on a link (`may_cross_links`), and the tables scale one cost for each
   link by each subset's rate.
6. Only the loads on resources and links tie the branches of a tree together, and only delay ties a
   stream to its past. Whatever else does must be in the label and in `dominates`.
"""

from math import inf

from edgebasin.planning.jit.compiler import inline
from edgebasin.planning.kernels.arrays import (
    AVG,
    MAX,
    MIN,
    NONE,
    SUM,
    App,
    Array,
    Graph,
    Struct,
)
from edgebasin.planning.kernels.cost import load_cost, resource_load, resource_row
from edgebasin.planning.kernels.labels import (
    Search,
    add_link_load,
    add_load,
    is_lighter,
    link_resource,
    load_on,
)
from edgebasin.planning.kernels.limits import may_cross

_COMPARISON_WORK = 4  # comparing two resource vectors, against 1 for looking at a label


@inline
def transfer_cost(rate: float, price: float) -> float:
    """What sending `rate` costs over a link, or over a path whose prices add up to `price`."""
    return rate * price


def total_transfer(vertices: Array) -> float:
    """The `transfer_cost` of a whole evaluated tree, for callers in Python."""
    return float(vertices["price"] @ vertices["rate"])


@inline
def merge_rates(aggregate: int, rate: float, other: float) -> float:
    """Two streams' merged rate. For avg it is their sum, which the caller divides."""
    if aggregate == MAX:
        return max(rate, other)
    return min(rate, other) if aggregate == MIN else rate + other


@inline
def start_at_source(app: App, label: Struct, source: int) -> None:
    """Make `label` the stream of one source, before any move."""
    label.cost = label.delay = 0.0
    label.rate = app.sources[source].rate
    label.subset = 1 << source
    label.node = app.sources[source].node
    label.layer = label.hosts = 0
    label.inputs = 1
    label.origin = label.partner = label.resources = NONE
    label.ran = label.dominated = False


@inline
def may_cross_links(app: App, label: Struct) -> bool:
    """Streams of sum merge only to run a function or to end; elsewhere it gains them nothing."""
    return bool(app.aggregate != SUM or label.inputs == 1)


@inline
def cross_link(graph: Graph, app: App, search: Search, label: Struct, link: int) -> bool:
    """Make the candidate, a copy of `label`, the same stream beyond `link`, if it may go there."""
    candidate, sent = search.labels[0], label.rate * app.gains[label.layer]
    candidate.node = graph.head[link]
    candidate.cost = label.cost + transfer_cost(sent, graph.price[link])
    if not app.limited:
        return True
    if not may_cross(graph, app, link, label.layer, label.rate, label.delay):
        return False
    if app.delay_budget < inf:
        candidate.delay = label.delay + graph.links[link].delay
    candidate.resources, candidate.hosts = label.resources, label.hosts
    back, replies = graph.links[link].back, sent * app.reply_share
    is_critical = replies > 0 and search.critical[link_resource(graph, search, back)]
    if is_critical and not add_link_load(graph, app, search, back, replies):
        return False
    is_critical = search.critical[link_resource(graph, search, link)]
    return not is_critical or add_link_load(graph, app, search, link, sent * (1 - app.reply_share))


@inline
def _take(cloudlets: Array, search: Search, row: int, load: float) -> float:
    if search.critical[row]:
        return add_load(cloudlets, search, row, load)
    return load_cost(cloudlets[row], load)


@inline
def run_functions(
    cloudlets: Array, app: App, search: Search, candidate: Struct, layer: int, load: float
) -> None:
    """Take the candidate to `layer` in one step on its node, whose functions take `load` MHz."""
    candidate.cost += _take(cloudlets, search, candidate.node, load)
    for kind in range(app.needs.shape[1]):
        amount = resource_load(app, kind, candidate.layer, layer, candidate.rate)
        if amount > 0:
            candidate.cost += _take(
                cloudlets, search, resource_row(app, candidate.node, kind), amount
            )
    candidate.layer = layer
    candidate.ran = True


@inline
def merge(
    graph: Graph,
    cloudlets: Array,
    app: App,
    rates: Array,
    search: Search,
    label: Struct,
    partner: Struct,
) -> None:
    """Add `partner` to the candidate, a copy of `label`. `rates` has each subset's merged rate.

    The partner's critical loads are priced and checked again, on top of the candidate's.
    """
    candidate = search.labels[0]
    candidate.subset |= partner.subset
    candidate.cost += partner.cost
    candidate.delay = max(label.delay, partner.delay)
    candidate.rate = rates[candidate.subset]
    if app.aggregate == AVG:
        candidate.inputs = label.inputs + partner.inputs
        total = merge_rates(AVG, label.rate * label.inputs, partner.rate * partner.inputs)
        candidate.rate = total / candidate.inputs
    elif app.aggregate == SUM:
        candidate.inputs = 2
    entry = partner.resources
    while entry != NONE and candidate.cost < inf:
        resource = search.resource_entries[entry]
        entry, link = resource.rest, resource.index - len(cloudlets)
        if link >= 0:
            if not add_link_load(graph, app, search, link, resource.load):
                candidate.cost = inf
            continue
        cloudlet = cloudlets[resource.index]
        before = load_on(search.resource_entries, entry, resource.index)
        paid = load_cost(cloudlet, before + resource.load) - load_cost(cloudlet, before)
        candidate.cost += add_load(cloudlets, search, resource.index, resource.load) - paid


@inline
def dominates(search: Search, label: Struct, other: Struct) -> bool:
    """Whether `label` can do all that `other` can, in the same place, for no more."""
    if label.cost > other.cost or label.rate > other.rate or label.ran > other.ran:
        return False
    if label.delay > other.delay:
        return False
    if label.resources == other.resources or not search.state[0].proving:
        return True
    if label.hosts & ~other.hosts:
        return False
    search.state[0].work += _COMPARISON_WORK
    return is_lighter(search.resource_entries, label.resources, other.resources)
