"""The orderings that the timers rely on, whatever the patience."""

import pytest

from edgebasin.support import children
from edgebasin.support.timers import (
    CONGESTED_ROUNDS,
    CONTEST_ROUNDS,
    DRAIN_ROUNDS,
    GENERAL_MISSES,
    MISSES,
    REFUTED_ROUNDS,
    SUSPICIOUS_MISSES,
    Timers,
    backoff,
)


@pytest.fixture(params=[1, 5, 1000])
def patience(request):
    return request.param


@pytest.fixture
def t(patience):
    return Timers().stretched(patience)


def test_the_environment_stretches_time_outs_but_not_what_only_trades_latency(monkeypatch):
    monkeypatch.delenv("EDGEBASIN_PATIENCE", raising=False)
    assert Timers.from_environment() == Timers()
    monkeypatch.setenv("EDGEBASIN_PATIENCE", "5")
    slow = Timers.from_environment()
    assert (slow.round, slow.install, slow.client_answer, slow.instance_stop) == (2, 600, 600, 5)
    assert (slow.hold_off, slow.first_retry, slow.repair_planning) == (0.1, 0.5, 0.5)


def test_nothing_is_lost_before_it_could_have_answered(t):
    assert 0 < SUSPICIOUS_MISSES < MISSES < GENERAL_MISSES < CONGESTED_ROUNDS
    assert CONTEST_ROUNDS < REFUTED_ROUNDS
    assert t.hold_off < t.round < t.longest_round < t.lateness_memory
    assert t.hold_off < t.between_hold_offs
    assert t.first_report < MISSES * t.round
    assert t.reconnect_grace > 8  # Open vSwitch's longest wait between attempts


def test_discovery_comes_before_a_first_plan_and_that_before_a_better_one(t):
    assert t.round < t.hold_down < t.improve_after < t.longest_hold_down
    assert 2 * t.round < t.first_sweep


def test_a_slice_waits_long_enough_to_hear_from_its_agents(t):
    assert GENERAL_MISSES * t.round < t.install
    assert MISSES * t.round < t.slow_install < t.install
    assert max(t.drain, (1 + DRAIN_ROUNDS) * t.longest_round) < t.longest_drain


def test_a_hung_function_is_noticed_in_ten_seconds_and_a_hung_planner_in_half_of_five(t, patience):
    assert t.stall + 1 + 3 * t.watch + 1 < 10 * patience  # an agent's look, and counters, lag by 1
    assert t.watch < t.hang < 2 * t.watch
    assert t.long_job < t.repair_planning + t.repair_grace < 2.5 * patience
    assert t.steady < t.trial < t.proving
    assert t.idle_start < t.longest_start < t.slow_install


def test_an_alarm_and_a_rate_outlast_the_gap_between_their_signs(t):
    assert max(t.longest_round, t.audit_cycle) < t.alarm_lifetime
    assert 2 * t.port_cycle <= t.port_window
    assert t.port_poll < t.unwatched_port_poll


def test_whoever_waits_outlasts_the_limit_of_what_it_waits_for(t, patience):
    assert t.loop_answer > (t.planning + t.worker_loading) * patience  # as `Child.call` has it
    assert t.client_answer > children._ONCE_LIMIT * patience  # a picture
    assert t.client_answer > 2 * t.planning  # a dry run behind a batch
    assert t.attach_standstill > t.agent_silence + t.first_report
    assert t.agent_stop > t.instance_stop


def test_a_wait_doubles_up_to_its_limit_however_many_attempts_fail():
    assert [backoff(5, 60, earlier) for earlier in (0, 1, 3, 4, 10**6)] == [5, 10, 40, 60, 60]
