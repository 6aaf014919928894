"""The layout of a table of readings, as data loggers, spreadsheets and R write one.

Titles and a logger's settings may stand above the header, and units below it. A cell's place says
which column it is in only if its row has as many cells as it should, so other rows are left out.
"""

import csv
import logging
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from edgebasin.parsing.decoding import read_start, refusal
from edgebasin.parsing.limits import MAX_READINGS
from edgebasin.parsing.tables import (
    MISSING,
    SAMPLE,
    SUMMARY,
    Row,
    Table,
    split_table,
    too_wide,
    words,
)
from edgebasin.support.messages import counted, listing, quote, unknown
from edgebasin.support.text import canonical

log = logging.getLogger(__name__)

_MOST_UNIT_ROWS = 3
_CAMPBELL = re.compile(r'^"?(?:TOA5|TOACI1)"?[,;\t].*', re.MULTILINE)  # describes the logger
_HOBO = re.compile(r'^("#"|#)(?=[,;\t]"?Date)', re.MULTILINE)  # a column's name, and no comment
_DATE_AND_TIME = re.compile(r"(?<![^ ])(\d+[-/.]\d+[-/.]\d+ \d+:[\d:.]+)(?![^ \n])")
_DATUM = re.compile(r"[-+\u2212.,]?\d[-+\d.,:/' eETZ]*(?:[AP]M|UTC)?")  # a number, date or time
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+,\d+")
_UNIT = re.compile(r"(?i)[(\[].*|.*[°%/].*|deg.*|[mk]?[cfkmsvwa]|sec\w*|min|h|hpa|ts|rn|avg|smp")
_REMARKS = re.compile(r"(?i)note|comment|remark|event|flag|coupler|host conn|stopped|end of file")
_SPOILT = re.compile(r"(?i)na|n/a|nan|null|-?inf\w*|#.+[!?]|.* [\d.,]+")  # meant as a number
_CLOCK = re.compile(r"(?i)time|date")


class SensorLog(NamedTuple):
    """The rows of readings, each of which lines up with the header."""

    names: list[str]  # one for each column; empty where the header gives none
    units: list[str]  # the row below the header, if it holds units
    rows: list[Row]

    def named(self) -> list[int]:
        """The columns' indexes, without those that the header leaves out, such as row numbers."""
        return [at for at, name in enumerate(self.names) if name or not any(self.names)]


def read_log(path: str, wanted: str | int | None) -> SensorLog:
    """A name in `wanted` helps to find the header. What is left out is logged."""
    if Path(path).exists() and not Path(path).is_file():  # a pipe would be waited on for ever
        raise refusal(path, "is not a regular file")
    text, is_cut = read_start(path)
    text, is_campbell = _CAMPBELL.subn("", text)
    text = _lined_up(_HOBO.sub('""', text), path)
    table = split_table(
        text,
        path,
        lambda cells: isinstance(wanted, str) and matching(cells, wanted),
        MAX_READINGS + SAMPLE + 1,
    )
    if not table.rows:
        raise refusal(path, "is empty")
    at, first = _by_name(table, wanted, path) if isinstance(wanted, str) else _by_shape(table.rows)
    header = [] if at is None else table.rows[at][1]
    units = [] if at is None else table.rows[at + 1 : first]
    if units and not is_campbell:
        shown = quote(" ".join(filter(None, units[0][1])))
        log.warning("%s:%d: took %s as units, and not as readings", path, units[0][0], shown)
    above = [cells for _, cells in table.rows[:first]]  # files that were joined repeat these
    rows = [row for row in table.rows[first:] if row[1] not in above]
    while rows and SUMMARY.fullmatch(rows[-1][1][0]):
        line, cells = rows.pop()
        log.warning("%s:%d: skipped the row %s", path, line, quote(cells[0]))
    if is_cut or len(rows) > MAX_READINGS:
        rows = rows[:MAX_READINGS]
        log.warning("%s: only its first %s are replayed", path, counted(len(rows), "row"))
    if len(header) == 1 and table.delimiter in ", ":
        # Under one name, a comma can only be a decimal one, unless that name is a title.
        joined = [(line, [table.delimiter.join(cells)]) for line, cells in rows]
        if wanted is None or (wanted == 1 and _has_decimal_commas(joined, path)):
            return SensorLog(header, [], joined)
    if not isinstance(wanted, str) and not _is_header_of(header, rows, table):
        header = []
    names = header or [""] * _usual([table.widths[line] for line, _ in rows])
    if not header:  # a delimiter at the end of each row makes no column
        names = names[: max((len(cells) for _, cells in rows), default=0)]
    return SensorLog(names, units[0][1] if units else [], _whole_rows(names, rows, table, path))


