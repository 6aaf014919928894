"""Finding running Mininets and their hosts."""

import contextlib
import json
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux import namespaces
from edgebasin.testbed import machine

_MARK = "mininet:"  # Mininet gives each node's shell this and the node's name as its last argument


class Process(NamedTuple):
    """A process id is used again after a time, but not with the same start."""

    pid: int
    started: int

    @staticmethod
    def of(pid: int) -> "Process":
        """Raises OSError if there is no such process."""
        return Process(pid, int(_stat(pid)[19]))

    def is_running(self) -> bool:
        """Whether this very process is still there."""
        with contextlib.suppress(OSError):
            return Process.of(self.pid) == self and _stat(self.pid)[0] != "Z"
        return False


class Cable(NamedTuple):
    """A host's interface whose other end is in Mininet's own namespace, where the switches are."""

    interface: str
    mac: str
    far_end: str


class Mininet(NamedTuple):
    """A running Mininet."""

    process: Process
    command: str
    hosts: dict[str, int]  # the process id of each one's shell

    def __str__(self) -> str:
        names = list(self.hosts)
        shown = ", ".join(names[:4]) + ", ..." * (len(names) > 4)
        return f"{self.process.pid}: {self.command} ({shown})"

    def cables(self) -> dict[str, list[Cable]]:
        """Each host's cables, in the order of its interfaces."""
        outside = {each["ifindex"]: each for each in _links(self.process.pid)}
        return {
            name: [
                Cable(link["ifname"], link["address"], far_end["ifname"])
                for link in _links(pid)
                if (far_end := outside.get(link.get("link_index")))
                and far_end.get("link_index") == link["ifindex"]
            ]
            for name, pid in self.hosts.items()
        }

    def share_open_vswitch(self) -> None:
        """Point this process's ovs-* commands at the daemons that this Mininet uses."""
        for entry in Path(f"/proc/{self.process.pid}/environ").read_bytes().split(b"\0"):
            if entry.startswith(b"OVS_RUNDIR="):
                os.environ["OVS_RUNDIR"] = os.fsdecode(entry.partition(b"=")[2])


def _stat(pid: int) -> list[str]:
    """The fields after the process's name."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()


def _arguments(pid: int) -> list[str]:
    return os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes()).rstrip("\0").split("\0")


def _links(pid: int) -> list[dict[str, Any]]:
    with namespaces.network_of(pid):
        return list(json.loads(machine.run("ip", "-json", "link")))


def _network(pid: int | str) -> str:
    return str(Path(f"/proc/{pid}/ns/net").readlink())


def _hosts() -> Iterator[tuple[int, str, int]]:
    """The Mininet, name and shell of each host. Switches have no network of their own."""
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it has just ended
            pid, arguments = int(entry.name), _arguments(int(entry.name))
            # Only root's, since anybody can give a process these arguments and so get a key.
            if "-is" in arguments and arguments[-1].startswith(_MARK) and entry.stat().st_uid == 0:
                parent = int(_stat(pid)[1])
                # A shell's own subshells share its arguments, and its network.
                if _network(pid) != _network(parent) == _network("thread-self"):
                    yield parent, arguments[-1].removeprefix(_MARK), pid


def running() -> list[Mininet]:
    """Those in our network namespace. Others, such as emulations, have controllers of their own."""
    found: dict[int, Mininet] = {}
    for parent, name, pid in sorted(_hosts(), key=lambda host: host[2]):
        with contextlib.suppress(OSError):
            if parent not in found:
                found[parent] = Mininet(
                    Process.of(parent), shlex.join(_arguments(parent))[-70:], {}
                )
            found[parent].hosts[name] = pid
    return list(found.values())


def choose(mininets: list[Mininet], pid: int | None) -> Mininet:
    """The one with that process id, or the only one. Raises EdgebasinError."""
    chosen = [each for each in mininets if pid in (None, each.process.pid)]
    if len(chosen) == 1:
        return chosen[0]
    if not mininets:
        raise EdgebasinError(
            "no Mininet is running. Start one first, such as: sudo mn --controller remote"
        )
    problem = f"process {pid} is not a Mininet" if pid else f"{len(mininets)} Mininets are running"
    raise EdgebasinError("\n  ".join([f"{problem}. Choose one with --pid:", *map(str, mininets)]))
