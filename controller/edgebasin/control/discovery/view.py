"""The working part of the network at one moment, by node name, as the planner needs it.

Every switch is a node. A host is a node of its own, joined to its switch by a free link, with one
exception: the host that a switch's name stands for is that switch's node, unless its agent has a
key made for its own name.
"""

from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import Any

from edgebasin.control.discovery.figures import link_changes, node_changes
from edgebasin.control.discovery.stations import Cloudlet, Host, Station
from edgebasin.control.discovery.topology import Hop, Topology
from edgebasin.control.openflow.ports import PortId
from edgebasin.model.problem import DEFAULT_CAPACITY, Link, Network, Node


class View:
    """It never changes; a new one is made for each version of the topology."""

    def __init__(self, topology: Topology) -> None:
        self.version = topology.version
        self.discoveries = topology.discoveries
        self.names = {dpid: topology.name(dpid) for dpid in sorted(topology.switches)}
        self.dpids = {name: dpid for dpid, name in self.names.items()}  # of every node's switch
        self.stations = dict(topology.stations.by_id)
        self.nodes: dict[int, str] = {}  # of the stations that have a port and an address
        self.hosts: dict[str, Host] = {}  # those whose port is up
        self.cloudlets: dict[str, Cloudlet] = {}  # those with a live agent too
        self.exits: dict[int, list[Hop]] = {dpid: [] for dpid in self.names}
        self.hops: dict[tuple[str, str], Hop] = {}  # one of any parallel links
        self._described = topology.described
        self._figures, self._scale = topology.figures, topology.scale
        self._meant: dict[str, Station] = {}
        self._described_as: dict[str, str] = {}
        self._cloudlets_on: dict[int, list[str]] = {}
        for tail, head in sorted(topology.peers.items()):
            if topology.usable(hop := Hop(tail, head)):
                self.exits[tail.dpid].append(hop)
                self.hops.setdefault((self.names[tail.dpid], self.names[head.dpid]), hop)
        self._find_hosts(topology)
        # The hardware addresses of the switches' ports on each link, even one that is down.
        self.cabled: dict[tuple[str, str], list[str]] = {}
        self._find_cables(topology)

        self._present = present = [d for d in self.names if topology.switches[d].present]
        self._leaves = leaves = [node for node in self.hosts if not self.is_switch(node)]
        self.component: dict[str, int] = {}  # the lowest datapath id that each node can reach
        self.spanning_ports: dict[int, list[int]] = {dpid: [] for dpid in present}
        for root in present:
            if self.names[root] not in self.component:
                self._span(root)
        self.component |= {leaf: self.component[self.names[self.dpids[leaf]]] for leaf in leaves}

    @cached_property
    def network(self) -> Network:
        """What the planner is given, with no load on it."""
        return Network(
            tuple(map(self.node, [*(self.names[dpid] for dpid in self._present), *self._leaves])),
            (
                *(self.link(a, b) for (a, b), hop in self.hops.items() if hop.tail < hop.head),
                *(self.link(leaf, self.names[self.dpids[leaf]]) for leaf in self._leaves),
            ),
        )

    def _span(self, root: int) -> None:
        for dpid, last in self.tree(root).items():
            self.component[self.names[dpid]] = root
            for end in last or ():
                self.spanning_ports[end.dpid].append(end.port)

    def _find_hosts(self, topology: Topology) -> None:
        homes = {switch.home: dpid for dpid, switch in topology.switches.items()}
        for station in self.stations.values():
            cloudlet, home = station.cloudlet, homes.get(station.id)
            name = cloudlet.name if cloudlet and cloudlet.name not in self.dpids else None
            for alias in (*station.former, *station.addresses, *filter(None, [name])):
                self._meant[alias] = station
            if not (station.at and station.addresses):
                continue
            node = name or station.addresses[0]
            if home == station.at.dpid and not (cloudlet and cloudlet.key_dpid is None):
                node = self.names[station.at.dpid]
            self.nodes[station.id], self.dpids[node] = node, station.at.dpid
            self._described_as[node] = self.names[home] if home else node
            if topology.is_up(station.at):
                self.hosts[node] = Host(station.at, station.mac, station.addresses[0], station.id)
                if cloudlet and cloudlet.alive:
                    self.cloudlets[node] = cloudlet
                    self._cloudlets_on.setdefault(station.at.dpid, []).append(node)
        for dpid, name in self.names.items():
            meant = topology.home(dpid)
            if not (meant and (meant.cloudlet or topology.is_up(meant.at))):
                others = topology.stations.on_switch(dpid)
                meant = next((s for s in others if self.nodes.get(s.id) in self.hosts), meant)
            self._meant.pop(name, None)
            if meant:
                self._meant[name] = meant

    def _find_cables(self, topology: Topology) -> None:
        def addresses(*ends: PortId) -> list[str]:
            ports = (topology.switches[end.dpid].ports.get(end.port) for end in ends)
            return [port.hardware_address for port in ports if port]

        for hop in (*self.hops.values(), *topology.peers.items()):
            if (ends := (self.names[hop[0].dpid], self.names[hop[1].dpid])) not in self.cabled:
                self.cabled[ends] = addresses(*hop)
        for number, node in self.nodes.items():
            if (at := self.stations[number].at) and node != (switch := self.names[at.dpid]):
                self.cabled[node, switch] = self.cabled[switch, node] = addresses(at)

    @cached_property
    def _stated_dpids(self) -> dict[str, int]:
        return {entry["id"]: entry["dpid"] for entry in self._figures.nodes if "dpid" in entry}

    def stated_node(self, name: str) -> str | None:
        """The switch or the host that an entry of the figures means."""
        if name in self._stated_dpids:
            return self.names.get(self._stated_dpids[name])
        if name in self.dpids:
            return name
        return self.nodes.get(station.id) if (station := self.station(name)) else None

    def stated_cloudlet(self, name: str) -> str | None:
        """The cloudlet that such an entry means: for a switch, the host that goes by its name."""
        node = self.resolve(self.stated_node(name) or "")
        return node if node in self.cloudlets else None

    @cached_property
    def _node_changes(self) -> dict[str | None, dict[str, Any]]:
        by_switch, own = {}, {}
        for entry in self._figures.nodes:
            cloudlet, changes = self.stated_cloudlet(entry["id"]), node_changes(entry)
            if cloudlet == self.stated_node(entry["id"]):
                own[cloudlet] = changes
            elif changes.get("capacity") != 0:  # that only says that the switch has none itself
                by_switch[cloudlet] = changes
        return by_switch | {node: changes for node, changes in own.items() if changes}

    @cached_property
    def _link_changes(self) -> dict[frozenset[str | None], dict[str, Any]]:
        changes = {}
        for entry in self._figures.links:
            ends = tuple(map(self.stated_node, entry["ends"]))
            order = {"ends": ends} if "used" in entry else {}
            changes[frozenset(ends)] = link_changes(entry) | order
        return changes

    def station(self, name: str) -> Station | None:
        """The host that a user means by its name, its present or former address, or its switch."""
        return self._meant.get(name)

    def resolve(self, name: str) -> str | None:
        """The node of the host that a user means, if that host is working."""
        node = self.nodes.get(station.id) if (station := self.station(name)) else None
        return node if node in self.hosts else None

    def other_interfaces(self, sink: Station) -> list[Station]:
        """The stations that are, or may be, interfaces of the same host as the sink."""
        found = [
            each for each in self._suspects if each.is_unchecked or sink.id in each.answers_for
        ]
        for host in self._multihomed:
            if host.id == sink.id or host.shares_a_host_with(sink.mac):
                stations = self.stations.values()
                found += (s for s in stations if s is host or host.shares_a_host_with(s.mac))
        return found

    @cached_property
    def _suspects(self) -> list[Station]:
        plain = (each for each in self.stations.values() if not each.has_agent)
        return [each for each in plain if each.is_unchecked or each.answers_for]

    @cached_property
    def _multihomed(self) -> list[Station]:
        return [s for s in self.stations.values() if s.cloudlet and s.cloudlet.other_macs]

    @property
    def known_names(self) -> list[str]:
        """Everything that a user could call a source or a destination."""
        return list(dict.fromkeys([*self.dpids, *self._meant]))

    def is_switch(self, node: str) -> bool:
        """Whether the node is a switch, and not a host beside one."""
        return self.names[self.dpids[node]] == node

    def share_a_component(self, a: PortId | None, b: PortId | None) -> bool:
        """Whether working links join the switches of the two ports."""
        here, there = (
            self.component.get(self.names.get(at.dpid, "")) if at else None for at in (a, b)
        )
        return here is not None and here == there

    def mergers(self, node: str) -> list[str]:
        """The cloudlets that could combine streams which meet on the node."""
        near = [node] if node in self.cloudlets else self._cloudlets_on.get(self.dpids[node], [])
        return [each for each in near if self.network.by_id[each].capacity] or near

    def node(self, name: str) -> Node:
        """With all that is known of it. What was applied last comes first."""
        return self.as_stated(self._reported_node(name))

    def as_stated(self, node: Node) -> Node:
        """The node, with the figures that have been applied to it."""
        if changes := self._node_changes.get(node.id):
            node = replace(node, **changes)
            node = replace(node, used=min(node.used, node.capacity))
        return node

    def with_offer(self, node: Node, stated: Node | None = None) -> Node:
        """The node, with its agent's price, tags and resources where the scenario gives none."""
        if not (cloudlet := self.cloudlets.get(node.id)):
            return node
        own = stated or node
        price = cloudlet.compute_price if own.compute_price is None else own.compute_price
        resources = {**dict(cloudlet.resources), **own.resources}
        return replace(
            node, compute_price=price, tags=own.tags or cloudlet.tags, resources=resources
        )

    def _reported_node(self, name: str) -> Node:
        """The scenario's figures come before the agent's; without an agent there is no capacity."""
        node, cloudlet = self._described.by_id.get(name, Node(name)), self.cloudlets.get(name)
        if not cloudlet:
            return replace(node, capacity=0.0, used=0.0)
        stated = self._described.by_id.get(self._described_as[name]) if cloudlet.key_dpid else None
        node = self.with_offer(node, stated)
        if stated:
            return replace(node, capacity=stated.capacity, used=stated.used)
        capacity = DEFAULT_CAPACITY if cloudlet.capacity is None else cloudlet.capacity
        return replace(node, capacity=capacity, used=min(cloudlet.used, capacity))

    def link(self, a: str, b: str) -> Link:
        """A link between two switches, or from a host to its switch, with its price and limits."""
        if self.is_switch(a):
            link = self._described.directions.get((a, b)) or Link((a, b))
        else:
            link = Link((a, b), 0.0)
        if changes := self._link_changes.get(frozenset((a, b))):
            link = replace(link, **changes)
        return self._figures.completed(link, self.cabled.get((a, b), ()), self._scale)

    def tree(
        self, root: int, avoiding: Hop | None = None, until: int | None = None
    ) -> dict[int, Hop | None]:
        """For each switch within reach, the last hop of a fewest-hop path from `root`."""
        reached: dict[int, Hop | None] = {root: None}
        queue = deque([root])
        while queue and until not in reached:
            for hop in self.exits.get(queue.popleft(), ()):
                if hop.head.dpid not in reached and hop != avoiding:
                    reached[hop.head.dpid] = hop
                    queue.append(hop.head.dpid)
        return reached

    def detour(self, hop: Hop) -> tuple[Hop, ...]:
        """A shortest other way between the hop's two switches; empty if there is none."""
        reached = self.tree(hop.tail.dpid, avoiding=hop, until=hop.head.dpid)
        path: list[Hop] = []
        while last := reached.get(path[-1].tail.dpid if path else hop.head.dpid):
            path.append(last)
        return tuple(reversed(path))
