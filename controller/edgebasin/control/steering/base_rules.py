"""The rules that a switch needs whatever the slices and the routes are."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import product

from edgebasin.cloudlet.protocol.addresses import AGENT_PORT, loop_address
from edgebasin.control.discovery import frames
from edgebasin.control.discovery.frames import ARP, ARP_REPLY, ARP_REQUEST, IPV4, SERVICE_MAC, UDP
from edgebasin.control.discovery.stations import Host, Station
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.openflow.rules import (
    ANY_FRAGMENT,
    CONTROLLER,
    FIRST_FRAGMENT,
    IN_PORT,
    Flow,
    Match,
    Meter,
    Placed,
    Rule,
    assign,
    match,
    output,
)
from edgebasin.control.steering import pipeline
from edgebasin.control.steering.pipeline import MULTICAST, Priority, Reason, Table, punt

# Packets a second, and the burst.
PUNT_RATE, PUNT_BURST = 100, 300  # from a port to the controller, of each of two kinds
FLOOD_RATE, FLOOD_BURST = 100, 200  # broadcast and multicast from a host's port
_SWITCH_FLOOD_RATE = 1000  # of all ports together; it ends any loop while the tree changes
_NOTICE_RATE = 20
_LINK_LOCAL = ("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0")  # STP, LLDP and the like
_IPV4_MAPPED = ("::ffff:0.0.0.0", "ffff:ffff:ffff:ffff:ffff:ffff::")


def switch_rules(topology: Topology, dpid: int, service_address: str) -> Iterator[Rule]:
    """The pipeline's fixed flows, and those for the switch's own links and hosts."""
    yield from _fixed_rules(service_address)
    for port in topology.switches[dpid].ports:
        yield from _port_rules(PortId(dpid, port), topology)
    for station in topology.stations.on_switch(dpid):
        yield from _station_rules(station, service_address)


def _fixed_rules(service_address: str) -> Iterator[Rule]:
    udp = {"eth_type": IPV4, "ip_proto": UDP}
    to_agent_port = match(**udp, ipv4_dst=service_address, udp_dst=AGENT_PORT)
    for fields in (match(eth_type=frames.PROBE), to_agent_port):
        yield punt(Table.PORTS, Priority.SPECIAL, fields, Reason.CONTROL)
    answer_to_us = match(eth_type=ARP, arp_op=ARP_REPLY, eth_dst=SERVICE_MAC)
    yield punt(Table.PORTS, Priority.FIRST, answer_to_us, Reason.CONTROL)
    yield punt(Table.PORTS, Priority.SPECIAL, match(eth_type=ARP), Reason.MISS)
    for tag in frames.VLAN_TAGS:  # a switch sees through one tag, and a second would hide a port
        yield Flow(Table.PORTS, Priority.SPECIAL, match(eth_type=tag))
    # What an inline function sends outside its slice must not pass for a host's.
    yield Flow(Table.PORTS, Priority.GUARD, match(eth_dst=pipeline.ANY_SIDE))
    # A socket for both families would take this source for the IPv4 address that it spells.
    yield Flow(Table.PORTS, Priority.SPOOFED, match(eth_type=frames.IPV6, ipv6_src=_IPV4_MAPPED))
    yield punt(Table.PORTS, Priority.UNKNOWN_ADDRESS, match(eth_type=IPV4), Reason.MISS)
    yield punt(Table.PORTS, Priority.FALLBACK, (), Reason.MISS)

    # Ordinary frames keep their source MAC, which must not be read as a detour's label.
    for ordinary in (pipeline.ANY_HOST_LABEL, MULTICAST):
        yield Flow(Table.LINKS, Priority.ABOVE_DETOURS, match(eth_dst=ordinary))

    # A slice carries no fragments. As ordinary traffic they meet the sink's ACL, which says so.
    fragment = match(eth_type=IPV4, ip_frag=ANY_FRAGMENT)
    yield Flow(Table.HOSTS, Priority.FIRST, fragment, goto=Table.ROUTES)
    for address in (service_address, loop_address(service_address)):
        yield Flow(Table.PORTS, Priority.SPOOFED, match(eth_type=IPV4, ipv4_src=address))
        yield Flow(Table.HOSTS, Priority.NORMAL, match(eth_type=IPV4, ipv4_dst=address))
    yield Flow(Table.HOSTS, Priority.FALLBACK, (), goto=Table.ROUTES)
    yield Flow(Table.ROUTES, Priority.SPECIAL, match(eth_dst=_LINK_LOCAL))
    yield punt(Table.ROUTES, Priority.FALLBACK, (), Reason.MISS)

    # If the switch is ever set to hide a first fragment's port, none may slip past an ACL.
    for table in (Table.DELIVER, Table.FLOOD):
        for family, (name, number) in product((IPV4, frames.IPV6), frames.PROTOCOLS.items()):
            port = {f"{name}_dst": 0}
            hidden = match(eth_type=family, ip_proto=number, ip_frag=FIRST_FRAGMENT, **port)
            yield Flow(table, Priority.FIRST, hidden)

    yield Meter(pipeline.FLOOD_METER, _SWITCH_FLOOD_RATE, _SWITCH_FLOOD_RATE)
    notices = (Reason.BLOCKED, Reason.UNSTEERED, Reason.ROUTED, Reason.STRAY)
    rates = {Reason.FLOODED: FLOOD_RATE, Reason.ICMP: PUNT_RATE}
    for reason, rate in (dict.fromkeys(notices, _NOTICE_RATE) | rates).items():
        yield from _to_controller(Meter(pipeline.notice_meter(reason), rate, rate), reason)


def _to_controller(meter: Meter, reason: Reason, **fields: int) -> Iterator[Rule]:
    yield meter
    selection = match(metadata=int(reason), **fields)
    yield Flow(Table.PUNT, Priority.NORMAL, selection, (output(CONTROLLER),), meter=meter.id)


def _port_rules(at: PortId, topology: Topology) -> Iterator[Rule]:
    port = at.port
    # Meters for each port and kind: no traffic can crowd out probes or an agent's reports.
    # A link that has failed may have been unplugged to make room for a host.
    for reason in (Reason.CONTROL,) if topology.is_link(at) else (Reason.CONTROL, Reason.MISS):
        meter = Meter(pipeline.port_meter(port, reason), PUNT_RATE, PUNT_BURST)
        yield from _to_controller(meter, reason, in_port=port)
    if at in topology.peers:
        yield Flow(Table.PORTS, Priority.NORMAL, match(in_port=port), goto=Table.LINKS)
        return
    yield (meter := Meter(pipeline.port_meter(port, Reason.FLOODED), FLOOD_RATE, FLOOD_BURST))
    to_all = match(in_port=port, eth_dst=MULTICAST)
    yield Flow(Table.ROUTES, Priority.NORMAL, to_all, meter=meter.id, goto=Table.FLOOD)
    yield Flow(Table.DELIVER, Priority.FALLBACK, match(metadata=port), (output(port),))


def _sent_by(station: Station, **fields: str | int) -> Match:
    assert station.at
    return match(in_port=station.at.port, eth_src=station.mac, **fields)


def _station_rules(station: Station, service_address: str) -> Iterator[Rule]:
    assert station.at
    yield Flow(Table.PORTS, Priority.KNOWN_MAC, _sent_by(station), goto=Table.ROUTES)
    out = (output(station.at.port),)
    to_it = {"metadata": station.at.port, "eth_dst": station.mac, "eth_type": IPV4}
    # The controller sees a sample of what is sent through a host, to know whom it routes for.
    yield punt(Table.DELIVER, Priority.UNKNOWN_ADDRESS, match(**to_it), Reason.ROUTED, out)
    for ip in station.addresses:
        own = _sent_by(station, eth_type=IPV4, ipv4_src=ip)
        yield Flow(Table.PORTS, Priority.NORMAL, own, goto=Table.HOSTS)
        yield Flow(Table.DELIVER, Priority.NORMAL, match(**to_it, ipv4_dst=ip), out)
        for address in (service_address, loop_address(service_address)):
            yield arp_answer(station.at.port, station.mac, ip, address, SERVICE_MAC)


def router_rules(router: Station, view: View, service_address: str) -> Iterator[Rule]:
    """A router may send from any address but its neighbours', unless it routes for them."""
    yield Flow(Table.PORTS, Priority.ROUTER, _sent_by(router, eth_type=IPV4), goto=Table.HOSTS)
    # If it is a cloudlet too, this would pass for the output of one of its stages.
    to_service = _sent_by(router, eth_type=IPV4, ipv4_dst=service_address)
    yield Flow(Table.PORTS, Priority.NOT_FORWARDED, to_service)
    for other in view.stations.values():
        if other.id != router.id and view.share_a_component(other.at, router.at):
            for ip in set(other.addresses) - set(router.routes_for or ()):
                spoofed = _sent_by(router, eth_type=IPV4, ipv4_src=ip)
                yield punt(Table.PORTS, Priority.SPOOFED, spoofed, Reason.MISS)


