"""Reading Open vSwitch's bridges and counters without the controller's help."""

import json
import re
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from edgebasin.control.openflow.ports import PortId
from edgebasin.control.steering.pipeline import Cookie
from edgebasin.support.timers import patience
from edgebasin.testbed import machine

_READERS = 64  # each waits for several turns of the daemon's loop, which serves all at once
_FLOW = re.compile(r"cookie=0x([0-9a-f]+),.*? n_packets=(\d+),(.*in_port=CONTROLLER)?")


def ofctl(command: str, switch: str, *arguments: str) -> str:
    """The output of `ovs-ofctl` for one switch."""
    return machine.run("ovs-ofctl", "-O", "OpenFlow13", command, switch, *arguments)


class Bridge(NamedTuple):
    """A switch. It has no datapath id if Open vSwitch could not start it."""

    name: str
    dpid: int | None
    ports: list[str]


def table(name: str, *columns: str) -> list[list[Any]]:
    """Those columns of each row of a table in its database."""
    limit = f"--timeout={round(10 * patience())}"
    options = (limit, "--format=json", f"--columns={','.join(columns)}")
    return list(json.loads(machine.run("ovs-vsctl", *options, "list", name))["data"])


def bridges() -> list[Bridge]:
    """All that Open vSwitch has."""
    names = {uuid[1]: name for uuid, name in table("Port", "_uuid", "name")}
    return [
        Bridge(
            name,
            int(dpid, 16) if isinstance(dpid, str) else None,
            [names.get(uuid, "") for _, uuid in (ports[1] if ports[0] == "set" else [ports])],
        )
        for name, dpid, ports in table("Bridge", "name", "datapath_id", "ports")
    ]


def live_ports() -> set[PortId]:
    """The ports of all switches that have a carrier."""
    states = table("Interface", "name", "ofport", "link_state")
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


class Counts(NamedTuple):
    """The packets that each slice's rules have matched. Every rule has an entry, even if 0."""

    packets: Counter[Cookie]
    held: Counter[Cookie]  # of those, the ones that had waited at the controller for their rules


def packet_counts(dpids: Collection[int]) -> Counts:
    """On those of the switches that exist."""
    present = [bridge.name for bridge in bridges() if bridge.dpid in dpids]
    counts = Counts(Counter(), Counter())
    with ThreadPoolExecutor(_READERS) as pool:
        for dump in pool.map(lambda switch: ofctl("dump-flows", switch), present):
            for cookie, packets, was_held in _FLOW.findall(dump):
                cookies = Cookie.unpack(int(cookie, 16)).counts_towards
                counts.packets.update(matched := dict.fromkeys(cookies, int(packets)))
                counts.held.update(matched if was_held else ())
    return counts
