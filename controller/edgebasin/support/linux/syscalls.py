"""Linux calls and constants that Python's standard library lacks. Each call raises OSError."""

import contextlib
import ctypes
import os
import socket

NEW_MOUNTS, NEW_PIDS, NEW_NETWORK = 0x00020000, 0x20000000, 0x40000000
RECURSIVELY_PRIVATE, RECURSIVELY_SLAVE = 0x4000 | 0x40000, 0x4000 | 0x80000
PR_SET_PDEATHSIG, PR_SET_NAME = 1, 15
ALL_PROTOCOLS = 0x0003  # of Ethernet, for a packet socket
_SO_RCVBUFFORCE = 33
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int, what: str) -> None:
    if result:
        raise OSError(f"cannot {what}: {os.strerror(ctypes.get_errno())}")


def setns(namespace: int) -> None:
    """Move this thread into the namespace of that descriptor."""
    _check(_libc.setns(namespace, 0), "enter a namespace")


def unshare(kinds: int) -> None:
    """Give this thread new namespaces of these kinds."""
    _check(_libc.unshare(kinds), "make private namespaces")


def mount(kind: str, place: str) -> None:
    """Mount a file system that has no device, such as proc."""
    _check(_libc.mount(kind.encode(), place.encode(), kind.encode(), 0, None), f"mount {place}")


def propagate_mounts(how: int) -> None:
    """Set whether other mount namespaces see this one's mounts, and it theirs."""
    _check(_libc.mount(None, b"/", None, how, None), "make mounts private")


def prctl(option: int, value: int | bytes) -> None:
    """Set a property of this process."""
    _check(_libc.prctl(option, value, 0, 0, 0), "set a property of the process")


def enlarge_queue(receiver: socket.socket, size: int) -> None:
    """Let the socket hold `size` bytes for a busy reader; without root, as many as is allowed."""
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
    with contextlib.suppress(PermissionError):
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)
