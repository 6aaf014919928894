"""What the rows of a table show about it. Any two columns could be read as links, so they must
give evidence: their cells are names, and the names join up as a network's do.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import Literal

from edgebasin.model.connectivity import components
from edgebasin.model.problem import Link, Network, Node
from edgebasin.parsing.numbers import is_plain_number
from edgebasin.parsing.tables import SAMPLE, Row, column
from edgebasin.support.messages import quote

Verdict = Literal["yes", "perhaps", "no"]

_TIME = re.compile(
    r"\[?(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)([ T:].*)?"
    r"|\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?|[A-Z][a-z]{2} \d\d?,? \d{4}"
)
_FRACTION = re.compile(r"[-+]?\d*[.,]0*[1-9]\d*")
_EPOCH = re.compile(r"1\d{9}(\d{3})?")
_PROSE = re.compile(r"\W*|.*[:!?=;{}]|.*=.*")  # a cell that is no name
_SURE_COUNT = 5  # links, from which it is no accident that a first line counts them


def is_time(cell: str) -> bool:
    """Whether a cell is a date or a time of day."""
    return bool(_TIME.fullmatch(cell))


def whole(cell: str) -> int:
    """The cell as a count or an index; -1 if it is none."""
    return int(cell) if cell.isascii() and cell.isdecimal() and len(cell) < 10 else -1


def other_format(text: str, rows: list[Row]) -> str | None:
    """The format in `foreign` that has this shape, if one has."""
    first, rest = [whole(cell) for cell in rows[0][1]], rows[1:]
    if len(first) == 2 and min(first) > 0:
        nodes, links = first
        numbers = [whole(cell) for cell in column(rest[:nodes], 0)]
        is_listed = len(rest) > nodes and numbers in (list(range(nodes)), list(range(1, nodes + 1)))
        if is_listed and len(rest) == nodes + links and len(rest[0][1]) > 2:
            return "inet"
        if len(rest) == nodes != links and sum(len(cells) for _, cells in rest) == 2 * links:
            return "metis"
    if _is_matrix(rows) or (len(rest) > 2 and set(first) == {len(rest)} and _is_matrix(rest)):
        return "matrix"
    relations = set(column(rows, 2))
    is_signed = "-1" in relations and relations <= {"-1", "0", "1", "2"}
    if (is_signed or (relations == {"0"} and "|" in text)) and min(first[:2]) >= 0:
        return "caida"
    return "tgf" if _is_tgf(text) else None


def _is_matrix(rows: list[Row]) -> bool:
    grid = [cells for _, cells in rows]
    if len(grid) > 2 and grid[0][1 - len(grid) :] == [cells[0] for cells in grid[1:]]:
        return all(len(cells) > 2 and _is_number(cells[-1]) for cells in grid[1:])  # with names
    if len(grid) < 2 or any(len(cells) != len(grid) for cells in grid):
        return False
    if len(grid) > 3:
        return _mostly(_is_number, grid[1])
    return all(re.fullmatch(r"0(\.0*(e\+0+)?)?|inf|-", cells[i]) for i, cells in enumerate(grid))


def _is_tgf(text: str) -> bool:
    """Nodes with their labels, a line with only `#`, and links between those nodes."""
    parts = re.split(r"(?m)^#[ \t]*$", text, maxsplit=2)
    if len(parts) != 2:
        return False
    nodes, links = (
        [row.split() for row in part.split("\n") if row.strip() and row[0] != "#"] for part in parts
    )
    ids = {cells[0] for cells in nodes}
    is_declared = all(ids.issuperset(cells[:2]) for cells in links)
    return bool(nodes and links) and len(ids) == len(nodes) and is_declared


def adjacency(rows: list[Row]) -> Verdict:
    """Whether each row is a node and its neighbours."""
    lists = {cells[0]: cells[1:] for _, cells in rows}
    widths = {len(cells) for _, cells in rows}
    if len(lists) < len(rows) or widths in ({1}, {2}):
        return "no"
    is_closed = all(other in lists for others in lists.values() for other in others)
    if is_closed and not widths <= {2, 3}:
        return "yes"
    if widths == {3}:
        is_mutual = is_closed and all(
            node != other and node in lists[other] and len(set(others)) == 2
            for node, others in lists.items()
            for other in others
        )
        return "perhaps" if is_mutual else "no"
    # Nodes that only others list need no row, and then a third cell is a node or a price.
    names = {*lists, *column(rows, 1)}
    thirds = [cell for cell in column(rows, 2) if cell]
    return "perhaps" if len(widths) > 1 and thirds and names.issuperset(thirds) else "no"


def counts(rows: list[Row]) -> tuple[list[int], list[Row], Verdict]:
    """The numbers of nodes and perhaps links above the other rows, if that is what they are."""
    lone = [whole(cells[0]) for _, cells in rows[:2] if len(cells) == 1]
    if len(rows[0][1]) == 1:
        found, rest = lone, rows[len(lone) :]
    else:
        found, rest = [whole(cell) for cell in rows[0][1]], rows[1:]
    if len(found) == 3 and found[0] == found[1] and found[2] == len(rest):
        found = found[1:]  # a sparse matrix's rows, columns and entries
    if len(found) > 2 or min(found) < 0 or not rest:
        return [], rows, "no"
    names = {*column(rest, 0), *column(rest, 1)}
    in_range = len(names) <= found[0] and max(map(whole, names)) <= found[0]
    is_apart = len(rows[0][1]) not in {len(cells) for _, cells in rest}
    if len(found) == 1:
        return found, rest, "yes" if in_range else "no"
    if found[1] == len(rest) and (in_range or len(names) == found[0]):
        is_sure = is_apart or (len(names) == found[0] and len(rest) >= _SURE_COUNT)
        return found, rest, "yes" if is_sure else "perhaps"
    is_shorter = is_apart and len(rows[0][1]) == 2 and len(rest) > 1
    return found, rest, "perhaps" if is_shorter else "no"


def has_header(rows: list[Row], is_strict: bool) -> bool:
    """Whether the first row is unlike the others, as a header is. Strictly: words above numbers."""
    first, rest = rows[0][1], rows[1:SAMPLE]
    if not rest or any(map(_is_number, first)):
        return False
    if any(_mostly(_is_number, column(rest, i)) for i, cell in enumerate(first) if cell):
        return True
    later = {cell for _, cells in rows[1:] for cell in cells}
    shapes = {_shape(cell) for cell in later}
    is_unlike = not any(re.search(r"\d", cell) and _shape(cell) in shapes for cell in first)
    return not is_strict and len(rows) > 2 and later.isdisjoint(first) and is_unlike


def coordinates(rows: list[Row]) -> int | None:
    """The first of two columns, side by side, that hold numbers with fractions."""
    sample = rows[:SAMPLE]
    if _mostly(is_time, column(sample, 0)) or _mostly(_EPOCH.fullmatch, column(sample, 0)):
        return None
    fractions = [_mostly(_FRACTION.fullmatch, column(sample, index)) for index in range(4)]
    return next((index for index in range(3) if fractions[index] and fractions[index + 1]), None)


def doubt_of_rows(rows: list[Row], is_counted: bool) -> str | None:
    """Why these rows, with no header, may not be two nodes and perhaps a price."""
    widths = Counter(len(cells) for _, cells in rows)
    if 2 * (widths[2] + widths[3]) <= len(rows) or max(len(c) for _, c in rows[:SAMPLE]) > 3:
        if len(widths) == 1:
            return f"it appears to be a table of {len(rows[0][1])} columns with no header"
        return "its lines differ in their numbers of cells, as in prose, a log or a program"
    thirds = [cell.strip("$€£¥ ") for cell in column(rows, 2) if cell]
    if thirds and not _mostly(_is_number, thirds):
        return f"its third column holds text, such as {quote(thirds[0])}"
    return doubt(rows, (0, 1), is_named=is_counted)


def doubt(rows: list[Row], ends: tuple[int, int], is_named: bool = False) -> str | None:
    """Why two columns may not be the ends of links. A header that names them is some evidence."""
    sides = [column(rows, index) for index in ends]
    left, right = map(set, sides)
    shared = len(left & right) / max(1, min(len(left), len(right)))
    for index, cells in zip(ends, sides, strict=True):
        holds = f"column {index + 1} holds"
        if _mostly(is_time, cells):
            return (
                f"{holds} times, such as {quote(cells[0])}, as a log or a series of readings does"
            )
        is_measured = _mostly(_FRACTION.fullmatch, cells) or _mostly(_EPOCH.fullmatch, cells)
        if is_measured and shared < 0.5 and (len(rows) > 2 or not is_named):
            return f"{holds} measurements, such as {quote(cells[0])}, and not names"
        if not is_named and _mostly(_PROSE.fullmatch, cells):
            return f"{holds} {quote(cells[0])}, which is no name"
    if is_named or len(rows) < 2:
        return None
    if not shared and {all(map(_is_number, side)) for side in (left, right)} == {True, False}:
        return "one of its first two columns holds numbers and the other words"
    return None if len(rows) < 3 else _doubt_of_shape(sides[0], sides[1], shared)


def _doubt_of_shape(left: list[str], right: list[str], shared: float) -> str | None:
    pairs = set(zip(left, right, strict=True))
    names = {*left, *right}
    if not shared and 3 * len(pairs) < len(left):
        return "the same few pairs come again and again, as in a log"
    network = Network(tuple(map(Node, names)), tuple(map(Link, pairs)))
    largest = len(components(network)[0])
    numbers = [whole(cell) for cell in left]
    is_numbered = numbers[0] >= 0 and numbers == list(range(numbers[0], numbers[0] + len(left)))
    has_loop = any(a == b for a, b in pairs)
    is_tree_or_ring = len(names) > len(left) or len(set(right)) == len(left)
    is_plausible = is_tree_or_ring and largest == len(names) and not has_loop
    if is_numbered and len(left) >= 10 and not is_plausible:
        return "its first column numbers the rows, as in a series of readings or a list of nodes"
    ids = [whole(name) for name in names]
    is_dense = min(ids) >= 0 and max(ids) < 4 * len(ids)
    is_alike = min(ids) < 0 and len(shapes := set(map(_shape, names))) == 1 and "0" in shapes.pop()
    if 2 * largest > len(names) or is_dense or (shared >= 0.25 and largest > 2):
        return None
    if is_alike and not any(map(_is_number, names)):
        return None
    return "the cells of its first two columns do not join up into a network"


def _shape(cell: str) -> str:
    """What names such as s1 and s24 have in common."""
    return re.sub(r"\d+", "0", cell)


def _is_number(cell: str) -> bool:
    return is_plain_number(cell.replace(",", "."))


def _mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    sample = [cell for cell in cells[:1000] if cell]
    return 2 * sum(bool(test(cell[:100])) for cell in sample) > len(sample)
