"""Latency and loss by the second, from real sources and a real sink on a clock of the test's."""

import random
from functools import reduce

import pytest

from edgebasin.cloudlet.programs import readings
from edgebasin.testbed.traffic import deliveries, source
from edgebasin.testbed.traffic.sink import Sink


class Run:
    """One source that sends ten readings a second into `wire`."""

    def __init__(self, monkeypatch, drops=False):
        self.now, self.wire = 1000 * 10**6, []
        for module in (source, deliveries):
            monkeypatch.setattr(module, "microseconds", lambda: self.now)
        self.deliveries, self.source = deliveries.Deliveries(), source.Source("app", 0, 10, self)
        self.deliveries.overdue_after, self.deliveries.drops = 2.0, drops
        self.sink = Sink("app", "sum", [self.source.account])
        self.sink.on_arrival = self.deliveries.note_arrival

    def send(self, datagram):
        self.wire.append(datagram)

    def second(self, carry=True):
        """Each reading takes 4 ms, if it is carried."""
        for _ in range(10):
            self.deliveries.note_sent(self.source.send(), not self.sink.strangers)
            if carry:
                self.sink.receive(self.wire.pop(), self.now + 4000)
            self.now += 100_000

    def column(self, key):
        return [sample[key] for sample in self.deliveries.answer()["samples"]]


def test_loss_is_unknown_until_it_is_overdue_and_a_late_reading_takes_it_back(monkeypatch):
    run = Run(monkeypatch)
    run.second(), run.second(carry=False), run.second()
    assert (run.column("lost"), run.column("latency")) == ([0, None, 0], [4, None, 4])
    run.second(), run.second()
    assert run.column("lost") == [0, 10, 0, 0, 0]
    for _ in range(2):  # a copy does not count
        run.sink.receive(run.wire[0], run.now)
    assert (run.column("lost")[1], run.column("latency_max")[1]) == (9, 4000)


@pytest.mark.parametrize("seed", range(20))
def test_readings_merged_in_any_way_show_exactly_the_loss_that_there_was(monkeypatch, seed):
    run, chance = Run(monkeypatch), random.Random(seed)
    for _ in range(6):
        run.second(carry=False)
    lost = chance.choice([0, 0, 7])
    bundles = [readings.decode(each) for each in run.wire]
    chance.shuffle(bundles)
    del bundles[:lost]
    while bundles:
        some, bundles = bundles[: (count := chance.randint(1, 8))], bundles[count:]
        merged = reduce(readings.Summary.merged, (each.summaries[0] for each in some))
        run.sink.receive(readings.Bundle(some[0].tag, 0, [merged]).encode(), run.now)
    run.now += 3 * 10**6
    assert sum(run.column("lost")) == lost


def test_what_the_network_did_not_lose_is_not_called_lost(monkeypatch):
    filtered = Run(monkeypatch, drops=True)
    filtered.second(), filtered.second(carry=False)
    filtered.now += 10**7
    assert (filtered.column("lost"), filtered.column("latency")) == ([None, None], [4, None])

    rewritten = Run(monkeypatch)
    rewritten.sink.receive(b"another format", rewritten.now)
    rewritten.second(carry=False)
    rewritten.now += 10**7
    assert rewritten.column("lost") == [None]


def test_only_the_last_minutes_are_kept(monkeypatch):
    run = Run(monkeypatch)
    for _ in range(deliveries.KEPT + 20):
        run.second(carry=False)
    assert run.column("time") == list(range(1020, 1020 + deliveries.KEPT))
