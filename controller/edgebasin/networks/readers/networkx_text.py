"""The plain text that NetworkX writes: edge lists with dictionaries, adjacency lists and graph6.

NetworkX reads them, except for the dictionaries: it fails on, or silently drops, the NumPy numbers
that it writes there itself.
"""

import ast
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from edgebasin.networks.read_options import option
from edgebasin.networks.readers.builder import NetworkBuilder, Reader
from edgebasin.networks.readers.headerless import is_time
from edgebasin.networks.readers.text_formats import numbered_rows
from edgebasin.parsing.limits import MAX_GRAPH6, MAX_LINKS, MAX_NODES, MAX_TEXT
from edgebasin.parsing.tables import COMMENT, SAMPLE, words
from edgebasin.support.messages import quote

_BANNER = re.compile(r"\A\s*#.*\n# GMT .*\n#.*")  # above both kinds of adjacency list
_SPACES = "if names hold spaces, which this format cannot carry, use write_graphml"
_AS_IS = {"comments": "\0", "delimiter": "\n"}  # for rows that are split already


def recognise(sample: str) -> Reader | None:
    """The reader for text that begins like this, or None if NetworkX did not write it."""
    rows = [row for _, row in _rows(sample)]
    with_data = [row for row in rows if re.search(r"[\s,;|]\{(\}$|')", row)]
    has_banner = bool(_BANNER.match(sample))
    if with_data and "{" not in rows[0] and re.search(r"\s\d+$", rows[0]):
        first = _split(with_data[0])[0]
        return read_multiline_adjacency_list if has_banner or len(first) == 1 else read_edge_list
    if 2 * len(with_data[:SAMPLE]) > len(rows[:SAMPLE]) or (with_data and with_data[0] == rows[0]):
        return None if any(map(is_time, _split(with_data[0])[0])) else read_edge_list
    if has_banner and all(re.search(r"\s0$", row) for row in rows):
        return read_multiline_adjacency_list  # of a graph with no edges
    return read_adjacency_list if has_banner else None


def read_edge_list(text: str, builder: NetworkBuilder) -> None:
    """Read rows such as `a b {'weight': 2}`."""
    builder.origin = "NetworkX edge list"
    for line, row in _rows(text):
        ends, data = _split(row)
        try:
            if len(ends) != 2:
                raise ValueError(f"expected two nodes and {{...}}, not {quote(row)}; {_SPACES}")
            builder.add_link(ends[0], ends[1], _dictionary(data), line)
        except ValueError as error:
            builder.add_problem(str(error), line)


def read_adjacency_list(text: str, builder: NetworkBuilder, is_complete: bool = True) -> None:
    """Read rows of a node and its neighbours. In a complete list, each node has just one row."""
    import networkx as nx

    builder.origin = "adjacency list"
    rows = [(line, words(row)) for line, row in _rows(text)]
    _check_size(sum(len(cells) for _, cells in rows), builder)
    firsts = {cells[0]: line for line, cells in rows}
    for line, cells in rows if is_complete else ():
        if firsts[cells[0]] != line or not firsts.keys() >= set(cells):
            message = f"not every node in {quote(' '.join(cells))} has just one row of its own"
            forced = f"to read the file as it is, give {option('format', 'adjlist')}"
            raise builder.refusal(f"{message}; {_SPACES}, or {forced}", line)
    lines = ("\n".join(cells) for _, cells in rows if any(cells))
    _add_graph(nx.parse_adjlist(lines, create_using=nx.MultiDiGraph, **_AS_IS), builder)


