"""Lower bounds on a label's cost-to-go: what a partly built tree still has to pay.

`inside` is C(S, v, l) of the recurrence in `moves`, the cost of gathering the sources S on node v
in layer l. `outside` is the same recurrence run backwards, the cost of finishing from there:

    D(all sources, destination, length of the chain) = 0
    D(S, v, l) = min of  D(S, u, l) + r(S) * gain(l) * price(v, u)      over links (v, u)
                         D(S, v, l + 1) + step_cost(v, function l at r(S))
                         D(S + A, v, l) + C(A, v, l)          over sets A of the other sources

Entries are whole numbers, rounded down, so they stay lower bounds and 32 subsets can cross a link
in one instruction.

With `depth` 1 only layer 0 is tabulated, and a function that runs before the last merge is priced
as if on the cheapest cloudlet. That is nearly always tight. With depth = layers all are tabulated.
Only those follow the layers' gains; depth 1 takes the least gain for all.

Under limits, a subset is kept off a link that it would overfill alone, or over which even the
quickest ways from its sources and on to the root would miss the deadline.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from edgebasin.planning.jit.compiler import inline, kernel, lower_across, lower_to_sum, routine
from edgebasin.planning.jit.simd import LANES, MAX_ENTRY
from edgebasin.planning.kernels.arrays import AVG, NONE, App, Array, Graph
from edgebasin.planning.kernels.cost import (
    RATE_ROUNDING,
    function_load,
    least_function_cost,
    load_cost,
    step_cost,
)
from edgebasin.planning.kernels.limits import latest_departure, link_room, may_cross
from edgebasin.planning.kernels.moves import (
    merge_rates,
    transfer_cost,
)

_EARLIEST, _LATEST = -2, -1  # rows of `source_delays`
_LARGEST_COST = 1e30  # finite in single precision
_ROUND_DOWN = 1 - 3e-7  # more than three roundings to single precision can add


class BoundTables(NamedTuple):
    """A subset of the sources is a bit mask. The flat tables are [layer, subset, node]."""

    depth: int
    width: int  # the number of nodes, rounded up to whole vectors
    unit: float  # the cost that 1 stands for in the tables
    routes: Array  # from the destination
    rates: Array  # for each subset: its merged rate; for avg, the lowest of any shape
    link_rates: Array  # to price links with: `rates`, moved towards the plain mean by:
    heuristic_weight: float  # above 0 the tables guide avg better but prove nothing
    cost_to_go: Array  # [layer, node]: the cost of finishing with all sources merged
    shift: Array  # [layer, subset]: to be added to `outside` for layers beyond the depth
    inside: Array
    outside: Array


class Scratch(NamedTuple):
    """Working space that is needed only while the tables are filled."""

    leaving: Array  # like `cost_to_go`, for a stream that may run nothing more on this node
    splits: Array  # [subset, groups]: the least sum of the groups' rates
    block: Array  # [node, lane]
    block_rates: Array
    stale: Array  # for each node: its neighbours have not seen its latest cost
    link_costs: Array  # for each link
    # Only with limits:
    source_delays: Array  # [source, node]: the least delay; then the lowest and highest rows
    subset_delays: Array  # [subset, node]: the highest among its sources; only with a deadline
    block_delays: Array  # like `block`: those of each lane's subset
    block_loads: Array  # what each lane sends at the least
    block_costs: Array  # what each lane pays for the link at hand


@inline
def subset_cost_to_go(tables: BoundTables, subset: int, layer: int, node: int) -> float:
    """The least that finishing costs, from a proper subset merged on `node` at `layer`."""
    row = min(layer, tables.depth - 1) * len(tables.rates) + subset
    entry = tables.outside[row * tables.width + node]
    return float(entry * tables.unit + tables.shift[layer, subset])


@inline
def _in_units(tables: BoundTables, cost: float) -> int:
    return int(min(cost / tables.unit, MAX_ENTRY))


@inline
def _gain(app: App, tables: BoundTables, layer: int) -> float:
    return float(app.gains[layer]) if tables.depth > len(app.chain) else app.least_gain


@routine
def _fill_subset_rates(app: App, rates: Array) -> None:
    for source in range(len(app.sources)):
        bit, rate = 1 << source, app.sources[source].rate
        rates[bit] = rate
        for rest in range(1, bit):
            rates[bit | rest] = merge_rates(app.aggregate, rate, rates[rest])


@routine
def _average_rates(most: int, tables: BoundTables, splits: Array) -> None:
    """Turn each subset's total into the lowest rate that nested means can give it."""
    rates = tables.rates
    for subset in range(1, len(rates)):
        mean = rates[subset]
        for groups in range(2, most + 1):
            splits[subset, groups] = inf
        others = rest = subset & (subset - 1)
        while rest:  # one group holds the lowest source, and the remaining groups hold `rest`
            groups = 1
            while groups < most and splits[rest, groups] < inf:
                total = rates[subset ^ rest] + splits[rest, groups]
                groups += 1
                splits[subset, groups] = min(splits[subset, groups], total)
            rest = (rest - 1) & others
        for groups in range(2, most + 1):
            if splits[subset, groups] < inf:
                mean = splits[subset, groups] / groups  # in the end, each source is a group
                rates[subset] = min(rates[subset], mean)
        tables.link_rates[subset] = rates[subset] + tables.heuristic_weight * (mean - rates[subset])
        splits[subset, 1] = rates[subset]


