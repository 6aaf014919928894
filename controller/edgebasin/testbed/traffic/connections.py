"""The two ends of a transparent slice's test traffic: ordinary clients, and a server that answers.

Each source sends its readings over one TCP connection, a line for each, or as UDP datagrams. The
sink answers every one.
"""

import contextlib
import math
import os
import selectors
import socket
from collections.abc import Callable
from functools import partial

from edgebasin.support.linux import namespaces
from edgebasin.testbed.observation import tap
from edgebasin.testbed.traffic.source import microseconds

_ANSWER = b"ok\n"
_SEGMENT = 1448  # bytes of a stream in one packet
_IP_PKTINFO = 8


def packets_a_reading(protocol: str, size: int) -> int:
    """Over TCP the answer's acknowledgement counts towards a source's rate too."""
    return 1 + math.ceil((size + 1) / _SEGMENT) if protocol == "tcp" else 1


def _open(pid: int, protocol: str) -> socket.socket:
    with namespaces.network_of(pid):
        made = socket.socket(type=socket.SOCK_STREAM if protocol == "tcp" else socket.SOCK_DGRAM)
    made.setblocking(False)
    if protocol == "tcp":
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return made


class Client:
    """One source's socket. It connects once, so that a broken connection shows."""

    def __init__(
        self, selector: selectors.BaseSelector, pid: int, protocol: str, server: tuple[str, int]
    ) -> None:
        self.answers = 0
        self.broken = ""  # why its TCP connection has ended
        self._selector, self._is_stream = selector, protocol == "tcp"
        self._unsent = bytearray()
        self._socket = _open(pid, protocol)
        self._socket.connect_ex(server)
        selector.register(self._socket, selectors.EVENT_READ, self._on_ready)

    def send(self, reading: bytes) -> None:
        """Send a reading, or over TCP keep it until it can be sent."""
        if not self._is_stream:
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
        self._socket.close()


class Server:
    """The sink's socket. Whoever owns the selector closes the sockets that are in it."""

    def __init__(
        self,
        selector: selectors.BaseSelector,
        pid: int,
        protocol: str,
        port: int,
        take: Callable[[bytes, int], None],
    ) -> None:
        """`take` gets each reading and its time. Raises OSError if the port is not free."""
        self._selector, self._take = selector, take
        self._socket = _open(pid, protocol)
        is_stream = protocol == "tcp"
        on_ready = self._accept if is_stream else self._answer_datagrams
        selector.register(self._socket, selectors.EVENT_READ, on_ready)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_stream)
        self._socket.bind(("", port))
        if is_stream:
            self._socket.listen(1024)
        else:
            self._socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
            tap.enlarge_queue(self._socket)

    def _answer_datagrams(self) -> None:
        with contextlib.suppress(OSError):
            for _ in range(64):
                # Handing the note back makes the answer come from the address that was asked.
                datagram, note, _, client = self._socket.recvmsg(65535, socket.CMSG_SPACE(12))
                self._take(datagram, microseconds())
                self._socket.sendmsg([_ANSWER], note, 0, client)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            connection = self._socket.accept()[0]
            connection.setblocking(False)
            on_ready = partial(self._answer_lines, connection, bytearray())
            self._selector.register(connection, selectors.EVENT_READ, on_ready)

    def _answer_lines(self, connection: socket.socket, unread: bytearray) -> None:
        with contextlib.suppress(ConnectionError, TimeoutError):
            with contextlib.suppress(BlockingIOError):
                while data := connection.recv(65536):
                    *lines, unread[:] = bytes(unread + data).split(b"\n")
                    for line in lines:
                        self._take(line, microseconds())
                    connection.send(_ANSWER * len(lines))
                raise ConnectionError
            return
        self._selector.unregister(connection)
        connection.close()
