"""XML as a tree with line numbers. Entities are refused, and depth and size are limited."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.entities import name2codepoint
from pathlib import Path
from xml.parsers import expat

from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.limits import MAX_DEPTH, MAX_VALUES, TOO_DEEP

_AMPERSAND = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(#?\w{1,32};)?", re.DOTALL)
_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")


@dataclass(slots=True)
class Element:
    """One element. Its attributes' names are in lower case."""

    tag: str  # in lower case, without its namespace
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    children: list["Element"] = field(default_factory=list)

    @property
    def text(self) -> str:
        """What it holds besides elements, without the spaces around that."""
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> Iterator["Element"]:
        """Every element of that name below this one."""
        for child in self.children:
            if child.tag == tag:
                yield child
            if child.children:
                yield from child.all(tag)

    def own(self, tag: str) -> list["Element"]:
        """The elements of that name directly below this one."""
        return [child for child in self.children if child.tag == tag]

    def texts(self) -> dict[str, str]:
        """The text of each child, by its name."""
        return {child.tag: child.text for child in self.children}


def parse_xml(text: str, path: str | Path) -> Element:
    """The root element. Raises InputError."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [Element("", {}, 0)]
    elements = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        line = parser.CurrentLineNumber
        if len(stack) > MAX_DEPTH:
            raise refusal(path, TOO_DEEP, line)
        if (elements := elements + 1) > MAX_VALUES:
            raise refusal(path, f"holds more than the limit of {MAX_VALUES:,} elements", line)
        lowered = {name.lower(): value for name, value in attributes.items()}
        element = Element(tag.rpartition(":")[2].lower(), lowered, line)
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
