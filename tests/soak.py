"""The network and the applications of both soaks, the real and the simulated."""

from dataclasses import replace

from tests.scenarios import app

NODES = "abcdefgh"
LINKS = "a-b b-c c-d d-e e-f f-g g-h h-a a-e b-g c-f d-h"


def random_application(rng, name):
    sources = {node: rng.randint(2, 6) for node in rng.sample(NODES, rng.randint(1, 4))}
    chain = " ".join(rng.choices(["firewall", "ids", "slow"], k=rng.randint(0, 3)))
    drawn = app(name, rng.choice(NODES), sources, chain, rng.choice(["sum", "avg", "max", "min"]))
    if rng.random() < 0.25:
        sources = {node: rate for node, rate in sources.items() if node != drawn.destination}
        if sources:
            protocol = rng.choice(["tcp", "udp"])
            return replace(
                drawn, sources=sources, aggregate="sum", transparent=True, protocol=protocol
            )
    return drawn