def matching(names: list[str], wanted: str) -> list[int]:
    """The columns that are called so; failing that, with a unit: `Temp` is in `Temp, °C`."""
    folded, name = [canonical(each).casefold() for each in names], canonical(wanted).casefold()
    with_unit = re.compile(re.escape(name) + r"(?:, [^,;\t]*| ?)(?:[(\[].*[)\]])?")
    return [at for at, each in enumerate(folded) if each == name] or [
        at for at, each in enumerate(folded) if len(names) > 1 and with_unit.fullmatch(each)
    ]


def _has_decimal_commas(rows: list[Row], path: str) -> bool:
    """Whether each could be one number. As it could be two integers too, that is logged."""
    split = [(line, cell) for line, (cell,) in rows if "," in cell]
    if not split or not all(_DECIMAL_COMMA.fullmatch(cell) for _, cell in split):
        return False
    message = "%s:%d: took %s as one number; if it is two, give each column a name"
    log.warning(message, path, split[0][0], quote(split[0][1]))
    return True


def _lined_up(text: str, path: str) -> str:
    """Give the header a cell for R's row names, and make one cell of a date and its time."""
    top = re.match(r"(?:\s*\n|#.*\n)*", text)
    start = top.end() if top else 0
    head, _, body = text[start:].partition("\n")
    sample = [line for line in body[:100_000].split("\n")[:SAMPLE] if line.strip()]
    for delimiter in "\t;|, " if sample and len(head) < 100_000 else "":
        names = _cells(head, delimiter)
        if any(map(_DATUM.fullmatch, names)) and not head.startswith('"'):
            break
        for join in (False, True)[: 1 + (delimiter == " ")]:
            lines = [_DATE_AND_TIME.sub(r'"\1"', line) for line in sample] if join else sample
            extra = _usual([len(_cells(line, delimiter)) for line in lines]) - len(names)
            if extra == 1 and _has_row_names(head, lines, delimiter):
                if not head.startswith('"'):
                    log.warning("%s: took the first cell of each row as its number", path)
                head = f'""{delimiter}{head}'
            elif extra == 0 and not join and len(names) > 1:
                return text
            elif extra or not join or lines == sample:
                continue
            body = _DATE_AND_TIME.sub(r'"\1"', body) if join else body
            return f"{text[:start]}{head}\n{body}"
    return text


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return words(line)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _has_row_names(head: str, lines: list[str], delimiter: str) -> bool:
    """`write.table` gives them no name. Other rows with a cell too many must not pass for those."""
    firsts = [_cells(line, delimiter)[0] for line in lines]
    if len(set(firsts)) < len(firsts) or all(line.endswith(delimiter) for line in lines):
        return False
    if head.startswith('"') and all(re.match(f'"[^"]*"[{delimiter}]', line) for line in lines):
        return all(map(str.isdecimal, firsts)) or not _CLOCK.search(_cells(head, delimiter)[0])
    return delimiter != "," and firsts == [str(number + 1) for number in range(len(firsts))]


