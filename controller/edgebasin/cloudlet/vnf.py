"""Write a VNF in Python.

    from edgebasin.cloudlet import vnf

    vnf.serve(lambda datagram: datagram.upper())

The contract, for any language: standard input is a connected UDP socket. Read a datagram from it,
and write to it whatever should go on.
"""

import contextlib
import json
import os
import socket
from collections.abc import Callable
from typing import Any, NoReturn

__all__ = ["options", "serve"]

Handler = Callable[[bytes], bytes | None]


def options() -> dict[str, Any]:
    """The function's `options` from the scenario."""
    return dict(json.loads(os.environ.get("EDGEBASIN_OPTIONS", "{}")))


def serve(handle: Handler) -> NoReturn:
    """Pass each datagram to `handle`, and send on what it returns. None drops the datagram."""
    stream = socket.socket(fileno=0)
    while True:
        try:
            datagram = stream.recv(65535)
        except ConnectionError:  # an ICMP error about something that was sent earlier
            continue
        if (result := handle(datagram)) is not None:
            forward(stream, result)


def forward(stream: socket.socket, datagram: bytes) -> None:
    # A link that is down for a moment loses the datagram, and should not end the process too.
    with contextlib.suppress(OSError):
        stream.send(datagram)