@inline
def _reachable(routes: Array) -> int:
    count = len(routes)
    while routes[count - 1].ranked == NONE:
        count -= 1
    return count


@routine
def _fill_cost_to_go(
    graph: Graph, cloudlets: Array, app: App, tables: BoundTables, work: Scratch
) -> None:
    rate, last, nodes = tables.link_rates[-1], len(app.chain), _reachable(tables.routes)
    for layer in range(last, -1, -1):
        sent = rate * app.gains[layer]
        cost_to_go, leaving = tables.cost_to_go[layer], work.leaving[layer]
        for node in range(len(cost_to_go)):
            cost_to_go[node] = leaving[node] = inf
            work.stale[node] = True
        if layer == last:
            cost_to_go[app.destination] = leaving[app.destination] = 0.0
        load = 0.0
        for end in range(layer + 1, last + 1):
            load += function_load(app.chain[end - 1], tables.rates[-1])
            for node in range(len(cost_to_go)):
                cost = step_cost(cloudlets, app, node, layer, end, tables.rates[-1], load)
                cost_to_go[node] = min(cost_to_go[node], cost + work.leaving[end, node])
        changed, outwards = True, True
        while changed:
            changed = False
            for rank in range(nodes):
                node = tables.routes[rank if outwards else nodes - 1 - rank].ranked
                if work.stale[node]:
                    work.stale[node] = False
                    for link in range(graph.first[node], graph.first[node + 1]):
                        neighbour, back = graph.head[link], graph.links[link].back
                        if app.limited:
                            delay = work.source_delays[_LATEST, neighbour]
                            if not may_cross(graph, app, back, layer, tables.rates[-1], delay):
                                continue
                        cost = cost_to_go[node] + transfer_cost(sent, graph.price[back])
                        leaving[neighbour] = min(leaving[neighbour], cost)
                        if cost < cost_to_go[neighbour]:
                            cost_to_go[neighbour] = cost
                            work.stale[neighbour] = changed = True
            outwards = not outwards


@routine
def _fill_last_merge(app: App, tables: BoundTables, work: Scratch) -> None:
    """Fill `shift`, and `outside` for the set of all sources."""
    subsets, last, nodes = len(tables.rates), len(app.chain), tables.cost_to_go.shape[1]
    everyone, shift = subsets - 1, tables.shift
    for layer in range(last + 1):
        for subset in range(subsets):
            shift[layer, subset] = 0.0
    finish = tables.cost_to_go
    if tables.depth == 1:
        # shift[layer, subset] first gathers what the other sources pay to reach that layer, and
        # shift[layer, 0] what all pay to reach it in two streams or more.
        for layer in range(last):
            function, apart = app.chain[layer], inf
            rounding = len(app.sources) * RATE_ROUNDING * function.throughput  # once a stream
            for subset in range(1, everyone):
                others = least_function_cost(function, tables.rates[everyone ^ subset] - rounding)
                apart = min(
                    apart, others + least_function_cost(function, tables.rates[subset] - rounding)
                )
                shift[layer + 1, subset] = shift[layer, subset] + others
            shift[layer + 1, 0] = shift[layer, 0] + apart
        finish = work.leaving  # [layer, node]: with the last merge here, in this layer or later
        for layer in range(last, -1, -1):
            for node in range(nodes):
                later = finish[layer + 1, node] if layer < last else inf
                finish[layer, node] = min(later, tables.cost_to_go[layer, node] + shift[layer, 0])
        for layer in range(1, last + 1):
            surcharge = inf  # the least that merging this late costs more than merging at will
            for node in range(nodes):
                if finish[layer, node] < inf:
                    surcharge = min(
                        surcharge, finish[layer, node] - finish[0, node] - shift[layer, 0]
                    )
            for subset in range(1, everyone):
                shift[layer, subset] += surcharge
    for layer in range(tables.depth):
        row = (layer * subsets + everyone) * tables.width
        for node in range(tables.width):
            tables.outside[row + node] = _in_units(
                tables, finish[layer, node] if node < nodes else inf
            )


