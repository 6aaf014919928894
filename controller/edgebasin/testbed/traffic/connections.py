"""The sockets at the two ends of a test stream. Each is an ordinary one, on its own host.

In a transparent slice, a source sends its readings over one TCP connection, a line for each, or as
UDP datagrams, and the sink answers every one. Over UDP it follows `replies`, if that is stated.
"""

import contextlib
import math
import os
import selectors
import socket
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

from edgebasin.cloudlet.programs import readings
from edgebasin.support.linux import namespaces, timestamps
from edgebasin.support.linux.timestamps import microseconds

_ANSWER = b"ok\n"
_FILLER = b"more"  # a further reply, which is no answer since it ends no line
_SEGMENT = 1448  # bytes of a stream in one packet
_IP_PKTINFO = 8
_AT_A_TIME = 64  # datagrams, so that the sources are not kept waiting


def packets_a_reading(protocol: str, size: int) -> int:
    """Over TCP the answer's acknowledgement counts towards a source's rate too."""
    return 1 + math.ceil((size + 1) / _SEGMENT) if protocol == "tcp" else 1


def least_replies(protocol: str, size: int) -> float:
    """The replies, over the requests, that a test stream cannot do without."""
    return 1 - 1 / packets_a_reading(protocol, size)


def _open(pid: int, protocol: str) -> socket.socket:
    with namespaces.network_of(pid):
        made = socket.socket(type=socket.SOCK_STREAM if protocol == "tcp" else socket.SOCK_DGRAM)
    made.setblocking(False)
    if protocol == "tcp":
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return made


def _close(selector: selectors.BaseSelector, end: socket.socket) -> None:
    with contextlib.suppress(KeyError, ValueError):
        selector.unregister(end)
    end.close()


class Client:
    """One source's socket. It connects once, so that a broken connection shows."""

    def __init__(
        self, selector: selectors.BaseSelector, pid: int, protocol: str, server: tuple[str, int]
    ) -> None:
        """Without the server's address, as for a source that is not served, it sends nowhere."""
        self.server = server
        self.answers = 0
        self.broken = ""  # why its TCP connection has ended
        self._selector, self._is_stream = selector, protocol == "tcp" and bool(server[0])
        self._unsent = bytearray()
        self._socket = _open(pid, "tcp" if self._is_stream else "udp")
        if server[0]:
            self._socket.connect_ex(server)
        selector.register(self._socket, selectors.EVENT_READ, self._on_ready)

    def send(self, reading: bytes) -> None:
        """Send a reading, or over TCP keep it until it can be sent."""
        if not self._is_stream:
            # An ICMP error about an earlier datagram would be raised in place of sending this one.
            self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            self._socket.send(reading)
        elif not self.broken:
            self._unsent += reading + b"\n"
            self._on_ready()

    def _on_ready(self) -> None:
        try:
            with contextlib.suppress(BlockingIOError):
                while self._unsent:
                    del self._unsent[: self._socket.send(self._unsent)]
            with contextlib.suppress(BlockingIOError):
                while answers := self._socket.recv(65536):
                    self.answers += answers.count(b"\n")
                    if self._is_stream:  # one acknowledgement for each answer, at any rate
                        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                raise ConnectionError(0, "closed by the sink")
        except OSError as error:
            if self._is_stream and not self.broken:
                self.broken = error.strerror or os.strerror(error.errno or 0)
                self._selector.unregister(self._socket)
        if not self.broken:
            events = selectors.EVENT_READ | selectors.EVENT_WRITE * bool(self._unsent)
            self._selector.modify(self._socket, events, self._on_ready)

    def close(self) -> None:
        """Close the socket."""
        _close(self._selector, self._socket)


class Taker(NamedTuple):
    """One application's share of a server."""

    take: Callable[[bytes, int], int]  # gets each reading and its time; returns how many replies
    answers: bool


class Server:
    """A sink's socket, and those of its connections. Applications may share it."""

    def __init__(
        self, selector: selectors.BaseSelector, pid: int, protocol: str, port: int
    ) -> None:
        """Raises OSError if the port is not free."""
        self._selector = selector
        self.takers: dict[str, Taker] = {}  # by the tag of their readings
        self._socket, self._connections = _open(pid, protocol), set[socket.socket]()
        is_stream = protocol == "tcp"
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_stream)
            self._socket.bind(("", port))
            if is_stream:
                self._socket.listen(1024)
            else:
                timestamps.stamped(self._socket)
        except OSError:
            self._socket.close()
            raise
        on_ready = self._accept if is_stream else self._take_datagrams
        selector.register(self._socket, selectors.EVENT_READ, on_ready)

    def add(self, tag: str, taker: Taker) -> None:
        """Give it the readings that have the tag."""
        self.takers[tag] = taker
        if taker.answers and self._socket.type == socket.SOCK_DGRAM:
            self._socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, True)
            self._selector.modify(self._socket, selectors.EVENT_READ, self._answer_datagrams)

    def _take(self, message: bytes, time: int) -> int:
        """What has no known tag goes to the first application. Returns how many replies are due."""
        bundle = readings.peek(message) if len(self.takers) > 1 else None
        taker = self.takers.get(bundle.tag if bundle else "") or next(iter(self.takers.values()))
        return taker.take(message, time) * taker.answers

    def _take_datagrams(self) -> None:
        for time, datagram, _ in islice(timestamps.arrivals(self._socket), _AT_A_TIME):
            self._take(datagram, time)

    def _answer_datagrams(self) -> None:
        with contextlib.suppress(OSError):
            for _ in range(_AT_A_TIME):
                # Handing the last note back makes the answer come from the address that was asked.
                datagram, notes, _, client = self._socket.recvmsg(65535, 128)
                for left in reversed(range(self._take(datagram, microseconds()))):
                    self._socket.sendmsg([_FILLER if left else _ANSWER], notes[-1:], 0, client)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            self._connections.add(connection := self._socket.accept()[0])
            connection.setblocking(False)
            on_ready = partial(self._answer_lines, connection, bytearray())
            self._selector.register(connection, selectors.EVENT_READ, on_ready)

    def _answer_lines(self, connection: socket.socket, unread: bytearray) -> None:
        with contextlib.suppress(OSError):
            with contextlib.suppress(BlockingIOError):
                while data := connection.recv(65536):
                    *lines, unread[:] = bytes(unread + data).split(b"\n")
                    for line in lines:
                        self._take(line, microseconds())
                    connection.send(_ANSWER * len(lines))
                raise ConnectionError
            return
        self._connections.remove(connection)
        _close(self._selector, connection)

    def close(self) -> None:
        """Close all its sockets."""
        for end in (self._socket, *self._connections):
            _close(self._selector, end)
