"""Opening a listening socket, or saying plainly why not."""

import errno
import os
import socket

from edgebasin.support.errors import EdgebasinError


def listen(host: str, port: int, purpose: str, remedy: str) -> socket.socket:
    """A listening TCP socket. `purpose` and `remedy` are for the error message."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        # On Windows the option would share a port that is in use.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
        listener.bind((host, port))
        listener.listen(128)
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            raise EdgebasinError(
                f"port {port} on {host}, for {purpose}, is in use."
                f" Stop the program that uses it, or {remedy}"
            ) from None
        raise EdgebasinError(
            f"cannot listen on {host}:{port} for {purpose}: {error.strerror}"
        ) from None
    return listener
