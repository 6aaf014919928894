"""What the switches hold, and how much of the controller's last word that bears out."""

import time
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

from edgebasin.control.steering.pipeline import Cookie, Role
from edgebasin.testbed import ovs
from edgebasin.testbed.access import Detail


class Readout(NamedTuple):
    """The switches at one moment."""

    packets: Mapping[Cookie, int]
    cut: Set[tuple[str, str]]  # the directions of the links that do not work
    time: float  # on the monotonic clock
    took: float  # seconds; a switch that was read late has counted for up to that much longer

    def admits(self, detail: Detail) -> bool:
        """Whether the sources' streams enter the slice that `detail` describes."""
        sources = (step["id"] for step in detail["plan"]["steps"] if step["source"])
        entries = (Cookie(detail["generation"], Role.ENTRY, step) for step in sources)
        return any(cookie in self.packets for cookie in entries)


def read_switches(
    details: Iterable[Detail], links: Iterable[Mapping[str, Any]], dpids: Mapping[str, int]
) -> Readout:
    """Read those that the slices use. `links` are the API's, and `dpids` are by node."""
    nodes = {link[end] for each in details for link in each["links"] for end in ("from", "to")}
    ovs.update_counts()
    updated = time.monotonic()
    # At the Mininet prompt, a user may add switches that the scenario does not have.
    counts = ovs.packet_counts({dpids[node] for node in nodes if node in dpids})
    took = time.monotonic() - updated
    live = ovs.live_ports()
    works: dict[tuple[str, str], bool] = {}
    for link in links:
        (a, b), ports = link["ends"], zip(link["ends"], link["ports"], strict=True)
        up = link["up"] and all((dpids[end], port) in live for end, port in ports if end in dpids)
        works[a, b] = works[b, a] = up or works.get((a, b), False)
    return Readout(counts, {way for way, up in works.items() if not up}, updated, took)


class Window(NamedTuple):
    """The time for which packets were counted. Times are in microseconds, as in the readings."""

    before: Readout
    after: Readout
    seconds: float
    scale: float
    start: int
    end: int
    last_fault: int | None
    lag: float  # seconds by which the sources fell behind, at the most

    def packets(self, cookie: Cookie) -> int:
        """How many the flows with that cookie matched."""
        return max(0, self.after.packets.get(cookie, 0) - self.before.packets.get(cookie, 0))

    def borne_out(self, detail: Detail) -> Detail:
        """The description without what the switches contradict. "unknown" lists those keys."""
        ways = {(link["from"], link["to"]) for link in detail["links"]}
        if ways and not self.after.admits(detail):
            gone: Detail = {"links": [], "plan": None, "stages": [], "state": "unknown"}
            reason = "the switches no longer hold the slice last seen"
            return detail | gone | {"unknown": list(gone), "reason": reason, "delay": None}
        if ways and (ways & (self.before.cut ^ self.after.cut) or not self.before.admits(detail)):
            return without_links(detail)
        return detail | {"unknown": []}


def without_links(detail: Detail) -> Detail:
    """The description of a slice whose link rates could not be measured."""
    return detail | {"unknown": detail.get("unknown") or ["links"], "links": []}
