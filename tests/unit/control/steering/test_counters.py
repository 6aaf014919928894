"""Rates from samples of a counter, which Open vSwitch refreshes twice a second."""

import pytest

from edgebasin.control.steering.counters import flowing_rate


def samples(rate, *periods, until, before=0):
    """One a second, of a stream that flows in each of the (start, end) periods."""
    return [
        (float(now), before + int(rate * sum(max(0, min(now, b) - a) for a, b in periods)))
        for now in range(until + 1)
    ]


@pytest.mark.parametrize("start", [0.1, 0.9, 2.5, 11.3])
def test_a_stream_that_has_just_begun_reads_right_or_not_at_all(start):
    rates = [flowing_rate(samples(50, (start, 99), until=int(start) + n)) for n in range(1, 8)]
    assert rates[0] is None
    assert rates[1:] == pytest.approx([50] * 6, rel=0.03)


def test_so_does_one_that_has_resumed():
    resumed = samples(50, (0, 4), (9.5, 99), until=13, before=700)
    assert flowing_rate(resumed) == pytest.approx(50, rel=0.03)


def test_a_slow_stream_is_not_taken_for_one_that_pauses():
    assert flowing_rate(samples(0.3, (0, 99), until=20, before=5)) == pytest.approx(0.3)


def test_a_stream_that_is_missing_or_has_stopped_reads_low():
    assert flowing_rate(samples(0, until=5)) == 0
    assert flowing_rate(samples(50, (0, 5), until=10, before=5)) == pytest.approx(25)
