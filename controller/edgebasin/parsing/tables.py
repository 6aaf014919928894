"""Rows of cells: CSV as spreadsheets save it, or columns apart by spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from edgebasin.parsing.decoding import refusal
from edgebasin.support.text import trim

Row = tuple[int, list[str]]  # line, cells
HeaderTest = Callable[[list[str]], object]

SAMPLE = 50  # rows that decide the delimiter and hold the header
MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}  # in lower case
# How a spreadsheet's last rows begin.
SUMMARY = re.compile(r"(?i)(grand total|totals?|sum|average|avg|mean|(min|max)(imum)?):?")
# A spreadsheet's error, such as #REF!, is a cell and no comment.
COMMENT = re.compile(r"#(?!\d|N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)|%|//|sep=")
# Text in quotes, a tuple such as (0, 1), or a word with any unit after it, such as delay (ms).
_WORD = re.compile(
    r'"[^"]*"|\((?:[^()]|\([^()]{0,99}\)){0,99}\)(?!\S)|\S+(?: [(\[][^\d\s()\',]{1,9}[)\]](?!\S))?'
)
# Columns apart by spaces, with decimal commas or with commas inside both names.
_INNER_COMMAS = re.compile(r"[^\s,]+\s+[^\s,]+\s+\d+,\d+|(?:[^\s,]+,[^\s,]+\s+){2}[\d.]+")


class Table(NamedTuple):
    """The rows that hold anything, without comments. `header` is the index of the header row."""

    delimiter: str
    rows: list[Row]
    header: int | None
    widths: dict[int, int]  # by line: its cells, with the empty ones that `rows` drops from its end


def split_table(text: str, path: str | Path, is_header: HeaderTest, most: int) -> Table:
    """Up to `most` rows, by the delimiter that fits best. A header may be commented out."""
    try:
        delimiter = _delimiter(text, is_header)
        widths: dict[int, int] = {}
        rows = list(islice(_rows(text, delimiter, is_header, widths), most))
    except csv.Error as error:
        raise refusal(path, f"is not valid CSV: {error}") from None
    if 0 < len(rows) < most and _runs_to_the_end(rows[-1][1][-1], text):
        raise refusal(path, "opens a quote that is never closed", rows[-1][0])
    return Table(delimiter, rows, _find_header(rows, delimiter, is_header), widths)


def words(row: str) -> list[str]:
    """The cells of a row whose columns are apart by spaces."""
    return [word.strip('"') for word in _WORD.findall(row)]


def column(rows: Iterable[Row], index: int) -> list[str]:
    """Each row's cell at `index`, which is empty where the row is too short."""
    return [cells[index] if index < len(cells) else "" for _, cells in rows]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a column's unmistakable numbers use, which settles ones like `1,250`."""
    pattern = re.compile(r"(?<![\d.,])0([.,])\d+|([.,])(?:\d{1,2}|\d{4,})(?![\d.,])")
    marks = {match[1] or match[2] for match in map(pattern.search, cells) if match}
    return marks.pop() if len(marks) == 1 else None


def too_wide(cells: list[str], width: int) -> str:
    """The message for a row with more cells than the table has columns."""
    hint = "put names and numbers that hold the delimiter in quotes"
    return f"has {len(cells)} cells, but there are {width} columns; {hint}"


def _runs_to_the_end(cell: str, text: str) -> bool:
    """Whether it has swallowed the rows below it. A closing quote would come after it."""
    _, is_broken, last_line = cell.rpartition("\n")
    return bool(is_broken) and trim(text).replace('""', '"').endswith(f"\n{last_line}")


def _find_header(rows: list[Row], delimiter: str, is_header: HeaderTest) -> int | None:
    for index, (_, cells) in enumerate(rows[:SAMPLE]):
        if is_header(cells):
            widths = Counter(len(below) for _, below in rows[index + 1 : index + SAMPLE])
            # A sentence may hold a header's words, but no columns line up under it.
            if delimiter != " " or 2 * widths[len(cells)] >= widths.total() > 0:
                return index
    return None


def _delimiter(text: str, is_header: HeaderTest) -> str:
    if declared := re.match(r'\s*"?sep=(.)', text, re.IGNORECASE):
        return declared[1]

    def fit(delimiter: str) -> tuple[bool, int]:
        rows = list(islice(_rows(text[:100_000], delimiter, is_header, {}), SAMPLE))
        header = _find_header(rows, delimiter, is_header)
        if header is not None:
            width = len(rows[header][1])
            return True, sum(len(cells) <= width for _, cells in rows) + SAMPLE * (width > 1)
        split = [cells for _, cells in rows if sum(map(bool, cells)) > 1]
        if delimiter == "," and all(_INNER_COMMAS.fullmatch(",".join(row)) for row in split):
            split = []
        # A title has spaces in any file, so they must split clearly more rows to win.
        score = len(split) // 2 if delimiter == " " else len(split)
        return False, score or -(not split)

    return max("\t;|, ", key=fit)


def _rows(
    text: str, delimiter: str, is_header: HeaderTest, widths: dict[int, int]
) -> Iterator[Row]:
    commented: Row | None = None
    for line, cells in _split(text, delimiter):
        cells, widths[line] = [trim(cell) for cell in cells], len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells and COMMENT.match(cells[0]):
            names = [cells[0].lstrip("#%/ "), *cells[1:]]
            names = names[1:] if delimiter == " " and not names[0] else names
            commented = (line, names) if is_header(names) else commented
        elif cells:
            if commented and (delimiter != " " or len(commented[1]) == len(cells)):
                yield commented
            commented = None
            yield line, cells


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for line, row in enumerate(io.StringIO(text), 1):
            yield line, words(row.partition(" # ")[0] if row[0] != "#" else row)
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1
