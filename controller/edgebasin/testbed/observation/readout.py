"""What the switches hold and have counted, read without the controller's help."""

import time
from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

from edgebasin.api.contract.responses import TopologyAnswer
from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.testbed import ovs
from edgebasin.testbed.access import Detail


class Readout(NamedTuple):
    """The switches at one moment."""

    packets: Mapping[Cookie, int]
    cut: Set[tuple[str, str]]  # the directions of the links that do not work
    time: float  # on the monotonic clock
    took: float  # seconds; a switch that was read late has counted for up to that much longer
    held: Mapping[Cookie, int] = {}  # of the packets, those that had waited at the controller

    def admits(self, detail: Detail) -> bool:
        """Whether the sources' streams enter the slice that `detail` describes."""
        steps = detail["plan"]["steps"] if detail["plan"] else ()
        generation = detail["generation"] or 0
        return any(Cookie(generation, Role.ENTRY, step["id"]) in self.packets for step in steps)


def switches_of(topology: TopologyAnswer) -> dict[str, int]:
    """The datapath id of each node and host."""
    dpids = {node["id"]: node["dpid"] for node in topology["nodes"]}
    return dpids | {host["id"]: dpids[host["node"]] for host in topology["hosts"]}


def read_switches(
    details: Iterable[Detail], topology: TopologyAnswer, is_unused: bool = False
) -> Readout:
    """Read those that the slices use. That is quicker if they have not carried a packet yet."""
    dpids = switches_of(topology)
    nodes = {step["node"] for each in details if each["plan"] for step in each["plan"]["steps"]}
    if not is_unused:
        ovs.update_counts()
    updated = time.monotonic()
    counts = ovs.packet_counts({dpids[node] for node in nodes if node in dpids})
    took = time.monotonic() - updated
    live = ovs.live_ports()
    works: dict[tuple[str, str], bool] = {}
    for link in topology["links"]:
        (a, b), ports = link["ends"], zip(link["ends"], link["ports"], strict=True)
        up = link["up"] and all((dpids[end], port) in live for end, port in ports)
        works[a, b] = works[b, a] = up or works.get((a, b), False)
    cut = {way for way, up in works.items() if not up}
    return Readout(counts.packets, cut, updated, took, counts.held)
