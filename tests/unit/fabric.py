"""A discovered network whose switches are flow tables in memory, to ask where a packet goes."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from edgebasin.cloudlet.protocol.addresses import DEFAULT_SERVICE_ADDRESS as SERVICE
from edgebasin.cloudlet.protocol.addresses import STAGE_PORTS, Side, side_mac
from edgebasin.control.discovery.cloudlets import admit
from edgebasin.control.discovery.frames import IPV4, PROTOCOLS, SERVICE_MAC
from edgebasin.control.discovery.stations import Cloudlet
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.openflow.rules import CONTROLLER, IN_PORT, Flow
from edgebasin.control.runtime.events import Events
from edgebasin.control.slices.health import servable
from edgebasin.control.steering.base_rules import router_rules, switch_rules
from edgebasin.control.steering.deployment import Learned, deploy
from edgebasin.control.steering.fast_reroute import egress_rules
from edgebasin.control.steering.forwarding import FloodPorts, routes_to
from edgebasin.control.steering.pinning import free_addresses, pin
from edgebasin.control.steering.sink_acl import Service, acl_rules
from edgebasin.control.steering.slice_rules import compiler_for
from edgebasin.planning.api import plan

HOST_PORT = 1


def discovered(network, attached=()):
    """`attached` has further hosts, each as its name, its switch and its capacity."""
    topology, dpids = Topology(network, Events()), network.dpids
    for node in network.nodes:
        count = 1 + len(network.neighbours[node.id]) + sum(h[1] == node.id for h in attached)
        ports = {n: Port(f"{node.id} {n}", True) for n in range(HOST_PORT, HOST_PORT + count)}
        topology.connect_switch(dpids[node.id], ports)
    free = {node: itertools.count(HOST_PORT + 1) for node in dpids}
    for link in network.links:
        topology.confirm_link(*(PortId(dpids[end], next(free[end])) for end in link.ends))
    for dpid in (dpids[node.id] for node in network.nodes if node.host):
        cloudlet = Cloudlet(key_dpid=dpid, addresses=(f"10.0.0.{dpid}",))
        admit(
            topology, Events(), PortId(dpid, HOST_PORT), dpid.to_bytes(6, "big").hex(":"), cloudlet
        )
    for number, (name, node, capacity) in enumerate(attached, start=1):
        at, mac = PortId(dpids[node], next(free[node])), (256 + number).to_bytes(6, "big").hex(":")
        admit(
            topology, Events(), at, mac, Cloudlet(name, capacity, addresses=(f"10.0.1.{number}",))
        )
    return topology


def deployments(scenario, view, algorithm="auto"):
    served = {each.name: servable(each, view) for each in scenario.applications}
    applications = tuple(each.application for each in served.values())
    scenario = replace(scenario, network=view.network, applications=applications)
    planned, ports = plan(scenario, algorithm), iter(STAGE_PORTS)
    bound = [
        deploy(
            scenario,
            with_port(served[each.application].application, 10_000 + generation),
            each,
            view,
            served[each.application].endpoints,
            generation=generation,
            algorithm=algorithm,
            scale=10,
            planned_cost=planned.cost.total,
            free_port=lambda node: next(ports),
        )
        for generation, each in enumerate(planned.slices, start=1)
    ]
    for place, each in enumerate(bound):
        if each.application.is_transparent:
            each = pin(each, None, addresses=free_addresses(each, bound, (), SERVICE))
        bound[place] = replace(each, meter_series=each.generation)
    return bound


def with_port(application, port):
    return replace(application, port=application.port or port)


def packet(protocol, source, source_port, target_ip, target_port, **others):
    """From the host `source`, as if to the controller's MAC unless `eth_dst` is given."""
    addresses = {"ipv4_src": source.ip, "ipv4_dst": target_ip}
    ports = {f"{protocol}_src": source_port, f"{protocol}_dst": target_port}
    link = {"eth_src": source.mac, "eth_dst": SERVICE_MAC, "eth_type": IPV4}
    return {**link, "ip_proto": PROTOCOLS[protocol], "ip_frag": 0, **addresses, **ports, **others}


