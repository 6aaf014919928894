"""The soak's faults on a simulated network, where many more orders of events can be tried."""

import os
import random

import pytest

from tests.scenarios import scenario
from tests.soak import LINKS, NODES, random_application
from tests.unit.simulation import Agent, Simulation

# By default, some in which hosts move without their agents, or their switches are forgotten.
SEEDS = range(int(os.environ.get("SOAK_SEEDS", 0))) or (4, 7, 10, 23)


@pytest.mark.parametrize("seed", SEEDS)
def test_once_all_is_mended_every_name_means_its_host_and_every_slice_is_active(tmp_path, seed):
    rng, network = random.Random(seed), Simulation(scenario(LINKS), tmp_path).settle()
    hosts, mendings = dict(zip(NODES, network.hosts, strict=True)), {}

    def start_agent(node):
        hosts[node].agent = Agent(hosts[node], network.dpids[node])

    for step in range(40):
        roll, node, name = rng.random(), rng.choice(NODES), f"app{rng.randrange(4)}"
        if roll < 0.2:
            network.core.apply({}, [random_application(rng, name)])
        elif roll < 0.25:
            network.core.delete(name)
        elif roll < 0.4:
            network.start()
        elif roll < 0.55:
            ends = [network.switches[dpid] for dpid in (hosts[node].at.dpid, rng.randint(1, 8))]
            if all(each.is_on for each in ends):
                network.move(hosts[node], ends[1].title)
        elif roll < 0.67:
            network.set_switch(node, on=False)
            mendings["switch", node] = lambda node=node: network.set_switch(node, on=True)
        elif roll < 0.75:
            hosts[node].agent, mendings["agent", node] = None, lambda node=node: start_agent(node)
        if mendings and (roll >= 0.75 or len(mendings) > 3):
            mendings.pop(rng.choice(list(mendings)))()
        network.run(rng.choice([0, 0.05, 0.3, 1, 1, 14]))
        if step % 10 == 9:
            network.run(30, until=lambda: network.core.settled)
    for mend in mendings.values():
        mend()

    def is_whole():
        view, slices = network.core.view, network.core.manager.lifecycles.values()
        meant = {node: view.hosts[view.resolve(node)].mac for node in NODES if view.resolve(node)}
        right = meant == {node: host.mac for node, host in hosts.items()}
        return right and len(view.cloudlets) == 8 and all(s.state == "active" for s in slices)

    network.run(40, until=lambda: network.core.settled and is_whole())
