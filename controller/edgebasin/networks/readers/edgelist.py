"""A table in which each row is a link."""

import re
from collections.abc import Iterator

from edgebasin.networks.read_options import ReadOptions
from edgebasin.networks.readers.attributes import AttributePicker
from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.parsing.limits import MAX_LINKS
from edgebasin.parsing.numbers import parse_number
from edgebasin.parsing.tables import Row, column, decimal_mark, too_wide

ENDS = (
    ("source", "target"), ("source", "destination"), ("source", "dest"), ("from", "to"),
    ("src", "dst"), ("src", "dest"), ("node1", "node2"), ("nodea", "nodeb"), ("end1", "end2"),
    ("origin", "destination"), ("start", "end"), ("fromnode", "tonode"), ("head", "tail"),
    ("sourcenode", "targetnode"), ("fromnodeid", "tonodeid"), ("sourceid", "targetid"),
    ("fromid", "toid"), ("srcid", "dstid"), ("startnode", "endnode"), ("srcnode", "dstnode"),
)  # fmt: skip
_SPELLINGS = {
    "delay": ("delay", "delayms", "latency", "latencyms"),
    "bandwidth": ("bandwidth", "bandwidthmbits", "bandwidthmbps"),
}


def plain(name: str) -> str:
    """A column's name with only its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name.lower())


def end_columns(header: list[str], options: ReadOptions) -> tuple[int, int] | None:
    """Where a link's two ends are, if these cells are the header of an edge list."""
    names = list(map(plain, header))
    source, target = (plain(options.mapped(end) or "") for end in ("source", "target"))
    for usual_source, usual_target in ENDS:
        a, b = source or usual_source, target or usual_target
        if a in names and b in names:
            return names.index(a), names.index(b)
    return None


def add_links(
    header: list[str], ends: tuple[int, int], rows: list[Row], builder: NetworkBuilder
) -> None:
    """Add each row as a link, whose attributes are the columns other than its ends."""
    if len(rows) > MAX_LINKS:
        raise builder.refusal(f"has more than the limit of {MAX_LINKS:,} links")
    picker = builder.link_attributes
    for key, spellings in _SPELLINGS.items():
        picker.assume(key, *(name for name in header if plain(name) in spellings))
    if prices := [
        name
        for word in ("price", "cost", "weight")
        for name in header
        if re.match(rf"(link\W?)?{word}(?![a-z])", name, re.IGNORECASE)
    ]:
        picker.assume("price", *prices)
    for line, cells, attributes in records(header, ends, rows, picker, builder):
        builder.add_link(cells[ends[0]], cells[ends[1]], attributes, line)


def records(
    header: list[str],
    skipped: tuple[int, ...],
    rows: list[Row],
    picker: AttributePicker,
    builder: NetworkBuilder,
) -> Iterator[tuple[int, list[str], dict[str, object]]]:
    """Each row's line, cells and attributes. Numbers are read by their column's decimal mark."""
    named = {index: name for index, name in enumerate(header) if name and index not in skipped}
    marks = {i: decimal_mark(column(rows, i)) for i in named if picker.is_number(named[i])}
    if picker is builder.node_attributes:  # the coordinates settle a capacity such as 4.000
        usual = decimal_mark(cell for index in marks for cell in column(rows, index))
        marks = {index: mark or usual for index, mark in marks.items()}
    for line, cells in rows:
        if len(cells) > len(header):
            builder.add_problem(too_wide(cells, len(header)), line)
            continue
        cells = cells + [""] * (len(header) - len(cells))
        attributes: dict[str, object] = {name: cells[index] for index, name in named.items()}
        for index, mark in marks.items():
            # A cell that ends in a unit is left to the picker.
            if (cell := cells[index].strip("$€£¥ ")) and not re.fullmatch(r"\d.*[a-z]", cell, re.I):
                try:
                    attributes[named[index]] = parse_number(cell, mark)
                except ValueError as error:
                    attributes[named[index]] = 1  # any sound value, for one message about it
                    builder.add_problem(str(error), line, named[index])
        yield line, cells, attributes
