"""Finding links, and noticing what has gone silent.

Time is counted in rounds, not seconds. A round ends only once most switches have answered, and a
link or an agent misses it only if its own switches answered. A round also lasts as long as
other probes and reports have been late. So a busy controller or a slow machine stretches the rounds
instead of inventing failures.

In a large network a switch has its turn only every few rounds, so that the load stays level. Once
something near it is overdue, it is asked in every round.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial

from edgebasin.control.discovery.connections import Switches
from edgebasin.control.discovery.frames import Probe, probe_frame
from edgebasin.control.discovery.lateness import Lateness
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.openflow.ports import PortId
from edgebasin.support.timers import (
    CONGESTED_ROUNDS,
    GENERAL_MISSES,
    MISSES,
    SUSPICIOUS_MISSES,
    Timers,
)

SMALL_NETWORK = 64  # switches, up to which each is asked in every round
_SWITCHES_A_ROUND = 10  # in a larger one


class _Silence:
    """One direction of a link, from when a probe is sent until one arrives."""

    def __init__(self) -> None:
        self.rounds = 0  # in which both switches answered
        self.misses = 0  # the same, since anything last came in at the far end
        self._received: int | None = None

    def note_received(self, packets: int) -> None:
        if self._received not in (None, packets) and self.rounds < CONGESTED_ROUNDS:
            self.misses = 0
        self._received = packets


class Liveness:
    """Sends the probes, and counts the rounds that each link, switch and agent has missed."""

    def __init__(
        self,
        topology: Topology,
        switches: Switches,
        secret: bytes,
        on_suspicion: Callable[[int], None],
        timers: Timers,
    ) -> None:
        """`on_suspicion` gets a switch whose silence may be due to a missing rule."""
        self._topology = topology
        self._switches = switches
        self._secret = secret
        self._on_suspicion = on_suspicion
        self._timers = timers
        self.round = 0
        self._length = timers.round  # of this round, as far as is known
        self.overdue_agents: list[int] = []  # by station, as of the last round
        self._now = 0.0
        self._round_starts: dict[int, float] = {}
        self._asked: dict[int, int] = {}  # dpid: its message count when the round began
        self._answered: set[int] = set()
        self._unanswered: set[int] = set()  # in the last round
        self._doubted: set[int] = set()  # to be asked in the next round, whoever's turn it is
        self._searches: dict[int, int] = {}  # the last round in which to repeat `probe_now`
        self._crossings: dict[PortId, tuple[PortId, int]] = {}  # where probes came in, and when
        self._silences: dict[PortId, _Silence] = {}
        self._newest_probes: dict[PortId, int] = {}
        self._switch_misses: Counter[int] = Counter()
        self._agent_silences: Counter[int] = Counter()  # rounds since the last report
        self._reported: dict[int, float] = {}
        self._lateness = Lateness(timers.round, timers.lateness_memory)

    @property
    def cycle(self) -> int:
        """The rounds in which every switch has its turn, and every agent reports."""
        switches = len(self._topology.switches)
        return 1 if switches <= SMALL_NETWORK else math.ceil(switches / _SWITCHES_A_ROUND)

    @property
    def interval(self) -> float:
        """The shortest length of a cycle, in seconds."""
        return self._timers.round * self.cycle

    @property
    def _slowness(self) -> int:
        """One daemon usually runs all the switches, and its answers slow with their number."""
        return max(1, math.ceil(len(self._topology.switches) / SMALL_NETWORK))

    def tick(self, now: float) -> None:
        """End the round and begin the next, if that is due."""
        self._now, age = now, now - self._round_starts.get(self.round, -math.inf)
        if age < self._length:
            return
        majority = 2 * len(self._answered) >= len(self._asked)
        longest = self._timers.longest_round * self._slowness
        if majority:
            self._length = min(longest, self._lateness.seconds(now))
        if age >= longest or (majority and age >= self._length):
            self._length = self._timers.round
            self._unanswered = self._asked.keys() - self._answered
            self._judge_switches()
            self._judge_links()
            self._judge_agents()
            self._begin_round(now)

    def has_answered(self, dpid: int) -> bool:
        """Whether the switch is keeping up, so that silence behind it counts."""
        return dpid in self._switches and dpid not in self._unanswered

    def _begin_round(self, now: float) -> None:
        self.round += 1
        self._round_starts[self.round] = now
        self._round_starts.pop(self.round - CONGESTED_ROUNDS, None)
        topology, cycle = self._topology, self.cycle
        due = {*sorted(self._switches)[self.round % cycle :: cycle], *self._unanswered}
        due, self._doubted = (due | self._doubted) & self._switches.keys(), set()
        self._asked = {dpid: self._switches[dpid].heard for dpid in due}
        self._answered = set()
        for dpid in due:
            host_ports = topology.host_ports(dpid)
            ports = [at for at in topology.live_ports(dpid) if at not in host_ports]
            for at in filter(topology.is_link, ports):
                self._silences.setdefault(at, _Silence())
            self._switches[dpid].send_frames(self._frames(ports), partial(self._answered.add, dpid))
        self._searches = {dpid: last for dpid, last in self._searches.items() if last >= self.round}
        for dpid in (self._searches.keys() & self._switches.keys()) - due:
            self._search(dpid)

    def _frames(self, ports: Iterable[PortId]) -> list[tuple[int, bytes]]:
        return [(at.port, probe_frame(self._secret, Probe(*at, self.round))) for at in ports]

    def probe_now(self, dpid: int) -> None:
        """Look at the switch's ports that have no working link, without waiting for its turn."""
        self._search(dpid)
        self._searches[dpid] = self.round + MISSES

    def _search(self, dpid: int) -> None:
        host_ports = self._topology.host_ports(dpid)
        ports = (at for at in self._topology.edge_ports(dpid) if at not in host_ports)
        self._switches[dpid].send_frames(self._frames(ports))

    def _judge_switches(self) -> None:
        for dpid, heard in self._asked.items():
            switch = self._switches.get(dpid)
            silent = switch is not None and switch.heard == heard
            self._switch_misses[dpid] = self._switch_misses[dpid] + 1 if silent else 0
            if switch and self._switch_misses[dpid] >= MISSES:
                del self._switch_misses[dpid]
                self._topology.lose_switch(dpid, "it has stopped answering")
                switch.close()

    def _judge_links(self) -> None:
        topology = self._topology
        for tail, silence in list(self._silences.items()):
            if not topology.is_link(tail):
                del self._silences[tail]
                continue
            head = topology.peers[tail]
            if {tail.dpid, head.dpid} <= self._switches.keys():
                self._doubted |= {tail.dpid, head.dpid}
                if {tail.dpid, head.dpid} <= self._answered:
                    self._count_miss(tail, head, silence)

    def _count_miss(self, tail: PortId, head: PortId, silence: _Silence) -> None:
        silence.rounds += 1
        silence.misses += 1
        if silence.misses >= MISSES:
            self._topology.fail_link(tail, "probes no longer cross it")
            return
        if silence.misses == SUSPICIOUS_MISSES or silence.rounds == CONGESTED_ROUNDS // 10:
            self._on_suspicion(head.dpid)
        # A link that is full delays and drops probes, but still delivers something.
        self._switches[head.dpid].read_received(head.port, silence.note_received)

    def _judge_agents(self) -> None:
        topology, cycle = self._topology, self.cycle
        # When most are overdue at once, the machine that they share is the likelier cause.
        agents = sum(each.has_agent for each in topology.stations.by_id.values())
        is_general = len(self.overdue_agents) > max(2, agents / 2)
        most = GENERAL_MISSES if is_general else MISSES
        self.overdue_agents = []
        for station in list(topology.stations.by_id.values()):
            at = station.at
            if station.has_agent and at and self.has_answered(at.dpid) and topology.is_up(at):
                self._agent_silences[station.id] += 1
                if (misses := self._agent_silences[station.id] - cycle) > 0:
                    self._doubted.add(at.dpid)
                    self.overdue_agents.append(station.id)
                if misses == SUSPICIOUS_MISSES:
                    self._on_suspicion(at.dpid)
                elif misses >= most:
                    del self._agent_silences[station.id]
                    self._reported.pop(station.id, None)
                    topology.lose_cloudlet(station, "its agent has stopped reporting")

    def on_agent_report(self, station: int) -> None:
        """The station's agent is alive."""
        if self._agent_silences.pop(station, 0) and station in self._reported:
            late = self._now - self._reported[station] - self.interval
            self._lateness.note(station, late, self._now)
        self._reported[station] = self._now

    def on_port_change(self, at: PortId) -> None:
        """Forget the probes that crossed the port's link."""
        # A probe from before the change says nothing of the link as it is now.
        self._crossings.pop(at, None)
        if peer := self._topology.peers.get(at):
            self._crossings.pop(peer, None)

    def on_probe(self, probe: Probe, head: PortId) -> None:
        """A genuine probe has come in at `head`."""
        topology, tail = self._topology, PortId(probe.dpid, probe.port)
        if tail.dpid == head.dpid or not (topology.is_up(tail) and topology.is_up(head)):
            return
        known = topology.peers.get(tail) == head
        if known and tail not in topology.down:
            if probe.round > self._newest_probes.get(tail, -1):  # however late, but only once
                self._newest_probes[tail] = probe.round
                self._silences.pop(tail, None)
                late = self._now - self._round_starts.get(probe.round, self._now)
                self._lateness.note(min(tail, head), late, self._now)
            return
        expired = self.round - MISSES * self._slowness
        # A host can repeat a genuine probe, or pass it to another host. It cannot be a link.
        is_taken = (
            end in topology.host_ports(end.dpid) or topology.is_link(end) for end in (tail, head)
        )
        if probe.round <= expired or (not known and any(is_taken)):
            return
        fresh = self._crossings.get(tail) != (head, probe.round)
        self._crossings[tail] = (head, probe.round)
        back, when = self._crossings.get(head, (None, 0))
        if back == tail and when > expired:
            for end in (tail, head):
                del self._crossings[end]
                self._silences.pop(end, None)
            topology.confirm_link(tail, head)
        elif fresh and head.dpid in self._switches:
            self._switches[head.dpid].send_frames(self._frames([head]))
