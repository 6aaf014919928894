"""GML, as the Topology Zoo, NetworkX, igraph, Gephi and yEd write it."""

import html
import re
from pathlib import Path
from typing import Any

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.limits import MAX_DEPTH, MAX_VALUES, TOO_DEEP
from edgebasin.support.messages import quote

Entry = tuple[str, Any, int]  # key, text or a list of entries, line

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]"\n]|[^\s\[\]"]+')
_OWN_KEYS = ("id", "label", "source", "target", "pos", "isgroup")
_ENTITY = re.compile(r"&#?\w{1,32};")


def read_gml(text: str, builder: NetworkBuilder) -> None:
    """Read the first graph of a GML file. A node without an id goes by its label."""
    builder.origin = "GML"
    builder.link_attributes.unlisted |= {"id", "key"}
    graphs = _blocks(_parse(text, builder.path), "graph")
    builder.note_graphs(len(graphs))
    for graph, _ in graphs[:1]:
        groups = []
        for entries, line in _blocks(graph, "node"):
            node = _attributes(entries)
            id = node.pop("id", node.get("label"))
            groups += [id] if node.pop("isgroup", "0") != "0" else []  # yEd's boxes
            builder.add_node(id, node, line)
        for entries, line in _blocks(graph, "edge"):
            link = _attributes(entries)
            builder.add_link(link.pop("source", None), link.pop("target", None), link, line)
        builder.drop_groups(groups)


def _blocks(entries: list[Entry], key: str) -> list[tuple[list[Entry], int]]:
    found = ((value, line) for name, value, line in entries if name.lower() == key)
    return [(value, line) for value, line in found if type(value) is list]


def _attributes(entries: list[Entry]) -> dict[str, Any]:
    graphics = [entry for block, _ in _blocks(entries, "graphics") for entry in block]
    found = {key.lower(): value for key, value, _ in graphics if key.lower() in ("x", "y")}
    for written, value, _ in entries:
        key = written.lower() if written.lower() in _OWN_KEYS else written
        if key == "pos" and isinstance(value, str):  # NetworkX writes a pair as one key, twice
            found[key] = [*(found[key] if type(found.get(key)) is list else ()), value]
        elif isinstance(value, str):
            found[key] = value
        elif not key.lower().endswith("graphics"):
            found.setdefault(key, _attributes(value))
    return found


def _parse(text: str, path: str | Path) -> list[Entry]:
    top: list[Entry] = []
    stack: list[tuple[list[Entry], int]] = [(top, 0)]
    key: str | None = None
    line = 1
    values = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif token == '"':
            raise refusal(path, "not valid GML: this quotation mark is never closed", line)
        elif key is not None:
            if token == "]":
                raise refusal(path, f"not valid GML: the key {quote(key)} has no value", line)
            if (values := values + 1) > MAX_VALUES:
                raise refusal(path, f"holds more than the limit of {MAX_VALUES:,} values", line)
            value: Any = [] if token == "[" else _unescape(token.strip('"'))
            stack[-1][0].append((key, value, line))
            if token == "[":
                stack.append((value, line))
            if len(stack) > MAX_DEPTH:
                raise refusal(path, TOO_DEEP, line)
            key, line = None, line + token.count("\n")
        elif token == "]" and len(stack) > 1:
            stack.pop()
        elif token[0] in '[]"':
            raise refusal(path, f"not valid GML: expected a key, not {quote(token)}", line)
        else:
            key = token
    if len(stack) > 1:
        message = "not valid GML: this '[' is never closed; is the file cut short?"
        raise refusal(path, message, stack[-1][1])
    return top


def _unescape(text: str) -> str:
    """Only whole entities: html.unescape alone would also find `&not` in `AT&notes`."""
    return _ENTITY.sub(lambda match: html.unescape(match[0]), text) if "&" in text else text
