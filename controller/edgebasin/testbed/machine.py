"""What the emulation needs of the machine, and what this one has."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.timers import patience

_T = TypeVar("_T")

# Each program, and the Debian package that has it.
PROGRAMS = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "ethtool": "ethtool",
    "setpriv": "util-linux",
}
_PROGRESS_EVERY = 10.0  # seconds
_TITLES = {"openvswitch-switch": "Open vSwitch", "mininet": "Mininet"}


def missing_packages(path: str | None = None) -> list[str]:
    """The Debian packages whose programs are not on `path`."""
    lacking = (p for program, p in PROGRAMS.items() if not shutil.which(program, path=path))
    return list(dict.fromkeys(lacking))


def check_machine(command: str) -> None:
    """Raise EdgebasinError unless an emulation can run. `command` is for the advice."""
    if os.geteuid() != 0:
        raise EdgebasinError(f"Mininet needs root. Try: sudo {command}")
    if missing := missing_packages():
        names = ", ".join(_TITLES.get(package, package) for package in missing)
        raise EdgebasinError(
            f"not installed, or not on PATH: {names}. Try: sudo apt-get install {' '.join(missing)}"
        )


def _succeeds(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True, check=False).returncode == 0
    except OSError:
        return False


def has_kernel_datapath() -> bool:
    """Whether Open vSwitch's kernel module is loaded, or can be."""
    return Path("/sys/module/openvswitch").exists() or _succeeds("modprobe", "openvswitch")


def has_queueing(discipline: str) -> bool:
    """Tried in a namespace that lasts for the one command."""
    return _succeeds("unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", discipline)


def available_memory() -> int:
    """In bytes."""
    figures = dict(line.split()[:2] for line in Path("/proc/meminfo").read_text().splitlines())
    return 1024 * int(figures["MemAvailable:"])


def run(*command: str) -> str:
    """The command's output. Raises EdgebasinError if it fails."""
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise EdgebasinError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


def wait_for(
    condition: Callable[[], _T | None],
    what: str | Callable[[], str],
    seconds: float = 30,
    every: float = 0.05,
    say: Callable[[str], None] | None = None,
) -> _T:
    """Poll until `condition` gives something true, and return that. `say` hears of a long wait."""
    limit = seconds * patience()
    deadline, next_word = time.monotonic() + limit, time.monotonic() + _PROGRESS_EVERY
    while not (result := condition()):
        if say and time.monotonic() > next_word:
            say(f"Waiting for {what if isinstance(what, str) else what()}")
            next_word = time.monotonic() + _PROGRESS_EVERY
        if time.monotonic() > deadline:
            awaited = what if isinstance(what, str) else what()
            raise EdgebasinError(
                f"gave up after {limit:.0f} s of waiting for {awaited}."
                " On a slow machine, set EDGEBASIN_PATIENCE=5"
            )
        time.sleep(every * patience())  # or polling would take much of a slow machine
    return result
