"""The working part of the network at one moment, by node name, as the planner needs it."""

from collections import deque
from dataclasses import replace

from edgebasin.control.discovery.topology import Cloudlet, Hop, Host, Topology
from edgebasin.model.problem import DEFAULT_CAPACITY, DEFAULT_LINK_PRICE, Link, Network, Node


class View:
    """It never changes; a new one is made for each version of the topology."""

    def __init__(self, topology: Topology) -> None:
        self.version = topology.version
        self.discoveries = topology.discoveries
        self.names = {dpid: topology.name(dpid) for dpid in sorted(topology.switches)}
        self.dpids = {name: dpid for dpid, name in self.names.items()}  # lost switches too
        self.cloudlets: dict[str, Cloudlet] = {}  # with a live agent
        self.hosts: dict[str, Host] = {}  # each node's source or sink, if its port is up
        self.exits: dict[int, list[Hop]] = {dpid: [] for dpid in self.names}
        self.hops: dict[tuple[str, str], Hop] = {}  # one of any parallel links
        for tail, head in sorted(topology.peers.items()):
            if topology.usable(hop := Hop(tail, head)):
                self.exits[tail.dpid].append(hop)
                self.hops.setdefault((self.names[tail.dpid], self.names[head.dpid]), hop)
        self._find_hosts(topology)
        self._described = topology.described
        present = [dpid for dpid in self.names if topology.switches[dpid].present]
        self.network = Network(
            tuple(self.node(self.names[dpid]) for dpid in present),
            tuple(
                Link((a, b), self.price(a, b))
                for (a, b), hop in self.hops.items()
                if hop.tail < hop.head
            ),
        )
        self.component: dict[str, int] = {}
        for dpid in present:
            if self.names[dpid] not in self.component:
                self.component |= {self.names[other]: dpid for other in self.tree(dpid)}

    def _find_hosts(self, topology: Topology) -> None:
        for host in topology.hosts.values():
            cloudlet, name = topology.switches[host.at.dpid].cloudlet, self.names[host.at.dpid]
            if not topology.is_up(host.at) or (cloudlet and cloudlet.host != host):
                continue
            self.hosts.setdefault(name, host)
            if cloudlet and cloudlet.alive:
                self.cloudlets[name] = cloudlet

    def node(self, name: str) -> Node:
        """The scenario's figures come before the agent's; without an agent there is no capacity."""
        node, cloudlet = self._described.by_id.get(name), self.cloudlets.get(name)
        if not cloudlet:
            return replace(node or Node(name), capacity=0.0, used=0.0)
        capacity = DEFAULT_CAPACITY if cloudlet.capacity is None else cloudlet.capacity
        return node or Node(name, capacity, min(cloudlet.used, capacity))

    def price(self, a: str, b: str) -> float:
        """The scenario's price for the link, or the default."""
        return self._described.neighbours.get(a, {}).get(b, DEFAULT_LINK_PRICE)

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