@kernel
def price_functions(cloudlets: Array, app: App, routes: Array) -> float:
    """Set each function's `least_cost`, and return an upper bound on any sensible tree's cost.

    `routes` start at the destination or at a source. Limits can force a dearer tree.
    """
    total_rate = total_load = 0.0
    for source in app.sources:
        total_rate += source.rate
    for function in app.chain:
        function.least_cost = inf
        total_load += function_load(function, total_rate)
    farthest = dearest = 0.0
    for node in range(len(routes)):
        if routes[node].distance < inf:
            cloudlet = cloudlets[node]
            farthest = max(farthest, routes[node].distance)
            dearest = max(dearest, load_cost(cloudlet, min(total_load, cloudlet.free)))
            for layer in range(len(app.chain)):
                function = app.chain[layer]
                one, load = function.throughput, function.demand  # a single instance
                cost = step_cost(cloudlets, app, node, layer, layer + 1, one, load)
                function.least_cost = min(function.least_cost, cost)
    highest_gain = 0.0
    for gain in app.gains:
        highest_gain = max(highest_gain, gain)
    return (2 * farthest * total_rate * highest_gain + dearest) * (len(app.chain) + 1)


@kernel
def start_tables(
    graph: Graph, cloudlets: Array, app: App, tables: BoundTables, work: Scratch
) -> None:
    """Fill everything but the tables' rows for proper subsets."""
    _fill_subset_rates(app, tables.rates)
    if app.aggregate == AVG:
        _average_rates(len(app.sources), tables, work.splits)
    if app.delay_budget < inf:
        _fill_subset_delays(app, work)
    _fill_cost_to_go(graph, cloudlets, app, tables, work)
    _fill_last_merge(app, tables, work)


@inline
def _load_lane_limits(app: App, work: Scratch, lane: int, subset: int, load: float) -> None:
    work.block_loads[lane] = load * _ROUND_DOWN
    if app.delay_budget == inf:
        return
    delays = work.subset_delays[subset]
    for node in range(len(delays)):
        work.block_delays[node * LANES + lane] = delays[node]


@routine
def _fill_subset_delays(app: App, work: Scratch) -> None:
    for source in range(len(app.sources)):
        own = work.source_delays[source]
        for rest in range(1 << source):
            delays, others = work.subset_delays[1 << source | rest], work.subset_delays[rest]
            for node in range(len(delays)):
                delays[node] = max(others[node], np.float32(own[node] * _ROUND_DOWN))


@inline
def _price_lanes(
    work: Scratch, link_cost: np.float32, sender: int, room: float, latest: float
) -> None:
    """Fill `block_costs`, with the highest cost for the lanes that may not cross."""
    delays, most, last = work.block_delays[sender * LANES :], np.float32(room), np.float32(latest)
    for lane in range(LANES):
        allowed = (work.block_loads[lane] <= most) & (delays[lane] <= last)
        cost = work.block_rates[lane] * link_cost
        work.block_costs[lane] = cost if allowed else np.float32(MAX_ENTRY)


@inline
def _sweep(
    graph: Graph,
    app: App,
    tables: BoundTables,
    work: Scratch,
    delay_row: int,
    heaviest: float,
    outside: bool,
    limited: bool,
) -> None:
    """Bellman-Ford on `block`, sweeping in turn to and from the root."""
    block, nodes = work.block, _reachable(tables.routes)
    for node in range(len(work.stale)):
        work.stale[node] = True
    changed, outwards = True, False
    while changed:
        changed = False
        for rank in range(nodes):
            node = tables.routes[rank if outwards else nodes - 1 - rank].ranked
            if work.stale[node]:
                work.stale[node] = False
                for link in range(graph.first[node], graph.first[node + 1]):
                    head, link_cost = graph.head[link], work.link_costs[link]
                    rates = work.block_rates
                    if limited:
                        sender = head if outside else node
                        crossed = graph.links[link].back if outside else link
                        latest = latest_departure(graph, app, crossed, delay_row)
                        if not work.source_delays[_EARLIEST, sender] <= latest:
                            continue
                        is_narrow = heaviest > link_room(graph, app, crossed)
                        if is_narrow or work.source_delays[_LATEST, sender] > latest:
                            _price_lanes(
                                work, link_cost, sender, link_room(graph, app, crossed), latest
                            )
                            rates, link_cost = work.block_costs, np.float32(1)
                    fell = lower_across(
                        block, head * LANES, block, node * LANES, rates, 0, link_cost
                    )
                    work.stale[head] |= fell
                    changed |= fell
        outwards = not outwards


