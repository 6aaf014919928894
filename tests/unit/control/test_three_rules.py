"""Good and bad changes, misbehaving programs and planners, and failures, in any order.

1. A change either works, or leaves things as they were.
2. Nobody pays for another's trouble.
3. `active` means that traffic gets through.
"""

import itertools
import os
import random
from collections import Counter
from dataclasses import replace

import pytest

from edgebasin.model.problem import Function
from edgebasin.support.errors import InputError
from tests.scenarios import app, scenario
from tests.unit.control import troubled as t
from tests.unit.control.troubled import Troubled, function

SEEDS = range(int(os.environ.get("SOAK_SEEDS", 4)))
LINKS, NODES = "a-b b-c c-d d-e e-a a-c b-d", "abcde"
NAMES = ("p", "q", "r")
GOOD = (t.WORKS, t.SLOW, "placeholder")
HARMLESS = (t.CRASHES, "unheard of")  # they cannot take over
HARMFUL = (t.CHOKES, t.HANGS, t.SWALLOWS)
NOTICE = 10  # seconds in which a slice that delivers nothing must say so
RECOVERY = 25  # in which it must deliver again, whatever was done to it


class Soak:
    """Each rule is checked after every quarter of a second."""

    def __init__(self, rng, folder):
        self.rng = rng
        functions = {name: function(t.WORKS) for name in (*NAMES, "bystander")}
        first = [app(name, "c", {"a": 1, "e": 1}, name) for name in functions]
        self.network = network = Troubled(scenario(LINKS, *first, functions=functions), folder)
        network.run(until=lambda: all(network.delivered[name] for name in functions))
        self.excused = dict.fromkeys(functions, 0.0)  # until when each may lose packets
        self.last_delivery = dict.fromkeys(functions, network.now)
        self.counts = Counter(network.delivered), Counter(network.lost)
        self.mendings = []

    def check(self):
        network, (delivered, lost), now = self.network, self.counts, self.network.now
        for name in self.excused:
            lifecycle = network.slice(name)
            story = "\n".join(
                [f"{name} is {lifecycle.state}: {lifecycle.reason}", *network.log[-25:]]
            )
            if network.delivered[name] > delivered[name]:
                self.last_delivery[name] = now
            is_whole = network.lost[name] == lost[name] and self.last_delivery[name] == now
            assert is_whole or now <= self.excused[name], f"rules 1 and 2: {story}"
            if lifecycle.state == "active":
                assert now < self.last_delivery[name] + NOTICE, f"rule 3: {story}"
                assert lifecycle.serving.functions == lifecycle.requested.functions, story
        capacities = network.core.view.network.by_id
        for node, mhz in network.core.manager.serving_load.load.items():
            assert node not in network.core.view.cloudlets or mhz <= capacities[node].capacity
        self.counts = Counter(network.delivered), Counter(network.lost)

    def run(self, seconds, until=None):
        self.network.run(seconds, until, self.check)

    def excuse(self, *names):
        self.excused |= dict.fromkeys(names or self.excused, self.network.now + RECOVERY)

    def change_function(self, name):
        program = self.rng.choice([*GOOD, *GOOD, *HARMLESS, *HARMFUL])
        demand = self.rng.choice([10, 20, 9000, 1e9])
        self.network.core.apply({name: function(program, demand)}, [])
        self.expect_harm(name)

    def change_application(self, name):
        sources = {node: self.rng.randint(1, 3) for node in self.rng.sample(NODES, 2)}
        if self.rng.random() < 0.2:
            sources["nowhere"] = 1
        port = self.rng.choice([None, None, 5000 + NAMES.index(name)])
        changed = app(name, self.rng.choice(NODES), sources, name, port=port)
        self.network.core.apply({}, [changed])
        self.expect_harm(name)

    def expect_harm(self, name):
        if self.network.core.registry.functions[name].program in HARMFUL:
            self.excuse(name)

    def break_a_limit(self, name):
        with pytest.raises(InputError):
            self.network.core.apply({name: Function(1, 1e-4)}, [])

    def freeze(self, name):
        stage = self.network.slice(name).serving.stages[0]
        if (agent := self.network.host(stage.node).agent) and agent.process(stage.port):
            agent.process(stage.port).is_frozen = True
            self.excuse(name)

    def curse(self, name):
        if t.CURSED in self.network.core.manager.lifecycles:
            self.network.core.delete(t.CURSED)
        else:
            self.network.core.apply({}, [app(t.CURSED, "c", {"a": 1}, "")])

    def restart(self, name):
        self.network.start()

    def fail(self, name):
        network, node = self.network, self.rng.choice(NODES)
        if self.mendings:
            self.mendings.pop()()
        elif self.rng.random() < 0.5:
            ends = self.rng.choice(LINKS.split()).split("-")
            network.set_link(*ends, up=False)
            self.mendings.append(lambda: network.set_link(*ends, up=True))
        else:
            network.host(node).agent = None
            self.mendings.append(lambda: network.start_agent(node))
        self.excuse()

    def step(self):
        kinds = [self.change_function] * 6 + [self.change_application] * 3
        kinds += [self.break_a_limit, self.freeze, self.curse, self.restart, self.fail]
        self.rng.choice(kinds)(self.rng.choice(NAMES))
        self.run(self.rng.choice([0, 0.25, 0.5, 2, 5, 12]))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_three_rules_hold_and_in_the_end_every_good_request_is_served(tmp_path, seed):
    soak = Soak(random.Random(seed), tmp_path)
    for _ in range(40):
        soak.step()
    network = soak.network
    network.core.delete(t.CURSED)
    if soak.mendings:
        soak.fail("")  # which now mends
    for name, program in zip(NAMES, itertools.cycle(GOOD)):
        wanted = replace(network.slice(name).application, sources={"b": 1})
        network.core.apply({name: function(program)}, [wanted])
    states = network.core.manager.lifecycles.values
    soak.run(60, until=lambda: network.core.settled and {s.state for s in states()} == {"active"})
    soak.run(RECOVERY + 1)
    ordered = sum(len(host.agent.orders.by_port) for host in network.hosts if host.agent)
    assert ordered == sum(len(each.serving.stages) for each in states())
