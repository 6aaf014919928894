"""A simulated network whose sources send, and whose programs and planner can misbehave."""

import math
from collections import Counter

from edgebasin.control.slices import segments
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.model.problem import Function
from tests.unit.simulation import STEP, Agent, Simulation

# How each program behaves, by its name in the cloudlets' catalogues.
WORKS, SLOW, SIEVE = "works", "slow to start", "drops everything, and may"
CRASHES, CHOKES = "crashes at once", "crashes on a packet"
HANGS, SWALLOWS = "hangs on a packet", "returns nothing"
PROGRAMS = (WORKS, SLOW, SIEVE, CRASHES, CHOKES, HANGS, SWALLOWS)
CURSED = "cursed"  # the plug-in hangs on any application whose name has this
PLUGIN = "import edgebasin\ndef plan(scenario): return edgebasin.plan(scenario, 'consolidated')"


def function(program, demand=10):
    return Function(demand, 1000, program)


class Process:
    def __init__(self, program, now):
        self.program, self.born, self.restarts = program, now, 0
        self.unread_since, self.is_frozen, self.dropped = math.inf, False, 0
        self.has_choked = program == CRASHES


class TroubledAgent(Agent):
    def __init__(self, host, key):
        super().__init__(host, key, programs=PROGRAMS)
        self._processes, self._restarts = {}, {}

    def process(self, port):
        """None unless the agent has an order for the port."""
        if not (order := self.orders.by_port.get(port)):
            return None
        if self._processes.get(port, (None,))[0] != order:
            self._processes[port] = order, Process(order.program, self.host.simulation.now)
        return self._processes[port][1]

    def hear(self, datagram):
        super().hear(datagram)
        ordered = self.orders.settings.get("restarts", {})
        for name in (name for name in ordered if ordered[name] != self._restarts.get(name)):
            if process := self.process(int(name.partition("/")[0])):
                process.is_frozen, process.unread_since = False, math.inf
                process.restarts += 1
        self._restarts = ordered

    def status_of(self, port):
        process, now = self.process(port), self.host.simulation.now
        status = {"pids": [port], "restarts": process.restarts, "dropped": process.dropped}
        if process.has_choked:
            return status | {"pids": [], "failing": True, "crashes": 3, "last_crash": "choked"}
        return status | {
            "warming": process.program == SLOW and now < process.born + 3,
            "stalled": now >= process.unread_since + 2,
            **({"drops": process.program == SIEVE} if process.program in PROGRAMS else {}),
        }

    def passes(self, port):
        """Give the stage a packet."""
        process, now = self.process(port), self.host.simulation.now
        if not process or self.status_of(port).get("warming"):
            return False
        process.has_choked |= process.program == CHOKES
        process.is_frozen |= process.program == HANGS
        if process.is_frozen:
            process.unread_since = min(process.unread_since, now)
        return not (process.is_frozen or process.has_choked or process.program in (SIEVE, SWALLOWS))


class Troubled(Simulation):
    """Each source that the switches let in sends one packet a step, unless it is `quiet`."""

    def __init__(self, scenario, folder):
        (folder / "plugin.py").write_text(PLUGIN)
        self.quiet, self.lossy = set(), set()  # applications, and (from, to)
        self.delivered, self.lost = Counter(), Counter()
        super().__init__(scenario, folder, f"{folder}/plugin.py:plan")
        self.delay = lambda job: math.inf if self.hangs_on(job) else 0
        for node in self.dpids:
            self.start_agent(node)

    def hangs_on(self, job):
        names = (each.name for each in job.scenario.applications)
        return job.algorithm == self.algorithm and any(CURSED in name for name in names)

    def host(self, node):
        return self.hosts[self.dpids[node] - 1]

    def start_agent(self, node):
        self.host(node).agent = TroubledAgent(self.host(node), self.dpids[node])

    def process(self, name, place=0):
        stage = self.slice(name).serving.stages[place]
        return self.host(stage.node).agent.process(stage.port)

    def run(self, seconds=60, until=None, each_step=lambda: None):
        for _ in range(round(seconds / (5 * STEP))):
            super().run(5 * STEP)
            self._send()
            each_step()
            if until and until():
                return self
        assert not until, "\n".join(self.log[-20:])
        return self

    def _send(self):
        held = {
            cookie: switch
            for switch in self.switches.values()
            if switch.is_on
            for rule in switch.rules.values()
            if (cookie := getattr(rule, "cookie", 0))
        }
        entries = map(Cookie.unpack, held)
        for generation in {each.generation for each in entries if each.role == Role.ENTRY}:
            deployment = self.core.rollout.installed.get(generation)
            if deployment and deployment.name not in self.quiet:
                # A source that a change has just dropped is owed nothing.
                serving = self.slice(deployment.name).serving or deployment
                for source in deployment.application.sources.keys() & serving.application.sources:
                    arrived = self._carries(deployment, source, held)
                    (self.delivered if arrived else self.lost)[deployment.name] += 1

    def _carries(self, deployment, source, held):
        for leg, cookie in segments.way(deployment, source, is_reply=False):
            if leg and leg.is_link:
                if segments.ends(deployment, segments.Place(leg, False)) in self.lossy:
                    return False
            elif leg:
                stage = deployment.stages[leg.place]
                if not ((agent := self.host(stage.node).agent) and agent.passes(stage.port)):
                    return False
            if not (switch := held.get(cookie.pack())):
                return False
            switch.packets[cookie.pack()] += 1
        return True
