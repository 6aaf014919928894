"""Starting agents by forking one process that has loaded their code.

A new interpreter for each of 250 hosts would take half a minute, and 2 GiB more.
"""

import contextlib
import gc
import json
import os
import select
import signal
import subprocess
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from edgebasin.cloudlet import agent
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.interpreter import module_command
from edgebasin.support.linux import syscalls
from edgebasin.support.linux.spawning import die_with_parent, name_process


class ForkedAgent:
    """A running agent, with those methods of `subprocess.Popen` that Mininet's hosts use."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._handle = syscalls.open_process(pid)

    def _has_ended(self, milliseconds: int | None) -> bool:
        end = select.poll()
        end.register(self._handle, select.POLLIN)
        return bool(end.poll(milliseconds))

    def poll(self) -> int | None:
        """None while it runs. Its exit status is not known, and is given as 0."""
        return 0 if self._has_ended(0) else None

    def wait(self) -> None:
        """Until it has ended."""
        self._has_ended(None)

    def send_signal(self, number: int) -> None:
        """Does nothing if it has ended."""
        with contextlib.suppress(ProcessLookupError):
            syscalls.signal_process(self._handle, number)

    def terminate(self) -> None:
        """Ask it to end."""
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        """End it at once."""
        self.send_signal(signal.SIGKILL)


class ForkServer:
    """The server, and with it every agent, ends when this process does."""

    def __init__(self) -> None:
        # One session for all: Linux gives each session the CPU share of the whole switch daemon.
        self._process = subprocess.Popen(
            module_command(__name__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def start_agent(self, host_pid: int, arguments: Sequence[str], log: str) -> ForkedAgent:
        """Run an agent in the namespaces of process `host_pid`."""
        assert self._process.stdout
        print(json.dumps([host_pid, arguments, log]), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise EdgebasinError("the process that starts the agents has ended")
        return ForkedAgent(int(answer))


def _enter_host(pid: int) -> None:
    folder = Path.cwd()
    root, *namespaces = (
        os.open(f"/proc/{pid}/{part}", os.O_RDONLY) for part in ("root", "ns/net", "ns/mnt")
    )
    for namespace in namespaces:
        syscalls.setns(namespace)
    os.fchdir(root)  # entering a mount namespace leaves any chroot
    os.chroot(".")
    os.chdir(folder)


def _be_agent(host_pid: int, arguments: list[str], log: str) -> NoReturn:
    try:
        die_with_parent()
        name_process("edgebasin-agent")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        output = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
        for stream in (1, 2):
            os.dup2(output, stream)
        _enter_host(host_pid)
        os.closerange(3, 64)
        agent.main(arguments)
    except SystemExit as end:
        print(end.code or "ended", file=sys.stderr, flush=True)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _serve() -> None:
    gc.freeze()  # or each agent's collector would touch, and so copy, every page
    for line in sys.stdin:
        # Only now, so that an agent that ends at once is still there for the caller to look at.
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        print(os.fork() or _be_agent(*json.loads(line)), flush=True)


if __name__ == "__main__":
    _serve()
