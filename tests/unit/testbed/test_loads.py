"""A stage's utilisation in the report."""

from types import SimpleNamespace

import pytest

from edgebasin.cloudlet.programs.busy_time import BusyTime
from edgebasin.model.problem import Function
from edgebasin.testbed.verdict.loads import _load


def load(cores):
    """500 packets in 10 s, for a program that is said to serve 500 a second."""
    first, last = (
        {"instances": 1, "dropped": 0, "service": None}
        | {"limits": {"cores": cores, "cpu_seconds": used}}
        for used in (3.0, 3.02)
    )
    evidence = SimpleNamespace(
        first={"stages": [first]},
        last={"stages": [last]},
        passages=SimpleNamespace(frames={"in": 500}),
        chain=[Function(200, 50)],
        run=SimpleNamespace(scale=10),
        seconds=10,
    )
    return _load(evidence, SimpleNamespace(place=0, position=0), ["in"])


def test_a_users_own_program_is_as_busy_as_its_agent_says_whatever_its_stated_throughput():
    agent = BusyTime()
    agent.utilisation(3.0, 0, 0.1)
    assert load(0.1).utilisation == pytest.approx(agent.utilisation(3.02, 10, 0.1))
    assert load(0.1).offered == pytest.approx(0.1)
    assert load(0).utilisation is None
