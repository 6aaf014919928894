"""The host's network interfaces, and the two settings of theirs that an agent may look after."""

import fcntl
import socket
import struct
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from edgebasin.cloudlet.addresses import loop_address

_GET_FLAGS, _GET_MTU, _GET_MAC = 0x8913, 0x8921, 0x8927
_LOOPBACK, _RUNNING = 0x8, 0x40
_NETLINK_HEADER, _ADDRESS_HEADER = struct.Struct("=IHHII"), struct.Struct("=BBBBI")
_NEW_ADDRESS, _GET_ADDRESS, _DUMP, _LOCAL = 20, 22, 0x301, 2


class Uplink(NamedTuple):
    """The interface that leads to the switch. A new one of the same name has another number."""

    name: str
    number: int
    mtu: int


class Interface(NamedTuple):
    """An interface other than loopback."""

    name: str
    mac: str
    running: bool  # up, and with a carrier
    addresses: list[str]  # IPv4
    as_uplink: Uplink


def _addresses() -> Iterator[tuple[int, str]]:
    """Every IPv4 address with its interface's index. Running `ip` each time would cost far more."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        request = _ADDRESS_HEADER.pack(socket.AF_INET, 0, 0, 0, 0)
        size = _NETLINK_HEADER.size + len(request)
        kernel.send(_NETLINK_HEADER.pack(size, _GET_ADDRESS, _DUMP, 1, 0) + request)
        while answer := kernel.recv(65536):
            while answer:
                length, kind, *_ = _NETLINK_HEADER.unpack_from(answer)
                if kind != _NEW_ADDRESS:
                    return
                index = _ADDRESS_HEADER.unpack_from(answer, _NETLINK_HEADER.size)[-1]
                attributes, answer = answer[size:length], answer[length:]
                while attributes:
                    length, kind = struct.unpack_from("=HH", attributes)
                    if kind == _LOCAL:
                        yield index, socket.inet_ntoa(attributes[4:8])
                    attributes = attributes[(length + 3) & ~3 :]


def interfaces() -> list[Interface]:
    """Those of this thread's network namespace. Raises OSError if one vanishes meanwhile."""
    addresses, found = list(_addresses()), []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for index, name in socket.if_nameindex():
            request = struct.pack("40s", name.encode())
            flags = struct.unpack_from("H", fcntl.ioctl(handle, _GET_FLAGS, request), 16)[0]
            mac = fcntl.ioctl(handle, _GET_MAC, request)[18:24].hex(":")
            mtu = struct.unpack_from("i", fcntl.ioctl(handle, _GET_MTU, request), 16)[0]
            own = [address for owner, address in addresses if owner == index]
            if not flags & _LOOPBACK:
                found.append(
                    Interface(name, mac, bool(flags & _RUNNING), own, Uplink(name, index, mtu))
                )
    return found


def _run(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


class InterfaceSetup:
    """Makes a host on any subnet fit to be a cloudlet, and undoes that at the end. Needs root."""

    def __init__(self, preferred: str, service_address: str) -> None:
        """Another interface is used while the `preferred` one is down or gone."""
        self._preferred = preferred
        self._targets = (service_address, loop_address(service_address))
        self._routed: str | None = None
        self._offload_off: set[str] = set()

    def keep_routes(self, present: list[Interface]) -> None:
        """Route the service addresses. Linux drops the routes when an address or a link goes."""
        usable = [each.name for each in present if each.running and each.addresses]
        if not usable:
            raise OSError("no interface is up and has an IPv4 address")
        name = self._preferred if self._preferred in usable else usable[0]
        table = Path("/proc/thread-self/net/route").read_text()
        for target in self._targets:
            as_listed = f"{struct.unpack('=I', socket.inet_aton(target))[0]:08X}"
            if f"\n{name}\t{as_listed}\t" not in table:
                _run("ip", "route", "replace", target, "dev", name)
        self._routed = name

    def fill_checksums(self) -> None:
        """Turn off checksum offload, which a switch in user space does not make up for."""
        if self._routed:
            _run("ethtool", "-K", self._routed, "tx", "off")
            self._offload_off.add(self._routed)

    def undo(self) -> None:
        """Put back what can be; an interface may be gone."""
        commands = [("ip", "route", "del", target) for target in self._targets if self._routed]
        for command in (*commands, *(("ethtool", "-K", n, "tx", "on") for n in self._offload_off)):
            subprocess.run(command, capture_output=True, check=False)
