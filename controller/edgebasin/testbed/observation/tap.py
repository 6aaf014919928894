"""Counting the readings that go into and come out of each function, on the cloudlets' cables.

Built-in functions mark what they pass. This is the evidence for those that do not, and for what a
filter drops on purpose.
"""

import contextlib
import socket
import struct
from collections import Counter
from collections.abc import Iterator
from typing import Any

from edgebasin.cloudlet.programs import readings
from edgebasin.cloudlet.protocol.addresses import FIRST_FUNCTION_PEER_PORT
from edgebasin.control.discovery import frames
from edgebasin.support.linux import syscalls

_SO_TIMESTAMP = 29  # the kernel's time of arrival, which a busy reader does not distort
_TIMEVAL = struct.Struct("@ll")


def enlarge_queue(receiver: socket.socket) -> None:
    """Let the socket hold a burst that its reader is too busy for."""
    syscalls.enlarge_queue(receiver, 16 * 2**20)


def stamped(receiver: socket.socket) -> socket.socket:
    """The socket, made ready for `arrivals`."""
    receiver.setblocking(False)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    return receiver


def arrivals(receiver: socket.socket) -> Iterator[tuple[bytes, Any, int]]:
    """Some of what waits on the socket, each with its sender and its time in microseconds."""
    with contextlib.suppress(OSError):
        for _ in range(64):
            data, notes, _, sender = receiver.recvmsg(2**17, socket.CMSG_SPACE(_TIMEVAL.size))
            seconds, micros = _TIMEVAL.unpack(notes[0][2])
            yield data, sender, seconds * 10**6 + micros


def open_tap() -> socket.socket:
    """Sees every frame of the network namespace that it is made in."""
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(syscalls.ALL_PROTOCOLS))
    enlarge_queue(tap)
    return tap


class Tally:
    """Readings, by the application's tag and the function's position in the chain."""

    def __init__(self, service_address: str) -> None:
        self._service = service_address
        self.entered: Counter[tuple[str, int]] = Counter()
        self.left: Counter[tuple[str, int]] = Counter()
        # By source too: when its freshest reading to reach that function was sent.
        self.freshest: dict[tuple[str, int, int], int] = {}

    def see(self, frame: bytes) -> None:
        """Count the frame, if it carries readings to or from a function."""
        packet = frames.parse(frame, b"")
        if not isinstance(packet, frames.Packet) or not (bundle := readings.decode(packet.payload)):
            return
        count = bundle.readings
        if packet.source_ip == self._service:
            position = packet.source_port - FIRST_FUNCTION_PEER_PORT
            self.entered[bundle.tag, position] += count
            for summary in bundle.summaries:
                self.freshest[bundle.tag, position, summary.source] = summary.oldest
        elif packet.target_ip == self._service:
            self.left[bundle.tag, packet.target_port - FIRST_FUNCTION_PEER_PORT] += count
