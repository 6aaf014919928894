from types import SimpleNamespace

import pytest

from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.steering import counters
from edgebasin.support.timers import Timers
from tests.scenarios import app, scenario
from tests.unit.fabric import deployments, discovered


def test_a_port_rate_is_never_a_mean_over_the_time_when_nobody_looked():
    clock = SimpleNamespace(now=0.0)
    switch = SimpleNamespace(read_port_counts=lambda done: done({1: max(0, clock.now - 200) * 10}))
    polled = counters.Counters(dict.fromkeys(range(250), switch), lambda: clock.now, Timers())
    rates = []
    for step in range(24_000):
        clock.now = step / 100
        polled.tick(clock.now)
        if clock.now > 215:
            rates.append(polled.port_rate(PortId(200, 1)))
    assert rates[0] is None
    assert set(filter(None, rates)) and all(rate in (None, pytest.approx(10)) for rate in rates)


def test_a_silent_switch_is_awaited_by_the_controllers_own_clock():
    now, answers = 1e9, []
    silent = SimpleNamespace(read_counts=lambda *_: None, read_port_counts=lambda done: None)
    polled = counters.Counters({1: silent}, lambda: now, Timers(counters_answer=7))
    one = scenario("a", app("one", "a", {"a": 1}, ""))
    polled.read(*deployments(one, View(discovered(one.network)), "consolidated"), answers.append)
    polled.tick(now + 6)
    assert not answers
    polled.tick(now + 7)
    assert answers == [({}, {}, {})]
