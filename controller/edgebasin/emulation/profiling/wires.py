"""What stands in for the switch under each contract. Make these inside the sandbox."""

import socket
import struct
from collections.abc import Iterator

from edgebasin.cloudlet.protocol.addresses import (
    FIRST_FUNCTION_PEER_PORT,
    STAGE_PORTS,
    Server,
    Side,
    side_mac,
)
from edgebasin.control.discovery.frames import with_checksum
from edgebasin.support.linux import namespaces
from edgebasin.support.linux.interfaces import Uplink
from edgebasin.support.linux.timestamps import arrivals, stamped

LOOPBACK, _PORT, PEER = "127.0.0.1", STAGE_PORTS[0], FIRST_FUNCTION_PEER_PORT
MAC, ADDRESS, SERVER = "12:00:00:01:00:00", "10.255.255.1", Server("udp", "10.0.0.2", 10_000)
_CLIENT, _CLIENT_PORT = "10.0.0.1", 40_000
_IPV4, _HEADERS = 0x0800, 42  # bytes of Ethernet, IPv4 and UDP


class DatagramWire:
    """To the instance's socket, and back."""

    uplink: Uplink | None = None

    def __init__(self) -> None:
        self.socket = stamped(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind((LOOPBACK, PEER))
        self.port = _PORT

    def next_port(self) -> int:
        """For a new order. The last one's instance may hold its port for a moment yet."""
        self.port += 1
        return self.port

    def send(self, payload: bytes) -> None:
        """Raises OSError."""
        self.socket.sendto(payload, (LOOPBACK, self.port))

    def receive(self) -> Iterator[tuple[int, bytes]]:
        """What has come out, with its time in microseconds."""
        return ((when, payload) for when, payload, _ in arrivals(self.socket))


def _packed(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


class InlineWire:
    """One UDP flow, in by `left` and out by `right`."""

    def __init__(self) -> None:
        namespaces.ip(["link add host type veth peer name switch"])
        namespaces.ip([f"link set {name} up" for name in ("host", "switch")])
        self.uplink: Uplink | None = Uplink("host", socket.if_nametoindex("host"), 1500)
        self.socket = stamped(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.socket.bind(("switch", _IPV4))
        self._inwards = _packed(MAC) + _packed(side_mac(0, Side.LEFT)) + struct.pack("!H", _IPV4)
        self._outwards = _packed(side_mac(0, Side.RIGHT))
        self._headers: dict[int, bytes] = {}

    def next_port(self) -> int:
        """For a new order. It is the same, so that the instance runs on."""
        return _PORT

    def _header(self, size: int) -> bytes:
        ends = socket.inet_aton(_CLIENT) + socket.inet_aton(SERVER.address)
        start = struct.pack("!BxH2xHBB2x", 0x45, 28 + size, 0x4000, 64, socket.IPPROTO_UDP)
        udp = struct.pack("!HHH2x", _CLIENT_PORT, SERVER.port, 8 + size)  # its checksum is optional
        return self._inwards + with_checksum(start + ends) + udp

    def send(self, payload: bytes) -> None:
        """Raises OSError."""
        if (size := len(payload)) not in self._headers:
            self._headers[size] = self._header(size)
        self.socket.send(self._headers[size] + payload)

    def receive(self) -> Iterator[tuple[int, bytes]]:
        """What has come out, with its time in microseconds."""
        frames = (each for each in arrivals(self.socket) if each[1].startswith(self._outwards))
        return ((when, frame[_HEADERS:]) for when, frame, _ in frames)


Wire = DatagramWire | InlineWire
