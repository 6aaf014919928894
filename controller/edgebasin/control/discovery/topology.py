"""What the controller knows of the network, and the rules by which that knowledge changes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.runtime.events import Events
from edgebasin.model.problem import Network

MAX_HOSTS_A_PORT = 8


class Hop(NamedTuple):
    """One direction of a link."""

    tail: PortId
    head: PortId


class Host(NamedTuple):
    """An address that has been seen on a port."""

    at: PortId
    mac: str
    ip: str


@dataclass(frozen=True)
class Cloudlet:
    """A host whose agent has proved itself."""

    host: Host
    name: str | None = None
    capacity: float | None = None
    used: float = 0.0
    programs: tuple[str, ...] = ()
    alive: bool = True


@dataclass
class Switch:
    """A switch's ports, and its cloudlet if it has one."""

    ports: dict[int, Port] = field(default_factory=dict)
    present: bool = True  # connected, or expected back after a restart of the controller
    cloudlet: Cloudlet | None = None


@dataclass
class Snapshot:
    """What outlives a restart, so that the rules wanted afterwards are those already there."""

    switches: dict[int, Switch] = field(default_factory=dict)
    hops: list[Hop] = field(default_factory=list)
    down: list[PortId] = field(default_factory=list)
    hosts: list[Host] = field(default_factory=list)


