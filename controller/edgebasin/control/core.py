"""The controller, put together: switch events in; rules, orders and frames out."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from edgebasin.cloudlet.protocol.addresses import loop_address
from edgebasin.control.discovery import frames
from edgebasin.control.discovery.agents import Agents
from edgebasin.control.discovery.connections import Connections
from edgebasin.control.discovery.liveness import Liveness
from edgebasin.control.discovery.mtus import Mtus
from edgebasin.control.discovery.multihoming import Multihoming
from edgebasin.control.discovery.reverse_paths import ReversePaths
from edgebasin.control.discovery.search import HostSearch
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.tracking import HostTracker
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.openflow.rules import Rule
from edgebasin.control.runtime.alarms import Alarms
from edgebasin.control.runtime.events import Events
from edgebasin.control.runtime.loop import Loop
from edgebasin.control.runtime.mishaps import Mishaps
from edgebasin.control.settings import DEFAULT_SCALE, Settings
from edgebasin.control.slices.arrivals import Arrivals, Policy
from edgebasin.control.slices.bookings import TimelineClock
from edgebasin.control.slices.elasticity import Elasticity
from edgebasin.control.slices.manager import Manager
from edgebasin.control.slices.policy_process import PolicyProcess
from edgebasin.control.slices.registry import Registry, application_problems, function_problems
from edgebasin.control.slices.rollout import Rollout
from edgebasin.control.slices.scheduler import Scheduler
from edgebasin.control.slices.seeding import new_entries
from edgebasin.control.slices.store import Notes, Store, StoreError
from edgebasin.control.slices.supervision import Supervision
from edgebasin.control.slices.timetable import Timetable
from edgebasin.control.slices.watch import Watch
from edgebasin.control.slices.worker_pool import WorkerPool
from edgebasin.control.steering.counters import Counters
from edgebasin.control.steering.fast_reroute import FastReroute
from edgebasin.control.steering.forwarding import Forwarding
from edgebasin.control.steering.learned_addresses import LearnedAddresses
from edgebasin.control.steering.path_mtu import PathMtus
from edgebasin.control.steering.pipeline import Reason
from edgebasin.control.steering.sink_acl import SinkAcls
from edgebasin.control.steering.slow_path import SlowPath
from edgebasin.control.steering.strays import Strays
from edgebasin.model.problem import Application, Function, Network, Scenario
from edgebasin.model.warnings import deadline_warnings
from edgebasin.parsing.names import Names
from edgebasin.parsing.problems import Problems
from edgebasin.scenario.applications import build_application, node_names, resolve_names
from edgebasin.support.errors import InputError
from edgebasin.support.messages import listing
from edgebasin.support.timers import Timers

if TYPE_CHECKING:
    from edgebasin.control.openflow.connection import Connection


class Core:
    """Owns all the controller's state. Every method runs on `loop`."""

    def __init__(
        self,
        settings: Settings,
        scenario: Scenario,
        store: Store,
        key: bytes,
        timers: Timers,
        clock: Callable[[], float] = time.monotonic,
        workers: WorkerPool | None = None,
        date: Callable[[], float] = time.time,
        policy_process: PolicyProcess | None = None,
    ) -> None:
        """Tests supply their own clocks and processes."""
        notes, service = store.stored.notes, settings.service_address
        self.settings = settings
        self.clock = clock
        self._timers = timers
        self.events = events = Events(self._identity)
        self.mishaps = mishaps = Mishaps(clock, timers)
        self.loop = Loop(mishaps, timers)
        self.started = clock()
        self.openflow_errors = 0
        self._store = store
        self._probe_secret = os.urandom(32)
        self.alarms = alarms = Alarms(events, clock, timers)
        self.other_apps: Sequence[str] = ()  # in the same framework, and handling packets too
        self.topology = topology = Topology(scenario.network, events, notes.topology)
        self.reconciler = reconciler = Reconciler(events, topology.name, self._on_tampering, timers)
        self._connections = Connections(
            topology, reconciler, alarms, self.started + timers.reconnect_grace
        )
        self.switches = switches = self._connections.switches
        # Deleting a meter takes its flows with it, and the switch gives no notice.
        self.liveness = Liveness(
            topology, switches, self._probe_secret, reconciler.read_again, timers
        )
        self.agents = Agents(topology, switches, self.liveness, key, events, alarms)
        reserved = (service, loop_address(service))
        self._tracker = HostTracker(topology, switches, self.liveness, events, alarms, reserved)
        self._search = HostSearch(topology, self._tracker, timers)
        self._multihoming = Multihoming(topology, self._tracker, self.liveness, events)
        self._reverse_paths = ReversePaths(topology, switches, self.liveness, alarms, service)
        self.counters = Counters(switches, clock, timers)
        self._reroute = FastReroute(topology, reconciler)
        self._forwarding = Forwarding(topology, reconciler, service, notes.routed)
        acls = SinkAcls(reconciler, self._forwarding)
        self._learned = learned = LearnedAddresses(reconciler, service, notes.learned)
        self.strays = Strays(learned, switches, self._tracker, alarms, service)
        self._slow_path = SlowPath(
            topology, switches, self._tracker, self._forwarding, acls, self.strays, alarms, service
        )
        self.rollout = Rollout(
            reconciler,
            self._reroute,
            acls,
            learned,
            self.agents,
            switches,
            service,
            notes.generation,
            timers,
        )
        self._mtus = Mtus(switches, self.liveness, self._probe_secret)
        self.path_mtus = PathMtus(
            self._mtus, self.agents.mtus, self.liveness, alarms, lambda: self.rollout.serving
        )
        self.registry = registry = Registry(store)
        self._workers = workers or WorkerPool(self.loop.post, clock, timers)
        self.jobs = Supervision(self._workers, events, timers)
        time_limit = settings.time_limit or timers.planning
        self.elasticity = Elasticity(switches, self.rollout, clock, timers)
        self.scheduler = Scheduler(
            self.jobs,
            self.elasticity,
            scenario.prices,
            settings.algorithm,
            time_limit,
            timers,
            not settings.policy,
        )
        dropping = {name for name, program in scenario.catalogue.items() if program.drops}
        self.watch = Watch(self.counters, self.rollout, alarms, dropping, timers)
        topology.scale = scale = settings.scale or scenario.scale or DEFAULT_SCALE
        later = {each.name for each in store.stored.bookings if each.status == "scheduled"}
        self.manager = Manager(
            registry,
            self.scheduler,
            self.rollout,
            self.watch,
            self.elasticity,
            events,
            mishaps,
            timers,
            scale,
            later,
        )
        timeline = TimelineClock(store.stored.clock, settings.speed, self.started, date)
        self.timetable, policy = Timetable(store.stored.bookings, timeline), None
        if name := settings.policy:
            process = PolicyProcess(name, settings.time_limit, self.loop.post, events, timers)
            policy = Policy(name, policy_process or process)
        self.arrivals = Arrivals(
            self.timetable, registry, self.manager, policy, scenario.prices, events
        )
        self._view = View(topology)
        self._followed: View | None = None  # the view that the rules were last made from
        self._ports_up: set[PortId] = set()  # since then
        self._told_agents: View | None = None
        self._held_off_at = -math.inf
        self._endpoints_stale = True
        self._saved = self._notes_version
        self._next_save = 0.0
        self.save_failure = ""  # why the database is out of date, while it is
        # An exception in one leaves the others to do their work. Changes are stored before they
        # are sent: after a crash, the database knows every slice that a source may be in.
        self._parts: Sequence[Callable[[float], None]] = (
            self._discover,
            self._route,
            self._keep_timetable,
            self._manage_slices,
            self._look_for_endpoints,
            self._drain,
            self._read_counters,
            self._measure_mtus,
            self._store_changes,
            reconciler.flush,
            self._send_orders,
        )

        self.manager.restore(store.stored.deployments, self._view, self.started)
        self.arrivals.restore(self._view)
        # By itself: what users have changed through the API stays as it is.
        unusable = application_problems(scenario.applications, scenario.functions)
        if problems := [*function_problems(scenario.functions), *unusable]:
            raise InputError(problems[:100])
        functions, applications, self._seeded = new_entries(
            scenario, notes.seeded, registry.functions
        )
        self.apply(functions, applications, awaits_network=True)
        self._save()

    def apply(
        self,
        functions: Mapping[str, Function],
        applications: Sequence[Application],
        awaits_network: bool = False,
    ) -> None:
        """Create or change all of these, or none. They are stored when this returns."""
        self.arrivals.apply(functions, applications, self.view, self.clock(), awaits_network)
        self._endpoints_stale = True
        links = (*self.topology.described.links, *self.view.network.links)
        network = Network((), links)
        for warning in deadline_warnings(network, applications):
            self.alarms.report("deadlines", warning)

    def delete(self, name: str) -> None:
        """Delete an application, if it is there."""
        self.arrivals.delete(name, self.view, self.clock())
        self._endpoints_stale = True

    @property
    def view(self) -> View:
        """The working network as it is now."""
        if self._view.version != self.topology.version:
            self._view = View(self.topology)
        return self._view

    @property
    def settled(self) -> bool:
        """Whether nothing is being planned, installed or drained."""
        followed = self._followed is self.view and not self._connections.expected
        followed = followed and not (self._forwarding.unopened or self._learned.is_opening)
        is_idle = self.manager.idle and self.arrivals.is_idle
        return followed and is_idle and not self.rollout.draining and self.reconciler.in_step

    def with_node_ids(self, applications: Sequence[Application]) -> list[Application]:
        """Users may name a node by its label. A name that is not known may be discovered later."""
        nodes = node_names(self.topology.described, open_ended=True)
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

    def _on_tampering(self, dpid: int, rules: list[Rule]) -> None:
        suspects = "another controller, or ovs-ofctl"
        if self.other_apps:
            suspects = f"{listing(self.other_apps)}, which runs beside Edgebasin; start without it"
        if not self.alarms.renew("tampering"):
            self.alarms.report(
                "tampering",
                f"rules changed on switch {self.topology.name(dpid)} behind the controller's back,"
                f" such as {rules[0]}; restoring them. The likely cause is {suspects}",
            )

    def on_connect(self, connection: "Connection", ports: dict[int, Port]) -> None:
        """A switch has connected, and described its ports."""
        self._connections.on_connect(connection, ports)

    def on_disconnect(self, connection: "Connection") -> None:
        """A connection has closed."""
        self._connections.on_disconnect(connection)

    def on_port(self, connection: "Connection", number: int, port: Port | None) -> None:
        """A port has changed, or with None has gone."""
        at, topology = PortId(connection.dpid, number), self.topology
        if (
            self._connections.is_current(connection)
            and topology.switches[at.dpid].ports.get(number) != port
        ):
            is_cut = topology.is_link(at) and port and not port.up
            if is_cut and self.clock() > self._held_off_at + self._timers.between_hold_offs:
                self._held_off_at = self.clock()
            self.liveness.on_port_change(at)
            topology.set_port(at, port)
            self.liveness.probe_now(at.dpid)
            if topology.is_up(at):
                self._ports_up.add(at)

    def on_frame(self, connection: "Connection", port: int, frame: bytes, reason: Reason) -> None:
        """A switch has sent up a frame that came in at `port`."""
        at = PortId(connection.dpid, port)
        if not (self._connections.is_current(connection) and self.topology.is_up(at)):
            return
        match parsed := frames.parse(frame, self._probe_secret):
            case frames.Probe():
                self.liveness.on_probe(parsed, at)
                self._mtus.on_probe(parsed, frame)
            case frames.Packet() if reason is Reason.CONTROL:
                self.agents.on_datagram(at, parsed)
            case frames.Arp() if self._mtus.takes(at, frame) or self._multihoming.takes(at, parsed):
                pass
            case _ if self._followed and frame[12:14] != frames.PROBE.to_bytes(2, "big"):
                self._slow_path.on_frame(at, frame, parsed, reason, self._followed, self.clock())
                if isinstance(parsed, frames.Arp):
                    self._reverse_paths.hear(parsed)
                    self.agents.prompt(at, parsed.sender_mac, parsed.sender_ip)

    def run(self) -> None:
        """Until `loop.stopping` is set. The rules and the VNFs stay, so streams keep flowing."""
        if policy := self.arrivals.policy:
            policy.process.start()
        self.loop.run(self.turn)
        self._workers.stop()
        if policy:
            policy.process.stop()
        self._try_to_save(self.clock())
        self._store.close()
        self.events.info("stopped; the flow rules and VNFs stay in place")

    def turn(self) -> bool:
        """Do whatever is due. True if there is more to do at once."""
        now = self.clock()
        if now < self._held_off_at + self._timers.hold_off:
            return False
        for part in self._parts:
            with self.mishaps.contained(part.__name__.strip("_").replace("_", " ")):
                part(now)
        return self.manager.is_busy(now)

    def _identity(self, name: str) -> str | None:
        known = self.registry.histories.get(name) or self.timetable.bookings.get(name)
        return known.identity if known else None

    def _discover(self, now: float) -> None:
        self._connections.tick(now)
        for dpid in self.reconciler.take_newly_ready():  # until then, it would drop the answers
            self.liveness.probe_now(dpid)
        self.liveness.tick(now)
        self._tracker.tick()
        self._multihoming.tick()
        self._reverse_paths.tick()

    def _route(self, now: float) -> None:
        if self._followed is not self.view:
            self._follow_network()
        self._forwarding.open_routes(self.view)
        self.strays.tick()

    def _keep_timetable(self, now: float) -> None:
        self.scheduler.watch(self.view, now)
        is_steady = self.scheduler.is_steady(now) and not self._connections.expected
        is_ready = is_steady and not ((policy := self.arrivals.policy) and policy.process.is_busy)
        if self.arrivals.awaits_network and is_ready and self._knows_network(now):
            self.arrivals.open(now)
        before = len(self.registry.requests)
        self.arrivals.turn(self.view, now, is_steady)
        self._endpoints_stale |= len(self.registry.requests) != before

    def _knows_network(self, now: float) -> bool:
        """Whether all that the scenario describes has been found, or no more is to be expected."""
        view, described = self.view, self.topology.described
        if self.scheduler.is_quiet(now):
            chains = (each.chain for each, _ in self.registry.requests.values())
            return bool(view.cloudlets if any(chains) else view.hosts)
        hosts = (node.id for node in described.nodes if node.host)
        return (
            bool(described.nodes)
            and described.directions.keys() <= view.hops.keys()
            and all(view.resolve(node) in view.cloudlets for node in hosts)
        )

    def _manage_slices(self, now: float) -> None:
        self.jobs.tick(now)
        self.manager.turn(self.view, now, may_resize=not self.arrivals.is_deciding)

    def _drain(self, now: float) -> None:
        if not self._connections.expected:
            self.rollout.tick(now, self.liveness.round, self.liveness.cycle)

    def _read_counters(self, now: float) -> None:
        self.counters.tick(now)
        self.watch.tick(now)
        self.elasticity.tick(now)

    def _measure_mtus(self, now: float) -> None:
        self.path_mtus.tick(self.view)

    @property
    def _notes_version(self) -> tuple[int, ...]:
        return self.topology.version, len(self._forwarding.routed), self._learned.version

    def _store_changes(self, now: float) -> None:
        news = self._saved != self._notes_version
        unsaved = self.rollout.unsaved or self.registry.unsaved or self.timetable.unsaved
        if unsaved or (news and now >= self._next_save):
            self._try_to_save(now)

    def _send_orders(self, now: float) -> None:
        if self._told_agents is not self.view:
            self.agents.follow(self.view)
            self._told_agents = self.view
        self.agents.flush()

    def _follow_network(self) -> None:
        self._followed, self._endpoints_stale = self.view, True
        self._forwarding.refresh(self.view)
        self._reroute.refresh(self.view)
        self._learned.follow(self.view)
        self.manager.on_network_change()
        while self._ports_up:
            at = self._ports_up.pop()
            self._tracker.on_port_up(at, self.reconciler.mark([at.dpid]))

    def _look_for_endpoints(self, now: float) -> None:
        if self._endpoints_stale:
            slices = self.manager.lifecycles.values()
            applications = [v.application for s in slices for v in (s.requested, s.incumbent)]
            applications += (
                b.application for b in self.timetable.bookings.values() if b.status == "scheduled"
            )
            names = {name for each in applications for name in (each.destination, *each.sources)}
            self._search.want(sorted(names), self.view, now)
            sinks = (self.view.station(each.destination) for each in applications)
            self._multihoming.want({sink.id for sink in sinks if sink})
            self._reverse_paths.sinks = {
                sink.id: each.name
                for each in applications
                if not each.is_transparent and (sink := self.view.station(each.destination))
            }
            self._endpoints_stale = False
        self._search.tick(now)

    def _try_to_save(self, now: float) -> None:
        if self.save_failure and now < self._next_save:
            return
        try:
            self._save()
            self.save_failure, self._next_save = "", now + self._timers.between_saves
        except StoreError as error:
            self.save_failure, self._next_save = str(error), now + self._timers.save_retry
            self.events.error(f"{error}; slices run on, but a restart would plan them afresh")

    def _save(self) -> None:
        snapshot, routed = self.topology.snapshot(), sorted(self._forwarding.routed)
        with self._store.transaction() as transaction:
            self.rollout.save(transaction)
            self.registry.save(transaction)
            self.timetable.save(self.clock(), transaction)
            transaction.put_notes(
                Notes(snapshot, routed, self.rollout.generation, self._seeded, self._learned.stored)
            )
        self.rollout.unsaved.clear()
        self.registry.unsaved.clear()
        self.timetable.unsaved.clear()
        self._saved = self._notes_version
