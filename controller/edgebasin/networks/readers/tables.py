"""Finding out what a table is: links or sites by its header, and otherwise by its rows."""

import re
from collections import Counter
from itertools import takewhile

from edgebasin.networks.read_options import CSV_EDGE_LIST, EDGE_LIST, option
from edgebasin.networks.readers import foreign, headerless
from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.networks.readers.edgelist import add_links, end_columns, plain
from edgebasin.networks.readers.networkx_text import read_adjacency_list
from edgebasin.networks.readers.site_table import add_sites, coordinate_columns, guess_coordinates
from edgebasin.parsing.limits import MAX_LINKS, MAX_NODES
from edgebasin.parsing.tables import SAMPLE, Row, Table, column, split_table
from edgebasin.support.messages import listing, quote

_IF_LINKS = f"if each row is a link, give {option('format', 'edgelist')}"
_NO_FORMAT = "is in no network format that Edgebasin knows"


def read_table(text: str, builder: NetworkBuilder) -> None:
    """Read a table of links or of sites, or refuse it with what it appears to be."""
    options = builder.options

    def ends(cells: list[str]) -> tuple[int, int] | None:
        return None if options.format == "sites" else end_columns(cells, options)

    def axes(cells: list[str]) -> tuple[int, int] | None:
        return coordinate_columns(cells, options) if options.format in (None, "sites") else None

    most = MAX_LINKS + MAX_NODES + SAMPLE
    table = split_table(text, builder.path, lambda cells: ends(cells) or axes(cells), most)
    if table.header is not None and not (ends(table.rows[table.header][1]) or options.neighbours):
        x, _ = axes(table.rows[table.header][1]) or (0, 0)
        below = column(table.rows[table.header + 1 :][:SAMPLE], x)
        if not any(re.match(r"[-+\u2212.]?\d", cell) for cell in below):  # nodes called x and y
            table = split_table(text, builder.path, ends, most)
    if len(table.rows) == most:
        raise builder.refusal(f"has more rows than the limit of {MAX_LINKS:,} links allows")
    if table.header is None:
        _read_without_header(text, table, builder)
        return
    line, header = table.rows[table.header]
    rows = [row for row in table.rows[table.header + 1 :] if row[1] != header]
    _skip_title(table.rows[: table.header], builder)
    uses, keys = Counter(map(str.lower, header)), ends(header) or axes(header) or ()
    pickers = builder.node_attributes, builder.link_attributes
    for index, name in enumerate(header):
        if uses[name.lower()] > 1 and (index in keys or any(p.is_number(name) for p in pickers)):
            raise builder.refusal(f"two columns are called {quote(name)}; rename one", line)
    if pair := ends(header):
        is_vague = plain(header[pair[0]]) in ("start", "head")  # of intervals and much else too
        is_told = options.format or options.mapped("source")
        if not is_told and (doubt := headerless.doubt(rows, pair, is_named=not is_vague)):
            raise builder.refusal(
                f"appears to be a table of other data: {doubt}; {_IF_LINKS}", line
            )
        builder.origin = _edge_list(table)
        add_links(header, pair, rows, builder)
    elif pair := axes(header):
        add_sites(header, pair, rows, builder)


def _edge_list(table: Table) -> str:
    return EDGE_LIST if table.delimiter == " " else CSV_EDGE_LIST


def _skip_title(rows: list[Row], builder: NetworkBuilder) -> None:
    if not rows:
        return
    widths = Counter(len(cells) for _, cells in rows if sum(map(bool, cells)) > 1)
    if max(widths.values(), default=0) > 3 and not builder.options.format:
        raise builder.refusal(
            f"appears to hold two tables, up to line {rows[-1][0]} and after it; to read only the"
            f" links in the second, give {option('format', 'edgelist')}",
            rows[0][0],
        )
    title = quote(" ".join(filter(None, rows[0][1])))
    builder.notes.append(f"skipped the title {title}, up to line {rows[-1][0]}")