def _usual(widths: list[int]) -> int:
    """The commonest, and of those the widest."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _has_data(cells: list[str]) -> bool:
    return any(map(_DATUM.fullmatch, cells))


def _starts_with_data(cells: list[str]) -> bool:
    first = next(filter(None, cells))
    if len(cells) == 1:  # a value, even if it is mistyped; but not "2024 survey"
        return bool(re.fullmatch(r"[-+\u2212.,]*\d\S*", first)) or _has_data(cells)
    if cells == ["", *map(str, range(len(cells) - 1))]:
        return False  # the header that pandas gives to columns without names
    return _has_data([first]) or (bool(_SPOILT.fullmatch(first)) and _has_data(cells))


def _is_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= sum(map(bool, cells))


def _by_name(table: Table, wanted: str, path: str) -> tuple[int, int]:
    """The indexes of the header and of the first row of readings."""
    rows = table.rows
    if (at := table.header) is None:
        found = _by_shape(rows)[0]
        line, cells = rows[found or 0]
        message = unknown("column", wanted, filter(None, cells))
        if found is None and _has_data(cells):
            message = f"has no header with {quote(wanted)}; give the column's number, from 1"
        elif matching(cells, wanted):
            message = "the rows do not line up with this header; give the column's number, from 1"
        raise refusal(path, message, line)
    for later in range(at + 1, len(rows)):
        line, cells = rows[later]
        if _has_data(cells) or cells == rows[at][1] or not matching(cells, wanted):
            continue
        if any(_starts_with_data(between) for _, between in rows[at + 1 : later]):
            raise refusal(path, "another header begins here; give each table its own file", line)
        if later > SAMPLE or len(cells) < len(rows[at][1]):
            break
        at = later  # the name was among the logger's settings
    if len(found_at := matching(rows[at][1], wanted)) > 1:
        names = listing((quote(rows[at][1][each]) for each in found_at), "and")
        message = f"two columns are called {names}; give its number, from 1"
        raise refusal(path, message, rows[at][0])
    below = [cells for _, cells in rows[at + 1 : at + 2 + _MOST_UNIT_ROWS]]
    # Where readings begin with a number or a time, a row that does not is none, whatever it holds.
    is_timed = all(_starts_with_data(cells) for _, cells in rows[at + 1 :][:SAMPLE][-2:])
    tests = (
        (_starts_with_data, _is_reading) if is_timed and len(rows[at][1]) > 1 else (_is_reading,)
    )
    starts = (index for test in tests for index, cells in enumerate(below) if test(cells))
    return at, at + 1 + next(starts, 0)


def _is_reading(cells: list[str]) -> bool:
    return _has_data(cells) or _starts_with_data(cells) or {*map(str.lower, cells)} <= MISSING


def _by_shape(rows: list[Row]) -> tuple[int | None, int]:
    """As `_by_name`, where no name helps. There may be no header."""
    top = [cells for _, cells in rows[: 2 * SAMPLE]]
    data = [cells for cells in top if _has_data(cells) and not SUMMARY.fullmatch(cells[0])]
    if data and _starts_with_data(data[-1]):  # unlike a setting, such as "Serial number,1234"
        first = next(at for at, cells in enumerate(top) if _starts_with_data(cells))
    else:
        width = _usual([len(cells) for cells in data[len(data) // 2 :]])
        texts = (at + 1 for at, cells in enumerate(top[:-1]) if not _is_reading(cells))
        first = next((at for at in texts if _has_data(top[at]) and len(top[at - 1]) >= width), 0)
    while first and {*map(str.lower, top[first - 1])} <= MISSING:
        first -= 1
    if not first:
        return None, 0
    near = range(first - 1, max(first - 2 - _MOST_UNIT_ROWS, -1), -1)
    widest = max(len(top[at]) for at in near if at == first - 1 or not _has_data(top[at]))
    wide = [at for at in near if len(top[at]) == widest]
    return next((at for at in wide if not _is_units(top[at])), wide[-1]), first


def _is_header_of(header: list[str], rows: list[Row], table: Table) -> bool:
    """Whether some rows line up with it, as they do not with a title."""
    fitting = sum(len(cells) <= len(header) <= table.widths[line] for line, cells in rows)
    if table.delimiter == " " or len(header) == 1:
        return 2 * fitting >= len(rows)
    return fitting > 0


def _whole_rows(names: list[str], rows: list[Row], table: Table, path: str) -> list[Row]:
    """Those in which no cell can have slipped into another column."""
    width, widths = len(names), table.widths
    full = [row for row in rows if len(row[1]) <= width <= widths[row[0]]]
    written, filled = _usual([widths[line] for line, _ in full]), _usual([len(c) for _, c in full])
    # Some writers end a row early if it has no remark. Its last number then shows that it is whole.
    numbers = (at for _, row in full[:1000] for at, cell in enumerate(row) if _has_data([cell]))
    needed = max(numbers, default=width - 1) + 1
    if not full:
        needed = max((at + 1 for at, n in enumerate(names) if not _REMARKS.search(n)), default=1)
    elif 2 * sum(len(cells) > needed for _, cells in rows) >= len(rows):
        needed = needed if all(map(_REMARKS.search, names[needed:])) else width
    whole, short, long = list[Row](), list[Row](), list[Row]()
    for row in rows:
        line, cells = row
        if len(cells) > width or (full and widths[line] > written and len(cells) > filled):
            long.append(row)
        elif (full and widths[line] >= written) or len(cells) == width:
            whole.append(row)
        else:
            (whole if _has_data(cells[needed - 1 : needed]) else short).append(row)
    if 10 * len(long) > len(rows) and not any(names):  # these may be the whole ones
        message = f"has {widths[long[0][0]]} cells, but most rows have {width}; add a header"
        raise refusal(path, message, long[0][0])
    if len(long) > len(whole):
        raise refusal(path, too_wide([""] * widths[long[0][0]], width), long[0][0])
    if short and not whole:
        line, cells = short[0]
        message = f"has {counted(len(cells), 'cell')} under {width} names"
        raise refusal(path, f"{message}; correct the header, or give the column's number", line)
    for odd, what in ((short, "few"), (long, "many")):
        if odd:
            message = "%s:%d: skipped %s with too %s cells for the %s"
            count, columns = counted(len(odd), "row"), counted(width, "column")
            log.warning(message, path, odd[0][0], count, what, columns)
    return whole
