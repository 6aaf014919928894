"""Seeded random scenarios."""

import random
from dataclasses import replace

from edgebasin.model.problem import (
    Application,
    Function,
    Link,
    Network,
    Node,
    Prices,
    Scenario,
)

AGGREGATES = ("sum", "avg", "max", "min")


def random_scenario(
    seed,
    nodes=250,
    applications=1,
    *,
    sources=(4, 8),
    chain=(3, 7),
    aggregate=None,
    capacity=(30_000, 60_000),
    busy=0.0,
    cloudlets=1.0,
    rate=(2, 10),
    link_price=lambda rng: round(rng.uniform(0.05, 0.4), 3),
    prices=None,
):
    """The paper's section 8.1, on a random tree with further links to a mean degree of 3.5."""
    rng = random.Random(seed)
    names = [f"n{index}" for index in range(nodes)]
    pairs = {(rng.randrange(index), index) for index in range(1, nodes)}
    while len(pairs) < min(1.75 * nodes, nodes * (nodes - 1) / 2):
        pairs.add(tuple(sorted(rng.sample(range(nodes), 2))))
    sizes = [rng.randint(*capacity) * (rng.random() < cloudlets) for _ in names]
    network = Network(
        tuple(
            Node(name, size, round(size * rng.uniform(0, busy)))
            for name, size in zip(names, sizes, strict=True)
        ),
        tuple(Link((names[a], names[b]), link_price(rng)) for a, b in sorted(pairs)),
    )
    functions = {f"f{n}": Function(rng.randint(20, 100), rng.randint(30, 80)) for n in range(10)}
    return Scenario(
        network,
        functions,
        tuple(
            Application(
                f"app{index}",
                rng.choice(names),
                {n: round(rng.uniform(*rate), 2) for n in rng.sample(names, rng.randint(*sources))},
                tuple(rng.sample(list(functions), rng.randint(*chain))),
                aggregate or rng.choice(AGGREGATES),
            )
            for index in range(applications)
        ),
        prices or Prices(),
    )


def awkward_scenario(
    seed, nodes=(2, 4), applications=1, *, sources=3, chain=3, aggregates=AGGREGATES, room=12
):
    """Tiny, with whole MHz, and all that is awkward at once.

    Cloudlets are tight, full or absent; prices and demands may be zero; chains repeat functions;
    links are parallel, loop, or leave the network in pieces.
    """
    rng = random.Random(seed)
    names = [f"n{index}" for index in range(rng.randint(*nodes))]
    sizes = [rng.randint(1, room) * (rng.random() < 0.85) for _ in names]
    pairs = [(rng.choice(names[:at]), names[at]) for at in range(1, len(names))]
    pairs = [pair for pair in pairs if rng.random() < 0.95]
    pairs += [(rng.choice(names), rng.choice(names)) for _ in range(rng.randint(0, len(names)))]
    network = Network(
        tuple(
            Node(name, size, rng.randint(0, size) * (rng.random() < 0.3))
            for name, size in zip(names, sizes, strict=True)
        ),
        tuple(Link(pair, rng.choice([0, 0.1, 1, rng.random(), rng.random()])) for pair in pairs),
    )
    limits = sources, len(names)
    functions = {
        name: Function(rng.choice([0, 1, 1, 2, 3]), rng.choice([2, 3, 5, 20])) for name in "fg"
    }
    return Scenario(
        network,
        functions,
        tuple(
            Application(
                f"app{index}",
                rng.choice(names),
                {
                    name: rng.choice([1, 2, 3, 6, round(rng.uniform(0.1, 6), 1)])
                    for name in rng.sample(names, min(rng.randint(1, sources + 1), *limits))
                },
                tuple(rng.choices("fg", k=rng.randint(0, chain))),
                rng.choice(aggregates),
            )
            for index in range(applications)
        ),
        Prices(rng.choice([0, 0.1, 1]), rng.choice([0, 1, 10, 2000])),
    )


def with_awkward_limits(scenario, seed):
    """Some mix of delays, deadlines, ratios, and links that are narrow, closed or partly used."""
    rng = random.Random(f"limits {seed}")
    timed, narrow, scaled = (rng.random() < 0.7 for _ in range(3))
    links = tuple(
        replace(
            link,
            delay=rng.choice([None, 0, 1, 2, 3.5]),
            capacity=rng.choice([None, 0, 3, 4, 6, 6, 8, 8, 12]) if narrow else None,
            used=rng.choice([None, None, (2, 0), (0, 3)]),
        )
        for link in scenario.network.links
    )
    functions = {
        name: replace(each, ratio=rng.choice([0.25, 0.5, 1, 2]) if scaled else 1, delay=seed % 2)
        for name, each in scenario.functions.items()
    }
    applications = tuple(
        replace(each, deadline=rng.choice([None, 2, 4, 5, 6.5, 8]) if timed else None)
        for each in scenario.applications
    )
    network = Network(scenario.network.nodes, links)
    return replace(scenario, network=network, functions=functions, applications=applications)


def with_unlike_nodes(scenario, seed, keys=("price", "tags", "resources", "at", "replies")):
    """Some mix of `keys`: nodes that are free or dear, lack a tag, or hold one instance or none."""
    rng = random.Random(f"unlike {seed}")
    keys = {key for key in keys if len(keys) == 1 or rng.random() < 0.6}

    def draw(key, *choices):
        return rng.choice(choices) if key in keys else choices[0]

    nodes = tuple(
        replace(
            node,
            compute_price=draw("price", None, 0, 0.01, 0.5, 3),
            tags=draw("tags", (), ("gpu",), ("gpu", "safe"), ("safe", "gpu")),
            resources=draw(
                "resources", {}, {"ram": 512}, {"ram": 1024, "fpga": 1}, {"ram": 4096, "fpga": 4}
            ),
        )
        for node in scenario.network.nodes
    )
    functions = {
        name: replace(
            each,
            requires=draw("tags", (), ("gpu",), ("gpu", "safe")),
            resources=draw("resources", {}, {"ram": 256}, {"ram": 512}, {"ram": 128, "fpga": 1}),
            at=draw("at", "anywhere", "anywhere", "source", "destination"),
        )
        for name, each in scenario.functions.items()
    }
    applications = tuple(
        replace(each, transparent=True, replies=draw("replies", 0, 0.25, 0.5, 1, 2))
        if each.aggregate == "sum"
        else each
        for each in scenario.applications
    )
    network = Network(nodes, scenario.network.links)
    return replace(scenario, network=network, functions=functions, applications=applications)


def with_values(scenario, seed):
    """Whole values for even seeds, and fractions for odd ones."""
    rng = random.Random(f"values {seed}")
    choices = [0.1, 0.35, 1, 2.5, 40] if seed % 2 else [2, 4, 6, 10, 30]
    valued = tuple(replace(each, value=rng.choice(choices)) for each in scenario.applications)
    return replace(scenario, applications=valued)