def read_multiline_adjacency_list(text: str, builder: NetworkBuilder) -> None:
    """Read a row with each node and its degree, and then a row for each of its links."""
    import networkx as nx

    builder.origin = "multiline adjacency list"
    rows, place = list(_rows(text)), (1, "")
    _check_size(len(rows), builder)

    def lines() -> Iterator[str]:
        nonlocal place
        for place in rows:
            names, data = _split(place[1])
            if data and len(names) != 1:
                raise ValueError
            yield "\n".join([*names, data] if data else names)

    try:
        graph = nx.parse_multiline_adjlist(
            lines(), create_using=nx.MultiDiGraph, edgetype=_dictionary, **_AS_IS
        )
    except (TypeError, ValueError):
        message = "expected a node and its degree, then so many rows of a neighbour and {...}"
        raise builder.refusal(f"{message}, not {quote(place[1])}; {_SPACES}", place[0]) from None
    _add_graph(graph, builder)


def read_graph6(text: str, builder: NetworkBuilder) -> None:
    """Read the first graph of a graph6 or sparse6 file."""
    import networkx as nx

    graphs = text.split()
    data = re.sub(r"\A>>\w+6<<", "", graphs[0]).encode()
    is_sparse = data.startswith(b":")
    builder.origin = "sparse6" if is_sparse else "graph6"
    if len(data) > MAX_GRAPH6:
        raise builder.refusal(f"is longer than the limit of {MAX_GRAPH6:,} characters", 1)
    builder.note_graphs(len(graphs))
    with suppress(nx.NetworkXError, IndexError, ValueError):
        if re.fullmatch(rb":?[?-~]+", data):
            size, _ = nx.readwrite.graph6.data_to_n([byte - 63 for byte in data[is_sparse:][:8]])
            if size > MAX_NODES:
                raise builder.refusal(f"has more than the limit of {MAX_NODES:,} nodes", 1)
            _add_graph(
                (nx.from_sparse6_bytes if is_sparse else nx.from_graph6_bytes)(data), builder
            )
            return
    raise builder.refusal("cannot be decoded; is the file cut short?", 1)


def _check_size(entries: int, builder: NetworkBuilder) -> None:
    if entries > MAX_NODES + MAX_LINKS:
        limits = f"{MAX_NODES:,} nodes and {MAX_LINKS:,} links"
        raise builder.refusal(f"has more than the limit of {limits}")


def _add_graph(graph: Any, builder: NetworkBuilder) -> None:
    for node in graph:
        builder.add_node(node, {})
    for a, b, attributes in graph.edges(data="weight", default={}):  # where `edgetype` puts them
        builder.add_link(a, b, attributes)


def _rows(text: str) -> Iterator[tuple[int, str]]:
    text = _BANNER.sub(lambda banner: "\n" * banner[0].count("\n"), text)
    return ((line, row) for line, row in numbered_rows(text) if not COMMENT.match(row))


def _split(row: str) -> tuple[list[str], str]:
    """The names in a row, and the dictionary after them if there is one."""
    head, brace, rest = row.partition("{")
    if brace and (delimiter := head[-1:]) and delimiter in ",;|\t":
        return head[:-1].split(delimiter), brace + rest
    return words(head), brace + rest


@lru_cache(maxsize=1024)
def _dictionary(text: str) -> dict[str, Any]:
    """A dictionary as Python prints it. It is only parsed: nothing in it is ever run."""
    if len(text) > 16 * MAX_TEXT:
        raise ValueError(f"its attributes are longer than the limit of {16 * MAX_TEXT} characters")
    with suppress(SyntaxError, RecursionError, MemoryError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # An object without a readable form is printed as <Link object at 0x...>.
        tree = ast.parse(re.sub(r"(?<=: )<[^<>'\"]*>", "'an object'", text or "{}"), mode="eval")
        if isinstance(value := _literal(tree.body), dict):
            return value
    raise ValueError(f"expected attributes such as {{'weight': 2}}, not {quote(text)}")


def _literal(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.Dict(keys, values):
            return {str(_literal(k)): _literal(v) for k, v in zip(keys, values, strict=True)}
        case ast.List(items) | ast.Tuple(items):
            return list(map(_literal, items))
        case ast.Call(ast.Attribute(ast.Name("np")), [number]):  # np.float64(0.5)
            return _literal(number)
    return node and ast.unparse(node)  # as text, which serves for -1 and inf too
