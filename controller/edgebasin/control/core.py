"""The controller, put together: switch events in; rules, orders and frames out."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from edgebasin.cloudlet.addresses import AGENT_PORT, STAGE_PORTS
from edgebasin.control.discovery import frames
from edgebasin.control.discovery.agents import Agents
from edgebasin.control.discovery.liveness import Liveness
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.runtime.events import Events
from edgebasin.control.runtime.loop import Loop
from edgebasin.control.runtime.timings import Timings
from edgebasin.control.slices.manager import Manager
from edgebasin.control.slices.registry import Registry
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.scheduler import Scheduler
from edgebasin.control.slices.seeding import new_entries
from edgebasin.control.slices.store import Notes, Store, StoreError
from edgebasin.control.slices.worker_pool import Post, WorkerPool, Workers
from edgebasin.control.steering.base_rules import switch_rules
from edgebasin.control.steering.counters import Counters
from edgebasin.control.steering.fast_reroute import FastReroute
from edgebasin.control.steering.forwarding import UnicastForwarding
from edgebasin.model.problem import Application, Function, Scenario
from edgebasin.parsing.names import Names
from edgebasin.parsing.problems import Problems
from edgebasin.scenario.applications import build_application, resolve_names
from edgebasin.settings import DEFAULT_SCALE, Settings, patience

if TYPE_CHECKING:
    from edgebasin.control.openflow.connection import Connection

# Open vSwitch retries a lost controller every 8 seconds at the slowest.
RECONNECT_GRACE = 12.0


class Core:
    """Owns all the controller's state. Every method runs on `loop`."""

    def __init__(
        self,
        settings: Settings,
        scenario: Scenario,
        store: Store,
        key: bytes,
        clock: Callable[[], float] = time.monotonic,
        workers: Callable[[Post], Workers] = WorkerPool,
    ) -> None:
        """Tests supply their own `clock` and `workers`."""
        notes, service = store.stored.notes, settings.service_address
        self.settings = settings
        self.clock = clock
        self.loop = Loop()
        self.events = events = Events()
        self.timings = Timings()
        self.started = clock()
        self.openflow_errors = 0
        self._store = store
        self._probe_secret = os.urandom(32)
        self.switches: dict[int, Connection] = {}
        self.topology = topology = Topology(scenario.network, events, notes.topology)
        self._expected = set(topology.switches)
        slower = patience()  # or routine probes and polls alone would swamp a slow machine
        self.reconciler = reconciler = Reconciler(events, topology.name, slower)
        # Deleting a meter takes its flows with it, and the switch gives no notice.
        self.liveness = Liveness(
            topology, self.switches, self._probe_secret, reconciler.read_again, slower
        )
        self.agents = Agents(topology, self.switches, self.liveness, key, events)
        self.counters = Counters(self.switches, slower)
        self._reroute = FastReroute(topology, reconciler)
        self._forwarding = UnicastForwarding(
            topology, self.switches, reconciler, events, service, notes.routed, self._is_protected
        )
        self.rollout = Rollout(reconciler, self._reroute, self.agents, service, notes.generation)
        self.registry = registry = Registry(store)
        self._workers = workers(self.loop.post)
        self.scheduler = Scheduler(
            registry, self._workers, scenario.prices, settings.algorithm, self.timings
        )
        scale = settings.scale or scenario.scale or DEFAULT_SCALE
        self.manager = Manager(registry, self.scheduler, self.rollout, events, self.timings, scale)
        self._view = View(topology)
        self._followed_version = -1
        self._saved = (topology.version, len(self._forwarding.routed))
        self._next_save = 0.0
        self._save_failed = False

        self.manager.restore(store.stored.deployments, self._view, self.started)
        registry.check(scenario.functions, scenario.applications)
        functions, applications, self._seeded = new_entries(
            scenario, notes.seeded, registry.functions
        )
        self.apply(functions, applications)
        self._save()

    def apply(self, functions: Mapping[str, Function], applications: Sequence[Application]) -> None:
        """Create or change all of these, or none. They are stored when this returns."""
        self.manager.apply(functions, applications, self.view, self.clock())

    def delete(self, name: str) -> None:
        """Delete an application, if it is there."""
        self.manager.delete(name, self.view, self.clock())

    @property
    def view(self) -> View:
        """The working network as it is now."""
        if self._view.version != self.topology.version:
            self._view = View(self.topology)
        return self._view

    @property
    def settled(self) -> bool:
        """Whether nothing is being planned, installed or drained."""
        followed = self._followed_version == self.topology.version and not self._expected
        return (
            followed and self.manager.idle and not self.rollout.draining and self.reconciler.in_step
        )

    def with_node_ids(self, applications: Sequence[Application]) -> list[Application]:
        """Users may name a node by its label. A name that is not known may be discovered later."""
        described = self.topology.described
        labels = [(node.label, node.id) for node in described.nodes if node.label]
        nodes = Names("node", described.by_id, labels, open_ended=True)
        functions, problems = Names("function", (), open_ended=True), Problems()
        resolved = [
            resolve_names(dict(vars(each)), nodes, functions, ("applications", index), problems)
            for index, each in enumerate(applications)
        ]
        problems.raise_any()
        return [build_application(fields, "") for fields in resolved]

    def on_openflow_error(self) -> None:
        """Count an error message from a switch."""
        self.openflow_errors += 1

    def _is_protected(self, ip: str, udp_port: int) -> bool:
        hosts = self.view.hosts
        return udp_port in STAGE_PORTS or any(
            (sink := hosts.get(application.destination)) and sink.ip == ip
            for application, port in self.registry.requests.values()
            if port == udp_port
        )

    def on_connect(self, connection: "Connection", ports: dict[int, Port]) -> None:
        """A switch has connected, and described its ports."""
        dpid = connection.dpid
        earlier, self.switches[dpid] = self.switches.get(dpid), connection
        if earlier:
            earlier.close()
        self._expected.discard(dpid)
        self.topology.connect_switch(dpid, ports)
        self.reconciler.connect(dpid, connection)
        self.liveness.probe_now(dpid)

    def on_disconnect(self, connection: "Connection") -> None:
        """A connection has closed, which matters only if it was the switch's newest."""
        if self.switches.get(connection.dpid) is connection:
            del self.switches[connection.dpid]
            self.topology.lose_switch(connection.dpid, "its connection closed")
            self.reconciler.connect(connection.dpid, None)

    def on_port(self, at: PortId, port: Port | None) -> None:
        """A port has changed, or with None has gone."""
        if at.dpid in self.switches and self.topology.switches[at.dpid].ports.get(at.port) != port:
            self.liveness.on_port_change(at)
            self.topology.set_port(at, port)
            self.liveness.probe_now(at.dpid)

    def on_frame(self, at: PortId, frame: bytes) -> None:
        """A switch has sent up a frame that came in at `at`."""
        if not self.topology.is_up(at):
            return
        match frames.parse(frame, self._probe_secret):
            case frames.Probe() as probe:
                self.liveness.on_probe(probe, at)
            case frames.Arp() as arp:
                self._forwarding.on_arp(at, arp, self.clock())
            case frames.Packet() as packet:
                if (packet.target_ip, packet.target_port) == (
                    self.settings.service_address,
                    AGENT_PORT,
                ):
                    self.agents.on_datagram(at, packet)
                else:
                    self._forwarding.on_packet(at, packet, frame, self.view, self.clock())

    def run(self) -> None:
        """Until `loop.stopping` is set. The rules and the VNFs stay, so streams keep flowing."""
        self.loop.run(self.turn)
        self._workers.stop()
        self._try_to_save(self.clock())
        self._store.close()
        self.events.info("stopped; the switches and cloudlets carry on as they are")

    def turn(self) -> bool:
        """Do whatever is due. True if there is more to do at once."""
        now = self.clock()
        if self._expected and now - self.started > RECONNECT_GRACE:
            while self._expected:
                self.topology.forget_switch(self._expected.pop())
        self.liveness.tick(now)
        if self._followed_version != self.topology.version:
            self._follow_network()
        self._workers.tick(now)
        self.manager.turn(self.view, now)
        if not self._expected:
            self.rollout.tick(now, self.liveness.round)
        self.counters.tick(now)
        # Stored first: after a crash, the database knows every slice that a source may be in.
        news = self._saved != (self.topology.version, len(self._forwarding.routed))
        if self.rollout.unsaved or (news and now >= self._next_save):
            self._try_to_save(now)
        self.reconciler.flush(now)
        self.agents.flush()
        return self.manager.is_busy(now)

    def _follow_network(self) -> None:
        topology, service = self.topology, self.settings.service_address
        self._followed_version = topology.version
        while topology.changed_switches:
            dpid = topology.changed_switches.pop()
            rules = switch_rules(topology, dpid, service) if dpid in topology.switches else ()
            self.reconciler.want(("switch", dpid), [(dpid, rule) for rule in rules])
        self._reroute.refresh(self.view)
        self._forwarding.refresh(self.view)
        self.manager.on_network_change()

    def _try_to_save(self, now: float) -> None:
        if self._save_failed and now < self._next_save:
            return
        try:
            self._save()
            self._save_failed, self._next_save = False, now + 0.25
        except StoreError as error:
            self._save_failed, self._next_save = True, now + 10
            self.events.error(f"{error}; slices run on, but a restart would plan them afresh")

    def _save(self) -> None:
        routed = sorted(self._forwarding.routed)
        with self._store.transaction() as transaction:
            self.rollout.save(transaction)
            transaction.put_notes(
                Notes(self.topology.snapshot(), routed, self.rollout.generation, self._seeded)
            )
        self.rollout.mark_saved()
        self._saved = (self.topology.version, len(routed))
