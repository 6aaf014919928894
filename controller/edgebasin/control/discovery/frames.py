"""The few kinds of Ethernet frame that the controller reads and writes."""

import hmac
import struct
from socket import inet_aton, inet_ntoa
from typing import NamedTuple

from edgebasin.cloudlet.protocol.addresses import SIDE_PREFIX

IPV4, ARP, IPV6 = 0x0800, 0x0806, 0x86DD
VLAN_TAGS = (0x8100, 0x88A8)
PROBE = 0x88B5  # IEEE's EtherType for local experiments, so that LLDP tools are not confused
TCP, UDP = 6, 17
PROTOCOLS = {"tcp": TCP, "udp": UDP}
ARP_REQUEST, ARP_REPLY = 1, 2

SERVICE_MAC = "02:eb:00:00:00:01"
# No frame comes from this address, so a learning bridge between two switches passes every probe.
_PROBE_TARGET = "02:eb:00:00:00:03"
_OWN_PREFIXES = ("02:eb:00:", "02:eb:01:", SIDE_PREFIX)  # those above, hosts' labels, and sides
BROADCAST = "ff:ff:ff:ff:ff:ff"
NO_ADDRESS = "0.0.0.0"  # what a host sends from while it has none

_ETHERNET = struct.Struct("!6s6sH")
_ARP = struct.Struct("!HHBBH6s4s6s4s")
_ARP_OVER_ETHERNET = (1, IPV4, 6, 4)
_IPV4 = struct.Struct("!BBHHHBBH4s4s")
_UDP = struct.Struct("!HHHH")
_PROBE = struct.Struct("!QIQ")
_TAG = 16
_FRAGMENT_BITS, _OFFSET_BITS = 0x3FFF, 0x1FFF
_IPV6_SIZE, _IPV6_FRAGMENT, _AUTHENTICATION = 40, 44, 51
_IPV6_EXTENSIONS = (0, 43, _IPV6_FRAGMENT, _AUTHENTICATION, 60)
_CHECKSUM_OFFSETS = {TCP: 16, UDP: 6}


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
    identification: int = 0
    checksum_filled: bool | None = None  # of TCP or UDP; None if the packet does not show it


class Header(NamedTuple):
    """What decides where any frame may go."""

    source_mac: str
    target_mac: str
    protocol: int = 0  # above IPv4 or IPv6
    target_port: int = 0  # of TCP or UDP; a later fragment has none
    source_port: int = 0


def is_multicast(mac: str) -> bool:
    """Whether the address is a group's, which includes broadcast."""
    return bool(int(mac[:2], 16) & 1)


def is_host_mac(mac: str) -> bool:
    """Whether a host could have the address."""
    return not (is_multicast(mac) or mac.startswith(_OWN_PREFIXES))


def _mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def _ethernet(target_mac: str, ether_type: int, payload: bytes) -> bytes:
    return _ETHERNET.pack(_mac(target_mac), _mac(SERVICE_MAC), ether_type) + payload


def _probe_tag(secret: bytes, body: bytes) -> bytes:
    return hmac.digest(secret, body, "sha256")[:_TAG]


def probe_frame(secret: bytes, probe: Probe) -> bytes:
    """A probe, signed so that no host can make one."""
    body = _PROBE.pack(*probe)
    return _ethernet(_PROBE_TARGET, PROBE, body + _probe_tag(secret, body))


def arp_frame(arp: Arp, target_mac: str) -> bytes:
    """An ARP message from the controller."""
    sender = (_mac(arp.sender_mac), inet_aton(arp.sender_ip))
    target = (_mac(target_mac), inet_aton(arp.target_ip))
    return _ethernet(
        target_mac, ARP, _ARP.pack(*_ARP_OVER_ETHERNET, arp.operation, *sender, *target)
    )


def unasked_answer(host_mac: str, host_ip: str, ip: str, mac: str) -> bytes:
    """Tells a host that `ip` is at `mac`.

    A host that has been unplugged asked while nobody could hear, and waits a second to ask again.
    """
    return arp_frame(Arp(ARP_REPLY, mac, ip, host_ip), host_mac)


def with_checksum(blank: bytes) -> bytes:
    """An IPv4 header whose checksum was zero, with that filled in."""
    checksum = -int.from_bytes(blank, "big") % 0xFFFF  # the ones' complement sum, taken in one step
    return blank[:10] + checksum.to_bytes(2, "big") + blank[12:]


