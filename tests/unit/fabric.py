"""A discovered network whose switches are flow tables in memory, to ask where a packet goes."""

import itertools
from dataclasses import replace

from edgebasin.cloudlet.addresses import DEFAULT_SERVICE_ADDRESS as SERVICE
from edgebasin.cloudlet.addresses import STAGE_PORTS
from edgebasin.control.discovery.frames import IPV4, UDP
from edgebasin.control.discovery.topology import Cloudlet, Host, Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.openflow.rules import CONTROLLER, IN_PORT, Flow
from edgebasin.control.runtime.events import Events
from edgebasin.control.steering.base_rules import routes_to, switch_rules
from edgebasin.control.steering.deployment import deploy
from edgebasin.control.steering.fast_reroute import egress_rules
from edgebasin.control.steering.slice_rules import SliceCompiler, sink_acl
from edgebasin.planning.api import plan

HOST_PORT = 1


def discovered(network):
    topology, dpids = Topology(network, Events()), network.dpids
    for node in network.nodes:
        numbers = range(HOST_PORT, HOST_PORT + 1 + len(network.neighbours[node.id]))
        topology.connect_switch(dpids[node.id], {n: Port(f"port {n}", True) for n in numbers})
    free = {node: itertools.count(HOST_PORT + 1) for node in dpids}
    for link in network.links:
        topology.confirm_link(*(PortId(dpids[end], next(free[end])) for end in link.ends))
    for dpid in (dpids[node.id] for node in network.nodes if node.host):
        host = Host(PortId(dpid, HOST_PORT), dpid.to_bytes(6).hex(":"), f"10.0.0.{dpid}")
        topology.admit_cloudlet(Cloudlet(host))
    return topology


def deployments(scenario, view, algorithm="auto"):
    planned, ports = plan(scenario, algorithm), iter(STAGE_PORTS)
    named = {application.name: application for application in scenario.applications}
    return [
        deploy(
            scenario,
            replace(named[each.application], port=10_000 + generation),
            each,
            view,
            generation=generation,
            algorithm=algorithm,
            scale=10,
            planned_cost=planned.cost.total,
            free_port=lambda node: next(ports),
        )
        for generation, each in enumerate(planned.slices, start=1)
    ]


def datagram(source_ip, source_port, target_ip, target_port, **others):
    addresses = {"ipv4_src": source_ip, "ipv4_dst": target_ip}
    ports = {"udp_src": source_port, "udp_dst": target_port}
    return {"eth_type": IPV4, "ip_proto": UDP, **addresses, **ports, **others}


class Fabric:
    def __init__(self, scenario, algorithm="auto"):
        self.topology = discovered(scenario.network)
        self.view = view = View(self.topology)
        self.deployments = deployments(scenario, view, algorithm)
        self.cut = set()  # ports that are down
        self.rules = {dpid: {} for dpid in view.names}
        for dpid in view.names:
            self._add((dpid, rule) for rule in switch_rules(self.topology, dpid, SERVICE))
        for host in view.hosts.values():
            self._add(routes_to(host, view))
        for deployment in self.deployments:
            compiler = SliceCompiler(deployment, SERVICE)
            sink = view.hosts[deployment.application.destination]
            self._add([*compiler.body(), *compiler.entries(), sink_acl(sink, deployment.port)])
            for hop in deployment.hops.values():
                self._add(egress_rules(hop, view.detour(hop), failed=False))

    def _add(self, placed):
        for dpid, rule in placed:
            assert self.rules[dpid].setdefault(rule.key, rule) == rule, "two rules, one place"

    def _lookup(self, dpid, table, packet):
        flows = [
            rule
            for rule in self.rules[dpid].values()
            if isinstance(rule, Flow)
            and rule.table == table
            and all(packet.get(field) == value for field, value in rule.match)
        ]
        best = [flow for flow in flows if flow.priority == max(f.priority for f in flows)]
        assert len(best) <= 1, f"OpenFlow leaves the choice among {best} open"
        return best[0] if best else None

    def _act(self, dpid, actions, packet):
        for kind, value in actions:
            if kind == "group":
                buckets = self.rules[dpid]["group", value].buckets
                live = [b for b in buckets if PortId(dpid, b.watch_port) not in self.cut]
                return self._act(dpid, live[0].actions, packet) if live else None
            if kind == "output":  # never back out of the input port, unless told IN_PORT
                return {IN_PORT: packet["in_port"], packet["in_port"]: None}.get(value, value)
            packet[kind] = value
        return None

    def _switch(self, at, packet):
        packet |= {"in_port": at.port, "metadata": 0}
        table = 0
        while table is not None and (flow := self._lookup(at.dpid, table, packet)):
            assert flow.meter is None or ("meter", flow.meter) in self.rules[at.dpid]
            if port := self._act(at.dpid, flow.actions, packet):
                return port
            packet["metadata"] = flow.metadata or packet["metadata"]
            table = flow.goto
        return None

    def send(self, node, packet, crossed):
        """The node whose host gets the packet, or None. Links on its way are put in `crossed`."""
        at = self.view.hosts[node].at
        for _ in range(200):
            out = PortId(at.dpid, self._switch(at, packet))
            if out.port in (None, CONTROLLER) or out in self.cut:
                return None
            if out.port == HOST_PORT:
                return self.view.names[out.dpid]
            at = self.topology.peers[out]
            crossed.append((self.view.names[out.dpid], self.view.names[at.dpid]))
        raise AssertionError(f"a loop: {crossed[-10:]}")

    def follow(self, node, packet):
        """Through the stages too: the last host and UDP port, the stages passed and the links."""
        stages = {(s.node, s.port): s for each in self.deployments for s in each.stages}
        passed, crossed = [], []
        while node := self.send(node, packet, crossed):
            host = self.view.hosts[node]
            assert (packet["ipv4_dst"], packet["eth_dst"]) == (host.ip, host.mac)
            stage = stages.get((node, packet["udp_dst"]))
            # A stage's socket is connected, so it hears its peer alone.
            if not stage or (packet["ipv4_src"], packet["udp_src"]) != (SERVICE, stage.peer):
                return (node, packet["udp_dst"]), passed, crossed
            passed.append(stage)
            packet = datagram(host.ip, stage.port, SERVICE, stage.peer)
        return None, passed, crossed
