"""The kernel's limits that a large emulation runs into. All namespaces share them."""

import resource
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from edgebasin.model.problem import Scenario

_SETTINGS = Path("/proc/sys")
_PTY_RESERVE = 1024  # the kernel's default number that only the first mount may use


class RunSize(NamedTuple):
    """What an emulation holds at once, at the least."""

    nodes: int
    links: int
    streams: int
    pairs: int  # distinct pairs of a source and a destination
    processes: int

    @staticmethod
    def of(scenario: Scenario, processes: int) -> "RunSize":
        """`processes` are those of its VNFs."""
        streams = [(s, each.destination) for each in scenario.applications for s in each.sources]
        network = scenario.network
        return RunSize(
            len(network.nodes), len(network.links), len(streams), len(set(streams)), processes
        )


# 1,000 applications on 250 nodes, with a process for each cloudlet.
LARGEST_OF_THE_PAPER = RunSize(nodes=250, links=450, streams=6000, pairs=6000, processes=250)


class Shortfall(NamedTuple):
    """A limit that is too low, and the command that raises it."""

    what: str
    allowed: int
    needed: int
    remedy: str

    def __str__(self) -> str:
        return f"{self.needed:,} {self.what}, and the kernel allows {self.allowed:,}"


def _setting(name: str, root: Path) -> int | None:
    """None if it is hidden, as some are in a container."""
    try:
        return int((root / name.replace(".", "/")).read_text())
    except (OSError, ValueError):
        return None


def shortfalls(size: RunSize, root: Path = _SETTINGS) -> Iterator[Shortfall]:
    """The limits that a run of this size would pass. Each remedy leaves twice the room."""
    tasks = size.processes + 3 * size.nodes  # a shell for each switch and host, and an agent
    for what, name, needed in (
        # Each source has an entry for its destination, and each host one for the controller.
        ("ARP entries", "net.ipv4.neigh.default.gc_thresh3", size.pairs + size.nodes),
        ("process ids", "kernel.pid_max", tasks),
        ("processes", "kernel.threads-max", tasks),
        ("pseudo-terminals", "kernel.pty.max", 2 * size.nodes + _PTY_RESERVE),
        ("network namespaces", "user.max_net_namespaces", size.nodes + 1),
    ):
        if (allowed := _setting(name, root)) is not None and allowed < needed:
            yield Shortfall(what, allowed, needed, f"sudo sysctl -w {name}={2 * needed}")
    # The sources' sockets, beside Mininet's two for each shell; or Open vSwitch's, for each port.
    files = max(size.streams + 4 * size.nodes, 2 * size.links + 5 * size.nodes)
    if 0 <= (allowed := resource.getrlimit(resource.RLIMIT_NOFILE)[1]) < files:
        remedy = f"sudo prlimit --nofile={2 * files} COMMAND"
        yield Shortfall("open files in one process", allowed, files, remedy)
