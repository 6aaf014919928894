"""The two XML formats: GraphML and SNDlib's."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.entities import name2codepoint
from pathlib import Path
from xml.parsers import expat

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.limits import MAX_DEPTH, MAX_VALUES, TOO_DEEP
from edgebasin.parsing.messages import counted

_AMPERSAND = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(#?\w{1,32};)?", re.DOTALL)
_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")


@dataclass(slots=True)
class _Element:
    tag: str  # in lower case, without its namespace
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    children: list["_Element"] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> Iterator["_Element"]:
        """Every element of that name below this one."""
        for child in self.children:
            if child.tag == tag:
                yield child
            if child.children:
                yield from child.all(tag)

    def texts(self) -> dict[str, str]:
        return {child.tag: child.text for child in self.children}


def read_xml(text: str, path: str | Path) -> NetworkBuilder:
    """Read GraphML or SNDlib's XML, whichever the root element shows it to be."""
    root = _parse(text, path)
    if root.tag == "graphml":
        return _read_graphml(root, NetworkBuilder(path, "GraphML"))
    if root.tag == "network":
        return _read_sndlib(root, NetworkBuilder(path, "SNDlib XML"))
    message = f"is XML, but neither GraphML nor an SNDlib network: its root is <{root.tag[:40]}>"
    raise refusal(path, message, root.line)


def _read_graphml(root: _Element, builder: NetworkBuilder) -> NetworkBuilder:
    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in root.all("key"):
        id = key.attributes.get("id", "")
        names[id] = name = key.attributes.get("attr.name", id)
        for kind, values in defaults.items():
            if key.attributes.get("for", "all") in (kind, "all") and "default" in key.texts():
                values[name] = key.texts()["default"]

    def data(element: _Element) -> dict[str, str]:
        found = dict(defaults[element.tag])
        for child in (child for child in element.children if child.tag == "data"):
            key = child.attributes.get("key", "")
            found[names.get(key, key)] = child.text
            for label in child.all("nodelabel"):  # yEd's own markup
                found.setdefault("label", label.text)
            for box in child.all("geometry"):
                found |= {axis: box.attributes.get(axis, "") for axis in "xy"}
        return found

    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) > 1:
        builder.notes.append(f"read only the first of {len(graphs)} graphs")
    for graph in graphs[:1]:
        for node in graph.all("node"):
            builder.add_node(node.attributes.get("id"), data(node), node.line)
        for edge in graph.all("edge"):
            ends = edge.attributes.get("source"), edge.attributes.get("target")
            builder.add_link(*ends, data(edge), edge.line)
        if hyperedges := len(list(graph.all("hyperedge"))):
            builder.notes.append(f"dropped {counted(hyperedges, 'hyperedge')}")
    return builder


def _read_sndlib(root: _Element, builder: NetworkBuilder) -> NetworkBuilder:
    for node in (node for nodes in root.all("nodes") for node in nodes.all("node")):
        place = next((place.texts() for place in node.all("coordinates")), {})
        builder.add_node(node.attributes.get("id"), place, node.line)
    for link in (link for links in root.all("links") for link in links.all("link")):
        builder.add_link(link.texts().get("source"), link.texts().get("target"), {}, link.line)
    return builder


def _parse(text: str, path: str | Path) -> _Element:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [_Element("", {}, 0)]
    elements = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        line = parser.CurrentLineNumber
        if len(stack) > MAX_DEPTH:
            raise refusal(path, TOO_DEEP, line)
        if (elements := elements + 1) > MAX_VALUES:
            raise refusal(path, f"holds more than the limit of {MAX_VALUES:,} elements", line)
        lowered = {name.lower(): value for name, value in attributes.items()}
        element = _Element(tag.rpartition(":")[2].lower(), lowered, line)
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(*_: object) -> None:
        message = "declares an XML entity; none are allowed, so write its text in place"
        raise refusal(path, message, parser.CurrentLineNumber)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.EntityDeclHandler = refuse_entity
    try:
        # The text is decoded already, so the declaration has no more to say.
        parser.Parse(_AMPERSAND.sub(_mend, _DECLARATION.sub(r"\1", text)), True)
    except expat.ExpatError as error:
        message = f"not valid XML at column {error.offset + 1}: {expat.ErrorString(error.code)}"
        raise refusal(path, message, error.lineno) from None
    return stack[0].children[0]


def _mend(match: re.Match[str]) -> str:
    """Escape a bare `&`, and turn HTML's named entities into numbered ones."""
    name = (match[1] or "").removesuffix(";")
    if match[0].startswith("<") or name.startswith("#") or name == "apos":
        return match[0]
    return f"&#{name2codepoint[name]};" if name in name2codepoint else "&amp;" + match[0][1:]
