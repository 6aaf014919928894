"""YAML and JSON as lists, mappings and text, and the line on which each value stands.

Scalars stay text until a field says what they are, so `NO`, `010` and `1.10` survive as names.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgebasin.errors import InputError, Problem
from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.limits import MAX_DEPTH, MAX_PROBLEMS, MAX_VALUES, TOO_DEEP
from edgebasin.parsing.text import is_printable, keyword

Place = tuple[str | int, ...]  # keys and list indexes, from the top of the document


class Bare(str):
    """A scalar written without quotes, which may therefore be a number, a truth value or null."""

    __slots__ = ()


class Table(dict[str, Any]):
    """A mapping that remembers the keys that it was given twice."""

    repeated: tuple[str, ...] = ()

    @classmethod
    def of(cls, pairs: list[tuple[str, Any]]) -> "Table":
        table = cls(pairs)
        if len(table) < len(pairs):
            unseen, repeated = set(table), []
            for key, _ in pairs:
                if key not in unseen:
                    repeated.append(key)
                unseen.discard(key)
            table.repeated = tuple(repeated)
        return table


def is_null(value: object) -> bool:
    return value is None or (type(value) is Bare and value in ("", "~", "null", "Null", "NULL"))


class Problems:
    """Collects what is wrong with a document, so that the user hears of it all at once."""

    def __init__(self, origin: str | Path = "", text: str = "", inside: Place = ()) -> None:
        self._origin, self._text = str(origin), text
        self._inside = inside  # where the document would stand in a whole scenario
        self._found: list[tuple[Place, str]] = []

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: Place, message: str) -> None:
        self._found.append((place[len(self._inside) :], message))
        if len(self._found) == MAX_PROBLEMS:
            self.raise_any()

    def raise_any(self) -> None:
        if not self._found:
            return
        lines = _lines(self._text, [place for place, _ in self._found]) if self._text else {}
        problems = [Problem(_field(place), text, lines.get(place)) for place, text in self._found]
        problems.sort(key=lambda problem: problem.line or 0)
        if len(problems) >= MAX_PROBLEMS:
            problems.append(Problem("", f"stopped after {MAX_PROBLEMS} problems"))
        raise InputError(problems, self._origin)


_JSON = json.JSONDecoder(
    object_pairs_hook=Table.of, parse_int=Bare, parse_float=Bare, parse_constant=Bare
)
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_LAX = re.compile(rf"{_STRING}|(//[^\n]*|/\*.*?(?:\*/|\Z))", re.DOTALL)
_LAST_COMMA = re.compile(rf"{_STRING}|(,)(?=\s*[\]}}])")


def looks_like_json(text: str) -> bool:
    return text.lstrip().startswith(("{", "[", "/*")) or bool(
        re.match(r"(?:\s*+//.*+)++\s*[{\[]", text)
    )


def _strict(text: str) -> str:
    """JSON with its comments and trailing commas blanked, so that all else keeps its place."""
    for pattern in (_LAX, _LAST_COMMA):
        text = pattern.sub(lambda match: re.sub(".", " ", match[1] or "") or match[0], text)
    return text


def parse_document(text: str, path: str | Path) -> Any:
    """The one YAML or JSON document in `text`; None if it is empty."""
    if not looks_like_json(text):
        return _parse_yaml(text, path)
    try:
        with suppress(json.JSONDecodeError):
            return _JSON.decode(text)
        return _JSON.decode(_strict(text))
    except RecursionError:
        raise refusal(path, TOO_DEEP) from None
    except json.JSONDecodeError as error:
        if Path(path).suffix.lower() == ".json":
            message = f"not valid JSON at column {error.colno}: {error.msg.removesuffix(' at')}"
            raise refusal(path, message, error.lineno) from None
    return _parse_yaml(text, path)


@dataclass
class _Open:
    """A list or mapping whose end is yet to come."""

    is_mapping: bool
    anchor: str | None
    values_before: int
    items: list[Any]


def _parse_yaml(text: str, path: str | Path) -> Any:
    import yaml

    try:
        return _compose(_events(text), path)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = mark.line + 1 if mark else None
        message = f"not valid YAML: {error.problem}"
        if error.context and error.context_mark and error.context_mark.line + 1 != line:
            message += f", {error.context} that begins on line {error.context_mark.line + 1}"
        if "nesting depth" in message:  # the scanner has a limit of its own, and reads ahead
            message = TOO_DEEP
        written = "".join(text.split("\n")[line - 1 : line]) if line else ""
        if "\t" in written[: len(written) - len(written.lstrip())]:
            message = "not valid YAML: indent with spaces, not tabs"
        raise refusal(path, message, line) from None
    except yaml.YAMLError:
        rows = enumerate(text.replace("\t", " ").split("\n"), 1)
        line = next((number for number, row in rows if not is_printable(row)), None)
        raise refusal(path, "not valid YAML: it holds a control character", line) from None


def _events(text: str) -> Iterator[Any]:
    import yaml

    # Web pages and word processors turn spaces into ones that YAML takes for letters.
    events: Iterator[Any] = yaml.parse(
        text.replace("\u00a0", " "), getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    )
    return events


def _compose(events: Iterable[Any], path: str | Path) -> Any:
    """Build the tree from events, so that depth and aliases are refused before they cost."""
    top = _Open(False, None, 0, [])
    stack = [top]
    anchors: dict[str, tuple[Any, int]] = {}
    values = 0
    for event in events:
        kind, line = type(event).__name__, event.start_mark.line + 1
        value: Any
        if kind == "ScalarEvent":
            value, anchor, size = event.value if event.style else Bare(event.value), event.anchor, 1
            values += 1
        elif kind in ("MappingStartEvent", "SequenceStartEvent"):
            if len(stack) > MAX_DEPTH:
                raise refusal(path, TOO_DEEP, line)
            stack.append(_Open(kind == "MappingStartEvent", event.anchor, values, []))
            values += 1
            continue
        elif kind in ("MappingEndEvent", "SequenceEndEvent"):
            done = stack.pop()
            value = _table(done.items, path, line) if done.is_mapping else done.items
            anchor, size = done.anchor, values - done.values_before
        elif kind == "AliasEvent":
            if event.anchor not in anchors:
                raise refusal(path, f"the alias *{event.anchor} follows no finished anchor", line)
            (value, size), anchor = anchors[event.anchor], None
            values += size
        else:
            continue
        if values > MAX_VALUES:
            message = f"holds more than the limit of {MAX_VALUES:,} values, with aliases expanded"
            raise refusal(path, message, line)
        if anchor:
            anchors[anchor] = value, size
        parent = stack[-1]
        if parent.is_mapping and len(parent.items) % 2 == 0 and not isinstance(value, str):
            raise refusal(path, "a key must be text; put it in quotes if it has brackets", line)
        if parent is top and is_null(value):
            continue
        if parent is top and top.items:
            raise refusal(path, "holds more than one YAML document", line)
        parent.items.append(value)
    return top.items[0] if top.items else None


def _table(items: list[Any], path: str | Path, line: int) -> Table:
    table = Table.of(list(zip(items[::2], items[1::2], strict=True)))
    is_merge = "<<" in table and any(type(key) is Bare and key == "<<" for key in table)
    merged = table.pop("<<") if is_merge else []
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise refusal(path, "'<<' merges mappings only", line)
        for key, value in defaults.items():
            table.setdefault(key, value)
    return table


def _field(place: Place) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{_shown(part)}" for part in place)
    return "".join(parts).removeprefix(".")


def _shown(key: str) -> str:
    return key if len(key) <= 60 and key.isprintable() else repr(key[:57] + "...")


def _lines(text: str, places: list[Place]) -> dict[Place, int]:
    """The line of each place, or of the nearest thing around it. Only errors pay for this."""
    wanted = {_folded(place[:end]) for place in places for end in range(1, len(place) + 1)}
    exact: dict[Place, int] = {}
    loose: dict[Place, int] = {}
    for place, line in _walk(text):
        if (folded := _folded(place)) in wanted:
            exact[place] = loose[folded] = line
    lines = {}
    for place in places:
        for end in range(len(place), 0, -1):
            if found := exact.get(place[:end]) or loose.get(_folded(place[:end])):
                lines[place] = found
                break
    return lines


def _folded(place: Place) -> Place:
    return tuple(part if isinstance(part, int) else keyword(part) for part in place)


def _walk(text: str) -> Iterator[tuple[Place, int]]:
    import yaml

    if looks_like_json(text):  # JSON is YAML, but for tabs and surrogate escapes
        text = _strict(text).replace("\t", " ").replace("\\ud", "\\u0").replace("\\uD", "\\u0")
    place: list[str | int] = []
    seen: list[int] = []  # values so far in each open list or mapping
    try:
        for event in _events(text):
            if isinstance(event, yaml.CollectionEndEvent):
                place.pop()
                seen.pop()
            elif isinstance(event, yaml.NodeEvent) and len(place) <= MAX_DEPTH:
                line = event.start_mark.line + 1 if event.start_mark else 1
                if place and isinstance(place[-1], int):
                    place[-1] = seen[-1]
                    yield tuple(place), line
                elif place and seen[-1] % 2 == 0:
                    place[-1] = str(getattr(event, "value", ""))
                    yield tuple(place), line
                if seen:
                    seen[-1] += 1
                if isinstance(event, yaml.CollectionStartEvent):
                    place.append("" if isinstance(event, yaml.MappingStartEvent) else 0)
                    seen.append(0)
            elif len(place) > MAX_DEPTH:
                return
    except yaml.YAMLError:
        return  # the problems are worth more than their line numbers
