"""The host's network interfaces."""

import fcntl
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

_GET_FLAGS, _GET_MTU, _GET_MAC = 0x8913, 0x8921, 0x8927
_LOOPBACK, _RUNNING = 0x8, 0x40
_NETLINK_HEADER, _ADDRESS_HEADER = struct.Struct("=IHHII"), struct.Struct("=BBBBI")
_NEW_ADDRESS, _GET_ADDRESS, _DUMP, _LOCAL = 20, 22, 0x301, 2
_NEW_NAMESPACE_ID, _GET_NAMESPACE_ID, _REQUEST, _BY_PROCESS = 88, 90, 1, 2
_NAMESPACE_MESSAGE = struct.Struct("=4xHHi")  # with its one attribute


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


def namespace_id(pid: int) -> int:
    """This network namespace's number for that of the process: `ip link`'s link-netnsid, or -1."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        size = _NETLINK_HEADER.size + _NAMESPACE_MESSAGE.size
        header = _NETLINK_HEADER.pack(size, _GET_NAMESPACE_ID, _REQUEST, 1, 0)
        kernel.send(header + _NAMESPACE_MESSAGE.pack(8, _BY_PROCESS, pid))
        answer = kernel.recv(4096)
    if _NETLINK_HEADER.unpack_from(answer)[1] != _NEW_NAMESPACE_ID:
        return -1
    return int(_NAMESPACE_MESSAGE.unpack_from(answer, _NETLINK_HEADER.size)[-1])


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