def reply_frame(request: Packet, payload: bytes) -> bytes:
    """A UDP datagram back to where `request` came from."""
    udp = _UDP.pack(request.target_port, request.source_port, _UDP.size + len(payload), 0)
    length = _IPV4.size + len(udp) + len(payload)
    addresses = (inet_aton(request.target_ip), inet_aton(request.source_ip))
    blank = _IPV4.pack(0x45, 0, length, 0, 0, 64, UDP, 0, *addresses)
    return _ethernet(request.source_mac, IPV4, with_checksum(blank) + udp + payload)


def address_probe(ip: str, sender: str = NO_ADDRESS) -> bytes:
    """Asks who has `ip`. With no sender (RFC 5227), it works on any subnet."""
    return arp_frame(Arp(ARP_REQUEST, SERVICE_MAC, sender, ip), BROADCAST)


def _untagged(frame: bytes) -> tuple[int, bytes]:
    """The EtherType and the payload, below any VLAN tags."""
    start = _ETHERNET.size - 2
    while (ether_type := struct.unpack_from("!H", frame, start)[0]) in VLAN_TAGS:
        start += 4
    return ether_type, frame[start + 2 :]


def header(frame: bytes) -> Header | None:
    """None if the frame is cut short."""
    try:
        target, source, _ = _ETHERNET.unpack_from(frame)
        ether_type, body = _untagged(frame)
        protocol, start = _transport(ether_type, body)
        has_ports = start and protocol in (TCP, UDP)
        source_port, target_port = struct.unpack_from("!HH", body, start) if has_ports else (0, 0)
    except (struct.error, IndexError):
        return None
    return Header(source.hex(":"), target.hex(":"), protocol, target_port, source_port)


def _transport(ether_type: int, body: bytes) -> tuple[int, int]:
    """The protocol above IP, and where its header starts; 0 if this packet does not hold it."""
    if ether_type == IPV4:
        later = int.from_bytes(body[6:8], "big") & _OFFSET_BITS
        return body[9], 0 if later else (body[0] & 0xF) * 4
    if ether_type != IPV6:
        return 0, 0
    protocol, start = body[6], _IPV6_SIZE
    while protocol in _IPV6_EXTENSIONS:
        following, length = body[start], body[start + 1]
        if protocol == _IPV6_FRAGMENT and int.from_bytes(body[start + 2 : start + 4], "big") >> 3:
            return following, 0
        sizes = {_IPV6_FRAGMENT: 8, _AUTHENTICATION: 4 * (length + 2)}
        protocol, start = following, start + sizes.get(protocol, 8 * (length + 1))
    return protocol, start


def parse(frame: bytes, probe_secret: bytes) -> Probe | Arp | Packet | None:
    """None for anything malformed, of another kind, or forged."""
    try:
        source, (ether_type, body) = frame[6:12], _untagged(frame)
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


def _is_filled(protocol: int, addresses: bytes, segment: bytes) -> bool | None:
    """With checksum offload, Linux leaves only the sum of the pseudo-header in the field."""
    if protocol not in _CHECKSUM_OFFSETS:
        return None
    stated = struct.unpack_from("!H", segment, _CHECKSUM_OFFSETS[protocol])[0]
    pseudo_header = int.from_bytes(addresses, "big") + protocol + len(segment)
    if not stated:
        return None
    if (pseudo_header + int.from_bytes(segment + bytes(len(segment) % 2), "big")) % 0xFFFF == 0:
        return None if (pseudo_header - stated) % 0xFFFF == 0 else True
    return False if (pseudo_header - stated) % 0xFFFF == 0 else None


def _parse_ipv4(source_mac: str, body: bytes) -> Packet | None:
    first, _, length, number, offset, _, protocol, _, source, target = _IPV4.unpack_from(body)
    start = (first & 0xF) * 4
    if first >> 4 != 4 or not _IPV4.size <= start <= length <= len(body):
        return None
    fragment = bool(offset & _FRAGMENT_BITS)
    packet = Packet(source_mac, inet_ntoa(source), inet_ntoa(target), protocol, fragment)
    filled = None if fragment else _is_filled(protocol, source + target, body[start:length])
    packet = packet._replace(identification=number, checksum_filled=filled)
    if protocol != UDP or fragment:
        return packet
    source_port, target_port, _, _ = _UDP.unpack_from(body, start)
    payload = body[start + _UDP.size : length]
    return packet._replace(source_port=source_port, target_port=target_port, payload=payload)
