"""Serving a stream with a program that sends by the clock, and not only when a datagram comes."""

import contextlib
import select
import socket
import time
from collections.abc import Callable
from typing import NoReturn, Protocol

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


def serve(program: Paced, on_datagram: Callable[[], None]) -> NoReturn:
    """Serve the stream on standard input, calling `on_datagram` for each arrival."""
    stream = socket.socket(fileno=0)
    while True:
        wait = program.wait(now := time.monotonic())
        if wait == 0:
            forward(stream, program.release(now))
        elif select.select([stream], [], [], wait)[0]:
            # Another instance may have been quicker, or an ICMP error may be all that is there.
            with contextlib.suppress(BlockingIOError, ConnectionError):
                datagram = stream.recv(65535, socket.MSG_DONTWAIT)
                on_datagram()
                if (result := program.take(datagram, time.monotonic())) is not None:
                    forward(stream, result)
