"""The few kinds of Ethernet frame that the controller reads and writes."""

import hmac
import struct
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

IPV4, ARP = 0x0800, 0x0806
PROBE = 0x88B5  # IEEE's EtherType for local experiments, so that LLDP tools are not confused
UDP = 17
ARP_REQUEST, ARP_REPLY = 1, 2

SERVICE_MAC = "02:eb:00:00:00:01"
BROADCAST = "ff:ff:ff:ff:ff:ff"

_ETHERNET = struct.Struct("!6s6sH")
_ARP = struct.Struct("!HHBBH6s4s6s4s")
_ARP_OVER_ETHERNET = (1, IPV4, 6, 4)
_IPV4 = struct.Struct("!BBHHHBBH4s4s")
_UDP = struct.Struct("!HHHH")
_PROBE = struct.Struct("!QIQ")
_TAG = 16
_FRAGMENT_BITS = 0x3FFF


class Probe(NamedTuple):
    """Sent out of a port, to see where it comes in."""

    dpid: int
    port: int
    round: int


class Arp(NamedTuple):
    """An ARP request or reply."""

    operation: int
    sender_mac: str
    sender_ip: str
    target_ip: str


class Packet(NamedTuple):
    """An IPv4 packet. The ports and payload are those of an unfragmented UDP datagram, if it is."""

    source_mac: str
    source_ip: str
    target_ip: str
    protocol: int
    fragment: bool
    source_port: int = 0
    target_port: int = 0
    payload: bytes = b""


def _mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def _ethernet(target_mac: str, ether_type: int, payload: bytes) -> bytes:
    return _ETHERNET.pack(_mac(target_mac), _mac(SERVICE_MAC), ether_type) + payload


def _probe_tag(secret: bytes, body: bytes) -> bytes:
    return hmac.digest(secret, body, "sha256")[:_TAG]


def probe_frame(secret: bytes, probe: Probe) -> bytes:
    """A probe, signed so that no host can make one."""
    body = _PROBE.pack(*probe)
    return _ethernet(SERVICE_MAC, PROBE, body + _probe_tag(secret, body))


def arp_frame(arp: Arp, target_mac: str) -> bytes:
    """An ARP message from the controller."""
    sender = (_mac(arp.sender_mac), inet_aton(arp.sender_ip))
    target = (_mac(target_mac), inet_aton(arp.target_ip))
    return _ethernet(
        target_mac, ARP, _ARP.pack(*_ARP_OVER_ETHERNET, arp.operation, *sender, *target)
    )


def reply_frame(request: Packet, payload: bytes) -> bytes:
    """A UDP datagram back to where `request` came from."""
    udp = _UDP.pack(request.target_port, request.source_port, _UDP.size + len(payload), 0)
    length = _IPV4.size + len(udp) + len(payload)
    addresses = (inet_aton(request.target_ip), inet_aton(request.source_ip))
    blank = _IPV4.pack(0x45, 0, length, 0, 0, 64, UDP, 0, *addresses)
    checksum = -int.from_bytes(blank) % 0xFFFF  # the ones' complement sum, taken in one step
    header = blank[:10] + checksum.to_bytes(2) + blank[12:]
    return _ethernet(request.source_mac, IPV4, header + udp + payload)


def readdressed(frame: bytes, target_mac: str) -> bytes:
    """The IPv4 frame, as sent by the controller to `target_mac`."""
    return _ethernet(target_mac, IPV4, frame[_ETHERNET.size :])


def parse(frame: bytes, probe_secret: bytes) -> Probe | Arp | Packet | None:
    """None for anything malformed, of another kind, or forged."""
    try:
        _, source, ether_type = _ETHERNET.unpack_from(frame)
        body = frame[_ETHERNET.size :]
        if ether_type == PROBE:
            content, tag = body[: _PROBE.size], body[_PROBE.size : _PROBE.size + _TAG]
            genuine = hmac.compare_digest(tag, _probe_tag(probe_secret, content))
            return Probe(*_PROBE.unpack(content)) if genuine else None
        if ether_type == ARP:
            *kind, operation, mac, sender, _, target = _ARP.unpack_from(body)
            if tuple(kind) == _ARP_OVER_ETHERNET:
                return Arp(operation, mac.hex(":"), inet_ntoa(sender), inet_ntoa(target))
        if ether_type == IPV4:
            return _parse_ipv4(source.hex(":"), body)
    except struct.error:
        pass
    return None


def _parse_ipv4(source_mac: str, body: bytes) -> Packet | None:
    first, _, length, _, offset, _, protocol, _, source, target = _IPV4.unpack_from(body)
    start = (first & 0xF) * 4
    if first >> 4 != 4 or not _IPV4.size <= start <= length <= len(body):
        return None
    fragment = bool(offset & _FRAGMENT_BITS)
    packet = Packet(source_mac, inet_ntoa(source), inet_ntoa(target), protocol, fragment)
    if protocol != UDP or fragment:
        return packet
    source_port, target_port, _, _ = _UDP.unpack_from(body, start)
    payload = body[start + _UDP.size : length]
    return packet._replace(source_port=source_port, target_port=target_port, payload=payload)
