"""Telling the user of sinks that drop whatever comes from the service address.

With `rp_filter` on, as systemd sets it, Linux drops packets from an address that it has no route
to. It ignores ARP requests from such an address too, and that is what can be seen from here.
"""

from collections import Counter
from collections.abc import Mapping

from edgebasin.control.discovery import frames
from edgebasin.control.discovery.connections import Switches, send
from edgebasin.control.discovery.liveness import Liveness
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.runtime.alarms import Alarms
from edgebasin.support.timers import MISSES


class ReversePaths:
    """Asks the sinks that have no agent, since a host whose agent is heard has such a route."""

    def __init__(
        self,
        topology: Topology,
        switches: Switches,
        liveness: Liveness,
        alarms: Alarms,
        service_address: str,
    ) -> None:
        self._topology = topology
        self._switches = switches
        self._liveness = liveness
        self._alarms = alarms
        self._service = service_address
        self._round = -1
        self._asked: set[int] = set()  # and have yet to answer
        self._ignored: Counter[int] = Counter()  # questions in a row, while they answered others
        self.sinks: Mapping[int, str] = {}  # of one-way slices: an application, by station

    def tick(self) -> None:
        """Ask those whose turn it is: from the service address, and then from none."""
        if self._round == self._liveness.round:
            return
        self._round, cycle = self._liveness.round, self._liveness.cycle
        for number in (each for each in self.sinks if each % cycle == self._round % cycle):
            sink = self._topology.stations.by_id.get(number)
            if not sink or sink.has_agent:
                self._clear(number)
            elif sink.at and sink.addresses and self._topology.is_up(sink.at):
                self._asked.add(number)
                senders = (self._service, frames.NO_ADDRESS)
                questions = (frames.address_probe(sink.addresses[0], each) for each in senders)
                send(self._switches, sink.at, *questions)

    def hear(self, arp: frames.Arp) -> None:
        """A sink that answers only the question with no sender, round after round, is named."""
        sink = self._topology.stations.by_mac.get(arp.sender_mac)
        if not (sink and sink.id in self.sinks and arp.operation == frames.ARP_REPLY):
            return
        if arp.target_ip == self._service:
            self._clear(sink.id)
        elif arp.target_ip == frames.NO_ADDRESS and sink.id in self._asked:
            self._asked.remove(sink.id)
            self._ignored[sink.id] += 1
            if self._ignored[sink.id] >= MISSES:
                self._alarms.report(
                    ("reverse path", sink.id),
                    f"the sink {self._topology.title(sink)} ignores {self._service}, from which"
                    " its streams come, as Linux does with rp_filter on and no route there. Attach"
                    f" that host, or run `ip route add {self._service} dev INTERFACE` on it",
                    self.sinks[sink.id],
                )

    def _clear(self, number: int) -> None:
        self._asked.discard(number)
        self._ignored.pop(number, None)
        self._alarms.clear(("reverse path", number))
