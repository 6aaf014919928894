"""Linux calls and constants that Python lacks, at least in some builds. Each call raises OSError.

conda-forge's Python is built for an old C library, and so has no calls for process descriptors.
"""

import contextlib
import ctypes
import os
import socket
from collections.abc import Iterable

NEW_MOUNTS, NEW_PIDS, NEW_NETWORK = 0x00020000, 0x20000000, 0x40000000
NEW_CGROUPS = 0x02000000
READ_ONLY, NO_SETUID, NO_DEVICES = 1, 2, 4
RECURSIVELY_PRIVATE, RECURSIVELY_SLAVE = 0x4000 | 0x40000, 0x4000 | 0x80000
PR_SET_PDEATHSIG, PR_SET_NAME = 1, 15
ALL_PROTOCOLS = 0x0003  # of Ethernet, for a packet socket
_SO_RCVBUFFORCE = 33
_CLOSE_ON_EXEC = 1
_PIDFD_SEND_SIGNAL, _PIDFD_OPEN = 424, 434  # the same on every architecture but Alpha and MIPS
_PIDFD_GETFD = 438
_FSOPEN, _FSCONFIG, _FSMOUNT = 430, 431, 432
_SET_FLAG, _CREATE = 0, 6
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


def mount(kind: str, place: str, flags: int = 0, options: str = "") -> None:
    """Mount a file system that has no device, such as proc."""
    result = _libc.mount(kind.encode(), place.encode(), kind.encode(), flags, options.encode())
    _check(result, f"mount {kind} on {place}")


def mount_nowhere(kind: str, flags: Iterable[str]) -> int:
    """Mount a file system that only the returned descriptor leads to."""
    context = _call(_FSOPEN, kind.encode(), _CLOSE_ON_EXEC)
    try:
        for flag in flags:
            _call(_FSCONFIG, context, _SET_FLAG, flag.encode(), 0, 0)
        _call(_FSCONFIG, context, _CREATE, 0, 0, 0)
        return _call(_FSMOUNT, context, _CLOSE_ON_EXEC, 0)
    finally:
        os.close(context)


def propagate_mounts(how: int) -> None:
    """Set whether other mount namespaces see this one's mounts, and it theirs."""
    _check(_libc.mount(None, b"/", None, how, None), "make mounts private")


def prctl(option: int, value: int | bytes) -> None:
    """Set a property of this process."""
    _check(_libc.prctl(option, value, 0, 0, 0), "set a property of the process")


def _call(*arguments: int | bytes) -> int:
    words = (ctypes.c_long(each) if isinstance(each, int) else each for each in arguments)
    if (result := int(_libc.syscall(*words))) < 0:
        raise OSError(error := ctypes.get_errno(), os.strerror(error))
    return result


def open_process(pid: int) -> int:
    """A descriptor that stands for this very process, and is readable once it has ended."""
    return _call(_PIDFD_OPEN, pid, 0)


def signal_process(descriptor: int, number: int) -> None:
    """Signal the process of a descriptor from `open_process`."""
    _call(_PIDFD_SEND_SIGNAL, descriptor, number, 0, 0)


def copy_descriptor(process: int, number: int) -> int:
    """A copy of that descriptor of the process from `open_process`, which needs Linux 5.6."""
    return _call(_PIDFD_GETFD, process, number, 0)


def memory_file() -> int:
    """A descriptor of a new file that has no name, and is on no disk."""
    _check((descriptor := int(_libc.memfd_create(b"edgebasin", _CLOSE_ON_EXEC))) < 0, "make a file")
    return descriptor


def enlarge_queue(receiver: socket.socket, size: int) -> None:
    """Let the socket hold `size` bytes for a busy reader; without root, as many as is allowed."""
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
    with contextlib.suppress(PermissionError):
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)
