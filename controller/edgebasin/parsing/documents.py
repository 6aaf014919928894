"""YAML and JSON as lists, mappings and text.

Scalars stay text until a field says what they are, so `NO`, `010` and `1.10` survive as names.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.json_decoding import JsonDepthError, JsonSyntaxError, decode_json
from edgebasin.parsing.limits import MAX_DEPTH, MAX_VALUES, TOO_DEEP
from edgebasin.parsing.values import ParsedMapping, PlainScalar, is_null
from edgebasin.support.text import is_printable

_STRING = r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"?'
_LAX = re.compile(rf"{_STRING}|(//[^\n]*|/\*.*?(?:\*/|\Z))", re.DOTALL)
_LAST_COMMA = re.compile(rf"{_STRING}|(,)(?=\s*[\]}}])")


def looks_like_json(text: str) -> bool:
    """Whether the text opens as JSON does, perhaps after comments. It may still be YAML."""
    return text.lstrip().startswith(("{", "[", "/*")) or bool(
        re.match(r"(?:\s*//.*\n)+\s*[{\[]", text)
    )


def strict_json(text: str) -> str:
    """JSON with its comments and trailing commas blanked, so that all else keeps its place."""
    for pattern in (_LAX, _LAST_COMMA):
        text = pattern.sub(lambda match: re.sub(".", " ", match[1] or "") or match[0], text)
    return text


def parse_document(text: str, path: str | Path) -> Any:
    """The one YAML or JSON document in `text`; None if it is empty."""
    if not looks_like_json(text):
        return _parse_yaml(text, path)
    try:
        with suppress(JsonSyntaxError):
            return decode_json(text, ParsedMapping.of, PlainScalar)
        return decode_json(strict_json(text), ParsedMapping.of, PlainScalar)
    except JsonDepthError:
        raise refusal(path, TOO_DEEP) from None
    except JsonSyntaxError as error:
        if ".json" in Path(str(path).lower()).suffixes:
            raise refusal(path, error.describe(), error.line) from None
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
        return _compose(yaml_events(text), path)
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


def yaml_events(text: str) -> Iterator[Any]:
    """PyYAML's parser events for the text, from its C parser where that is installed."""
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
            value = event.value if event.style else PlainScalar(event.value)
            anchor, size = event.anchor, 1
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


def _table(items: list[Any], path: str | Path, line: int) -> ParsedMapping:
    table = ParsedMapping.of(list(zip(items[::2], items[1::2], strict=True)))
    is_merge = "<<" in table and any(type(key) is PlainScalar and key == "<<" for key in table)
    merged = table.pop("<<") if is_merge else []
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise refusal(path, "'<<' merges mappings only", line)
        for key, value in defaults.items():
            table.setdefault(key, value)
    return table
