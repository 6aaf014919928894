"""Carrying `plain` weights past a user's program that stands between two aggregators.

The program gets each datagram without its weight, and may rewrite, drop or repeat it. What it puts
out gets the weight of the datagram that it was given last. To make that the right one, it is given
the next only when it has answered, or has had its time to.
"""

import contextlib
import os
import select
import socket
from typing import NoReturn

from edgebasin.cloudlet.programs import plain
from edgebasin.cloudlet.vnf import forward
from edgebasin.support.linux.spawning import die_with_parent, name_process


def interpose(rate: float) -> None:
    """Put a child process between this one and its standard input, the stage's socket.

    `rate` is the datagrams a second that the program is planned to take.
    """
    ours, theirs = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
    with ours, theirs:
        for end in (ours, theirs):
            end.bind(("127.0.0.1", 0))
        ours.connect(theirs.getsockname())
        theirs.connect(ours.getsockname())
        parent = os.getpid()
        if os.fork():
            os.dup2(theirs.fileno(), 0)
            return
        try:
            die_with_parent()
            name_process("eb:weights")
            if os.getppid() == parent:
                # Half of its time for each, so that the stream keeps up with a program that drops.
                _relay(socket.socket(fileno=0), ours, theirs, 0.5 / rate)
        finally:
            os._exit(1)


def _relay(
    stream: socket.socket, ours: socket.socket, theirs: socket.socket, patience: float
) -> NoReturn:
    weight, is_busy = 1.0, False
    while True:
        watched, limit = ([ours], patience) if is_busy else ([ours, stream], None)
        ready = select.select(watched, [], [], limit)[0]
        # Another instance may be quicker, or an ICMP error may be all that is there.
        with contextlib.suppress(BlockingIOError, ConnectionError):
            if ours in ready:
                forward(stream, plain.weighted(ours.recv(65535, socket.MSG_DONTWAIT), weight))
                is_busy = False
            elif ready:
                datagram, weight = plain.split_weight(stream.recv(65535, socket.MSG_DONTWAIT))
                forward(ours, datagram)
                is_busy = True
            else:  # it has dropped the datagram, unless it has yet to read it
                is_busy = bool(select.select([theirs], [], [], 0)[0])
