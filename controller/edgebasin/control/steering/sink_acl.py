"""Keeping ordinary traffic off a sink's port, so that the chain is the only way there.

The ACL sits on the switch port through which the sink is reached, and looks at no address. So it
holds whatever address the sink has or takes, for broadcast and multicast, for IPv6, and for what a
router forwards. For a transparent slice it also stops what comes from that port of the sink.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from edgebasin.control.discovery.frames import IPV4, IPV6, PROTOCOLS, TCP, UDP, Header
from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.openflow.rules import Placed, match, output
from edgebasin.control.steering.forwarding import FloodPorts, Forwarding
from edgebasin.control.steering.pipeline import Priority, Reason, Table, punt
from edgebasin.model.problem import Application


def ways_to(sinks: Iterable[Station], view: View) -> frozenset[PortId]:
    """The ports of the sinks, and of whatever may be another interface of theirs."""
    stations = [each for sink in sinks for each in (sink, *view.other_interfaces(sink))]
    return frozenset(each.at for each in stations if each.at)


def possible_sinks(destination: str, view: View) -> list[Station]:
    """The host that is meant; or, until a named switch has one, any that is seen on that switch."""
    if meant := view.station(destination):
        return [meant]
    dpid = view.dpids.get(destination)
    return [each for each in view.stations.values() if each.at and each.at.dpid == dpid]


class Service(NamedTuple):
    """What an ACL protects."""

    port: int
    protocol: str
    is_transparent: bool

    @staticmethod
    def of(application: Application) -> "Service":
        """For an application that has been given its port."""
        assert application.port is not None
        return Service(application.port, application.protocol, application.is_transparent)

    def fields(self, end: str) -> Iterator[dict[str, int]]:
        """The matches, for IPv4 and IPv6, of packets with the port as their "src" or "dst"."""
        for family in (IPV4, IPV6):
            port = {f"{self.protocol}_{end}": self.port}
            yield {"eth_type": family, "ip_proto": PROTOCOLS[self.protocol], **port}


def acl_rules(
    ways: Iterable[PortId], service: Service, flood_ports: Mapping[int, FloodPorts]
) -> Iterator[Placed]:
    """Block the service on those ways. The controller gets a sample of what is blocked."""
    excluded: dict[int, set[int]] = {}
    for at in ways:
        excluded.setdefault(at.dpid, set()).add(at.port)
        for fields in service.fields("dst"):
            request = match(metadata=at.port, **fields)
            yield at.dpid, punt(Table.DELIVER, Priority.SPECIAL, request, Reason.BLOCKED)
        for fields in service.fields("src") if service.is_transparent else ():
            # In HOSTS too, or a reply could leave as the stream of another slice.
            for table in (Table.HOSTS, Table.ROUTES):
                reply = match(in_port=at.port, **fields)
                yield at.dpid, punt(table, Priority.GUARD, reply, Reason.BLOCKED)
        if service.protocol == "udp":  # TCP passes, but its sender may have meant the slice
            tcp = match(metadata=at.port, eth_type=IPV4, ip_proto=TCP, tcp_dst=service.port)
            out = (output(at.port),)
            yield at.dpid, punt(Table.DELIVER, Priority.SPECIAL, tcp, Reason.UNSTEERED, out)
    for dpid in excluded.keys() & flood_ports.keys():
        for fields in service.fields("dst"):
            yield dpid, flood_ports[dpid].flow(Priority.SPECIAL, match(**fields), excluded[dpid])


class _Acl(NamedTuple):
    service: Service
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

    def protect(self, name: str, service: Service, ways: frozenset[PortId]) -> None:
        """Set the application's ACL."""
        flood_ports = self._forwarding.flood_ports
        acl = _Acl(service, ways, tuple(flood_ports.get(at.dpid) for at in sorted(ways)))
        if self._acls.get(name) != acl:
            self._forget(name)
            self._acls[name], self._names[service.port] = acl, name
            self._reconciler.want(self.owner(name), acl_rules(ways, service, flood_ports))

    def lift(self, name: str) -> None:
        """The application is gone."""
        self._forget(name)
        self._reconciler.want(self.owner(name), ())

    def _forget(self, name: str) -> None:
        if (old := self._acls.pop(name, None)) and self._names.get(old.service.port) == name:
            del self._names[old.service.port]

    def application_on(self, port: int) -> str | None:
        """The application that has this port, if any."""
        return self._names.get(port)

    def _on(self, port: int, header: Header) -> _Acl | None:
        acl = self._acls.get(self._names.get(port, ""))
        return acl if acl and PROTOCOLS[acl.service.protocol] == header.protocol else None

    def is_request(self, header: Header, towards: PortId | None = None) -> bool:
        """Whether the frame is for an application's service, and `towards` a way to its sink."""
        acl = self._on(header.target_port, header)
        return bool(acl and (towards is None or towards in acl.ways))

    def is_reply(self, header: Header, came_by: PortId | None = None) -> bool:
        """Whether it is from a transparent application's service, and `came_by` its sink's way."""
        acl = self._on(header.source_port, header)
        return bool(acl and acl.service.is_transparent and (came_by is None or came_by in acl.ways))

    def is_unsteered(self, header: Header, towards: PortId) -> bool:
        """Whether it is TCP to the port of a UDP application's sink."""
        return header.protocol == TCP and self.is_request(header._replace(protocol=UDP), towards)
