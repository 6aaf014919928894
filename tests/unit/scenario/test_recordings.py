"""Replaying a column of a CSV file."""

import gzip
import os
import random

import pytest

from edgebasin.api.contract.bodies import BATCH
from edgebasin.cloudlet.programs import readings
from edgebasin.emulation import preflight
from edgebasin.model.problem import Recording
from edgebasin.parsing import decoding
from edgebasin.scenario import recordings, sensor_logs
from edgebasin.scenario.loading import load_scenario, scenario_from_json
from edgebasin.scenario.saving import scenario_text
from edgebasin.scenario.writing import batch_to_json
from edgebasin.support.errors import InputError
from edgebasin.testbed.traffic.source import Source

APPLICATION = {"name": "heat", "destination": "b", "sources": {"a": 1}}


@pytest.fixture
def values(tmp_path):
    def values(content, column=None, missing=()):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return recordings.recorded_values(Recording(str(tmp_path / "t.csv"), column, missing))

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


def test_the_first_column_under_one_name_keeps_its_decimals(values, caplog):
    assert values("heat\n21,5\n22,5\n23\n", 1) == (21.5, 22.5, 23)
    assert "t.csv:2: took '21,5' as one number" in caplog.text


@pytest.mark.parametrize(
    ("text", "column"), [("Survey\n1,21\n2,22\n", 2), ("Survey\n21,0.5\n22,0.5\n", 1)]
)
def test_a_title_is_no_columns_name(values, text, column):
    assert values(text, column) == (21, 22)


