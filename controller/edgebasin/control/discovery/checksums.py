"""Telling the user of hosts whose packets every receiver discards.

Linux leaves TCP and UDP checksums for the network card to fill in. A virtual cable has none, and a
switch in user space passes the packet on as it is. Ping works, and nothing else does.
"""

from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.runtime.alarms import Alarms


def unfilled_checksums(host: str) -> str:
    """The cause and the cure, in words."""
    return (
        f"{host} sends TCP and UDP without valid checksums, so receivers drop its packets."
        " Run `sudo edgebasin attach`, or `ethtool -K INTERFACE tx off` on that host"
    )


def warn_of_checksums(alarms: Alarms, topology: Topology, station: Station, filled: bool) -> None:
    """Raise or clear the host's alarm, by what one of its packets has shown."""
    if filled:
        alarms.clear(("checksums", station.id))
    else:
        alarms.report(("checksums", station.id), unfilled_checksums(topology.title(station)))
