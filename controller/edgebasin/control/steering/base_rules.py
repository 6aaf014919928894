"""The rules that a switch needs whatever the slices are."""

from collections.abc import Iterator

from edgebasin.cloudlet.addresses import AGENT_PORT, loop_address
from edgebasin.control.discovery.frames import (
    ARP,
    ARP_REPLY,
    ARP_REQUEST,
    IPV4,
    PROBE,
    SERVICE_MAC,
    UDP,
)
from edgebasin.control.discovery.topology import Host, Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.openflow.rules import (
    CONTROLLER,
    IN_PORT,
    Action,
    Flow,
    Meter,
    Placed,
    Rule,
    assign,
    match,
    output,
)
from edgebasin.control.steering.pipeline import UNICAST_LABEL, Priority, Table, port_meter

PUNT_RATE = 100  # packets a second from each port to the controller
PUNT_BURST = 300


def switch_rules(topology: Topology, dpid: int, service_address: str) -> Iterator[Rule]:
    """The pipeline's fixed flows, and those for the switch's own links and hosts."""
    udp = {"eth_type": IPV4, "ip_proto": UDP}
    to_agent_port = match(**udp, ipv4_dst=service_address, udp_dst=AGENT_PORT)
    for fields in (match(eth_type=ARP), match(eth_type=PROBE), to_agent_port):
        yield Flow(Table.PORTS, Priority.SPECIAL, fields, goto=Table.PUNT)
    yield Flow(Table.LINKS, Priority.NORMAL, match(eth_dst=UNICAST_LABEL), goto=Table.ROUTES)
    # Fragments show port 0, so they could slip past a sink's ACL. The controller reports them.
    yield Flow(Table.HOSTS, Priority.FIRST, match(**udp, udp_dst=0), goto=Table.PUNT)
    virtual_addresses = (service_address, loop_address(service_address))
    for address in virtual_addresses:
        yield Flow(Table.HOSTS, Priority.NORMAL, match(eth_type=IPV4, ipv4_dst=address))
    ordinary = assign(eth_dst=UNICAST_LABEL, eth_src=SERVICE_MAC)
    yield Flow(Table.HOSTS, Priority.FALLBACK, (), ordinary, goto=Table.ROUTES)
    yield Flow(Table.ROUTES, Priority.FALLBACK, (), goto=Table.PUNT)

    for port in topology.switches[dpid].ports:
        # A meter for each port: a noisy host starves itself, and no link's probes.
        meter, from_port = Meter(port_meter(port), PUNT_RATE, PUNT_BURST), match(in_port=port)
        yield meter
        yield Flow(Table.PUNT, Priority.NORMAL, from_port, (output(CONTROLLER),), meter=meter.id)
        if PortId(dpid, port) in topology.peers:
            yield Flow(Table.PORTS, Priority.NORMAL, from_port, goto=Table.LINKS)
    for host in topology.hosts_on(dpid):
        own_address = match(in_port=host.at.port, eth_type=IPV4, ipv4_src=host.ip)
        yield Flow(Table.PORTS, Priority.NORMAL, own_address, goto=Table.HOSTS)
        for address in virtual_addresses:
            yield arp_answer(host, address, SERVICE_MAC)


def arp_answer(asker: Host, ip: str, mac: str) -> Flow:
    """The switch answers by itself, so that streams outlive the controller."""
    question = match(
        in_port=asker.at.port, eth_type=ARP, arp_op=ARP_REQUEST, arp_spa=asker.ip, arp_tpa=ip
    )
    answer = assign(
        eth_dst=asker.mac,
        eth_src=SERVICE_MAC,
        arp_op=ARP_REPLY,
        arp_sha=mac,
        arp_spa=ip,
        arp_tha=asker.mac,
        arp_tpa=asker.ip,
    )
    return Flow(Table.PORTS, Priority.FIRST, question, (*answer, output(IN_PORT)))


def routes_to(host: Host, view: View) -> Iterator[Placed]:
    """A tree of shortest paths that takes ordinary traffic to `host`."""
    fields = match(eth_type=IPV4, ipv4_dst=host.ip)
    for dpid, hop in view.tree(host.at.dpid).items():
        # The TTL ends any loop that exists for a moment while routes change.
        actions = (
            (Action("dec_ttl"), output(hop.head.port))
            if hop
            else (*assign(eth_dst=host.mac), output(host.at.port))
        )
        yield dpid, Flow(Table.ROUTES, Priority.NORMAL, fields, actions)
