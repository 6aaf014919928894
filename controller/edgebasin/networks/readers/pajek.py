"""Pajek's .net files.

NetworkX's reader is not used: it merges vertices that share a label, takes a second section's
heading for a link, and fails on comments and on vertices that are only counted.
"""

import re

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.networks.readers.text_formats import numbered_rows
from edgebasin.parsing.numbers import is_plain_number
from edgebasin.support.messages import quote

_LINKS = ("*arcs", "*edges")
_LISTS = ("*arcslist", "*edgeslist")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")


def read_pajek(text: str, builder: NetworkBuilder) -> None:
    """Read the vertices, and the links of every section of arcs or edges."""
    builder.origin = "Pajek"
    section, count = "", None
    for line, row in numbered_rows(text):
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', row)]
        if row.startswith("%"):
            continue
        if row.startswith("*"):
            section = words[0].lower()
            if section == "*matrix":
                advice = "save it from Pajek as arcs and edges"
                raise builder.refusal(f"its links are a matrix, which is not read; {advice}", line)
            if section == "*vertices" and count is None:
                if not re.fullmatch(r"[0-9]{1,9}", "".join(words[1:2])):
                    raise builder.refusal("expected the number of vertices", line)
                count = int(words[1])
            elif count is not None and section not in (*_LINKS, *_LISTS):
                builder.notes.append(f"ignored all from {quote(row)} on line {line}")
                break
        elif section in ("", "*network"):
            continue
        elif not all(map(str.isdecimal, words[: 2 if section in _LINKS else 1])):
            builder.add_problem(f"expected the number of a vertex, not {quote(row)}", line)
        elif section == "*vertices":
            found = {"label": "".join(words[1:2])} | _attributes(words[2:], ("x", "y", "z"))
            builder.add_node(_number(words[0]), found, line)
        elif section in _LISTS:
            for other in words[1:]:
                builder.add_link(_number(words[0]), _number(other), {}, line)
        else:
            ends = map(_number, [*words, ""][:2])
            builder.add_link(next(ends), next(ends), _attributes(words[2:], ("weight",)), line)
    builder.add_unlisted_nodes(range(1, (count or 0) + 1))
    builder.forget_placeholder_positions()


def _number(word: str) -> str:
    return word.lstrip("0") or word[:1]


def _attributes(words: list[str], numbers: tuple[str, ...]) -> dict[str, str]:
    """Up to so many numbers, perhaps a shape, and then names with their values."""
    found = {}
    for name in numbers:
        if words and is_plain_number(words[0]):
            found[name], *words = words
    words = words[1:] if len(words) % 2 and (words[0] in _SHAPES or "x" in found) else words
    return found | dict(zip(words[::2], words[1::2], strict=False))
