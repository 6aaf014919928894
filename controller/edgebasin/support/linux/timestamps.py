"""Reading a socket with the kernel's times of arrival, which a busy reader does not distort."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator
from typing import Any

from edgebasin.support.linux import syscalls

_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("@ll")
_NOTE_BYTES = socket.CMSG_SPACE(_TIMEVAL.size)


def stamped(receiver: socket.socket) -> socket.socket:
    """The socket, made ready for `arrivals`, with room for what its reader is too busy for."""
    receiver.setblocking(False)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    syscalls.enlarge_queue(receiver, 16 * 2**20)
    return receiver


def arrivals(receiver: socket.socket) -> Iterator[tuple[int, bytes, Any]]:
    """What waits on the socket: each message's time in microseconds, its bytes and its sender."""
    with contextlib.suppress(OSError):
        while True:
            data, notes, _, sender = receiver.recvmsg(66_000, _NOTE_BYTES)
            seconds, micros = _TIMEVAL.unpack(notes[0][2])
            yield seconds * 10**6 + micros, data, sender


def microseconds() -> int:
    """The time on the clock of those stamps, which all hosts of one machine share."""
    return time.time_ns() // 1000
