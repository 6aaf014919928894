"""The whole controller on a clock of its own, with switches, agents and workers in memory."""

import itertools
from collections import deque

from edgebasin.cloudlet.addresses import AGENT_PORT
from edgebasin.cloudlet.control_channel import ControlChannel
from edgebasin.cloudlet.signed_messages import agent_key, digest
from edgebasin.control.core import Core
from edgebasin.control.discovery import frames
from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.slices.store import Store
from edgebasin.control.slices.worker import carry_out
from edgebasin.settings import Settings

KEY = bytes(32)
STEP = 0.05  # seconds
HOST_PORT = 1


class Switch:
    """Holds whatever it is sent, and passes frames to the other end of each cable."""

    def __init__(self, simulation, dpid):
        self.simulation, self.dpid, self.heard = simulation, dpid, 0
        self.ports, self.rules = {}, {}
        self.refuses = lambda rule: False

    def _answer(self, done, *arguments):
        self.heard += 1
        self.simulation.pending.append(lambda: done(*arguments))

    def send_frames(self, outgoing, done=None):
        for port, frame in outgoing:
            self.simulation.transmit(PortId(self.dpid, port), frame)
        if done:
            self._answer(done)

    def read_rules(self, done):
        self._answer(done, list(self.rules.values()))

    def change_rules(self, phases, done):
        refusals = {}
        for change in itertools.chain(*phases):
            if change.operation == "delete":
                self.rules.pop(change.rule.key, None)
            elif self.refuses(change.rule):
                refusals[change] = "no room"
            else:
                self.rules[change.rule.key] = change.rule
        self._answer(done, refusals)

    def read_port_counts(self, done):
        self._answer(done, {})


class Agent:
    """Speaks the real protocol, and claims a process for each stage."""

    def __init__(self, simulation, dpid):
        self.simulation, self.at = simulation, PortId(dpid, HOST_PORT)
        self.channel, self.orders = ControlChannel(agent_key(KEY, dpid)), {"stages": {}}

    def report(self):
        stages = {port: {"pids": [int(port)]} for port in self.orders["stages"]}
        service, dpid = self.simulation.core.settings.service_address, self.at.dpid
        # A reply to this packet is one from the host to the controller.
        back = frames.Packet(
            frames.SERVICE_MAC, service, f"10.0.0.{dpid}", 17, False, AGENT_PORT, 9
        )
        for datagram in self.channel.report({"holding": digest(self.orders), "stages": stages}):
            frame = frames.reply_frame(back, datagram)
            self.simulation.punt(self.at, frame[:6] + dpid.to_bytes(6) + frame[12:])

    def hear(self, frame):
        packet = frames.parse(frame, b"")
        if isinstance(packet, frames.Packet) and (message := self.channel.receive(packet.payload)):
            self.orders = message.get("orders", self.orders)
            self.report()


class Workers:
    """Plans in this process."""

    def __init__(self, simulation):
        self.simulation, self.jobs = simulation, []

    def can_take(self, urgent):
        return True

    def submit(self, job, done):
        self.jobs.append(job)
        self.simulation.pending.append(lambda: done(carry_out(job)))

    def tick(self, now):
        pass


class Simulation:
    def __init__(self, scenario, folder):
        self.scenario, self.folder, self.now = scenario, folder, 1000.0
        self.pending, self.cables, self.store = deque(), {}, None
        self.dpids = dpids = scenario.network.dpids
        self.switches = {dpid: Switch(self, dpid) for dpid in dpids.values()}
        self.agents = {dpid: Agent(self, dpid) for dpid in dpids.values()}
        for switch in self.switches.values():
            switch.ports[HOST_PORT] = Port("host", True)
        for link in scenario.network.links:
            a, b = (PortId(dpids[n], len(self.switches[dpids[n]].ports) + 1) for n in link.ends)
            self.cables |= {a: b, b: a}
            for end in (a, b):
                self.switches[end.dpid].ports[end.port] = Port("link", True)
        self.start()

    def start(self):
        """Start a controller, after a crash of the last one if there was one."""
        if self.store:
            self.store.close()
        self.pending.clear()
        self.store, self.workers = Store(self.folder / "controller.db"), Workers(self)
        settings = Settings.from_environment({"EDGEBASIN_ALGORITHM": "consolidated"})
        self.core = Core(
            settings, self.scenario, self.store, KEY, lambda: self.now, lambda post: self.workers
        )
        for switch in self.switches.values():
            self.core.on_connect(switch, dict(switch.ports))

    def punt(self, at, frame):
        self.pending.append(lambda: self.core.on_frame(at, frame))

    def transmit(self, at, frame):
        if at in self.cables:
            self.punt(self.cables[at], frame)
        elif at.port == HOST_PORT and at.dpid in self.agents:
            self.agents[at.dpid].hear(frame)

    def set_link(self, a, b, up):
        for end, peer in self.cables.items():
            if {end.dpid, peer.dpid} == {self.dpids[a], self.dpids[b]}:
                self.switches[end.dpid].ports[end.port] = Port("link", up)
                self.core.on_port(end, Port("link", up))

    def run(self, seconds=60, until=None):
        """For that long; or until the condition holds, which it must within that time."""
        for step in range(round(seconds / STEP)):
            self.now += STEP
            for agent in self.agents.values() if step % 5 == 0 else ():
                agent.report()
            while self.pending:
                self.pending.popleft()()
            self.core.turn()
            if until and until():
                return self
        assert not until, "\n".join(self.log[-20:])
        return self

    def settle(self):
        return self.run(until=lambda: self.core.settled and self.core.view.cloudlets)

    def slice(self, name):
        return self.core.manager.slices[name]

    @property
    def log(self):
        return [event.message for event in self.core.events.after(0)]
