"""The datagrams of sensors that know nothing of Edgebasin, through one program at a time."""

import json
import statistics

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgebasin.cloudlet.programs import datagram_programs, plain
from edgebasin.cloudlet.programs.aggregator import Aggregator
from edgebasin.cloudlet.programs.pool import Batches
from edgebasin.cloudlet.programs.shaping import Shaper
from tests.unit.cloudlet.test_shaping import through

quickly = settings(derandomize=True, deadline=None, database=None, max_examples=60)
FORMS = (b"%s", b" %s\r\n", b"%s\0", b"%s\0\xfe7", b'"%s"', b"'%s'\n", b"\xef\xbb\xbf%s")
JSON_FORMS = (b'{"value":"%s"}', b'{"id": 7, "value": " %s"}\n\0')


def outputs(program, *datagrams):
    return [datagram for _, datagram in through(program, [(0, each) for each in datagrams])]


def last(aggregate, size, rate=10):
    return Aggregator(aggregate, rate, batches=Batches(aggregate, size, rate, hold=1))


@pytest.mark.parametrize("form", FORMS + JSON_FORMS)
def test_a_filter_judges_a_number_however_it_is_spelt(form):
    keep = datagram_programs.handler("filter", "f", {"min": -40, "max": 60})
    good = [form % text for text in b"20 +20 -4e1 .5 060 0x1F".split()]
    bad = [form % text for text in (b"999", b"6.1E1", b"1e200", b"-0x3e7", b"9" * 400)]
    assert list(filter(None, map(keep, good + bad))) == good


def test_a_filter_without_limits_drops_what_is_not_finite_and_nothing_else():
    keep = datagram_programs.handler("filter", "f", {})
    words = b"nan -nan NaN inf -Infinity 1e999 -nan(ind) 1.#INF00 0x1p9999".split()
    bad = [form % word for form in (*FORMS, *JSON_FORMS, b'{"value": %s}') for word in words]
    good = [b"1e200", b"text", b"", b"\0\1", b"{", b'{"value": true}', b'{"t": NaN}', b"[1]"]
    assert list(filter(None, map(keep, [*bad, b'{"value": null}', *good]))) == list(
        filter(None, good)
    )


def test_a_value_that_is_not_finite_is_an_anomaly_and_spoils_no_later_judgement():
    judge = datagram_programs.handler("anomaly", "a", {"window": 20})
    values = ["20", "21"] * 8 + ["NaN", "1e308", "20", "80"]
    odd = [text for text in values if b"anomaly" in judge(b'{"value": %s}' % text.encode())]
    assert odd == ["NaN", "1e308", "80"]


@quickly
@given(st.binary(max_size=30), st.floats(2**-20, 2**20, width=32))
def test_a_weight_comes_off_as_it_went_on_and_hides_no_number(datagram, weight):
    assert plain.split_weight(plain.weighted(datagram, weight)) == (datagram, weight)
    assert float(plain.weighted(b"21.5\n", weight)) == 21.5  # as an older agent reads it


def test_the_result_has_the_form_of_its_readings():
    assert outputs(last("avg", 3), b"0.1", b"0.1\0", b'"0.1"') == [b"0.1\n"]
    assert outputs(last("min", 2), b"7", b"9") == [b"7\n"]
    sent = b'{"id": "a", "value": 50, "anomaly": true}', b'{"id": "b", "value": "10"}\n'
    assert outputs(last("max", 2), *sent) == [sent[0]]
    (mean,) = outputs(last("avg", 2), *sent)
    assert (json.loads(mean), mean[-1:]) == ({"id": "b", "value": 30, "anomaly": True}, b"\n")
    assert outputs(last("avg", 2), b"1", b"nan", b"text", b"3") == [b"nan", b"text", b"2\n"]
    assert outputs(last("avg", 2), b"1.7e308", b"1.7e308") == [b"1.7e+308\n"]


def test_a_batch_that_stays_short_goes_after_its_hold():
    assert through(last("avg", 4), [(5, b"1"), (5.5, b"3")]) == [(pytest.approx(6), b"2\n")]


def test_a_source_cannot_flood_the_sink_by_claiming_a_weight():
    claims = [(n / 10, plain.weighted(b"1", 1e8)) for n in range(100)]
    assert len(through(last("avg", 2, rate=10), claims)) < 300


@pytest.mark.parametrize(("aggregate", "truth"), [("avg", statistics.fmean), ("max", max)])
def test_a_function_that_lowers_the_rate_leaves_no_reading_out(aggregate, truth):
    values = [99, 1, 2, 3] * 5
    shaper = Shaper(lambda datagram: datagram, 0.25, aggregate=aggregate)
    sent = outputs(shaper, *(b"%d" % value for value in values))
    assert list(map(float, sent)) == [truth(values)] * 5
