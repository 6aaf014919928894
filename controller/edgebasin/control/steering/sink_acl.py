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

    @property
    def key(self) -> tuple[int, int]:
        """Its protocol and port, as a frame has them."""
        return PROTOCOLS[self.protocol], self.port

    def fields(self, end: str) -> Iterator[dict[str, int]]:
        """The matches, for IPv4 and IPv6, of packets with the port as their "src" or "dst"."""
        for family in (IPV4, IPV6):
            port = {f"{self.protocol}_{end}": self.port}
            yield {"eth_type": family, "ip_proto": PROTOCOLS[self.protocol], **port}


def acl_rules(
    ways: Iterable[PortId],
    service: Service,
    flood_ports: Mapping[int, FloodPorts],
    other_ways: Iterable[PortId] = (),
) -> Iterator[Placed]:
    """Block the service on those ways. The controller gets a sample of what is blocked.

    `other_ways` lead to the sinks of applications with the same port.
    """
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
            yield at.dpid, punt(Table.DELIVER, Priority.SECOND_CHOICE, tcp, Reason.UNSTEERED, out)
    for at in (each for each in other_ways if each.dpid in excluded):
        excluded[at.dpid].add(at.port)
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
        self.left_out: dict[str, set[int]] = {}  # the stations of sources that are not served
        self._by_port: dict[tuple[int, int], dict[str, _Acl]] = {}  # by protocol and number
        self._closed: dict[tuple[int, int], frozenset[PortId]] = {}  # the ways of all of those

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
            self._acls[name] = self._by_port.setdefault(service.key, {})[name] = acl
            self._follow_sharers(service.key)
            self._want(name)

    def lift(self, name: str) -> None:
        """The application is gone."""
        self._forget(name)
        self.left_out.pop(name, None)
        self._reconciler.want(self.owner(name), ())

    def _forget(self, name: str) -> None:
        if old := self._acls.pop(name, None):
            del self._by_port[old.service.key][name]
            self._follow_sharers(old.service.key)

    def _follow_sharers(self, key: tuple[int, int]) -> None:
        """A switch has one rule to flood to a port number, which must spare all its sinks."""
        sharers = self._by_port[key]
        closed = frozenset[PortId]().union(*(each.ways for each in sharers.values()))
        changed = {at.dpid for at in closed ^ self._closed.get(key, frozenset())}
        self._closed[key] = closed
        for name, acl in sharers.items() if changed else ():
            if any(at.dpid in changed for at in acl.ways):
                self._want(name)

    def _want(self, name: str) -> None:
        service, ways, _ = self._acls[name]
        rules = acl_rules(ways, service, self._forwarding.flood_ports, self._closed[service.key])
        self._reconciler.want(self.owner(name), rules)

    def requested(self, header: Header, towards: PortId | None = None) -> list[str]:
        """The applications whose service the frame is for, if it goes `towards` their sink."""
        sharers = self._by_port.get((header.protocol, header.target_port), {})
        return [name for name, acl in sharers.items() if towards is None or towards in acl.ways]

    def replying(self, header: Header, came_by: PortId | None = None) -> list[str]:
        """The transparent ones whose service it is from, if it `came_by` a way to their sink."""
        names = self.requested(header._replace(target_port=header.source_port), came_by)
        return [name for name in names if self._acls[name].service.is_transparent]

    def unsteered(self, header: Header, towards: PortId | None) -> list[str]:
        """The UDP applications to whose sink's port the frame is TCP."""
        is_tcp = header.protocol == TCP
        return self.requested(header._replace(protocol=UDP), towards) if is_tcp else []