TOA5 = (
    '"TOA5","temp","CR300","4711","Std.10","CPU:a.CR3","99","Min"\n'
    '"TIMESTAMP","RECORD","temp","wind"\n"TS","RN","Deg C","m/s"\n"","","Avg","Max"\n'
    '"2024-05-01 09:00:00",0,21.5,4\n"2024-05-01 09:01:00",1,-3,"NAN"\n'
)
HOBO = (
    '"Plot Title: 2041"\n"#","Date Time, GMT+01:00","Temp, °C (LGR S/N: 2041, SEN S/N: 2041)",'
    '"Coupler Attached (LGR S/N: 2041)","End Of File (LGR S/N: 2041)"\n'
    "1,05/01/24 09:00:00 AM,21.5\n2,05/01/24 09:01:00 AM,-3,,\n"
    "3,05/01/24 09:01:07 AM,,Logged,Logged\n"
)
LAYOUTS = {
    "TOA5": (TOA5, 3),
    "HOBO": (HOBO, 3),
    "units": ("time;temp;wind\n[s];[°C];[m/s]\n0;21,5;4\n1;-3;5\n", 2),
    "settings": ("Serial,4711\nChannel,temp\nInterval,60\n\ntime,temp\n0,21.5\n60,-3\n", 2),
    "names first": ("Serial,4711\nroom,temp\nhall,21.5\nattic,-3\n", 2),
    "a unit that is a number": ("time,temp\ns,1\n0,21.5\n1,-3\n", 2),
    "a first row without its time": ("time,temp\nNaN,21.5\n1,-3\n2,\n", 2),
    "summary": ("t,temp\n1,21.5\n2,-3\nMin,-3\nMax,21.5\n", 2),
    "write.table": ('"temp" "wind"\n"1" 21.5 4\n"2" -3 5\n', 2),
    "write.table, one column": ('"temp"\n"7" 21.5\n"9" -3\n', None),
    "write.table, names": ('"temp","wind"\n"hall",21.5,4\n"attic",-3,5\n', 2),
    "write.table, no quotes": ("temp\twind\n1\t21.5\t4\n2\t-3\t5\n", 2),
    "write.table, times": (
        '"at" "temp"\n"1" 2024-05-01 09:00:00 21.5\n"2" 2024-05-01 09:01:00 -3\n',
        3,
    ),
    "write.csv2": ('"";"temp"\n"1";21,5\n"2";NA\n"3";-3\n', None),
    "short row": ("t;temp;hPa\n1;21.5;990\n2;991\n3;-3;992\n", 2),
    "mostly short": ("t;temp;hPa\n1;21.5;990\n2;991\n3;991\n4;990\n5;-3;992\n", 2),
    "short, with a last delimiter": ("t;temp;hPa;\n1;21.5;990;\n2;991;\n3;-3;992;\n", 2),
    "short, before remarks": ("t,temp,hPa,note\n1,21.5,990\n2,991,\n3,-3,992,door\n", 2),
    "short, by spaces": ("t temp hPa\n1 21.5 990\n2 991\n3 -3 992\n", 2),
    "cut short": ("t,temp,state\n1,21.5,ok\n2,ok\n3,2\n4,-3,ok\n", 2),
    "long row": ("t,temp,hPa\n1,21.5,990\n2,23,5,991\n3,-3,992\n", 2),
    "long, before remarks": ("t,temp,note\n1,21.5,\n2,23,5,\n3,-3,\n", 2),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_same_by_name_and_by_number(values, layout):
    text, number = LAYOUTS[layout]
    assert values(text, "temp") == values(text, number) == (21.5, -3)


def test_the_numbers_that_pandas_gives_to_columns_are_no_readings(values):
    assert values(",0,1\n0,21.5,4\n1,-3,5\n", 2) == (21.5, -3)


def test_joined_campbell_files_need_no_warning(values, caplog):
    assert values(TOA5 * 2, "temp") == (21.5, -3) * 2
    assert not caplog.messages


@pytest.mark.parametrize("seed", range(40))
def test_no_damaged_row_gives_another_columns_value(values, seed, caplog):
    chance = random.Random(seed)
    width, delimiter = chance.randint(3, 6), chance.choice(",;\t ")
    rows = [[str(1000 * at + line) for at in range(1, width + 1)] for line in range(12)]
    damaged = chance.sample(range(12), 3)
    for line in damaged:
        at = chance.randrange(width)
        rows[line][at : at + 1] = chance.choice([[], ["7", "7"]])
    header, at = [f"c{at}" for at in range(1, width + 1)], chance.randint(1, width)
    text = "".join(delimiter.join(row) + "\n" for row in [header, *rows])
    right = tuple(1000 * at + line for line in range(12) if line not in damaged)
    assert values(text, f"c{at}") == values(text, at) == right
    assert f"t.csv:{min(damaged) + 2}: skipped" in caplog.text


def test_codes_for_no_reading(values, caplog):
    text = "t;v\n1;5,5\n2;-999,0\n3;Err\n4;6\n"
    assert values(text, "v", (-999, "ERR")) == (5.5, 6)
    assert "add 'missing" not in caplog.text
    assert values(text, "v", ("err",)) == (5.5, -999, 6)
    assert ":3: column 'v' has -999 in 1 row; if that means no reading, add" in caplog.text


@pytest.mark.parametrize(
    ("numbers", "is_doubted"),
    [("900 -200 1800", True), ("20 21 -555 22 -555", True), ("998 999.9 1013", False)],
)
def test_only_a_value_that_stands_apart_is_doubted(values, numbers, is_doubted, caplog):
    values(numbers.replace(" ", "\n"))
    assert ("missing: " in caplog.text) == is_doubted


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
    monkeypatch.setattr(sensor_logs, "MAX_READINGS", 2)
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
        ("t,v,w\n1,2\n2,3\n", "v", ":2: has 2 cells under 3 names"),
        ('"time","v"\n"9:00",1,2\n"9:01",3,4\n', "v", ":2: has 3 cells"),
        ("t,v,w\n1,2,3\nt,w,v\n2,3,2\n", "v", ":3: another header"),
        ("t,v (C),v (F)\n1,2,3\n", "v", "two columns"),
        ("1,2,3\n2,3\n3,3\n", 2, ":1: has 3 cells, but most rows have 2"),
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
    scenario = with_replay(
        {"heat": {"a": {"file": "t.csv", "column": "101", "missing": -9}}}, tmp_path
    )
    assert scenario.replay == {"heat": {"a": Recording(str(tmp_path / "t.csv"), "101", (-9,))}}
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


def test_a_quote_that_is_never_closed_does_not_swallow_the_rows_below(values):
    with pytest.raises(InputError, match=":2: opens a quote that is never closed"):
        values('t,temp,note\n1,21.5,"5 inch\n2,22,x\n3,23,y\n', "temp")


@pytest.mark.parametrize("last", ['"two\nlines"\n', '"a\nb ""c"""', '"cut sho\n'])
def test_a_last_remark_may_have_several_lines_or_be_cut_short(values, last):
    assert values(f"t,temp,note\n1,21.5,x\n2,-3,{last}", "temp") == (21.5, -3)