@routine
def _relax_links(
    graph: Graph,
    app: App,
    tables: BoundTables,
    work: Scratch,
    subsets: Array,
    layer: int,
    outside: bool,
) -> None:
    """Let up to LANES subsets travel over the links."""
    block, width = work.block, tables.width
    table, start = tables.outside if outside else tables.inside, layer * len(tables.rates) * width
    gain, heaviest = _gain(app, tables, layer), 0.0
    delay_row = layer if tables.depth > len(app.chain) else len(app.chain) + 1
    if len(subsets) < LANES:
        for entry in range(len(block)):
            block[entry] = 0
    for lane in range(len(subsets)):
        work.block_rates[lane] = tables.link_rates[subsets[lane]] / app.highest_rate
        if app.limited:
            _load_lane_limits(app, work, lane, subsets[lane], tables.rates[subsets[lane]] * gain)
            heaviest = max(heaviest, tables.rates[subsets[lane]] * gain)
        row = table[start + subsets[lane] * width :]
        for node in range(width):
            block[node * LANES + lane] = row[node]
    if app.limited:  # a constant in each call, so that the innermost loop need not test it
        _sweep(graph, app, tables, work, delay_row, heaviest, outside, True)
    else:
        _sweep(graph, app, tables, work, delay_row, heaviest, outside, False)
    for lane in range(len(subsets)):
        row = table[start + subsets[lane] * width :]
        for node in range(width):
            row[node] = block[node * LANES + lane]


@inline
def _fill_rows_of_one_size(
    graph: Graph,
    cloudlets: Array,
    app: App,
    tables: BoundTables,
    work: Scratch,
    subsets: Array,
    layer: int,
    outside: bool,
) -> None:
    table, inside, width = tables.outside if outside else tables.inside, tables.inside, tables.width
    stride, everyone = len(tables.rates) * width, len(tables.rates) - 1
    start, known_layer = layer * stride, layer + 1 if outside else layer - 1
    for subset in subsets:
        at = start + subset * width
        row = table[at : at + width]
        for node in range(width):
            row[node] = MAX_ENTRY
        if 0 <= known_layer < tables.depth:
            before, rate = min(layer, known_layer), tables.rates[subset]
            load = function_load(app.chain[before], rate)
            known = table[known_layer * stride + subset * width :]
            for node in range(len(tables.routes)):
                cost = step_cost(cloudlets, app, node, before, before + 1, rate, load)
                row[node] = min(known[node] + _in_units(tables, cost), MAX_ENTRY)
        elif not outside:
            for source in range(len(app.sources)):
                if subset == 1 << source:
                    row[app.sources[source].node] = 0
        part = choices = everyone ^ subset if outside else subset & (subset - 1)
        while part:
            whole, other = start + (subset ^ part) * width, start + part * width
            for node in range(0, width, LANES):
                lower_to_sum(table, at + node, table, whole + node, inside, other + node)
            part = (part - 1) & choices
    for first in range(0, len(subsets), LANES):
        _relax_links(graph, app, tables, work, subsets[first : first + LANES], layer, outside)


@inline
def _size(subset: int) -> int:
    size = 0
    while subset:
        subset, size = subset & (subset - 1), size + 1
    return size


@kernel
def fill_rows(
    graph: Graph,
    cloudlets: Array,
    app: App,
    tables: BoundTables,
    work: Scratch,
    subsets: Array,
    layer: int,
    outside: bool,
) -> None:
    """Fill the rows of some subsets, which come in the order of their sizes.

    Inside rows need smaller subsets and the layer before; outside rows need all inside rows,
    larger subsets and the layer after.
    """
    scale = app.highest_rate * _gain(app, tables, layer)
    for link in range(len(graph.price)):
        crossed = graph.links[link].back if outside else link  # outside rows spread upstream
        link_cost = transfer_cost(scale, graph.price[crossed]) / tables.unit
        work.link_costs[link] = np.float32(min(link_cost * _ROUND_DOWN, _LARGEST_COST))
    first = 0
    for end in range(1, len(subsets) + 1):
        if end == len(subsets) or _size(subsets[end]) != _size(subsets[first]):
            alike, first = subsets[first:end], end
            _fill_rows_of_one_size(graph, cloudlets, app, tables, work, alike, layer, outside)