def device_rule(gateway: Host, address: str, to_service: Mapping[str, Hashable]) -> Placed:
    """Let a gateway forward from the address to one service, even before it counts as a router."""
    sender = {"in_port": gateway.at.port, "eth_src": gateway.mac, "ipv4_src": address}
    fields = match(**{"eth_type": IPV4, **to_service, **sender})
    return gateway.at.dpid, Flow(Table.PORTS, Priority.DEVICE, fields, goto=Table.HOSTS)


def arp_answer(port: int, asker_mac: str, asker_ip: str, ip: str, mac: str) -> Flow:
    """The switch answers by itself, so that streams outlive the controller."""
    question = match(in_port=port, eth_type=ARP, arp_op=ARP_REQUEST, arp_spa=asker_ip, arp_tpa=ip)
    answer = assign(
        eth_dst=asker_mac,
        eth_src=SERVICE_MAC,
        arp_op=ARP_REPLY,
        arp_sha=mac,
        arp_spa=ip,
        arp_tha=asker_mac,
        arp_tpa=asker_ip,
    )
    # With its MAC in the match, a host that has changed it is heard by the controller instead.
    question = match(**dict(question), eth_src=asker_mac)
    return Flow(Table.PORTS, Priority.FIRST, question, (*answer, output(IN_PORT)))
