"""Network namespaces without a name. One lasts as long as a descriptor or a process holds it."""

import contextlib
import os
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.linux import syscalls

_NEEDED_CAPABILITIES = 1 << 12 | 1 << 13 | 1 << 21  # NET_ADMIN, NET_RAW and SYS_ADMIN
_TOOLS = {"ip": "iproute2", "nft": "nftables"}


def find(tool: str) -> str | None:
    """Its path, also where only root's usual PATH would lead to it."""
    return shutil.which(tool, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))


def is_privileged() -> bool:
    """Whether this process may make namespaces, and set them up."""
    status = Path("/proc/self/status").read_text()
    return not ~int(status.partition("CapEff:")[2].split()[0], 16) & _NEEDED_CAPABILITIES


def obstacle() -> str:
    """Why this process cannot run inline functions; empty if it can."""
    if not is_privileged():
        return "its agent lacks the privilege to make network namespaces; run it as root"
    missing = [package for tool, package in _TOOLS.items() if not find(tool)]
    return f"install {' and '.join(missing)} there, and restart its agent" if missing else ""


def current() -> int:
    """A new descriptor of the namespace that this thread is in."""
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def inside(namespace: int | None) -> Iterator[None]:
    """Run the block in the namespace, or with None in a new one."""
    home = current()
    try:
        if namespace is None:
            syscalls.unshare(syscalls.NEW_NETWORK)
        else:
            syscalls.setns(namespace)
        yield
    finally:
        syscalls.setns(home)
        os.close(home)


def create() -> int:
    """The descriptor of a new namespace, whose interfaces will send nothing by themselves."""
    with inside(None):
        with contextlib.suppress(FileNotFoundError):
            configure("ipv6/conf/default/disable_ipv6", 1)
        configure("ipv4/ip_forward", 0)  # a new namespace inherits it
        return current()


def configure(setting: str, value: int) -> None:
    """Change one of this namespace's settings under /proc/sys/net."""
    Path("/proc/sys/net", setting).write_text(str(value))


def show_in_sysfs() -> None:
    """Give this process a /sys that lists this namespace's interfaces, where that is allowed."""
    with contextlib.suppress(OSError):
        syscalls.unshare(syscalls.NEW_MOUNTS)
        syscalls.propagate_mounts(syscalls.RECURSIVELY_SLAVE)
        syscalls.mount("sysfs", "/sys")


def run(tool: str, *words: str, script: str = "", shared: Sequence[int] = ()) -> None:
    """Run a network tool in this namespace, with `script` as its input. Raises OSError."""
    done = subprocess.run(
        [find(tool) or tool, *words], input=script.encode(), capture_output=True, pass_fds=shared
    )
    if not done.returncode:
        return
    said = done.stderr.decode(errors="replace")
    if not script:
        raise OSError(f"`{tool} {' '.join(words)}` failed: {said.strip()}")
    # nft follows its message with the line at fault.
    lines = (line.rpartition("Error: ")[2].strip() for line in said.splitlines()[:2])
    raise OSError(f"{tool}: {' at: '.join(lines)[:250]}")


def ip(commands: Sequence[str], *shared: int) -> None:
    """Run `ip` commands, which may name the `shared` namespaces by `path`. Raises OSError."""
    run("ip", "-batch", "-", script="".join(f"{each}\n" for each in commands), shared=shared)


def path(namespace: int) -> str:
    """What `ip` may call a namespace that it is given."""
    return f"/proc/self/fd/{namespace}"


def nft(rule_set: str) -> None:
    """Load a rule set into this namespace, all or nothing. Raises OSError."""
    run("nft", "-f", "-", script=rule_set + "\n")


def ingress_table(rules: dict[str, str]) -> str:
    """A rule set that applies each interface's rules to its frames, and drops the rest."""
    chains = (
        f'chain from-{name} {{ type filter hook ingress device "{name}" priority 0; policy drop;'
        f" {rule}; }}\n"
        for name, rule in rules.items()
    )
    return f"table netdev edgebasin {{\n{''.join(chains)}}}"


@contextlib.contextmanager
def privileged() -> Iterator[None]:
    """Explain an OSError of the block as a lack of privilege."""
    try:
        yield
    except OSError as error:
        raise EdgebasinError(f"{error}. A container needs --privileged") from None


@contextlib.contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Sockets that this thread makes in the block belong to the network of process `pid`."""
    with Path(f"/proc/{pid}/ns/net").open() as its, contextlib.ExitStack() as stack:
        with privileged():
            stack.enter_context(inside(its.fileno()))
        yield
