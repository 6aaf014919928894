"""The two settings of its host's interface that an agent may look after."""

import contextlib
import socket
import struct
from pathlib import Path

from edgebasin.cloudlet.protocol.addresses import instance_network, loop_address
from edgebasin.support.linux.interfaces import Interface
from edgebasin.support.linux.namespaces import run


class InterfaceSetup:
    """Makes a host on any subnet fit to be a cloudlet, and undoes that at the end. Needs root."""

    def __init__(self, preferred: str, service_address: str) -> None:
        """Another interface is used while the `preferred` one is down or gone."""
        self._preferred = preferred
        self._targets = (service_address, loop_address(service_address))
        # For replies to a NAT. Its metric leaves any route of the host's own in force.
        self._to_instances = (str(instance_network(service_address)), "metric", "61000")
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
                run("ip", "route", "replace", target, "dev", name)
                run("ip", "route", "replace", *self._to_instances, "dev", name)
        self._routed = name

    def fill_checksums(self) -> None:
        """Turn off checksum offload, which a switch in user space does not make up for."""
        if self._routed:
            run("ethtool", "-K", self._routed, "tx", "off")
            self._offload_off.add(self._routed)

    def undo(self) -> None:
        """Put back what can be; an interface may be gone."""
        routes = [*((target,) for target in self._targets), self._to_instances]
        commands = [("ip", "route", "del", *route) for route in routes if self._routed]
        for command in (*commands, *(("ethtool", "-K", n, "tx", "on") for n in self._offload_off)):
            with contextlib.suppress(OSError):
                run(*command)
