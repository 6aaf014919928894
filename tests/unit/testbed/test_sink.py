"""What a sink makes of readings that come late, merged, twice or changed."""

import random
from functools import reduce

import numpy
import pytest

from edgebasin.cloudlet.programs.readings import Bundle, Summary, application_tag, combine
from edgebasin.testbed.traffic.account import KEPT, Account
from edgebasin.testbed.traffic.sink import Sink

START = 10**15


def deliver(sink, summaries, now):
    merged = reduce(Summary.merged, summaries)
    sink.receive(Bundle(application_tag("one"), combine("sum", [merged]), [merged]).encode(), now)


@pytest.mark.parametrize("seed", range(20))
def test_percentiles_and_late_readings_are_those_of_each_reading_however_they_are_merged(seed):
    rng, sink, time, latencies = random.Random(seed), Sink("one", "sum", [Account()], 50), START, []
    for _ in range(200):
        some = []
        for _ in range(rng.choice([1, 1, 2, 7])):
            time += round(rng.expovariate(1 / 10_000)) + 1
            some.append(sink.accounts[0].note_sent(0, rng.random(), time))
        deliver(sink, some, now := time + round(rng.lognormvariate(9, 1.5)))
        latencies += [now - each.oldest for each in some]
    for percent in (50, 95, 99, 100):
        true = numpy.percentile(latencies, percent, method="inverted_cdf")
        assert 0.999 * true <= sink.latencies.percentile(percent) <= true
    assert sink.latencies.late == sum(each > 50_000 for each in latencies) > 0
    assert (sink.latencies.total, sink.latencies.most) == (sum(latencies), max(latencies))


def test_readings_merged_across_a_gap_are_spread_about_their_true_mean():
    sink = Sink("one", "sum", [account := Account()])
    sent = [account.note_sent(0, 1, START + 1000 * number) for number in range(5)]
    deliver(sink, sent[::2], START + 4000)
    assert [sink.latencies.percentile(percent) for percent in (1, 50, 99)] == [0, 2000, 4000]


def test_a_copy_does_not_make_up_for_a_loss():
    sink = Sink("one", "sum", [account := Account()])
    first, _ = (account.note_sent(0, 20, START) for _ in range(2))
    for _ in range(2):
        deliver(sink, [first], START + 5)
    assert (account.sent, sink.delivered, account.duplicates, account.adds_up) == (2, 1, 1, False)


@pytest.mark.parametrize(
    "change",
    [{"total": 9, "least": 9, "most": 9}, {"total": 9}, {"most": 99}, {"oldest": 5}, {"oldest": 0}],
)
def test_a_changed_reading_is_noticed_even_if_others_are_missing(change):
    sink = Sink("one", "sum", [account := Account()])
    first, _ = (account.note_sent(0, 20, START) for _ in range(2))
    deliver(sink, [first._replace(**change)], START + 5)
    assert account.altered == 1


def test_a_long_run_keeps_only_its_last_minutes():
    sink = Sink("one", "sum", [account := Account()])
    sent = [account.note_sent(0, 1, START + second * 10**6) for second in range(10 * KEPT)]
    assert len(account._times) <= 2 * KEPT + 1
    for reading in (sent[0], sent[-KEPT]):
        deliver(sink, [reading], sent[-1].oldest)
    assert (sink.delivered, account.altered, account.duplicates) == (2, 0, 0)
