"""Replaying a column of a CSV file."""

import gzip
import os

import pytest

from edgebasin.api.contract.bodies import BATCH
from edgebasin.cloudlet.programs import readings
from edgebasin.emulation import preflight
from edgebasin.model.problem import Recording
from edgebasin.parsing import decoding
from edgebasin.scenario import recordings
from edgebasin.scenario.loading import load_scenario, scenario_from_json
from edgebasin.scenario.saving import scenario_text
from edgebasin.scenario.writing import batch_to_json
from edgebasin.support.errors import InputError
from edgebasin.testbed.traffic.source import Source

APPLICATION = {"name": "heat", "destination": "b", "sources": {"a": 1}}


@pytest.fixture
def values(tmp_path):
    def values(content, column=None):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return recordings.recorded_values(Recording(str(tmp_path / "t.csv"), column))

    return values


def with_replay(replay, folder="."):
    content = {"network": {"links": [["a", "b"]]}, "applications": [APPLICATION], "replay": replay}
    return scenario_from_json(content, folder)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("time,Temp\n09:00,21.5\n09:01,-3\n", "temp"),
        ("Logger 7\n\nZeit;Temp;Wind\n1;21,5;2\n;;\n2;-3;\n", "Temp"),
        ("# date time temp\n2024-01-01 09:00 21.5\n2024-01-01 09:01 -3\n", "temp"),
        ("time,101\n1,21.5\n2,-3\n", "101"),
        ("time,temp\n1,21.5\n2,-3\n", 2),
        ("2024-01-01 09:00,21.5\n2024-01-01 09:01,-3\n", 2),
        ("21.5\n-3\n", None),
        ("room temp\n21.5\n-3\n", "room temp"),
        ("room temp\n21.5\n-3\n", None),
        ("temp\n21,5\n-3\n", "temp"),
        ("temp\n21,5\n-3\n", None),
        (gzip.compress(b"temp\n21.5\n-3", mtime=0), None),
    ],
    ids=lambda value: ascii(value)[:16],
)
def test_columns_as_loggers_and_spreadsheets_save_them(values, text, column, caplog):
    assert values(text, column) == (21.5, -3)
    assert not caplog.messages


def test_other_columns_show_the_decimal_mark(values):
    assert values("temp;hPa\n21,5;1.013\n", "hPa") == (1013,)


def test_gaps_are_skipped_and_said(values, caplog):
    assert values("t,v\n1,5\n2,\n3,NaN\n4,6\n", "v") == (5, 6)
    assert caplog.messages[0].endswith("t.csv:3: skipped 2 rows with no value in column 'v'")


def test_a_total_is_no_reading(values, caplog):
    assert values("t,v\n1,5\n2,6\nTotal,11\n", "v") == (5, 6)
    assert ":4: skipped the row 'Total'" in caplog.text


def test_rounding_that_matters_is_said(values, caplog):
    assert values("0.12345678\n2e-8\n") == (0.123457, 0)
    assert "rounded to 6 decimals" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32"])
def test_a_huge_file_gives_its_first_whole_rows(values, encoding, monkeypatch, caplog):
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 201)
    found = values("".join(f"{n}\n" for n in range(1000, 2000)).encode(encoding))
    assert found == tuple(range(1000, 1000 + len(found)))
    assert f"only its first {len(found)} rows" in caplog.text


def test_only_so_many_rows_are_kept(values, monkeypatch, caplog):
    monkeypatch.setattr(recordings, "MAX_READINGS", 2)
    assert values("v\n1\n2\n3\n") == (1, 2)
    assert "only its first 2 rows" in caplog.text


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("t,temp\n1,2\n", "tmep", ":1: unknown column 'tmep'; did you mean 'temp'"),
        ("1,2\n", "temp", "no header"),
        ("t,v\n1,2\n", None, r"2 columns \('t' and 'v'\)"),
        ("t,v\n1,2\n", 3, "2 columns, not 3"),
        ("t,v\n1,2\n2,ERR\n", "v", ":3: column 'v': expected a number, not 'ERR'"),
        ("t,v\n1,ERR\n2,2\n", 2, ":2: column 2: expected a number, not 'ERR'"),
        ("t,v\n1,inf\n", "v", "beyond the limit"),
        ("t,v\n1,21,5\n", "v", ":2: has 3 cells"),
        ("t v w\n1 2 3\n2 3\n", "v", ":3: a cell is missing"),
        ("v,v\n1,2\n", "v", "two columns"),
        ("t,v\n1,\n", "v", "holds no numbers"),
        ("", None, "is empty"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_wrong_recordings(values, text, column, cause):
    with pytest.raises(InputError, match=cause):
        values(text, column)


def test_a_source_starts_over_at_the_end():
    class Sent(list):
        send = list.append

    source = Source("heat", 0, 1, sent := Sent(), recorded=(1.5, 2.0, 7.0))
    for _ in range(5):
        source.send()
    assert [readings.decode(datagram).value for datagram in sent] == [1.5, 2, 7, 1.5, 2]
    assert (source.account.sent, source.account.truth.total) == (5, 14)


def test_a_replay_is_written_out_again(tmp_path):
    scenario = with_replay({"heat": {"a": {"file": "t.csv", "column": "101"}}}, tmp_path)
    assert scenario.replay == {"heat": {"a": Recording(str(tmp_path / "t.csv"), "101")}}
    (tmp_path / "s.yaml").write_text(scenario_text(scenario))
    assert load_scenario(tmp_path / "s.yaml") == scenario


@pytest.mark.parametrize(
    ("replay", "cause"),
    [
        ({"haet": {"a": "t.csv"}}, "did you mean 'heat'"),
        ({"heat": {"b": "t.csv"}}, "'heat' has no source 'b'"),
        ({"heat": {"a": {"file": "t.csv", "column": 0}}}, "must be from 1"),
    ],
)
def test_wrong_names(replay, cause):
    with pytest.raises(InputError, match=cause):
        with_replay(replay)


def test_only_the_emulation_opens_a_recording(tmp_path):
    os.mkfifo(tmp_path / "pipe")  # opening it would never return
    scenario = with_replay({"heat": {"a": "pipe"}}, tmp_path)
    [problem] = preflight.problems(scenario)
    assert problem == ("replay.heat.a", f"{tmp_path}/pipe: is not a regular file", None)
    batch, replay = batch_to_json(scenario), {"replay": {"heat": {"a": "pipe"}}}
    assert "pipe" not in str(batch)
    for body in (batch | replay, {"applications": [APPLICATION | replay]}):
        with pytest.raises(InputError, match="replay"):
            BATCH.parse(body)
