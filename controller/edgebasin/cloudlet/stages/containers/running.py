"""Running one container so that, to its agent, it is a process like any other.

    agent ─ the instance's process ─ init ─ the container

The instance's process copies the container's output to the log, and ends as the container does.
`init` is process 1 of a namespace around the container, and alone sees the container's files. Each
dies with its parent, and the kernel then removes all the rest. So `kill -9` leaves nothing behind.
"""

import contextlib
import json
import mmap
import os
import select
import signal
import subprocess
from collections.abc import Callable, Mapping
from pathlib import Path
from resource import RLIMIT_CORE, setrlimit
from typing import Any, NoReturn

from edgebasin.cloudlet.stages.containers import tools
from edgebasin.cloudlet.stages.containers.spec import HOSTS
from edgebasin.support.linux import syscalls
from edgebasin.support.linux.spawning import as_child, die_with_parent, name_process

_SCRATCH = "size=1g,mode=700"  # what a container may write, which is kept in memory
_SIGNALS = {signal.SIGTERM, signal.SIGCHLD}
_FAILED = 1 << 8  # as a status of `wait`


def run(
    image: Path,
    spec: Mapping[str, Any],
    confine: Callable[[int], None],
    on_start: Callable[[], None],
) -> NoReturn:
    """Run a container from the store's `image`, on this process's standard input.

    `confine` is called with the container's process id, in that id's namespace, just before the
    program starts. `on_start` is called in this process just after.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)  # SIGTERM comes to init too
    # Not the log itself: its owner in the container could make a setuid program of it.
    output, starting, status = os.pipe(), os.pipe(), memoryview(mmap.mmap(-1, 4)).cast("i")
    parent, status[0] = syscalls.open_process(os.getpid()), _FAILED
    syscalls.unshare(syscalls.NEW_PIDS)
    if not (init := os.fork()):
        with as_child(0):
            die_with_parent()
            if not select.select([parent], [], [], 0)[0]:  # or it has died already
                name_process("eb:init")
                _furnish(image, spec)
                container = _start(output[1], confine)
                os.write(starting[1], b".")
                status[0] = _await(container)
    for descriptor in (0, output[1], starting[1]):
        os.close(descriptor)
    if os.read(starting[0], 1):
        on_start()
        while text := os.read(output[0], 2**16):
            with contextlib.suppress(OSError):  # a full disk need not stop the program
                os.write(1, text)
    _end_as(os.waitpid(init, 0)[1] or status[0])


def _furnish(image: Path, spec: Mapping[str, Any]) -> None:
    """Make runc's bundle, in which the image lies under a layer of the container's own."""
    syscalls.unshare(syscalls.NEW_MOUNTS)
    syscalls.propagate_mounts(syscalls.RECURSIVELY_SLAVE)
    syscalls.mount("proc", "/proc")
    _make_cgroups_read_only()
    syscalls.mount("tmpfs", str(bundle := image / "instance"), options=_SCRATCH)
    os.chdir(bundle)
    for name in ("rootfs", "changes", "work"):
        Path(name).mkdir()
    Path("changes").chmod(0o755)
    layers = "lowerdir=../rootfs,upperdir=changes,workdir=work"
    syscalls.mount("overlay", "rootfs", syscalls.NO_DEVICES | syscalls.NO_SETUID, layers)
    Path("config.json").write_text(json.dumps(spec))
    Path("hosts").write_text(HOSTS)
    Path("hosts").chmod(0o644)


def _make_cgroups_read_only() -> None:
    """Then runc makes none, which would outlast `kill -9`. Limits are the caller's business."""
    syscalls.mount("tmpfs", "/sys/fs/cgroup")  # nothing can be mounted on itself
    with Path("/proc/self/ns/cgroup").open() as own:
        syscalls.unshare(syscalls.NEW_CGROUPS)  # or the mount would reset the machine's options
        syscalls.mount("cgroup2", "/sys/fs/cgroup", syscalls.READ_ONLY)
        syscalls.setns(own.fileno())


def _start(output: int, confine: Callable[[int], None]) -> int:
    """In two steps, so that runc's own time and memory do not count as the program's."""
    _runc("create", "--pid-file=pid", "--no-new-keyring", output=output)
    confine(container := int(Path("pid").read_text()))
    _runc("start", output=subprocess.DEVNULL)
    os.close(0)
    return container


def _runc(*words: str, output: int) -> None:
    command = tools.command("runc", "--root=state", "--rootless=true", "--log=log", *words, "vnf")
    # With NOTIFY_SOCKET or LISTEN_FDS, runc would connect the container to the agent's systemd.
    environment = {"PATH": os.environ.get("PATH", os.defpath)}
    if subprocess.run(command, stdout=output, stderr=output, env=environment).returncode:
        raise OSError(tools.gist(Path("log").read_bytes()) or f"runc {words[0]} failed")


def _await(container: int) -> int:
    """Its status. runc has left it to this process."""
    while True:
        if signal.sigwait(_SIGNALS) == signal.SIGTERM:
            os.kill(container, signal.SIGTERM)
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == container:
                return ended[1]


def _end_as(status: int) -> NoReturn:
    if (code := os.waitstatus_to_exitcode(status)) < 0:
        setrlimit(RLIMIT_CORE, (0, 0))
        with contextlib.suppress(OSError):
            signal.signal(-code, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        os.kill(os.getpid(), -code)
    os._exit(code)
