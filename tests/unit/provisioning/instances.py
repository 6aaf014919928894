"""Seeded random scenarios with the parameters of the paper's section 8.1."""

import random

from edgebasin.provisioning.model import (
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
    """A random tree and random further links, to a mean degree of 3.5."""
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
