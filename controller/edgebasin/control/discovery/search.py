"""Looking for the sources and sinks that applications name, and that have not spoken."""

import itertools
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network

from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.tracking import HostTracker
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.support.timers import Timers, backoff

_ADDRESSES_AT_ONCE = 8
_MININET_SUBNET = "10.0.0.0"


def is_address(name: str) -> bool:
    """Whether a name is an IPv4 address."""
    try:
        return bool(IPv4Address(name))
    except ValueError:
        return False


class HostSearch:
    """Asks every edge port for a named address. For a named switch, sweeps its silent ports."""

    def __init__(self, topology: Topology, tracker: HostTracker, timers: Timers) -> None:
        self._topology = topology
        self._tracker = tracker
        self._timers = timers
        self._addresses: list[str] = []
        self._sweeps: dict[PortId, tuple[float, int]] = {}  # when each is due, and how many it had
        self._next_address = self._next_sweep = 0.0

    def want(self, names: Iterable[str], view: View, now: float) -> None:
        """Watch the hosts with these names, and look for those that are missing."""
        watched, addresses, ports = set(), [], []
        for name in names:
            if station := view.station(name):
                watched.add(station.id)
            if view.resolve(name):
                continue
            if is_address(name):
                addresses.append(name)
            if station and station.at and self._topology.is_up(station.at):
                ports.append(station.at)
            elif name in view.component:
                dpid = view.dpids[name]
                taken = self._topology.host_ports(dpid) | self._topology.peers.keys()
                ports += (at for at in self._topology.live_ports(dpid) if at not in taken)
        if set(addresses) - set(self._addresses):
            self._next_address = now
        self._tracker.watched, self._addresses = watched, addresses
        self._sweeps = {
            at: self._sweeps.get(at, (now + self._timers.first_sweep, 0)) for at in ports
        }

    def tick(self, now: float) -> None:
        """Send the questions that are due."""
        topology, timers = self._topology, self._timers
        if self._addresses and now >= self._next_address:
            self._next_address = now + timers.address_search
            batch = self._addresses[:_ADDRESSES_AT_ONCE]
            self._addresses = self._addresses[len(batch) :] + batch
            ports = itertools.chain.from_iterable(map(topology.edge_ports, topology.switches))
            self._tracker.ask(ports, batch)
        if self._sweeps and now >= self._next_sweep:
            at, (due, count) = min(self._sweeps.items(), key=lambda sweep: sweep[1])
            if now >= due:
                self._next_sweep = now + timers.between_sweeps
                wait = backoff(timers.sweep_again, timers.longest_sweep_again, count)
                self._sweeps[at] = (now + wait, count + 1)
                self._tracker.ask([at], self._likely_addresses(at))

    def _likely_addresses(self, at: PortId) -> list[str]:
        """The free addresses of the /24 subnets that the port's host, or any other, has used."""
        stations = self._topology.stations
        own = (ip for station in stations.on_port(at) for ip in station.former)
        known = [*own, *stations.by_address] or [_MININET_SUBNET]
        subnets = dict.fromkeys(IPv4Network((ip, 24), strict=False) for ip in known)
        hosts = (str(ip) for subnet in itertools.islice(subnets, 2) for ip in subnet.hosts())
        return [ip for ip in hosts if ip not in stations.by_address]
