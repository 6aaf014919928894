"""ICMP errors about a transparent slice's connections.

Only the packet that an error quotes says whose it is, and a switch cannot match on that. So the
controller takes each error from one function to the next, as the rules would a reply.
"""

import struct
from collections.abc import Iterator
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

from edgebasin.cloudlet.protocol.addresses import Side, side_mac
from edgebasin.control.discovery.frames import IPV4, PROTOCOLS, SERVICE_MAC, with_checksum
from edgebasin.control.discovery.stations import Host
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.openflow.rules import Flow, match
from edgebasin.control.steering.deployment import Deployment, Section
from edgebasin.control.steering.pipeline import Priority, Reason, Table, punt

PROTOCOL = 1
_ERRORS = (3, 11, 12)  # destination unreachable, time exceeded, parameter problem
_IP = struct.Struct("!B5xHxB2x4s4s")  # version and length, fragment, protocol, source, target
_ETHERNET, _ICMP = 14, 8  # bytes of each header
_OFFSET_BITS = 0x1FFF


class Error(NamedTuple):
    """An error, by the ends of the packet that it is about."""

    protocol: int
    sender: tuple[str, int]  # to whom the error goes
    receiver: tuple[str, int]
    packet: bytes  # the error itself, without its Ethernet header

    def is_about(self, deployment: Deployment, is_reply: bool) -> bool:
        """Whether the packet was a reply, or a request, on the slice's port."""
        port = (self.sender if is_reply else self.receiver)[1]
        return (self.protocol, port) == (
            PROTOCOLS[deployment.application.protocol],
            deployment.port,
        )

    def client(self, is_reply: bool) -> str:
        """The address of the connection's client."""
        return (self.receiver if is_reply else self.sender)[0]

    def frame(self, to: str, by: str) -> bytes:
        """As if from the other end: a function may have no address that a host would accept."""
        size = (self.packet[0] & 0xF) * 4
        head = self.packet[:10] + bytes(2) + inet_aton(self.receiver[0]) + self.packet[16:size]
        link = bytes.fromhex((to + by).replace(":", "")) + IPV4.to_bytes(2, "big")
        return link + with_checksum(head) + self.packet[size:]


def parse(frame: bytes) -> Error | None:
    """None for any other frame, and for an error that does not go to the quoted packet's sender."""
    packet = frame[_ETHERNET:]
    try:
        first, offset, protocol, _, target = _IP.unpack_from(packet)
        start = (first & 0xF) * 4
        is_ipv4 = frame[12:_ETHERNET] == IPV4.to_bytes(2, "big") and start >= _IP.size
        if not is_ipv4 or protocol != PROTOCOL or offset & _OFFSET_BITS:
            return None
        first, offset, protocol, sender, receiver = _IP.unpack_from(packet, start + _ICMP)
        ports = struct.unpack_from("!HH", packet, start + _ICMP + (first & 0xF) * 4)
    except struct.error:
        return None
    if packet[start] not in _ERRORS or sender != target or offset & _OFFSET_BITS:
        return None
    return Error(protocol, (inet_ntoa(sender), ports[0]), (inet_ntoa(receiver), ports[1]), packet)


def punts(host: Host, target: str) -> Iterator[Flow]:
    """The flows that give the controller the host's errors to that address."""
    sender = {"in_port": host.at.port, "eth_src": host.mac, "eth_type": IPV4}
    for kind in _ERRORS:
        fields = match(**sender, ip_proto=PROTOCOL, ipv4_dst=target, icmpv4_type=kind)
        yield punt(Table.HOSTS, Priority.SPECIAL, fields, Reason.ICMP)


def onward(
    error: Error, deployment: Deployment, section: Section, gap: int, is_about_reply: bool
) -> tuple[PortId, bytes]:
    """Where an error in that gap goes next: to a function, or to the end of the way."""
    legs = deployment.legs(section.source)
    for leg in legs[gap:] if is_about_reply else legs[:gap][::-1]:
        if not leg.is_link:
            stage = deployment.inline_stages[leg.place]
            side = side_mac(stage.position, Side.LEFT if is_about_reply else Side.RIGHT)
            return deployment.hosts[stage.node].at, error.frame(stage.mac_of(section.source), side)
    end = deployment.hosts[deployment.application.destination if is_about_reply else section.source]
    return end.at, error.frame(end.mac, SERVICE_MAC)
