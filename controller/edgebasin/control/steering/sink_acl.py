"""Keeping ordinary traffic off a sink's UDP port, so that the chain is the only way there.

The ACL sits on the switch port through which the sink is reached, and looks at no address. So it
holds whatever address the sink has or takes, for broadcast and multicast, for IPv6, and for what a
router forwards.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from edgebasin.control.discovery.frames import IPV4, IPV6, TCP, UDP, Header
from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.openflow.rules import Placed, match, output
from edgebasin.control.steering.forwarding import FloodPorts, Forwarding
from edgebasin.control.steering.pipeline import Priority, Reason, Table, punt


def ways_to(sinks: Iterable[Station], view: View) -> frozenset[PortId]:
    """The ports of the sinks, and of the other interfaces that their agents report."""
    stations = list(sinks)
    if macs := {mac for each in stations if each.cloudlet for mac in each.cloudlet.other_macs}:
        stations += (each for each in view.stations.values() if each.mac in macs)
    return frozenset(each.at for each in stations if each.at)


def possible_sinks(destination: str, view: View) -> list[Station]:
    """The host that is meant; or, until a named switch has one, any that is seen on that switch."""
    if meant := view.station(destination):
        return [meant]
    dpid = view.dpids.get(destination)
    return [each for each in view.stations.values() if each.at and each.at.dpid == dpid]


def acl_rules(
    ways: Iterable[PortId], port: int, flood_ports: Mapping[int, FloodPorts]
) -> Iterator[Placed]:
    """Block UDP to `port` on those ways. TCP passes, and the controller gets a sample of both."""
    excluded: dict[int, set[int]] = {}
    for at in ways:
        excluded.setdefault(at.dpid, set()).add(at.port)
        for family in (IPV4, IPV6):
            udp = match(metadata=at.port, eth_type=family, ip_proto=UDP, udp_dst=port)
            yield at.dpid, punt(Table.DELIVER, Priority.SPECIAL, udp, Reason.BLOCKED)
        tcp = match(metadata=at.port, eth_type=IPV4, ip_proto=TCP, tcp_dst=port)
        out = (output(at.port),)
        yield at.dpid, punt(Table.DELIVER, Priority.SPECIAL, tcp, Reason.UNSTEERED, out)
    for dpid in excluded.keys() & flood_ports.keys():
        for family in (IPV4, IPV6):
            udp = match(eth_type=family, ip_proto=UDP, udp_dst=port)
            yield dpid, flood_ports[dpid].flow(Priority.SPECIAL, udp, excluded[dpid])


class _Acl(NamedTuple):
    port: int
    ways: frozenset[PortId]
    flooding: tuple[FloodPorts | None, ...]


class SinkAcls:
    """Every application's ACL, in the switches and for frames that the controller passes on."""

    def __init__(self, reconciler: Reconciler, forwarding: Forwarding) -> None:
        self._reconciler = reconciler
        self._forwarding = forwarding
        self._acls: dict[str, _Acl] = {}
        self._names: dict[int, str] = {}

    @staticmethod
    def owner(name: str) -> tuple[str, str]:
        """The name under which the reconciler holds the application's ACL."""
        return ("sink ACL", name)

    def protect(self, name: str, port: int, ways: frozenset[PortId]) -> None:
        """Set the application's ACL."""
        flood_ports = self._forwarding.flood_ports
        acl = _Acl(port, ways, tuple(flood_ports.get(at.dpid) for at in sorted(ways)))
        if self._acls.get(name) != acl:
            self._forget(name)
            self._acls[name], self._names[port] = acl, name
            self._reconciler.want(self.owner(name), acl_rules(ways, port, flood_ports))

    def lift(self, name: str) -> None:
        """The application is gone."""
        self._forget(name)
        self._reconciler.want(self.owner(name), ())

    def _forget(self, name: str) -> None:
        if (old := self._acls.pop(name, None)) and self._names.get(old.port) == name:
            del self._names[old.port]

    def application_on(self, port: int) -> str | None:
        """The application that has this port, if any."""
        return self._names.get(port)

    def guards(self, at: PortId, header: Header) -> bool:
        """Whether the frame is for an application's port, and `at` is a way to its sink."""
        name = self._names.get(header.target_port)
        return name is not None and at in self._acls[name].ways