def datagram(*arguments, **others):
    return packet("udp", *arguments, **others)


class Passage(NamedTuple):
    stage: object
    mac: str
    side: Side  # by which the packet came in
    packet: dict


class Journey(NamedTuple):
    node: str | None  # None if it was dropped
    packet: dict | None
    passed: list[Passage]
    crossed: list


def _matches(value, wanted):
    if not isinstance(wanted, tuple) or value is None:
        return value == wanted
    value, bits, mask = (
        int(v.replace(":", ""), 16) if isinstance(v, str) else v for v in (value, *wanted)
    )
    return value & mask == bits


class Fabric:
    def __init__(self, scenario, algorithm="auto", attached=()):
        self.topology = discovered(scenario.network, attached)
        self.view = view = View(self.topology)
        self.deployments = deployments(scenario, view, algorithm)
        self.cut = set()  # ports that are down
        self.rules = {dpid: {} for dpid in view.names}
        self._tables = {}
        self.met = []  # the cookies of the slices' flows that packets have matched
        self._translated = {}  # each instance's clients, by the port that it gave them
        self._hosts = {host.at: node for node, host in view.hosts.items()}
        flood_ports = {dpid: FloodPorts.of(dpid, self.topology, view) for dpid in view.names}
        for dpid, ports in flood_ports.items():
            rules = (*switch_rules(self.topology, dpid, SERVICE), *ports.rules())
            self._add((dpid, rule) for rule in rules)
        for station in view.stations.values():
            self._add(routes_to(station, view))
        for deployment in self.deployments:
            service = Service.of(deployment.application)
            sharers = (e for e in self.deployments if Service.of(e.application).key == service.key)
            others = [view.hosts[each.application.destination].at for each in sharers]
            compiler = compiler_for(deployment, SERVICE)
            sink = view.hosts[deployment.application.destination]
            self._add([*compiler.body(), *compiler.entries()])
            self._add(acl_rules([sink.at], service, flood_ports, others))
            for hop in deployment.used_hops:
                self._add(egress_rules(hop, view.detour(hop), failed=False))

    def make_router(self, node):
        station = replace(self.view.station(node), routes_for=())
        self._add((station.at.dpid, rule) for rule in router_rules(station, self.view, SERVICE))

    def learn(self, deployment, origin, address):
        compiler, learned = compiler_for(deployment, SERVICE), Learned(origin, address)
        self._add([*compiler.learned_body(learned), *compiler.learned_entries(learned)])

    def _add(self, placed):
        for dpid, rule in placed:
            assert self.rules[dpid].setdefault(rule.key, rule) == rule, "two rules, one place"
            if isinstance(rule, Flow):
                self._tables.setdefault((dpid, rule.table), set()).add(rule)

    def _lookup(self, dpid, table, packet):
        flows = [
            flow
            for flow in self._tables.get((dpid, table), ())
            if all(_matches(packet.get(field), value) for field, value in flow.match)
        ]
        best = [flow for flow in flows if flow.priority == max(f.priority for f in flows)]
        assert len(best) <= 1, f"OpenFlow leaves the choice among {best} open"
        return best[0] if best else None

    def _act(self, dpid, actions, packet):
        for kind, value in actions:
            if kind == "group":
                buckets = self.rules[dpid]["group", value].buckets
                live = [b for b in buckets if PortId(dpid, b.watch_port) not in self.cut]
                yield from self._act(dpid, live[0].actions, packet) if live else ()
            elif kind != "output":
                packet[kind] = value
            elif value not in (packet["in_port"], CONTROLLER):  # back only if told IN_PORT
                yield PortId(dpid, packet["in_port"] if value == IN_PORT else value), dict(packet)

    def _switch(self, at, packet):
        packet = packet | {"in_port": at.port, "metadata": 0}
        table = 0
        while table is not None and (flow := self._lookup(at.dpid, table, packet)):
            assert flow.meter is None or ("meter", flow.meter) in self.rules[at.dpid]
            assert flow.goto is None or flow.goto > table
            self.met += [flow.cookie] * bool(flow.cookie)
            yield from self._act(at.dpid, flow.actions, packet)
            packet["metadata"] = flow.metadata or packet["metadata"]
            table = flow.goto

    def send(self, node, packet, crossed):
        """Each host that gets a copy, with that copy. Links on the way are put in `crossed`."""
        under_way, arrivals = [(self.view.hosts[node].at, packet)], []
        for at, present in under_way:
            assert len(under_way) < 200, f"a loop: {crossed[-10:]}"
            for out, copy in self._switch(at, present):
                if out in self._hosts:
                    arrivals.append((self._hosts[out], copy))
                elif out in self.topology.peers and out not in self.cut:
                    under_way.append((peer := self.topology.peers[out], copy))
                    crossed.append((self.view.names[out.dpid], self.view.names[peer.dpid]))
        return arrivals

    def follow(self, node, packet):
        """Through the stages too: the last host and UDP port, the stages passed and the links."""
        stages = {(s.node, s.port): s for each in self.deployments for s in each.stages}
        passed, crossed = [], []
        while arrivals := self.send(node, packet, crossed):
            ((node, packet),) = arrivals
            host = self.view.hosts[node]
            assert packet["eth_dst"] == host.mac
            stage = stages.get((node, packet["udp_dst"]))
            # A stage's socket is connected, so it hears its peer alone.
            if not stage or (packet["ipv4_src"], packet["udp_src"]) != (SERVICE, stage.peer):
                assert packet["ipv4_dst"] == host.ip or not passed
                return (node, packet["udp_dst"]), passed, crossed
            assert packet["ipv4_dst"] == host.ip
            passed.append(stage)
            packet = datagram(host, stage.port, SERVICE, stage.peer)
        return None, passed, crossed

    def journeys(self, node, packet):
        """Through inline instances too, as their patch panels would pass it: one for each copy."""
        inline = {
            (stage.node, mac, side_mac(stage.position, side)): (stage, mac, side)
            for deployment in self.deployments
            for stage in deployment.inline_stages.values()
            for mac, side in itertools.product(stage.macs, Side)
        }
        under_way, ended = [Journey(node, packet, [], [])], []
        for start, sent, passed, crossed in under_way:
            assert len(passed) < 20, "a loop"
            for node, copy in self.send(start, sent, crossed):
                if found := inline.get((node, copy["eth_dst"], copy["eth_src"])):
                    stage, mac, side = found
                    out = copy | {"eth_src": mac, "eth_dst": side_mac(stage.position, side.other)}
                    out |= self._masquerade(stage.addresses[mac], side, out) if stage.server else {}
                    under_way.append(Journey(node, out, [*passed, Passage(*found, copy)], crossed))
                else:
                    ended.append(Journey(node, copy, passed, crossed))
        return ended

    def _masquerade(self, own, side, packet):
        protocol = "tcp" if "tcp_src" in packet else "udp"
        if side is Side.RIGHT:
            address, port = self._translated[packet["ipv4_dst"], packet[f"{protocol}_dst"]]
            assert packet["ipv4_dst"] == own
            return {"ipv4_dst": address, f"{protocol}_dst": port}
        port = 1024 + len(self._translated)
        self._translated[own, port] = packet["ipv4_src"], packet[f"{protocol}_src"]
        return {"ipv4_src": own, f"{protocol}_src": port}

    def journey(self, node, packet):
        """The same for unicast, which must come to a host's own MAC."""
        (journey,) = self.journeys(node, packet) or [Journey(None, None, [], [])]
        assert not journey.node or journey.packet["eth_dst"] == self.view.hosts[journey.node].mac
        return journey
