"""A private Open vSwitch, and reading its counters without the controller's help."""

import json
import os
import re
import subprocess
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.control.openflow.ports import PortId
from edgebasin.control.steering.pipeline import Cookie
from edgebasin.emulation import machine

_READERS = 64  # each waits for several turns of the daemon's loop, which serves all at once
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
    start_database(folder, logs)
    start_switch_daemon(logs)


def start_database(folder: Path, logs: Path) -> None:
    """The first half of `start_private`, which is all that Mininet needs to build a network."""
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


def start_switch_daemon(logs: Path) -> None:
    """The second half. Once it runs, each new interface makes it look at them all again."""
    # In user space it allocates and frees 32 packets for each port in each turn of its loop.
    tuned = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=4096", **os.environ}
    start_daemon(["ovs-vswitchd", "--pidfile"], logs / "ovs.log", env=tuned)


def ofctl(command: str, switch: str, *arguments: str) -> str:
    """The output of `ovs-ofctl` for one switch."""
    return machine.run("ovs-ofctl", "-O", "OpenFlow13", command, switch, *arguments)


class Bridge(NamedTuple):
    """A switch. It has no datapath id if Open vSwitch could not start it."""

    name: str
    dpid: int | None
    ports: list[str]


def _table(name: str, *columns: str) -> list[list[Any]]:
    limit = f"--timeout={round(10 * machine.patience())}"
    options = (limit, "--format=json", f"--columns={','.join(columns)}")
    return list(json.loads(machine.run("ovs-vsctl", *options, "list", name))["data"])


def bridges() -> list[Bridge]:
    """All that Open vSwitch has."""
    names = {uuid[1]: name for uuid, name in _table("Port", "_uuid", "name")}
    return [
        Bridge(
            name,
            int(dpid, 16) if isinstance(dpid, str) else None,
            [names.get(uuid, "") for _, uuid in (ports[1] if ports[0] == "set" else [ports])],
        )
        for name, dpid, ports in _table("Bridge", "name", "datapath_id", "ports")
    ]


def wait_longer_for_controller(factor: float) -> None:
    """Stretch the 5 s of silence after which each switch doubts its controller.

    Open vSwitch 3.1 applies this only to the switches that are connected at the time.
    """
    if factor > 1:
        probe = f"inactivity_probe={round(5000 * factor)}"
        rows = _table("Controller", "_uuid")
        changes = (("--", "set", "Controller", uuid, probe) for ((_, uuid),) in rows)
        machine.run("ovs-vsctl", *(word for change in changes for word in change))


def live_ports() -> set[PortId]:
    """The ports of all switches that have a carrier."""
    states = _table("Interface", "name", "ofport", "link_state")
    numbers = {name: number for name, number, state in states if state == "up"}
    return {
        PortId(bridge.dpid, numbers[name])
        for bridge in bridges()
        for name in bridge.ports
        if bridge.dpid and isinstance(numbers.get(name), int)
    }


def update_counts() -> None:
    """Counts reach the flow tables only when a revalidator has been round the datapath."""
    for _ in range(2):
        machine.run("ovs-appctl", "revalidator/wait")


def packet_counts(dpids: Collection[int]) -> Counter[Cookie]:
    """The packets that each slice's rules have matched, on those of the switches that exist.

    Every rule that is there has an entry, even if it is 0.
    """
    present = [bridge.name for bridge in bridges() if bridge.dpid in dpids]
    counts: Counter[Cookie] = Counter()
    with ThreadPoolExecutor(_READERS) as pool:
        for dump in pool.map(lambda switch: ofctl("dump-flows", switch), present):
            for cookie, packets in _FLOW.findall(dump):
                cookies = Cookie.unpack(int(cookie, 16)).counts_towards
                counts.update(dict.fromkeys(cookies, int(packets)))
    return counts
