"""Building trees, pricing them, and pricing one more stream joining them."""

from math import inf

from edgebasin.planning.jit.compiler import inline, kernel, routine
from edgebasin.planning.kernels.arrays import AVG, NONE, Array, Job, Record, Tree
from edgebasin.planning.kernels.cost import combine, fined_cost, function_load


@inline
def add_vertex(tree: Tree, node: int, stage: int, parent: int, price: float) -> int:
    index: int = tree.size[0]
    tree.size[0] += 1
    vertex = tree.vertices[index]
    vertex.node = node
    vertex.stage = stage
    vertex.parent = parent
    vertex.price = price
    vertex.source = NONE
    return index


@inline
def plant(tree: Tree, job: Job) -> int:
    """Start again from the root alone, and return it."""
    tree.size[0] = 0
    return add_vertex(tree, job.destination, len(job.chain), NONE, 0.0)


@kernel
def settle(cloudlets: Array, job: Job, tree: Tree) -> float:
    """Work out the order, rates and loads of a tree and its orphans, and return their cost."""
    vertices, order, size = tree.vertices, tree.order, tree.size[0]
    for node in range(len(tree.load)):
        tree.load[node] = 0.0
    for index in range(size):
        vertex = vertices[index]
        vertex.mark = 0  # children not yet settled
        vertex.inputs = vertex.source != NONE
        vertex.rate = job.sources[vertex.source].rate if vertex.inputs else 0.0
        vertex.load = 0.0
    for index in range(size):
        if vertices[index].parent != NONE:
            vertices[vertices[index].parent].mark += 1

    cost, settled = 0.0, 0
    for start in range(size - 1, -1, -1):
        index = start
        while vertices[index].mark == 0:
            vertex = vertices[index]
            vertex.mark = NONE
            order[settled] = index
            settled += 1
            if job.aggregate == AVG and vertex.inputs > 1:
                vertex.rate /= vertex.inputs
            if vertex.parent == NONE:
                break
            index, parent = vertex.parent, vertices[vertex.parent]
            rate = vertex.rate
            parent.rate = combine(job.aggregate, parent.rate, rate) if parent.inputs else rate
            parent.inputs += 1
            parent.mark -= 1
            if parent.stage == vertex.stage:
                cost += vertex.price * rate
            else:
                vertex.load = function_load(job.chain[vertex.stage], rate)
                tree.load[vertex.node] += vertex.load

    for position in range(size - 1, -1, -1):
        vertex = vertices[order[position]]
        vertex.top = order[position] if vertex.parent == NONE else vertices[vertex.parent].top
        if vertex.load > 0:
            load = tree.load[vertex.node]
            cost += fined_cost(job, cloudlets[vertex.node], load) * (vertex.load / load)
    return cost


@inline
def is_overloaded(cloudlets: Array, tree: Tree) -> bool:
    for index in range(tree.size[0]):
        node = tree.vertices[index].node
        if tree.load[node] > cloudlets[node].free:
            return True
    return False


@inline
def added_cost(job: Job, cloudlet: Record, load: float, change: float) -> float:
    """The cost of changing a load that the tree already has on a cloudlet."""
    if change == 0:
        return 0.0
    return fined_cost(job, cloudlet, load + change) - fined_cost(job, cloudlet, load)


@routine
def join_floors(cloudlets: Array, job: Job, tree: Tree, rate: float) -> None:
    """Give each attached vertex a floor under its `join_cost`, all in one pass."""
    vertices = tree.vertices
    for position in range(tree.size[0] - 1, -1, -1):
        vertex = vertices[tree.order[position]]
        if vertex.top != 0:
            continue
        if vertex.parent == NONE:
            vertex.floor = vertex.slope = vertex.saving = 0.0
            continue
        parent = vertices[vertex.parent]
        if job.aggregate == AVG:
            # Transfer is linear in the rate. Functions save at most what the largest drop saves.
            joined = max(job.lowest_rate, vertex.rate - (job.highest_rate - rate) / 2)
        else:
            joined = combine(job.aggregate, vertex.rate, rate)
        resizing = 0.0
        if parent.stage != vertex.stage and joined != vertex.rate:
            change = function_load(job.chain[vertex.stage], joined) - vertex.load
            resizing = added_cost(job, cloudlets[vertex.node], tree.load[vertex.node], change)
        if job.aggregate == AVG:
            vertex.slope = vertex.price + parent.slope / parent.inputs
            vertex.saving = parent.saving + resizing
            vertex.floor = vertex.slope * (rate - vertex.rate) / (vertex.inputs + 1)
            if rate < vertex.rate:
                vertex.floor += vertex.saving
        else:
            vertex.floor = parent.floor + vertex.price * (joined - vertex.rate) + resizing


@routine
def join_cost(
    cloudlets: Array, job: Job, tree: Tree, at: int, rate: float, own_load: float
) -> float:
    """What the way to the root costs more once a stream of `rate` joins vertex `at`.

    `own_load` is what that stream runs on the vertex's node before it joins.
    """
    vertices, extra = tree.vertices, tree.extra
    vertex, cost, last_resized = vertices[at], 0.0, NONE
    joined = combine(job.aggregate, vertex.rate, rate)
    if job.aggregate == AVG:
        joined = vertex.rate + (rate - vertex.rate) / (vertex.inputs + 1)
    while vertex.parent != NONE and joined != vertex.rate and cost < inf:
        parent, node = vertices[vertex.parent], vertex.node
        if parent.stage == vertex.stage:
            cost += vertex.price * (joined - vertex.rate)
        else:
            change = function_load(job.chain[vertex.stage], joined) - vertex.load
            if change != 0:
                cost += added_cost(job, cloudlets[node], tree.load[node] + extra[node], change)
                extra[node] += change
                last_resized = vertex.parent
        if job.aggregate == AVG:
            joined = parent.rate + (joined - vertex.rate) / parent.inputs
        else:
            joined = combine(job.aggregate, parent.rate, rate)
        vertex = parent
    node = vertices[at].node
    if cost < inf:
        cost += added_cost(job, cloudlets[node], tree.load[node] + extra[node], own_load)
    index = at
    while last_resized != NONE and index != last_resized:
        extra[vertices[index].node] = 0.0
        index = vertices[index].parent
    return cost


@routine
def export(tree: Tree, copies: Array) -> int:
    """Copy a settled tree, each parent before its children, and return its size."""
    size: int = tree.size[0]
    for position in range(size):
        vertex = tree.vertices[tree.order[size - 1 - position]]
        vertex.copy = position
        copies[position] = vertex
        if vertex.parent != NONE:
            copies[position].parent = tree.vertices[vertex.parent].copy
    return size
