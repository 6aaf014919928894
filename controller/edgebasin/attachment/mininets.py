"""Finding running Mininets and their hosts."""

import contextlib
import json
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux import interfaces, namespaces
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
        # An interface's number means something only together with its namespace.
        far_ends = {
            (each["link_netnsid"], each.get("link_index")): each["ifname"]
            for each in links_of(self.process.pid)
            if "link_netnsid" in each
        }
        with namespaces.network_of(self.process.pid):
            numbers = {pid: interfaces.namespace_id(pid) for pid in self.hosts.values()}
        return {
            name: [
                Cable(link["ifname"], link["address"], far_end)
                for link in links_of(pid)
                if (far_end := far_ends.get((numbers[pid], link["ifindex"])))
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


def links_of(pid: int) -> list[dict[str, Any]]:
    """The interfaces in the process's network, as `ip` describes them."""
    with namespaces.network_of(pid):
        return list(json.loads(machine.run("ip", "-json", "link")))


def _namespace(pid: int | str, kind: str = "net") -> str:
    return str(Path(f"/proc/{pid}/ns/{kind}").readlink())


def _parent(pid: int) -> int:
    return int(_stat(pid)[1])


def is_in_container(shell: int) -> bool:
    """Whether the host has processes of its own, and so files too, as Containernet's have."""
    return _namespace(shell, "pid") != _namespace("self", "pid")


def _marked() -> dict[int, str]:
    """The name of each node's shell, and of whatever was started to start one."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it has just ended
            arguments = _arguments(int(entry.name))
            # Only root's, since anybody can give a process these arguments and so get a key.
            if "-is" in arguments and arguments[-1].startswith(_MARK) and entry.stat().st_uid == 0:
                found[int(entry.name)] = arguments[-1].removeprefix(_MARK)
    return found


def _owner(shell: int, marked: dict[int, str]) -> int:
    """The process that stands for the Mininet of a host's shell."""
    pid = shell
    if is_in_container(shell):
        # Docker's daemon starts the shell. Mininet's own child is the `docker exec` that asked.
        namesakes = (each for each, name in marked.items() if name == marked[shell])
        pid = next((each for each in namesakes if _arguments(each)[1] == "exec"), shell)
    while pid in marked:  # such as sudo
        pid = _parent(pid)
    # The cluster edition runs on another machine, and starts each host here through ssh.
    while all(_is_sshd(each) for each in (pid, _parent(pid))):
        pid = _parent(pid)
    return pid


def _is_sshd(pid: int) -> bool:
    return pid > 0 and Path(f"/proc/{pid}/comm").read_text().startswith("sshd")


def _hosts() -> Iterator[tuple[int, str, int]]:
    """The Mininet, name and shell of each host. Switches have no network of their own."""
    marked = _marked()
    for pid, name in marked.items():
        with contextlib.suppress(OSError):
            # A shell's own subshells share its arguments, and its network.
            if _namespace(pid) != _namespace(_parent(pid)) == _namespace("thread-self"):
                yield _owner(pid, marked), name, pid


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
