"""The estimate of loss, against counters that lag and packets that take time."""

import random

import pytest

from edgebasin.control.slices.gauges import Loss


def watch(rng, loss, delay, seconds=30):
    """The estimate after each sample, beside the truth. The source sends in fits and starts."""
    sent, time, rate = [], 0.0, rng.choice([3, 50, 2000])
    while (time := time + rng.expovariate(rate)) < seconds:
        sent.append((time, rng.random() < loss))
    gauge, estimate = Loss(0.6 + delay * (delay < 1), 0.0), 0
    for now in (1.5 * n for n in range(1, int((seconds + delay) / 1.5) + 6)):
        near, far = (now - rng.uniform(0, 0.5) for _ in range(2))
        taken = sum(when <= near for when, _ in sent)
        given = sum(when + delay <= far and not is_lost for when, is_lost in sent)
        estimate += gauge.note(taken, given, 0, now)
        yield rate, estimate, sum(is_lost and when <= now for when, is_lost in sent)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_never_far_too_high_and_ends_exact(seed):
    rng = random.Random(seed)
    steps = list(watch(rng, rng.choice([0, 0.01, 0.3]), rng.choice([0, 0.3])))
    assert all(estimate <= truth + 3 * (rate < 10) for rate, estimate, truth in steps)
    assert steps[-1][1] == steps[-1][2]


def test_packets_that_were_only_queued_are_taken_back():
    estimates = [estimate for _, estimate, _ in watch(random.Random(1), 0, delay=8)]
    assert (max(estimates) > 0, estimates[-1]) == (True, 0)


def test_a_counter_that_starts_again_is_no_loss():
    gauge = Loss(0.6, 0.0)
    counts = [(100, 100), (200, 200), (300, 5), (400, 105), (400, 105), (400, 105), (400, 105)]
    assert {gauge.note(*each, 0, 2.0 * n) for n, each in enumerate(counts, 1)} == {0}
