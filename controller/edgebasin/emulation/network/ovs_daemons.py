"""A private Open vSwitch."""

import contextlib
import os
import socket
import subprocess
from pathlib import Path

from edgebasin.support.linux import syscalls
from edgebasin.testbed import machine, ovs

_PORT_QUEUE = 2**20  # bytes, which hold some 2,500 small packets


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


def switch_daemon() -> int:
    """The process id of the private `ovs-vswitchd`."""
    return int(Path(os.environ["OVS_RUNDIR"], "ovs-vswitchd.pid").read_text())


def enlarge_port_queues() -> None:
    """Let each port of the userspace datapath hold its packets while the daemon has to wait.

    One thread forwards for all switches, and by default a port holds 250 small packets, which a
    busy machine soon loses. That default is the whole machine's, so this changes the daemon's own
    sockets instead, if the kernel allows it.
    """
    pid = switch_daemon()
    with contextlib.suppress(OSError), os.fdopen(syscalls.open_process(pid)) as process:
        for entry in filter(Path.is_socket, Path(f"/proc/{pid}/fd").iterdir()):
            with contextlib.suppress(OSError):  # it may have been closed meanwhile
                number = syscalls.copy_descriptor(process.fileno(), int(entry.name))
                with socket.socket(fileno=number) as copy:
                    if copy.family == socket.AF_PACKET:
                        syscalls.enlarge_queue(copy, _PORT_QUEUE)


def wait_longer_for_controller(factor: float) -> None:
    """Stretch the 5 s of silence after which each switch doubts its controller.

    Open vSwitch 3.1 applies this only to the switches that are connected at the time.
    """
    if factor > 1:
        probe = f"inactivity_probe={round(5000 * factor)}"
        rows = ovs.table("Controller", "_uuid")
        changes = (("--", "set", "Controller", uuid, probe) for ((_, uuid),) in rows)
        machine.run("ovs-vsctl", *(word for change in changes for word in change))
