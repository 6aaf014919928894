"""Serving a stream with a built-in program: a plain handler, or one that sends by the clock."""

import select
import time
from socket import MSG_DONTWAIT, socket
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


class Stream(NamedTuple):
    """A stage's socket, and the program that serves it."""

    socket: socket
    program: Handler | Paced
    handled: memoryview  # one counter, in memory that the agent can read

    def receive(self, flags: int = MSG_DONTWAIT) -> bool:
        """Hand the program one datagram. False if none was waiting."""
        try:
            datagram = self.socket.recv(65535, flags)
        except (BlockingIOError, ConnectionError):
            return False  # another instance was quicker, or an ICMP error was all that was there
        self.handled[0] += 1
        program, now = self.program, time.monotonic()
        result = program(datagram) if callable(program) else program.take(datagram, now)
        if result is not None:
            forward(self.socket, result)
        return True

    def release(self) -> float | None:
        """Send what is due. Returns the seconds until more is, or None while nothing is held."""
        if callable(self.program):
            return None
        while (wait := self.program.wait(now := time.monotonic())) == 0:
            forward(self.socket, self.program.release(now))
        return wait

    def serve(self) -> NoReturn:
        """Do nothing else, for ever."""
        while True:
            if callable(self.program):
                self.receive(flags=0)  # a blocking read wakes one instance, not all
            elif select.select([self.socket], [], [], self.release())[0]:
                self.receive()
