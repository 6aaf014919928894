"""Finding links, and noticing what has gone silent.

Time is counted in rounds, not seconds. A round ends only once most switches have answered, and a
link or an agent misses it only if its own switches answered. So a busy controller or a slow
machine stretches the rounds instead of inventing failures.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

from edgebasin.control.discovery.frames import Probe, probe_frame
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.openflow.ports import PortId

BASE_INTERVAL = 0.4  # seconds a round
SWITCHES_AN_INTERVAL = 64  # larger networks get longer rounds, so the load stays level
MISSES = 4
_SUSPICIOUS = 3  # misses at which the fault may yet turn out to be a missing rule
_LONGEST_ROUND = 10  # intervals to wait for a majority of switches


class FrameSender(Protocol):
    """What discovery needs of a switch's connection."""

    heard: int  # how many messages the switch has sent

    def send_frames(
        self, frames: Iterable[tuple[int, bytes]], done: Callable[[], None] | None = None
    ) -> None:
        """Send each frame out of its port; `done` follows once the switch has seen them."""

    def close(self) -> None:
        """Drop the connection."""


class Liveness:
    """Sends the probes, and counts the rounds that each link, switch and agent has missed."""

    def __init__(
        self,
        topology: Topology,
        switches: Mapping[int, FrameSender],
        secret: bytes,
        on_suspicion: Callable[[int], None],
        patience: float = 1,
    ) -> None:
        """`on_suspicion` gets a switch whose silence may be due to a missing rule."""
        self._topology = topology
        self._switches = switches
        self._secret = secret
        self._base_interval = BASE_INTERVAL * patience
        self.round = 0
        self._round_started = float("-inf")
        self._asked: dict[int, int] = {}  # dpid: its message count when the round began
        self._answered: set[int] = set()
        self._answered_before: set[int] = set()
        self._crossings: dict[PortId, tuple[PortId, int]] = {}  # where probes came in, and when
        self._link_misses: Counter[PortId] = Counter()
        self._switch_misses: Counter[int] = Counter()
        self._agent_misses: Counter[int] = Counter()
        self._on_suspicion = on_suspicion

    @property
    def interval(self) -> float:
        """The shortest length of a round, in seconds."""
        return self._base_interval * max(
            1, math.ceil(len(self._topology.switches) / SWITCHES_AN_INTERVAL)
        )

    def tick(self, now: float) -> None:
        """End the round and begin the next, if that is due."""
        age = (now - self._round_started) / self.interval
        majority = 2 * len(self._answered) >= len(self._asked)
        if age >= _LONGEST_ROUND or (age >= 1 and majority):
            self._count_misses()
            self._begin_round(now)

    def has_answered(self, dpid: int) -> bool:
        """Whether the switch answered in the last round, so that silence behind it counts."""
        return dpid in self._answered_before

    def _begin_round(self, now: float) -> None:
        self.round += 1
        self._round_started = now
        self._asked = {dpid: switch.heard for dpid, switch in self._switches.items()}
        self._answered_before, self._answered = self._answered, set()
        for dpid, switch in self._switches.items():
            host_ports = self._topology.host_ports(dpid)
            ports = (at for at in self._topology.live_ports(dpid) if at not in host_ports)
            switch.send_frames(self._frames(ports), self._on_answer(dpid, self._answered))

    @staticmethod
    def _on_answer(dpid: int, answered: set[int]) -> Callable[[], None]:
        return lambda: answered.add(dpid)

    def _frames(self, ports: Iterable[PortId]) -> list[tuple[int, bytes]]:
        return [(at.port, probe_frame(self._secret, Probe(*at, self.round))) for at in ports]

    def probe_now(self, dpid: int) -> None:
        """Look at the switch's ports that have no working link, without waiting for the round."""
        topology, host_ports = self._topology, self._topology.host_ports(dpid)
        ports = (
            at
            for at in topology.live_ports(dpid)
            if at not in host_ports and not topology.is_link(at)
        )
        self._switches[dpid].send_frames(self._frames(ports))

    def _count_misses(self) -> None:
        topology = self._topology
        for dpid, heard in self._asked.items():
            switch = self._switches.get(dpid)
            silent = switch is not None and switch.heard == heard
            self._switch_misses[dpid] = self._switch_misses[dpid] + 1 if silent else 0
            if switch and self._switch_misses[dpid] >= MISSES:
                del self._switch_misses[dpid]
                topology.lose_switch(dpid, "it has stopped answering")
                switch.close()
        for tail, head in list(topology.peers.items()):
            if tail.dpid in self._answered and head.dpid in self._answered:
                self._link_misses[tail] += 1
                if self._link_misses[tail] == _SUSPICIOUS and tail not in topology.down:
                    self._on_suspicion(head.dpid)
                elif self._link_misses[tail] > MISSES:
                    topology.fail_link(tail, "probes no longer cross it")
        for station in list(topology.stations.by_id.values()):
            at = station.at
            if station.has_agent and at and at.dpid in self._answered and topology.is_up(at):
                self._agent_misses[station.id] += 1
                if self._agent_misses[station.id] == _SUSPICIOUS:
                    self._on_suspicion(at.dpid)
                elif self._agent_misses[station.id] > MISSES:
                    topology.lose_cloudlet(station, "its agent has stopped reporting")

    def on_agent_report(self, station: int) -> None:
        """The station's agent is alive."""
        del self._agent_misses[station]

    def on_port_change(self, at: PortId) -> None:
        """Forget the probes that crossed the port's link."""
        # A probe from before the change says nothing of the link as it is now.
        self._crossings.pop(at, None)
        if peer := self._topology.peers.get(at):
            self._crossings.pop(peer, None)

    def on_probe(self, probe: Probe, head: PortId) -> None:
        """A genuine probe has come in at `head`."""
        topology, tail = self._topology, PortId(probe.dpid, probe.port)
        if probe.round <= self.round - MISSES or tail.dpid == head.dpid:
            return
        if not (topology.is_up(tail) and topology.is_up(head)):
            return
        known = topology.peers.get(tail) == head
        if known and tail not in topology.down:
            self._link_misses[tail] = 0
            return
        # A host can repeat a genuine probe, or pass it to another host. It cannot be a link.
        if not known and (
            any(
                end in topology.host_ports(end.dpid) or topology.is_link(end)
                for end in (tail, head)
            )
        ):
            return
        fresh = self._crossings.get(tail) != (head, probe.round)
        self._crossings[tail] = (head, probe.round)
        back, when = self._crossings.get(head, (None, 0))
        if back == tail and when > self.round - MISSES:
            del self._crossings[tail], self._crossings[head]
            self._link_misses[tail] = self._link_misses[head] = 0
            topology.confirm_link(tail, head)
        elif fresh and head.dpid in self._switches:
            self._switches[head.dpid].send_frames(self._frames([head]))
