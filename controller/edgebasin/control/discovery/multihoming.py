"""Finding a sink's other interfaces, where no agent lists them.

Linux answers ARP for each of its addresses on every interface. So each station that has no agent
is asked for the sinks' addresses, and one that answers is a way to that sink. An answer counts
only against the station that gave it, so a liar closes a slice's port to nobody but itself.
"""

from collections.abc import Collection
from dataclasses import dataclass

from edgebasin.control.discovery.frames import ARP_REPLY, Arp
from edgebasin.control.discovery.liveness import Liveness
from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.tracking import HostTracker
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.runtime.events import Events
from edgebasin.support.timers import CONTEST_ROUNDS

_ASKED_AFTER_YES = 25  # rounds, in which a sink that changes its address is found again
_QUESTIONS_A_ROUND = 500


@dataclass
class _Question:
    """Whether one station answers for one sink."""

    address: str
    at: PortId
    left: int  # times that it is still to be asked
    asked: int = -1  # the round in which it last was


class Multihoming:
    """Keeps each station's `answers_for` and `is_unchecked`."""

    def __init__(
        self, topology: Topology, tracker: HostTracker, liveness: Liveness, events: Events
    ) -> None:
        self._topology = topology
        self._stations = topology.stations
        self._tracker = tracker
        self._liveness = liveness
        self._events = events
        self._sinks: Collection[int] = ()
        self._known = set(self._stations.by_id)
        self._questions: dict[tuple[int, int], _Question] = {}  # by station and sink
        self._version = self._round = -1
        self._allowance = 0

    def want(self, sinks: Collection[int]) -> None:
        """These stations are the sinks."""
        if sinks != self._sinks:
            self._sinks, self._version = sinks, -1

    def tick(self) -> None:
        """Ask what is due. Call it before rules are made from a change of the network."""
        is_new_round = self._round != self._liveness.round
        if not is_new_round and self._version == self._topology.version:
            return
        if is_new_round:
            self._round, self._allowance = self._liveness.round, _QUESTIONS_A_ROUND
        if self._version != self._topology.version:
            self._list_questions()
        unanswered = self._ask()
        for number, station in list(self._stations.by_id.items()):
            if station.is_unchecked or number not in self._known:
                self._stations.update(station, is_unchecked=number in unanswered)
        self._known, self._version = set(self._stations.by_id), self._topology.version

    def _list_questions(self) -> None:
        by_id, before, self._questions = self._stations.by_id, self._questions, {}
        sinks = [sink for number in self._sinks if (sink := by_id.get(number)) and sink.addresses]
        for station in by_id.values() if sinks else ():
            if station.has_agent or not (station.at and self._topology.is_up(station.at)):
                continue
            for sink in (each for each in sinks if each.at != station.at):
                times = _ASKED_AFTER_YES if sink.id in station.answers_for else CONTEST_ROUNDS
                new = _Question(sink.addresses[0], station.at, times)
                old = before.get((station.id, sink.id), new)
                is_same = (old.address, old.at) == (new.address, new.at)
                self._questions[station.id, sink.id] = old if is_same else new

    def _ask(self) -> set[int]:
        """Returns the stations that may yet say yes to a sink for the first time."""
        unanswered = set()
        for (number, sink), question in self._questions.items():
            if not question.left:
                continue
            station = self._stations.by_id[number]
            if sink not in station.answers_for:
                unanswered.add(number)
            if question.asked != self._round and self._allowance:
                self._allowance -= 1
                question.asked = self._round
                question.left -= self._liveness.has_answered(question.at.dpid)
                self._tracker.ask([question.at], [question.address], is_taken=True)
                if not question.left:
                    rest = tuple(each for each in station.answers_for if each != sink)
                    self._stations.update(station, answers_for=rest)
        return unanswered

    def takes(self, at: PortId, arp: Arp) -> bool:
        """Whether the ARP message answers one of these questions, and so claims no address."""
        station = self._stations.by_mac.get(arp.sender_mac)
        sink = self._stations.by_address.get(arp.sender_ip)
        if not (station and sink and (arp.operation, arp.target_ip) == (ARP_REPLY, "0.0.0.0")):
            return False
        question = self._questions.get((station.id, sink.id))
        if not question or question.at != at:
            return False
        question.left = _ASKED_AFTER_YES
        self._note(station, sink, at)
        # Or it is the sink itself, plugged in again with a new interface.
        return bool(station.addresses) or self._topology.is_up(sink.at)

    def _note(self, station: Station, sink: Station, at: PortId) -> None:
        if sink.id not in station.answers_for:
            self._stations.update(station, answers_for=(*station.answers_for, sink.id))
            if sink.shares_a_host_with(station.mac):  # its agent has said so already
                return
            self._events.warning(
                f"the host on {self._topology.place(at)} answers for {sink.addresses[0]} too, so"
                f" it may be another interface of the sink {self._topology.title(sink)}. The ports"
                " of that sink's slices are closed there as well"
            )
