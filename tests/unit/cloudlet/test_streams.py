"""Readings, from the source through programs and aggregators to the sink."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgebasin.cloudlet.programs import datagram_programs, readings
from edgebasin.cloudlet.programs.aggregator import Aggregator
from edgebasin.cloudlet.programs.readings import Bundle
from edgebasin.cloudlet.protocol.addresses import MAX_DATAGRAM
from edgebasin.testbed.traffic.account import Account
from edgebasin.testbed.traffic.sink import Sink

TRUTH = {"avg": lambda values: sum(values) / len(values), "max": max, "min": min}


def reading(source, value, accounts=None):
    account = accounts[source] if accounts else Account()
    summary = account.note_sent(source, value, 1_800_000_000_000_000)
    return Bundle(readings.application_tag("one"), value, [summary]).encode()


def aggregated(aggregator, arrivals):
    """What leaves, and when, for (time, datagram) pairs in order of time."""
    released, now = [], 0.0
    for due, datagram in [*arrivals, (float("inf"), None)]:
        while (wait := aggregator.wait(now)) is not None and now + wait <= due:
            now += wait
            released.append((now, aggregator.release(now)))
        if datagram:
            now = due
            assert aggregator.take(datagram, now) is None
    return released


@pytest.mark.parametrize("seed", range(20))
def test_an_aggregator_keeps_its_rate_and_accounts_for_every_reading(seed):
    rng = random.Random(seed)
    kind, sources, rate = (
        rng.choice(list(TRUTH)),
        rng.choice([2, 8, 60]),
        rng.randint(5, 50),
    )
    mark = datagram_programs.handler("placeholder", "ids", {})
    values = [round(rng.gauss(0, 1000), 2) for _ in range(500)]
    times = sorted(rng.uniform(0, 2) for _ in values)
    sink = Sink("one", kind, (Account() for _ in range(sources)))
    sent = [mark(reading(rng.randrange(sources), value, sink.accounts)) for value in values]
    released = aggregated(Aggregator(kind, rate), zip(times, sent, strict=True))
    for count, (when, datagram) in enumerate(released):
        assert count <= (when - times[0]) * rate + 1e-6
        assert len(datagram) <= MAX_DATAGRAM
        sink.receive(datagram, 0)
    assert len(released) >= 1.9 * rate
    assert (sink.marks, sink.wrong_values) == ({readings.token("ids"): 500}, 0)
    arrived = [account.arrived for account in sink.accounts if account.arrived]
    assert all(account.adds_up and not account.altered for account in sink.accounts)
    assert readings.combine(kind, arrived) == pytest.approx(TRUTH[kind](values))


def test_the_sink_notices_a_wrong_value_a_missing_mark_and_a_stranger():
    sink, mark = (
        Sink("one", "max", [Account()]),
        datagram_programs.handler("placeholder", "ids", {}),
    )
    a, b, c, d, e = (reading(0, value, sink.accounts) for value in (1, 2, 1, 5, 3))
    merged = aggregated(Aggregator("max", 1), [(0, mark(a)), (0, mark(b))])
    merged += aggregated(Aggregator("max", 1), [(0, mark(c)), (0, d)])
    wrong = json.dumps(json.loads(e) | {"value": 4}).encode()
    for datagram in (*(datagram for _, datagram in merged), wrong, b"21.5"):
        sink.receive(datagram, 0)
    assert sink.marks == {readings.token("ids"): 3, "": 2}
    assert (sink.wrong_values, sink.strangers) == (1, 1)


def test_the_built_in_programs_do_their_work_on_anybodys_datagrams():
    keep = datagram_programs.handler("filter", "f", {"min": 0, "max": 10})
    sent = [b"-1", b"0", b"10\n", b"10.5", b'{"value": 11}', b"text", reading(0, 99)]
    assert list(filter(None, map(keep, sent))) == [b"0", b"10\n", b"text"]
    count = datagram_programs.handler("counter", "c", {})
    assert [json.loads(count(b"{}"))["count"] for _ in range(3)] == [1, 2, 3]
    judge = datagram_programs.handler("anomaly", "a", {"window": 20})
    values = [20 + index % 3 for index in range(30)] + [80, 21]
    assert [value for value in values if b"anomaly" in judge(reading(0, value))] == [80]


@pytest.mark.parametrize(
    ("program", "options", "words"),
    [
        ("filter", {"min": 2, "max": 1}, "min is above max"),
        ("filter", {"least": 2}, "it has: min, max"),
        ("counter", {"every": "ten"}, "must be a number"),
        ("anomaly", {"window": 1}, "window must be"),
    ],
)
def test_options_that_a_program_cannot_use_are_named(program, options, words):
    with pytest.raises(ValueError, match=words):
        datagram_programs.handler(program, "f", options)


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
numbers = st.integers(-(10**99), 10**99) | st.floats(-1e99, 1e99)
rows = st.tuples(
    st.integers(0, 2),
    st.integers(0, 3) | st.integers(0, 10**99),
    *[numbers] * 5,
    st.text(max_size=3),
)
near_misses = st.fixed_dictionaries(
    {
        "edgebasin": st.just(readings.application_tag("one")) | scalars,
        "value": numbers | scalars,
        "marks": st.just("") | scalars,
        "readings": st.lists(rows | st.lists(scalars), max_size=3),
    }
).map(lambda content: json.dumps(content).encode())


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    st.lists(near_misses | st.binary(max_size=20) | numbers.map(lambda n: b"%r" % n), max_size=12)
)
def test_no_datagram_stops_a_program_an_aggregator_or_the_sink(datagrams):
    chain = [
        datagram_programs.handler(program, program, {}) for program in datagram_programs.BUILT_IN
    ]
    aggregator, sink = Aggregator("avg", 10), Sink("one", "avg", [Account(), Account()])
    for source in (0, 0, 0, 1):
        reading(source, 1, sink.accounts)
    for datagram in datagrams:
        for handle in chain:
            datagram = handle(datagram) or datagram  # the filter drops what is not finite
        if aggregator.take(datagram, 0) is not None:
            sink.receive(datagram, 0)
    for _, datagram in aggregated(aggregator, []):
        sink.receive(datagram, 0)
    assert aggregator.wait(0) is None


@given(
    value=st.floats(-1e99, 1e99) | st.integers(-(10**9), 10**9),
    marks=st.lists(st.text().map(readings.token), max_size=3).map("".join),
    extra=st.dictionaries(st.sampled_from(["count", "note"]), st.text()),
    size=st.integers(0, 400),
)
def test_marking_a_datagram_in_place_gives_what_decoding_it_would(value, marks, extra, size):
    summary = readings.Summary(0, 1, value, value, value, 5, 5, marks)
    bundle = readings.Bundle(readings.application_tag("one"), value, [summary], marks, extra)
    datagram, bundle.marks = bundle.encode(size), marks + "Ab-_"
    assert readings.marked(datagram, b"Ab-_") == bundle.encode(len(datagram))


def test_the_placeholder_marks_a_datagram_that_another_program_has_rewritten():
    summary = readings.Summary(0, 1, 2.0, 2.0, 2.0, 5, 5)
    ours = readings.Bundle(readings.application_tag("one"), 2.0, [summary]).encode()
    respaced = json.dumps(json.loads(ours), sort_keys=True).encode()
    handle = datagram_programs.handler("placeholder", "f", {})
    assert readings.decode(handle(respaced)) == readings.decode(handle(ours))
    assert readings.decode(handle(ours)).marks == readings.token("f")
