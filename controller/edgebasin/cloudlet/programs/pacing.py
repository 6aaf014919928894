"""Serving a stream with a program that sends by the clock, and not only when a datagram comes."""

import select
import socket
import time
from collections.abc import Callable
from typing import NamedTuple, NoReturn, Protocol

from edgebasin.cloudlet.vnf import Handler, forward


class Paced(Protocol):
    """An aggregator, or a shaped function."""

    def take(self, datagram: bytes, now: float) -> bytes | None:
        """Take a datagram. What is returned goes on at once."""

    def wait(self, now: float) -> float | None:
        """Seconds until something is due, or None while nothing is held."""

    def release(self, now: float) -> bytes:
        """The next datagram. Call it when `wait` says 0."""


class Immediate:
    """A plain function, which holds nothing back."""

    def __init__(self, handle: Handler) -> None:
        self.handle = handle

    def take(self, datagram: bytes, now: float) -> bytes | None:
        """Run it."""
        return self.handle(datagram)

    def wait(self, now: float) -> float | None:
        """Nothing is ever due."""
        return None

    def release(self, now: float) -> bytes:
        """Never called."""
        raise AssertionError("nothing is held")


class Stream(NamedTuple):
    """A stage's socket, and the program that serves it."""

    socket: socket.socket
    program: Paced
    on_datagram: Callable[[], None]

    def receive(self) -> bool:
        """Hand the program one datagram. False if none was waiting."""
        try:
            datagram = self.socket.recv(65535, socket.MSG_DONTWAIT)
        except (BlockingIOError, ConnectionError):
            return False  # another instance was quicker, or an ICMP error was all that was there
        self.on_datagram()
        if (result := self.program.take(datagram, time.monotonic())) is not None:
            forward(self.socket, result)
        return True

    def release(self) -> float | None:
        """Send what is due. Returns the seconds until more is, or None while nothing is held."""
        while (wait := self.program.wait(now := time.monotonic())) == 0:
            forward(self.socket, self.program.release(now))
        return wait


def serve(program: Paced, on_datagram: Callable[[], None]) -> NoReturn:
    """Serve the stream on standard input, calling `on_datagram` for each arrival."""
    stream = Stream(socket.socket(fileno=0), program, on_datagram)
    while True:
        if select.select([stream.socket], [], [], stream.release())[0]:
            stream.receive()
