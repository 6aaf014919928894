"""Field types for JSON that programs write: plans, batches and an agent's catalogue.

Nothing is converted or guessed here: "5" is not a number, and keys have one spelling.
"""

import math
from collections.abc import Mapping
from typing import Any

from edgebasin.parsing.field_types import Field, FieldType, Schema, Struct, Values
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place
from edgebasin.support.messages import unknown

# How messages and JSON Schema call each kind of value.
_KINDS: dict[type, tuple[str, str]] = {
    dict: ("an object", "object"),
    list: ("a list", "array"),
    str: ("text", "string"),
    int: ("a whole number", "integer"),
    float: ("a number", "number"),
    bool: ("true or false", "boolean"),
}


def _expect(value: Any, kind: type) -> Any:
    if kind is float and type(value) is int:
        value = float(value) if value.bit_length() < 1000 else math.inf
    elif kind is int and type(value) is float and value.is_integer():
        value = int(value)
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        found = _KINDS[type(value)][0] if type(value) in _KINDS else "null"
        raise ValueError(f"expected {_KINDS[kind][0]}, found {found}")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("expected a finite number")
    return value


class JsonValue(FieldType):
    """A value of one kind: `str`, `int`, `float` or `bool`."""

    def __init__(self, kind: type) -> None:
        self._kind = kind

    def convert(self, value: Any, place: Place, problems: Problems) -> Any:
        """JSON has one kind of number, so 1 and 1.0 stand for each other."""
        return _expect(value, self._kind)

    def schema(self) -> Schema:
        """The kind alone."""
        return {"type": _KINDS[self._kind][1]}


class JsonList(FieldType):
    """A list of any length."""

    def __init__(self, item: FieldType) -> None:
        self._item = item

    def convert(self, value: Any, place: Place, problems: Problems) -> tuple[Any, ...]:
        """The items as a tuple."""
        items = enumerate(_expect(value, list))
        return tuple(self._item.read(item, (*place, index), problems) for index, item in items)

    def schema(self) -> Schema:
        """An array."""
        return {"type": "array", "items": self._item.schema()}


class JsonObject(Struct):
    """An object with fixed keys, read in the order of their declaration.

    Unknown keys are ignored, so that a later release may add some, and a null counts as a key
    left out. A `closed` object allows neither.
    """

    def __init__(self, fields: Mapping[str, Field], closed: bool = False) -> None:
        super().__init__(fields)
        self._closed = closed

    def convert(self, value: Any, place: Place, problems: Problems) -> Values:
        """Every field's value, or its default."""
        stated = _expect(value, dict)
        for key in stated if self._closed else ():
            if key not in self.fields:
                problems.add((*place, key), unknown("key", key, self.fields))
        values = {}
        for name, field in self.fields.items():
            if name in stated and (stated[name] is not None or field.required or self._closed):
                values[name] = field.type.read(stated[name], (*place, name), problems)
            else:
                values[name] = field.default
                if field.required:
                    problems.add((*place, name), "missing")
        return values

    def schema(self) -> Schema:
        """An object that allows other keys unless it is closed."""
        return super().schema() | {"additionalProperties": not self._closed}