def _read_without_header(text: str, table: Table, builder: NetworkBuilder) -> None:
    rows, format = table.rows, builder.options.format
    if not rows:
        raise builder.refusal("holds only comments")
    indent = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    rows = [(line, cells[indent:]) for line, cells in rows]
    if len(rows[0][1]) == 1 and re.fullmatch(r"[\d\s]+", rows[0][1][0]):
        rows[0] = rows[0][0], rows[0][1][0].split()  # counts apart by spaces, above any delimiter
    if not format:
        if kind := headerless.other_format(text, rows):
            otherwise = f"; or, {_IF_LINKS}" * (kind in ("matrix", "tgf") and len(rows) < 9)
            raise foreign.known_table(kind, builder.path, rows[0][0], otherwise)
        if table.delimiter == " " and _is_adjacency_list(rows, builder):
            builder.notes.append("took each row as a node and its neighbours")
            read_adjacency_list(text, builder)
            return
    counts, rows = _take_counts(rows, builder)
    titles = list(takewhile(lambda row: sum(map(bool, row[1])) < 2, rows))
    if not (rows := rows[len(titles) :]) or (len(titles) > len(rows) + 2 and not format):
        message = "its lines are not in columns, so it appears to be plain text or a plain list"
        raise builder.refusal(f"{_NO_FORMAT}: {message}", titles[0][0] if titles else None)
    _skip_title(titles, builder)
    width = max(len(cells) for _, cells in rows[:SAMPLE])
    header = [f"column{number}" for number in range(1, width + 1)]
    _refuse_unknown_header(rows, table.delimiter, builder)
    mapped = end_columns(header, builder.options)
    doubt = None if format or mapped else headerless.doubt_of_rows(rows, bool(counts))
    first = headerless.coordinates(rows)
    if format == "sites" or (doubt and (first is not None or builder.options.neighbours)):
        axes = coordinate_columns(header, builder.options)
        first = min(width - 2, 1) if first is None else first
        add_sites(header, axes or guess_coordinates(rows, first, builder), rows, builder)
        return
    if doubt:
        advice = "a list of links has two nodes and perhaps a price in each row"
        raise builder.refusal(f"{_NO_FORMAT}: {doubt}; {advice}; {_IF_LINKS}", rows[0][0])
    builder.origin = _edge_list(table)
    if width == 3 and not mapped:
        builder.link_attributes.assume("price", "column3")
    if not (format or mapped):
        builder.notes.append("has no header, so took the first two columns as the ends of links")
    add_links(header, mapped or (0, 1), rows, builder)
    if counts:
        _apply_counts(counts, rows, builder)


def _is_adjacency_list(rows: list[Row], builder: NetworkBuilder) -> bool:
    verdict = headerless.adjacency(rows)
    if verdict == "perhaps":
        raise builder.refusal(
            f"could be an adjacency list, {option('format', 'adjlist')}, or an edge list,"
            f" {option('format', 'edgelist')}; say which",
            rows[0][0],
        )
    return verdict == "yes"


def _take_counts(rows: list[Row], builder: NetworkBuilder) -> tuple[list[int], list[Row]]:
    """The numbers of nodes and links that stand above the links, if they do, and the other rows."""
    format, line = builder.options.format, rows[0][0]
    counts, rest, verdict = headerless.counts(rows)
    if format == "counted-edgelist" and not counts:
        raise builder.refusal("expected the numbers of nodes and links in the first line", line)
    if format == "counted-edgelist" or (verdict == "yes" and (not format or len(rows[0][1]) == 1)):
        builder.notes.append(f"took line {line} as a count, not as a link")
        return counts, rest
    if verdict == "perhaps" and not format:
        raise builder.refusal(
            f"is an edge list whose first line, {quote(' '.join(rows[0][1]))}, could be the"
            f" numbers of nodes and links, {option('format', 'counted-edgelist')}, or a link,"
            f" {option('format', 'edgelist')}; say which",
            line,
        )
    return [], rows


def _apply_counts(counts: list[int], rows: list[Row], builder: NetworkBuilder) -> None:
    names = {*column(rows, 0), *column(rows, 1)}
    start = 0 if "0" in names else 1
    if all(headerless.whole(name) in range(start, start + counts[0]) for name in names):
        builder.add_unlisted_nodes(range(start, start + counts[0]))
    elif len(names) != counts[0]:
        builder.notes.append(f"the header says {counts[0]} nodes, but the file lists {len(names)}")
    if len(counts) == 2:
        builder.expect("links", counts[1])


def _refuse_unknown_header(rows: list[Row], delimiter: str, builder: NetworkBuilder) -> None:
    (line, first), options = rows[0], builder.options
    if not headerless.has_header(rows, is_strict=bool(options.format)):
        return
    if delimiter == " " and len({len(cells) for _, cells in rows[:SAMPLE]}) > 2:
        return  # prose
    columns = listing(map(quote, filter(None, first)), "and") if any(first) else "unnamed"
    wanted = [options.mapped(key) for key in ("source", "target", "x", "y")]
    if absent := [name for name in wanted if name and plain(name) not in map(plain, first)]:
        raise builder.refusal(f"has no column {quote(absent[0])}, only {columns}", line)
    mapping = "with 'attributes' (--attribute source=NAME --attribute target=NAME)"
    if headerless.doubt(rows[1:], (0, 1)):
        message = f"appears to be a table of other data: its columns, {columns}, name neither the"
        advice = f"if two of them are the ends of links, map them {mapping}"
        raise builder.refusal(f"{message} ends of links nor coordinates; {advice}", line)
    raise builder.refusal(
        f"{columns} looks like a header, with unknown names; if two columns are the ends of links,"
        f" call them source and target or map them {mapping}; or, {_IF_LINKS}",
        line,
    )
