from types import SimpleNamespace

import pytest

from edgebasin.control.openflow.ports import PortId
from edgebasin.control.steering import counters


def test_a_port_rate_is_never_a_mean_over_the_time_when_nobody_looked(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(counters, "time", clock)
    switch = SimpleNamespace(read_port_counts=lambda done: done({1: max(0, clock.now - 200) * 10}))
    polled, rates = counters.Counters(dict.fromkeys(range(250), switch)), []
    for step in range(24_000):
        clock.now = step / 100
        polled.tick(clock.now)
        if clock.now > 215:
            rates.append(polled.port_rate(PortId(200, 1)))
    assert rates[0] is None
    assert set(filter(None, rates)) and all(rate in (None, pytest.approx(10)) for rate in rates)