class Topology:
    """Switches, links and hosts, failed ones included. `version` goes up with each change."""

    def __init__(self, described: Network, events: Events, known: Snapshot | None = None) -> None:
        """`described` adds names, capacities and prices. Its links are never taken as present."""
        known = known or Snapshot()
        self.described = described
        self._events = events
        self._described_names = {dpid: name for name, dpid in described.dpids.items()}
        self.switches = known.switches
        self.peers: dict[PortId, PortId] = dict(known.hops)  # both directions of every link
        self.down = set(known.down)  # both ends of every link that has failed
        self.hosts = {host.ip: host for host in known.hosts}
        self.version = 0
        self.discoveries = 0  # counts the changes that may allow a better plan
        self.changed_switches = set(self.switches)  # whose own rules need another look

    def snapshot(self) -> Snapshot:
        """What to store for a restart."""
        hops = [Hop(*ends) for ends in self.peers.items()]
        return Snapshot(self.switches, hops, sorted(self.down), list(self.hosts.values()))

    def name(self, dpid: int) -> str:
        """The scenario's name for the switch, else its agent's, else one from its id."""
        if dpid in self._described_names:
            return self._described_names[dpid]
        cloudlet = self.switches[dpid].cloudlet if dpid in self.switches else None
        if cloudlet and cloudlet.name:
            return cloudlet.name
        return f"s{dpid}" if f"s{dpid}" not in self.described.by_id else f"dpid:{dpid}"

    def hosts_on(self, dpid: int) -> list[Host]:
        """The switch's hosts, in the order of their discovery."""
        return [host for host in self.hosts.values() if host.at.dpid == dpid]

    def host_ports(self) -> set[PortId]:
        """Every port on which a host is known."""
        return {host.at for host in self.hosts.values()}

    def live_ports(self, dpid: int) -> Iterator[PortId]:
        """The switch's ports that are up."""
        return (PortId(dpid, n) for n, port in self.switches[dpid].ports.items() if port.up)

    def is_up(self, at: PortId) -> bool:
        """Whether the port is up, on a switch that is there."""
        switch = self.switches.get(at.dpid)
        port = switch.ports.get(at.port) if switch else None
        return bool(switch and switch.present and port and port.up)

    def usable(self, hop: Hop) -> bool:
        """Whether the link works now."""
        linked = self.peers.get(hop.tail) == hop.head and hop.tail not in self.down
        return linked and self.is_up(hop.tail) and self.is_up(hop.head)

    def _changed(self, *dpids: int, discovery: bool = False) -> None:
        self.version += 1
        self.discoveries += discovery
        self.changed_switches.update(dpids)

    def connect_switch(self, dpid: int, ports: dict[int, Port]) -> None:
        """A switch has connected, for the first time or again."""
        back = dpid in self.switches and not self.switches[dpid].present
        discovery = back or dpid not in self.switches
        switch = self.switches.setdefault(dpid, Switch())
        switch.present = True
        for number in switch.ports.keys() | ports.keys():
            self.set_port(PortId(dpid, number), ports.get(number))
        self._changed(dpid, discovery=discovery)
        self._events.info(f"switch {self.name(dpid)} {'is back' if back else 'connected'}")

    def lose_switch(self, dpid: int, why: str) -> None:
        """Stop using the switch, but remember it, since it may return."""
        if self.switches[dpid].present:
            self.switches[dpid].present = False
            self._changed()
            self._events.warning(f"switch {self.name(dpid)} is lost: {why}")

    def forget_switch(self, dpid: int) -> None:
        """Drop the switch, with its links and hosts."""
        self._events.warning(f"switch {self.name(dpid)} has not come back; forgetting it")
        for number in list(self.switches[dpid].ports):
            self.set_port(PortId(dpid, number), None)
        del self.switches[dpid]
        self._changed(dpid)

    def set_port(self, at: PortId, port: Port | None) -> None:
        """A port has changed, or with None has gone."""
        switch = self.switches[at.dpid]
        old = switch.ports.pop(at.port, None)
        if port:
            switch.ports[at.port] = port
        if old == port:
            return
        if old and (not port or port.hardware_address != old.hardware_address):
            # Another port under the same number: nothing known of the old one holds.
            self._forget_link(at)
            self._forget_hosts(host for host in self.hosts.values() if host.at == at)
        elif old and port and not port.up:
            self.fail_link(at, "its port went down")
            cloudlet = switch.cloudlet
            if cloudlet and cloudlet.host.at == at:
                self.lose_cloudlet(at.dpid, "its port went down")
            else:
                self._forget_hosts(host for host in self.hosts.values() if host.at == at)
        self._changed(at.dpid)

    def _link_name(self, at: PortId) -> str:
        return " - ".join(sorted(self.name(end.dpid) for end in (at, self.peers[at])))

    def confirm_link(self, a: PortId, b: PortId) -> None:
        """Probes have crossed between the two ports in both directions."""
        known = self.peers.get(a) == b
        if known and a not in self.down:
            return
        if not known:
            self._forget_link(a)
            self._forget_link(b)
        self.peers[a], self.peers[b] = b, a
        self.down -= {a, b}
        self._changed(a.dpid, b.dpid, discovery=True)
        self._events.info(f"link {self._link_name(a)} {'is back' if known else 'found'}")

    def fail_link(self, at: PortId, why: str) -> None:
        """Stop using the port's link, in both directions."""
        if at in self.peers and at not in self.down:
            self.down |= {at, self.peers[at]}
            self._changed()
            self._events.warning(f"link {self._link_name(at)} is down: {why}")

    def _forget_link(self, at: PortId) -> None:
        if at in self.peers:
            self._events.info(f"link {self._link_name(at)} is gone")
            peer = self.peers.pop(at)
            del self.peers[peer]
            self.down -= {at, peer}
            self._changed(at.dpid, peer.dpid)

    def _forget_hosts(self, hosts: Iterable[Host]) -> None:
        for host in list(hosts):
            del self.hosts[host.ip]
            switch = self.switches[host.at.dpid]
            if switch.cloudlet and switch.cloudlet.host == host:
                switch.cloudlet = None
            self._changed(host.at.dpid)

    def learn_host(self, host: Host) -> None:
        """Believe a host's ARP, unless that would take another's address or a working link."""
        old = self.hosts.get(host.ip)
        cloudlet = self.switches[host.at.dpid].cloudlet
        if old == host or (old and old.at != host.at):
            return
        if (cloudlet and cloudlet.host.at == host.at) or not self.is_up(host.at):
            return
        if host.at in self.peers and host.at not in self.down:
            return
        if not old and sum(h.at == host.at for h in self.hosts.values()) >= MAX_HOSTS_A_PORT:
            return
        self._forget_link(host.at)
        self.hosts[host.ip] = host
        self._changed(host.at.dpid, discovery=True)

    def admit_cloudlet(self, cloudlet: Cloudlet) -> str | None:
        """Take an authenticated agent's word over any plain host's. Returns why not, if not."""
        host, dpid = cloudlet.host, cloudlet.host.at.dpid
        old = self.switches[dpid].cloudlet
        if old == cloudlet:
            return None
        if cloudlet.name and self._name_taken(cloudlet.name, dpid):
            cloudlet = replace(cloudlet, name=None)
            if old == cloudlet:
                return None
        if old and old.alive and old.host.at != host.at:
            return f"the switch already has a cloudlet, on port {old.host.at.port}"
        holder = self.hosts.get(host.ip)
        if holder and holder.at.dpid != dpid:
            rival = self.switches[holder.at.dpid].cloudlet
            if rival and rival.host == holder:
                return f"its address {host.ip} is that of cloudlet {self.name(holder.at.dpid)}"
        self._forget_link(host.at)
        self._forget_hosts(
            other
            for other in self.hosts.values()
            if other.at == host.at or other.ip == host.ip or (old and other == old.host)
        )
        self.hosts[host.ip] = host
        self.switches[dpid].cloudlet = cloudlet
        self._changed(dpid, discovery=True)
        self._events.info(
            f"cloudlet {self.name(dpid)} {'is back' if old else 'found'} at {host.ip}"
        )
        return None

    def _name_taken(self, name: str, dpid: int) -> bool:
        reserved = name.startswith("dpid:") or (
            name[1:].isdigit() and name[0] == "s" and name != f"s{dpid}"
        )
        others = (self.name(other) for other in self.switches if other != dpid)
        return reserved or name in self.described.by_id or name in others

    def lose_cloudlet(self, dpid: int, why: str) -> None:
        """Stop placing functions there. Its host may stay a source or a sink."""
        cloudlet = self.switches[dpid].cloudlet
        if cloudlet and cloudlet.alive:
            self.switches[dpid].cloudlet = replace(cloudlet, alive=False)
            self._changed()
            self._events.warning(f"cloudlet {self.name(dpid)} is lost: {why}")
