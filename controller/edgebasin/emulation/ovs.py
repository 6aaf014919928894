"""A private Open vSwitch, and reading its counters without the controller's help."""

import os
import re
import subprocess
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from edgebasin.control.steering.pipeline import Cookie
from edgebasin.emulation import machine

_FLOW = re.compile(r"cookie=0x([0-9a-f]+),.*? n_packets=(\d+),")


def start_daemon(command: list[str], log: Path, **options: object) -> "subprocess.Popen[bytes]":
    """In a session of its own, so that Ctrl-C at the Mininet prompt does not reach it."""
    with log.open("ab") as output:
        return subprocess.Popen(  # type: ignore[call-overload,no-any-return]
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            **options,
        )


def start_private(folder: Path, logs: Path) -> None:
    """Start the daemons, and point this process's ovs-* commands at them."""
    folder.mkdir()
    os.environ.update(
        dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(folder))
    )
    database, address = str(folder / "conf.db"), folder / "db.sock"
    machine.run("ovsdb-tool", "create", database)
    start_daemon(
        ["ovsdb-server", database, f"--remote=punix:{address}", "--pidfile"], logs / "ovs.log"
    )
    machine.wait_for(address.exists, "ovsdb-server", every=0.01)
    machine.run("ovs-vsctl", "--retry", "--no-wait", "init")
    start_daemon(["ovs-vswitchd", f"unix:{address}", "--pidfile"], logs / "ovs.log")


def ofctl(command: str, switch: str, *arguments: str) -> str:
    """The output of `ovs-ofctl` for one switch."""
    return machine.run("ovs-ofctl", "-O", "OpenFlow13", command, switch, *arguments)


def packet_counts(switches: Iterable[str]) -> Counter[Cookie]:
    """The packets that each slice's rules have matched, on those of the switches that exist."""
    # Counts reach the flow tables only when a revalidator has been round the datapath.
    for _ in range(2):
        machine.run("ovs-appctl", "revalidator/wait")
    present = set(machine.run("ovs-vsctl", "list-br").split()).intersection(switches)
    counts: Counter[Cookie] = Counter()
    with ThreadPoolExecutor(8) as pool:
        for dump in pool.map(lambda switch: ofctl("dump-flows", switch), present):
            for cookie, packets in _FLOW.findall(dump):
                counts[Cookie.unpack(int(cookie, 16))] += int(packets)
    return counts
