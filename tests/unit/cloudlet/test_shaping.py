"""A built-in program under its function's ratio and delay, on a clock of the test's own."""

import random

import pytest

from edgebasin.cloudlet.programs import datagram_programs, readings
from edgebasin.cloudlet.programs.aggregator import Aggregator
from edgebasin.cloudlet.programs.readings import Bundle
from edgebasin.cloudlet.programs.shaping import Shaper
from edgebasin.testbed.traffic.account import Account
from edgebasin.testbed.traffic.sink import Sink

RATE, SECONDS = 50, 20


def through(program, arrivals):
    """What it sends and when, for datagrams that arrive at those times."""
    sent, now = [], 0.0
    for time, datagram in [*arrivals, (1e6, None)]:
        while (wait := program.wait(now)) is not None and now + wait <= time:
            if wait:
                now += wait + 1e-9
            else:
                sent.append((now, program.release(now)))
        now = max(now, time)
        if datagram and (passed := program.take(datagram, now)):
            sent.append((now, passed))
    return sent


def stream(accounts):
    tag = readings.application_tag("one")
    for number in range(RATE * SECONDS):
        time, value = round(1e6 * number / RATE), number % 17
        source = number % len(accounts)
        summary = accounts[source].note_sent(source, value, time)
        yield number / RATE, Bundle(tag, value, [summary]).encode()


@pytest.mark.parametrize("seed", range(12))
def test_any_chain_sends_at_its_rate_and_accounts_for_every_reading_and_its_wait(seed):
    rng = random.Random(seed)
    aggregate, sources = rng.choice(["sum", "avg", "max"]), rng.choice([1, 3, 20])
    sink = Sink("one", aggregate, (Account() for _ in range(sources)))
    sent, rate, delay = list(stream(sink.accounts)), RATE, 0
    for name in "fgh":
        ratio, own_delay = rng.choice([0.3, 0.5, 1, 1.5, 3]), rng.choice([0, 7])
        rate, delay = rate * ratio, delay + own_delay
        handle = datagram_programs.handler("placeholder", name, {})
        sent = through(Shaper(handle, ratio, own_delay, aggregate, rate), sent)
        if aggregate != "sum" and rng.random() < 0.5:
            sent = through(Aggregator(aggregate, rate := rate * 0.8), sent)
    assert sum(time <= SECONDS for time, _ in sent) == pytest.approx(
        rate * SECONDS, rel=0.03, abs=3
    )
    for time, datagram in sent:
        sink.receive(datagram, round(1e6 * time))
    assert sink.marks == {"".join(map(readings.token, "fgh")): RATE * SECONDS}
    assert (sink.wrong_values, sink.strangers) == (0, 0)
    in_transit = (sink.latencies.total - sink.latencies.waiting) / sink.delivered / 1000
    assert in_transit == pytest.approx(delay, abs=0.01)


@pytest.mark.parametrize(("ratio", "expected"), [(0.5, b"bd"), (2, b"aabbccdd")])
def test_another_senders_datagrams_are_left_out_or_repeated(ratio, expected):
    arrivals = [(time, letter.encode()) for time, letter in enumerate("abcd")]
    sent = through(Shaper(lambda datagram: datagram, ratio), arrivals)
    assert b"".join(datagram for _, datagram in sent) == expected
