"""What the controller knows of the network, and how switches and links come and go."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edgebasin.control.discovery.figures import Figures
from edgebasin.control.discovery.stations import Station, Stations
from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.runtime.events import Events
from edgebasin.control.settings import DEFAULT_SCALE
from edgebasin.model.problem import Network


class Hop(NamedTuple):
    """One direction of a link."""

    tail: PortId
    head: PortId


@dataclass
class Switch:
    """A switch's ports, and the host that its name stands for."""

    ports: dict[int, Port] = field(default_factory=dict)
    present: bool = True  # connected, or expected back after a restart of the controller
    home: int | None = None  # that host's station, which keeps this role if it moves away


@dataclass
class Snapshot:
    """What outlives a restart, so that the rules wanted afterwards are those already there."""

    switches: dict[int, Switch] = field(default_factory=dict)
    hops: list[Hop] = field(default_factory=list)
    down: list[PortId] = field(default_factory=list)
    stations: list[Station] = field(default_factory=list)
    figures: Figures = field(default_factory=Figures)


class Topology:
    """Switches, links and hosts, failed ones included. `version` goes up with each change."""

    def __init__(self, described: Network, events: Events, known: Snapshot | None = None) -> None:
        """`described` adds names, capacities and prices. Its links are never taken as present."""
        known = known or Snapshot()
        self.described = described
        self.figures = known.figures  # they come before the description's
        self.scale = DEFAULT_SCALE  # with a packet size, it turns a bandwidth into a rate
        self._events = events
        self._described_names = {dpid: name for name, dpid in described.dpids.items()}
        self.switches = known.switches
        self.peers: dict[PortId, PortId] = dict(known.hops)  # both directions of every link
        self.down = set(known.down)  # both ends of every link that has failed
        self.stations = Stations(known.stations, self._on_station_change)
        self.version = 0
        self.discoveries = 0  # counts the changes that may allow a better plan
        self.changed_switches = set(self.switches)  # whose own rules need another look

    def snapshot(self) -> Snapshot:
        """What to store for a restart."""
        hops = [Hop(*ends) for ends in self.peers.items()]
        stations = list(self.stations.by_id.values())
        return Snapshot(self.switches, hops, sorted(self.down), stations, self.figures)

    def set_figures(self, figures: Figures) -> None:
        """Slices that no longer fit are repaired, and others move if that has become cheaper."""
        if figures != self.figures:
            self.figures = figures
            self._changed(discovery=True)

    def home(self, dpid: int) -> Station | None:
        """The host that the switch's name stands for, wherever it is now."""
        switch = self.switches.get(dpid)
        return self.stations.by_id.get(switch.home or 0) if switch else None

    def name(self, dpid: int) -> str:
        """The scenario's name for the switch, else its own agent's, else one from its id."""
        if dpid in self._described_names:
            return self._described_names[dpid]
        cloudlet = home.cloudlet if (home := self.home(dpid)) else None
        if cloudlet and cloudlet.name and cloudlet.key_dpid == dpid:
            return cloudlet.name
        return f"s{dpid}" if f"s{dpid}" not in self.described.by_id else f"dpid:{dpid}"

    def place(self, at: PortId) -> str:
        """The port, in words."""
        return f"port {at.port} of {self.name(at.dpid)}"

    def title(self, station: Station) -> str:
        """What to call a host in a message."""
        dpid = station.cloudlet.key_dpid if station.cloudlet else None
        return self.name(dpid) if dpid and self.home(dpid) == station else str(station)

    def host_ports(self, dpid: int) -> set[PortId]:
        """The switch's ports that cannot be links. A MAC alone may be a bridge's or a switch's."""
        return {each.at for each in self.stations.on_switch(dpid) if each.addresses and each.at}

    def live_ports(self, dpid: int) -> Iterator[PortId]:
        """The switch's ports that are up."""
        return (PortId(dpid, n) for n, port in self.switches[dpid].ports.items() if port.up)

    def is_link(self, at: PortId) -> bool:
        """Whether the port is an end of a link that has not failed."""
        return at in self.peers and at not in self.down

    def edge_ports(self, dpid: int) -> list[PortId]:
        """The switch's ports that are up and may have a host."""
        return [at for at in self.live_ports(dpid) if not self.is_link(at)]

    def is_up(self, at: PortId | None) -> bool:
        """Whether the port is up, on a switch that is there."""
        switch = self.switches.get(at.dpid) if at else None
        port = switch.ports.get(at.port) if switch and at else None
        return bool(switch and switch.present and port and port.up)

    def usable(self, hop: Hop) -> bool:
        """Whether the link works now."""
        linked = self.peers.get(hop.tail) == hop.head and hop.tail not in self.down
        return linked and self.is_up(hop.tail) and self.is_up(hop.head)

    def _changed(self, *dpids: int, discovery: bool = False) -> None:
        self.version += 1
        self.discoveries += discovery
        self.changed_switches.update(dpids)

    def _on_station_change(self, old: Station | None, new: Station | None) -> None:
        self._changed(*(each.at.dpid for each in (old, new) if each and each.at))
        if old and not new:
            self.clear_home(old)
        if not (new and new.at and new.addresses):
            return
        moved = not old or (old.at, old.addresses[:1]) != (new.at, new.addresses[:1])
        self.discoveries += moved or (new.has_agent and not (old and old.cloudlet == new.cloudlet))
        if moved:
            self._forget_link(new.at)
        if not self.switches[new.at.dpid].home and not (old and (old.addresses or old.former)):
            self.set_home(new.at.dpid, new)

    def set_home(self, dpid: int, station: Station) -> None:
        """From now on the switch's name, and no other's, stands for this host."""
        self.clear_home(station)
        self.switches[dpid].home = station.id
        self._changed()

    def clear_home(self, station: Station) -> None:
        """No switch's name stands for this host any more."""
        for switch in self.switches.values():
            if switch.home == station.id:
                switch.home = None
                self._changed()

    def is_another_network(self, dpid: int, ports: dict[int, Port]) -> bool:
        """Whether a switch that connects while none is connected shows the old ones to be gone."""
        new = {port.hardware_address for port in ports.values()}
        known = (p.hardware_address for each in self.switches.values() for p in each.ports.values())
        expected = dpid not in self.switches and any(s.present for s in self.switches.values())
        return bool(self.switches) and not expected and new.isdisjoint(known)

    def clear(self) -> None:
        """Forget every switch, link and host."""
        for station in list(self.stations.by_id.values()):
            self.stations.forget(station)
        self._changed(*self.switches)
        for known in (self.switches, self.peers, self.down):
            known.clear()
        self.figures = replace(self.figures, ports={})
        self._events.info("a new network is connecting; forgetting the old one")

    def connect_switch(self, dpid: int, ports: dict[int, Port]) -> None:
        """A switch has connected, for the first time or again."""
        back = dpid in self.switches and not self.switches[dpid].present
        discovery = back or dpid not in self.switches
        switch = self.switches.setdefault(dpid, Switch())
        old, new = ({p.hardware_address for p in each.values()} for each in (switch.ports, ports))
        if old.isdisjoint(new):  # another switch under the same id
            self._forget_hosts(dpid)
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
        """Drop the switch, with its links and plain hosts."""
        self._events.warning(f"switch {self.name(dpid)} has not come back; forgetting it")
        # A host with a switch's key may come back on any switch, but only if it is remembered.
        for station in self.stations.on_switch(dpid):
            if station.key_dpid:
                self.stations.update(station, at=None)
        if (home := self.home(dpid)) and home.key_dpid:
            self.clear_home(home)
        self._forget_hosts(dpid)
        for number in list(self.switches[dpid].ports):
            self.set_port(PortId(dpid, number), None)
        del self.switches[dpid]
        self._changed(dpid)

    def _forget_hosts(self, dpid: int) -> None:
        if (home := self.home(dpid)) and not home.at:
            self.stations.forget(home)
        for station in self.stations.on_switch(dpid):
            self.stations.forget(station)

    def set_port(self, at: PortId, port: Port | None) -> None:
        """A port has changed, or with None has gone."""
        switch = self.switches[at.dpid]
        old = switch.ports.pop(at.port, None)
        if port:
            switch.ports[at.port] = port
        if old == port:
            return
        # Another interface under the same number: nothing known of the old one holds.
        replaced = bool(old and (not port or port.hardware_address != old.hardware_address))
        if replaced:
            self._forget_link(at)
        elif port and not port.up:
            self.fail_link(at, "its port went down")
        for station in self.stations.on_port(at) if replaced or not self.is_up(at) else ():
            if station.has_agent and old and old.up:
                self._events.warning(f"cloudlet {self.title(station)} is lost: its port went down")
            # A host is remembered, since it may come back here or somewhere else.
            if not (station.addresses or station.former):
                self.stations.forget(station)
            elif replaced:
                self.stations.update(station, at=None)
        returned = self.is_up(at) and at in self.host_ports(at.dpid)
        self._changed(at.dpid, discovery=returned)

    def _link_name(self, at: PortId) -> str:
        return " - ".join(sorted(self.name(end.dpid) for end in (at, self.peers[at])))

    def confirm_link(self, a: PortId, b: PortId) -> None:
        """Probes have crossed between the two ports in both directions."""
        known = self.peers.get(a) == b
        if known and a not in self.down:
            return
        for end in (a, b):
            if not known:
                self._forget_link(end)
            for station in self.stations.on_port(end):
                self.stations.forget(station)
        self.peers[a], self.peers[b] = b, a
        self.down -= {a, b}
        self._changed(a.dpid, b.dpid, discovery=True)
        self._events.info(f"link {self._link_name(a)} {'is back' if known else 'found'}")

    def fail_link(self, at: PortId, why: str) -> None:
        """Stop using the port's link, in both directions."""
        if self.is_link(at):
            self.down |= {at, self.peers[at]}
            self._changed(at.dpid, self.peers[at].dpid)
            self._events.warning(f"link {self._link_name(at)} is down: {why}")

    def _forget_link(self, at: PortId) -> None:
        if at in self.peers:
            self._events.info(f"link {self._link_name(at)} is gone")
            peer = self.peers.pop(at)
            del self.peers[peer]
            self.down -= {at, peer}
            self._changed(at.dpid, peer.dpid)

    def lose_cloudlet(self, station: Station, why: str) -> None:
        """Stop placing functions there. Its host may stay a source or a sink."""
        if station.cloudlet and station.cloudlet.alive:
            self._events.warning(f"cloudlet {self.title(station)} is lost: {why}")
            self.stations.update(station, cloudlet=replace(station.cloudlet, alive=False))
