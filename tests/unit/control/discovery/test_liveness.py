import pytest

from edgebasin.control.discovery import frames
from edgebasin.control.discovery.frames import Probe
from edgebasin.control.discovery.liveness import SMALL_NETWORK, Liveness
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.support.timers import MISSES, Timers
from tests.scenarios import network
from tests.unit.fabric import discovered


class Wires:
    """Switches whose probes cross in `delay` seconds, unless a port is deaf or a switch mute."""

    def __init__(self, links="a-b b-c"):
        self.topology = discovered(network(links))
        self.delay, self.under_way, self.probes, self.busy = 0, [], 0, set()
        self.cables, self.deaf, self.mute, self.now = dict(self.topology.peers), set(), set(), 0.0
        self.missing_rules = set()
        self.switches = {dpid: Switch(self, dpid) for dpid in self.topology.switches}
        self.liveness = Liveness(self.topology, self.switches, b"", self.suspect, Timers())

    def suspect(self, dpid):
        mended = {at for at in self.missing_rules if at.dpid == dpid}
        self.deaf -= mended

    def rounds(self, count, agents=None):
        for _ in range(count):
            self.now += Timers.round + 1e-6
            self.liveness.tick(self.now)
            waiting, self.under_way = self.under_way, []
            for due, probe, head in waiting:
                if due <= self.now + 1e-3:
                    self.liveness.on_probe(probe, head)
                else:
                    self.under_way.append((due, probe, head))
            for dpid in self.switches if agents is None else agents:
                self.liveness.on_agent_report(dpid)
        return View(self.topology)


class Switch:
    def __init__(self, wires, dpid):
        self.wires, self.dpid, self.heard = wires, dpid, 0

    def send_frames(self, outgoing, done=None):
        if self.dpid in self.wires.mute:
            return
        for port, frame in list(outgoing):
            self.wires.probes += 1
            head = self.wires.cables.get(PortId(self.dpid, port))
            if head and head not in self.wires.deaf and head.dpid not in self.wires.mute:
                due = self.wires.now + self.wires.delay
                self.wires.under_way.append((due, frames.parse(frame, b""), head))
        if done:
            self.heard += 1
            done()

    def read_received(self, port, done):
        done(self.wires.probes if PortId(self.dpid, port) in self.wires.busy else 0)

    def close(self):
        del self.wires.switches[self.dpid]


@pytest.fixture
def wires():
    return Wires()


def test_a_link_that_works_one_way_only_fails_stays_failed_and_heals(wires):
    wires.deaf.add(PortId(2, 2))
    assert ("a", "b") in wires.rounds(MISSES).hops
    assert set(wires.rounds(2).hops) == {("b", "c"), ("c", "b")}
    version = wires.topology.version
    assert wires.rounds(20).version == version
    wires.deaf.clear()
    assert ("a", "b") in wires.rounds(1).hops


def test_a_switch_that_hears_no_probes_is_suspected_in_time_to_mend_its_rules(wires):
    wires.missing_rules.add(PortId(2, 2))
    wires.deaf.add(PortId(2, 2))
    version = wires.topology.version
    assert wires.rounds(3 * MISSES).version == version
    assert not wires.deaf


def test_a_silent_switch_is_lost_and_its_links_are_not_blamed(wires):
    wires.mute.add(3)
    assert set(wires.rounds(MISSES + 2).network.by_id) == {"a", "b"}
    assert not wires.topology.down


def test_a_stall_of_most_switches_stretches_the_round(wires):
    version = wires.rounds(1).version
    wires.mute.update((2, 3))
    assert wires.rounds(3 * MISSES, agents=()).version == version


def test_a_silent_agent_loses_its_capacity_but_stays_a_host(wires):
    view = wires.rounds(MISSES + 2, agents=(1, 3))
    assert (set(view.cloudlets), set(view.hosts)) == ({"a", "c"}, {"a", "b", "c"})
    assert view.network.by_id["b"].capacity == 0


def test_probes_that_hosts_pass_to_each_other_make_no_link(wires):
    version = wires.rounds(1).version
    for tail, head in ((PortId(1, 1), PortId(3, 1)), (PortId(1, 2), PortId(3, 1))):
        wires.liveness.on_probe(Probe(*tail, wires.liveness.round), head)
        wires.liveness.on_probe(Probe(*head, wires.liveness.round), tail)
    assert wires.topology.version == version


def ring(size):
    return Wires(" ".join(f"n{i}-n{(i + 1) % size}" for i in range(size)))


def test_a_full_link_that_drops_its_probes_is_not_a_failed_one(wires):
    wires.deaf.add(PortId(2, 2))
    wires.busy.add(PortId(2, 2))
    assert ("a", "b") in wires.rounds(100).hops
    wires.busy.clear()
    assert ("a", "b") not in wires.rounds(MISSES + 2).hops


def test_other_traffic_does_not_keep_a_link_alive_for_ever(wires):
    wires.deaf.add(PortId(2, 2))
    wires.busy.add(PortId(2, 2))
    assert ("a", "b") not in wires.rounds(200).hops


def test_a_machine_that_grows_slow_invents_no_failure_and_still_finds_a_real_one():
    wires = ring(8)
    version = wires.rounds(1).version
    for wires.delay in (1, 3, 9):
        assert wires.rounds(60).version == version
    wires.deaf.add(next(iter(wires.cables)))
    wires.rounds(200)
    assert len(wires.topology.down) == 2


def test_agents_that_are_all_late_are_waited_for():
    wires = ring(8)
    version = wires.rounds(1).version
    for pause in (3, 7, 20):
        wires.rounds(pause, agents=())
        assert wires.rounds(1).version == version


def test_agents_that_all_stall_without_warning_get_longer_but_not_for_ever():
    wires = ring(8)
    wires.rounds(1)
    assert len(wires.rounds(5 * MISSES, agents=(1, 2)).cloudlets) == 8
    assert len(wires.rounds(6 * MISSES, agents=(1, 2)).cloudlets) == 2


def test_a_large_network_costs_no_more_probes_and_finds_a_failure_within_a_cycle():
    small, large = ring(SMALL_NETWORK), ring(250)
    cycle = large.liveness.cycle
    for wires in (small, large):
        wires.rounds(2 * cycle)
    assert 0 < large.probes < small.probes
    large.deaf.add(next(iter(large.cables)))
    view = large.rounds(cycle + MISSES + 1, agents=range(2, 251))
    assert (len(large.topology.down), len(view.cloudlets)) == (2, 249)
