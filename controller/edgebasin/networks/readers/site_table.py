"""A table in which each row is a site with coordinates, such as a base station."""

import re

from edgebasin.networks.read_options import COORDINATES, SITES, UNIT_SPELLINGS, ReadOptions, option
from edgebasin.networks.readers.attributes import AXES
from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.networks.readers.edgelist import plain, records
from edgebasin.parsing.numbers import parse_number
from edgebasin.parsing.tables import MISSING, SUMMARY, Row, column, decimal_mark
from edgebasin.support.messages import counted, quote, some, unknown


def coordinate_columns(header: list[str], options: ReadOptions) -> tuple[int, int] | None:
    """Where x and y are, if these cells are the header of a table of sites."""
    names = list(map(plain, header))
    if (x := plain(options.mapped("x") or "")) and (y := plain(options.mapped("y") or "")):
        return (names.index(x), names.index(y)) if x in names and y in names else None
    parts = [re.findall(r"[a-z]+", name.lower()) for name in header]
    for x, y in AXES:
        if x in names and y in names:
            return names.index(x), names.index(y)
        # Such as site_lat or Latitude (deg), if there is only one of each.
        xs, ys = ([i for i, part in enumerate(parts) if axis in part[:2]] for axis in (x, y))
        if len(xs) == len(ys) == 1 and xs != ys:
            return xs[0], ys[0]
    return None


def guess_coordinates(rows: list[Row], first: int, builder: NetworkBuilder) -> tuple[int, int]:
    """Which of the columns `first` and the next is x, with no header to say. It is noted."""
    try:
        a, b = (
            max(abs(parse_number(c or "0", ".")) for c in column(rows, first + i)) for i in (0, 1)
        )
    except ValueError:
        a = b = 0  # reading the rows will say where
    on_earth = min(a, b) <= 90 and max(a, b) <= 180
    on_earth = on_earth and builder.coordinates in (None, "degrees")
    order = "x and y" if not on_earth else "longitude and latitude"
    if is_swapped := on_earth and a <= 90:
        order = "latitude and longitude"
    builder.notes.append(f"has no header, so took columns {first + 1} and {first + 2} as {order}")
    return (first + 1, first) if is_swapped else (first, first + 1)


def add_sites(
    header: list[str], axes: tuple[int, int], rows: list[Row], builder: NetworkBuilder
) -> None:
    """Add each row as a node. Without `neighbours` there would be no network, so that is needed."""
    units = [header[i] for i in axes]
    if len(rows) > 1 and not re.search(r"\d", "".join(rows[0][1])) and all(_at(rows[0], axes)):
        builder.notes.append(f"took line {rows[0][0]} as units, and not as a site")
        units, rows = _at(rows[0], axes), rows[1:]
    while len(rows) > 1 and SUMMARY.fullmatch(rows[-1][1][0]):
        builder.notes.append(f"left out the row {quote(rows[-1][1][0])}")
        rows = rows[:-1]
    if not builder.options.neighbours:
        _check_coordinates(header, axes, rows, builder)
        raise builder.refusal(
            f"appears to be a table of {counted(len(rows), 'site')} with coordinates, and lists no"
            f" links; to link each site to its nearest, give {option('neighbours', 3)}",
            rows[0][0] if rows else None,
        )
    builder.origin = SITES
    builder.names_by_id = True  # a site's label is often a whole address
    picker = builder.node_attributes
    picker.assume("x", header[axes[0]])
    picker.assume("y", header[axes[1]])
    if unplaced := [f"line {row[0]}" for row in rows if not all(_at(row, axes))]:
        builder.notes.append(f"left out {some(unplaced, 'row')} without coordinates")
        rows = [row for row in rows if all(_at(row, axes))]
    x_unit, y_unit = (re.split(r"[\W_]+", text.lower().rstrip(")]"))[-1] for text in units)
    if x_unit == y_unit and not (builder.coordinates or builder.options.mapped("x")):
        builder.coordinates = UNIT_SPELLINGS.get(x_unit, x_unit if x_unit in COORDINATES else None)
    is_flat = builder.coordinates not in (None, "degrees")
    if "lat" in header[axes[1]].lower() and not (is_flat or builder.options.mapped("y")):
        _check_latitudes(rows, axes[1], builder)
    ids = _id_column(header, axes, rows, builder)
    found = records(header, () if ids is None else (ids,), rows, picker, builder)
    for number, (line, cells, attributes) in enumerate(found, 1):
        builder.add_node(number if ids is None else cells[ids], attributes, line)


def _at(row: Row, axes: tuple[int, int]) -> list[str]:
    """Its coordinates. One that is missing is empty."""
    cells = (column([row], index)[0] for index in axes)
    return ["" if cell.lower() in MISSING else cell for cell in cells]


def _check_coordinates(
    header: list[str], axes: tuple[int, int], rows: list[Row], builder: NetworkBuilder
) -> None:
    """Before the table is called one of sites with no links."""
    for (line, cells), x in zip(rows, column(rows, axes[0]), strict=True):
        if x.lower() not in MISSING and not re.fullmatch(r"[-+\u2212]?[\d.,]+([eE][-+]?\d+)?", x):
            raise builder.refusal(
                f"appears to be a table with coordinates, but {quote(' '.join(cells))} has no"
                f" number under {quote(header[axes[0]])}; a file holds sites or links, not both",
                line,
            )


def _check_latitudes(rows: list[Row], index: int, builder: NetworkBuilder) -> None:
    """One that is out of range would turn all coordinates into kilometres."""
    cells = column(rows, index)
    mark = decimal_mark(cells)
    for (line, _), cell in zip(rows, cells, strict=True):
        try:
            if abs(parse_number(cell, mark)) > 90:
                message = f"{quote(cell)} is no latitude; are the two columns the other way round?"
                raise builder.refusal(message, line)
        except ValueError:
            continue  # reading the row will say so


def _id_column(
    header: list[str], axes: tuple[int, int], rows: list[Row], builder: NetworkBuilder
) -> int | None:
    """The mapped column, or else one that is called an id or comes first, and tells rows apart."""
    names = list(map(plain, header))
    if mapped := builder.options.mapped("id"):
        if plain(mapped) not in names:
            raise builder.refusal(f"cannot map id: {unknown('column', mapped, header)}")
        return names.index(plain(mapped))
    called = [i for i, name in enumerate(header) if re.search(r"(?i:(\b|_)id)$|[a-z]I[dD]$", name)]
    labels = [i for i, name in enumerate(names) if name in ("name", "label")]
    first = next(index for index, name in enumerate(header) if name)
    distinct = len({tuple(cells) for _, cells in rows})
    for index in (*called, *labels, first):
        is_free = index not in axes and not builder.node_attributes.is_number(header[index])
        if is_free and len(set(column(rows, index)) - {""}) == distinct:
            return index
    builder.notes.append("numbered the sites from 1, since no column tells them apart")
    return None
