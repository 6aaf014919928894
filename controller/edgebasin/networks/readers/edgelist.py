"""Edge lists: CSV as spreadsheets save it, or columns apart by spaces."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.limits import MAX_LINKS
from edgebasin.parsing.messages import listing, quote
from edgebasin.parsing.numbers import parse_number
from edgebasin.parsing.text import trim

Row = tuple[int, list[str]]  # line, cells

_SAMPLE = 50  # rows that decide the delimiter and hold the header
_ENDS = [
    ("source", "target"), ("source", "destination"), ("source", "dest"), ("from", "to"),
    ("src", "dst"), ("src", "dest"), ("node1", "node2"), ("nodea", "nodeb"), ("end1", "end2"),
    ("origin", "destination"), ("start", "end"), ("fromnode", "tonode"), ("head", "tail"),
    ("sourcenode", "targetnode"), ("fromnodeid", "tonodeid"),
]  # fmt: skip
_VALUES = {
    "price": "price", "cost": "cost", "weight": "weight",
    "delay": "delay", "delayms": "delay", "latency": "delay", "latencyms": "delay",
    "bandwidth": "bandwidth", "bandwidthmbits": "bandwidth", "bandwidthmbps": "bandwidth",
}  # fmt: skip
_ADD_HEADER = "add a first line such as 'source,target,price'"
_NETWORKX_ROW = re.compile(r"(\S+)\s+(\S+)\s+\{(.*)\}")


def read_edge_list(text: str, path: str | Path) -> NetworkBuilder:
    """Read one link a row, working out the delimiter and whether there is a header."""
    builder = NetworkBuilder(path, "CSV edge list")
    try:
        delimiter = _delimiter(text)
        rows = list(itertools.islice(_rows(text, delimiter), MAX_LINKS + _SAMPLE))
    except csv.Error as error:
        raise refusal(path, f"not valid CSV: {error}") from None
    if delimiter == " ":
        builder.origin = "edge list"
    columns, width, rows = _layout(rows, builder)
    rows = [(line, cells) for line, cells in rows if _named_columns(cells) != columns]
    if len(rows) > MAX_LINKS:
        raise refusal(path, f"has more than the limit of {MAX_LINKS:,} links")
    values = {key: index for key, index in columns.items() if key not in ("source", "target")}
    marks = {key: _decimal_mark(rows, index) for key, index in values.items()}
    for line, cells in rows:
        if len(cells) > width:
            hint = "; put names and numbers that hold the delimiter in quotes"
            builder.add_problem(
                f"has {len(cells)} cells, but there are {width} columns{hint}", line
            )
            continue
        cells = cells + [""] * (width - len(cells))
        numbers = {}
        for key, index in values.items():
            try:
                if cells[index]:
                    numbers[key] = parse_number(cells[index].strip("$€£¥ "), marks[key])
            except ValueError as error:
                builder.add_problem(str(error), line, key)
        builder.add_link(cells[columns["source"]], cells[columns["target"]], numbers, line)
    return builder


def _delimiter(text: str) -> str:
    if declared := re.match(r'\s*"?sep=(.)', text, re.IGNORECASE):
        return declared[1]

    def fit(delimiter: str) -> tuple[bool, int]:
        rows = [cells for _, cells in itertools.islice(_rows(text[:50_000], delimiter), _SAMPLE)]
        split = [cells for cells in rows if sum(map(bool, cells)) > 1]
        if delimiter == "," and all(re.fullmatch(r"\S+\s+\S+\s+\d+", row[0]) for row in split):
            split = []  # those commas are decimal ones
        # A title has spaces in any file, so they must split clearly more rows to win.
        score = len(split) // 2 if delimiter == " " else len(split)
        return any(map(_named_columns, rows)), score or -(not split)

    return max("\t;|, ", key=fit)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    for line, cells in _split(text, delimiter):
        cells = [trim(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and re.match(r"#(?!\d)|%|//|sep=", cells[0]):
            header = [cells[0].lstrip("#%/ "), *cells[1:]]
            header = header[1:] if delimiter == " " and not header[0] else header
            cells = header if _named_columns(header) else []
        if cells:
            yield line, cells


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter != " ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
        return
    for line, row in enumerate(io.StringIO(text), 1):
        if written := _NETWORKX_ROW.fullmatch(row.strip()):
            price = re.search(r"'(?:price|cost|weight)': ([^,]+)", written[3])
            yield line, [written[1], written[2], price[1] if price else ""]
        else:
            yield line, [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', row)]


def _named_columns(cells: list[str]) -> dict[str, int] | None:
    """Where each column is, if these cells are a header."""
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    for source, target in _ENDS:
        if source in names and target in names:
            columns = {"source": names.index(source), "target": names.index(target)}
            for index, name in enumerate(names):
                priced = re.match(r"(?:link\W?)?(price|cost|weight)(?![a-z])", cells[index].lower())
                if key := _VALUES.get(priced[1] if priced else name):
                    columns.setdefault(key, index)
            return columns
    return None


def _layout(rows: list[Row], builder: NetworkBuilder) -> tuple[dict[str, int], int, list[Row]]:
    """Each column's index, the number of columns, and the rows that hold links."""
    for index, (line, cells) in enumerate(rows[:_SAMPLE]):
        if columns := _named_columns(cells):
            _note_skipped(rows[:index], builder)
            used = {cells[column].lower() for column in columns.values()}
            others = [cell for at, cell in enumerate(cells) if cell and at not in columns.values()]
            if twice := [cell for cell in others if cell.lower() in used]:
                builder.add_problem(f"two columns are called {quote(twice[0])}", line)
            if others:
                builder.notes.append(f"ignored the column {listing(map(quote, others), 'and')}")
            return columns, len(cells), rows[index + 1 :]
    titles = list(itertools.takewhile(lambda row: sum(map(bool, row[1])) < 2, rows))
    rows = rows[len(titles) :]
    indent = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    width = max((len(cells) - indent for _, cells in rows[:_SAMPLE]), default=0)
    if width not in (2, 3):
        raise refusal(
            builder.path,
            "is not GraphML, GML, GT-ITM, SNDlib, BRITE, node-link JSON or a list of two or three"
            f" columns; if it is an edge list, {_ADD_HEADER}",
        )
    _note_skipped(titles, builder)
    if _is_strange_header(rows, indent):
        shown = quote(", ".join(rows[0][1][indent:]))
        message = f"{shown} looks like a header, with unknown names; call the columns"
        hint = "source, target and price, or if it is a link, add that header above it"
        raise refusal(builder.path, f"{message} {hint}", rows[0][0])
    names = ("source", "target", "price")[:width]
    if width == 3:
        builder.notes.append("took the third column as the price")
    return {name: indent + index for index, name in enumerate(names)}, indent + width, rows


def _is_strange_header(rows: list[Row], indent: int) -> bool:
    first = rows[0][1][indent:]
    if len(first) > 2:
        return not any(character.isdigit() for character in first[2])
    later = {cell for _, cells in rows[1:] for cell in cells}
    return len(rows) > 2 and later.isdisjoint(first) and not "".join(first).isdecimal()


def _note_skipped(rows: list[Row], builder: NetworkBuilder) -> None:
    if rows:
        title = quote(" ".join(filter(None, rows[0][1])))
        builder.notes.append(f"skipped the title {title}, up to line {rows[-1][0]}")


def _decimal_mark(rows: list[Row], column: int) -> str | None:
    """The mark that the column's unmistakable numbers use, which settles ones like `1,250`."""
    pattern = re.compile(r"(?<![\d.,])0([.,])\d+|([.,])(?:\d{1,2}|\d{4,})(?![\d.,])")
    found = (pattern.search(cells[column]) for _, cells in rows if column < len(cells))
    marks = {match[1] or match[2] for match in found if match}
    return marks.pop() if len(marks) == 1 else None
