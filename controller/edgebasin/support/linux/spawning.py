"""Starting a process that has a stage's socket as its input and cannot outlive its parent."""

import contextlib
import gc
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

from edgebasin.support.linux import syscalls


def die_with_parent() -> None:
    """Have the kernel kill this process when its parent ends."""
    syscalls.prctl(syscalls.PR_SET_PDEATHSIG, signal.SIGKILL)


def name_process(name: str) -> None:
    """Set what `ps` and `top` call this process. The kernel keeps 15 bytes."""
    syscalls.prctl(syscalls.PR_SET_NAME, name.encode()[:15])


def process_name(pid: int) -> str:
    """Empty if the process is gone."""
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/comm").read_bytes()[:-1].decode(errors="ignore")
    return ""


def signal_group(pid: int, number: int) -> None:
    """Signal a child and whatever it started, if they are still there."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(pid, number)


@contextlib.contextmanager
def as_child(status: int) -> Iterator[None]:
    """Exit with `status` after the block, as a forked child must never run its parent's code."""
    try:
        yield
    except OSError as error:
        print(f"cannot run: {error}", file=sys.stderr, flush=True)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def spawn(body: Callable[[], object], name: str, stream_fd: int, log_fd: int) -> int:
    """Run `body` in a child of its own process group, and return the child's id.

    Built-in programs are forked rather than executed: that takes a millisecond, not fifty.
    """
    parent = os.getpid()
    gc.freeze()  # or the child's collector would touch, and so copy, every page
    if not (pid := os.fork()):
        with as_child(1):
            die_with_parent()
            if os.getppid() == parent:
                _set_up(name, stream_fd, log_fd)
                body()
    gc.unfreeze()
    with contextlib.suppress(OSError):  # here too, so that a signal cannot come first
        os.setpgid(pid, pid)
    return pid


def _set_up(name: str, stream_fd: int, log_fd: int) -> None:
    # Not a session: Linux would give each one the CPU share of the whole switch daemon.
    os.setpgid(0, 0)
    name_process(name)
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGPIPE):
        signal.signal(number, signal.SIG_DFL)
    os.dup2(stream_fd, 0)
    os.dup2(log_fd, 1)
    os.dup2(log_fd, 2)
    os.closerange(3, 2**20)
