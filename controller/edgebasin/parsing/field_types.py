"""The kinds of value in a document. Each reads a value and gives its own JSON Schema.

A form that meets a problem notes it and reads on, leaving None or a missing key behind, so that
the checks across fields still run and the user hears of everything in one go.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from edgebasin.parsing.limits import MAX_NAME, MAX_NUMBER, MAX_TEXT
from edgebasin.parsing.messages import quote, unknown
from edgebasin.parsing.numbers import parse_number
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.text import is_printable, keyword, trim
from edgebasin.parsing.values import Place, PlainScalar, is_null

Schema = dict[str, Any]

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_JSON_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?", re.ASCII)


class FieldType(ABC):
    @abstractmethod
    def convert(self, value: Any, place: Place, problems: Problems) -> Any:
        """The value as the model wants it. Raises ValueError if it is wrong as a whole."""

    @abstractmethod
    def schema(self) -> Schema: ...

    def read(self, value: Any, place: Place, problems: Problems) -> Any:
        try:
            return self.convert(value, place, problems)
        except ValueError as error:
            problems.add(place, str(error))
            return None


def expected(what: str, value: object) -> ValueError:
    if isinstance(value, dict | list):
        found = "a mapping" if isinstance(value, dict) else "a list"
    elif value is None or value == "":
        return ValueError(f"expected {what}, but found nothing")
    else:
        found = quote(value) if isinstance(value, str) else str(value).lower()[:60]
    return ValueError(f"expected {what}, not {found}")


def _scalar(value: object, what: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise expected(what, value)
    return str(value)


@dataclass(frozen=True)
class Text(FieldType):
    what: str = "a name"
    longest: int = MAX_NAME

    def convert(self, value: Any, place: Place, problems: Problems) -> str:
        text = trim(_scalar(value, self.what))
        if not text:
            raise expected(self.what, text)
        if len(text) > self.longest:
            raise ValueError(f"is longer than the limit of {self.longest} characters")
        if not is_printable(text):
            raise ValueError(f"{quote(text)} holds a control character")
        return text

    def schema(self) -> Schema:
        return {"type": ["string", "number"], "minLength": 1, "maxLength": self.longest}


@dataclass(frozen=True)
class Number(FieldType):
    least: float = 0.0
    most: float = MAX_NUMBER

    def convert(self, value: Any, place: Place, problems: Problems) -> float:
        text = _scalar(value, "a number")
        return self.check(parse_number(text), text)

    def check(self, number: float, written: str) -> float:
        if self.least <= number <= self.most:
            return number
        if math.isnan(number):
            raise expected("a number", written)
        if number > self.most:
            rule = f"at most {self.most:g}"
        elif number <= 0 < self.least < 1:
            rule = "above 0"
        else:
            rule = f"at least {self.least:g}"
        raise ValueError(f"must be {rule}, not {written[:40]}")

    def schema(self) -> Schema:
        return {"type": "number", "minimum": self.least, "maximum": self.most}


@dataclass(frozen=True)
class Integer(FieldType):
    least: int
    most: int

    def convert(self, value: Any, place: Place, problems: Problems) -> int:
        text = trim(_scalar(value, "a whole number"))
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,32}", text):
            number = int(text, 16)
        elif re.fullmatch(r"[0-9]{1,40}", text):
            number = int(text)
        elif (real := parse_number(text)).is_integer():
            number = int(real)
        else:
            raise expected("a whole number", value)
        if not self.least <= number <= self.most:
            raise ValueError(f"must be from {self.least} to {self.most}, not {text[:40]}")
        return number

    def schema(self) -> Schema:
        return {"type": "integer", "minimum": self.least, "maximum": self.most}


class Boolean(FieldType):
    def convert(self, value: Any, place: Place, problems: Problems) -> bool:
        truth = _TRUTH.get(keyword(str(value))) if isinstance(value, str | bool) else None
        if truth is None:
            raise expected("true or false", value)
        return truth

    def schema(self) -> Schema:
        return {"type": "boolean"}


class Scalar(FieldType):
    """Text, a number or a truth value, typed as JSON would type it. `010` and `no` are text."""

    def convert(self, value: Any, place: Place, problems: Problems) -> str | float | bool:
        if type(value) is PlainScalar and value.lower() in ("true", "false"):
            return value.lower() == "true"
        if type(value) is PlainScalar and (number := _JSON_NUMBER.fullmatch(value)):
            value = float(value) if number[2] or number[3] else int(value)
        if isinstance(value, str):
            if len(value) > MAX_TEXT:
                raise ValueError(f"is longer than the limit of {MAX_TEXT} characters")
            if re.search("[\x00\ud800-\udfff]", value):
                raise ValueError(f"{quote(value)} holds a control character")
            return str(value)
        if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        raise expected("text, a number, true or false", value)

    def schema(self) -> Schema:
        return {"type": ["string", "number", "boolean"]}


@dataclass(frozen=True)
class Choice(FieldType):
    what: str
    choices: tuple[str, ...]
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def convert(self, value: Any, place: Place, problems: Problems) -> str:
        text = _scalar(value, " or ".join(self.choices))
        known = {keyword(choice): choice for choice in self.choices} | dict(self.synonyms)
        if keyword(text) not in known:
            raise ValueError(unknown(self.what, text, self.choices))
        return known[keyword(text)]

    def schema(self) -> Schema:
        return {"enum": [*self.choices, *self.synonyms]}


@dataclass(frozen=True)
class ListOf(FieldType):
    item: FieldType
    most: int
    least: int = 0

    def convert(self, value: Any, place: Place, problems: Problems) -> list[Any]:
        if not isinstance(value, list):
            raise expected("a list", value)
        if self.least == self.most != len(value):
            raise ValueError(f"expected {self.least} entries, not {len(value)}")
        _check_size(len(value), self.least, self.most)
        return [self.item.read(item, (*place, index), problems) for index, item in enumerate(value)]

    def schema(self) -> Schema:
        sizes = {"minItems": self.least, "maxItems": self.most}
        return {"type": "array", "items": self.item.schema(), **sizes}


@dataclass(frozen=True)
class MapOf(FieldType):
    """A mapping whose keys are the user's own names."""

    item: FieldType
    most: int
    least: int = 0

    def convert(self, value: Any, place: Place, problems: Problems) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise expected("a mapping, such as {name: value}", value)
        _check_size(len(value), self.least, self.most)
        result = {}
        for key, item in _entries(value, place, problems):
            name = Text().read(key, (*place, key), problems)
            if name in result:
                problems.add((*place, key), "is given twice")
            elif name is not None:
                result[name] = self.item.read(item, (*place, key), problems)
        return result

    def schema(self) -> Schema:
        sizes = {"minProperties": self.least, "maxProperties": self.most}
        return {"type": "object", "additionalProperties": self.item.schema(), **sizes}


@dataclass(frozen=True)
class Field:
    type: FieldType
    description: str
    required: bool = False


@dataclass(frozen=True)
class Struct(FieldType):
    """A mapping with fixed keys, in any letter case. A null counts as a key left out."""

    keys: Mapping[str, Field]
    hints: Mapping[str, str] = field(default_factory=dict)  # a likely wrong key: the right one
    homes: Mapping[str, str] = field(default_factory=dict)  # a likely stray key: its parent

    def convert(self, value: Any, place: Place, problems: Problems) -> dict[str, Any]:
        value = {} if is_null(value) else value
        if not isinstance(value, dict):
            raise expected(f"a mapping with keys such as {next(iter(self.keys))!r}", value)
        result: dict[str, Any] = {}
        for written, item in _entries(value, place, problems):
            name = written if written in self.keys else keyword(written)
            if name not in self.keys:
                problems.add((*place, written), self._unknown(written))
            elif name in result:
                problems.add((*place, written), "is given twice")
            elif self.keys[name].required or not is_null(item):
                result[str(name)] = self.keys[name].type.read(item, (*place, written), problems)
        for name, key in self.keys.items():
            if key.required and name not in result:
                problems.add((*place, name), "is missing")
        return result

    def _unknown(self, written: str) -> str:
        if home := self.homes.get(keyword(written)):
            return f"{quote(written)} belongs under {home!r}"
        if hint := self.hints.get(keyword(written)):
            return f"unknown key {quote(written)}; did you mean {hint!r}?"
        return unknown("key", written, self.keys)

    def schema(self) -> Schema:
        keys = self.keys.items()
        required = [name for name, key in keys if key.required]
        return {
            "type": "object",
            "properties": {
                name: {"description": k.description, **k.type.schema()} for name, k in keys
            },
            "additionalProperties": False,
            **({"required": required} if required else {}),
        }


@dataclass(frozen=True)
class OneOf(FieldType):
    """A value with short forms, told apart by whether it is a scalar, a list or a mapping."""

    scalar: FieldType | None = None
    sequence: FieldType | None = None
    mapping: FieldType | None = None

    def convert(self, value: Any, place: Place, problems: Problems) -> Any:
        by_type = self.sequence if isinstance(value, list) else self.scalar
        form = self.mapping if isinstance(value, dict) else by_type
        return (form or self._forms()[0]).convert(value, place, problems)

    def _forms(self) -> list[FieldType]:
        return [form for form in (self.mapping, self.sequence, self.scalar) if form]

    def schema(self) -> Schema:
        return {"anyOf": [form.schema() for form in self._forms()]}


@dataclass(frozen=True)
class NumberRange(FieldType):
    """One number, or `[low, high]` to draw from. Always read as a pair."""

    number: Number | Integer

    def convert(self, value: Any, place: Place, problems: Problems) -> tuple[Any, Any] | None:
        if not isinstance(value, list):
            return (self.number.convert(value, place, problems),) * 2
        low, high = ListOf(self.number, 2, 2).convert(value, place, problems)
        if low is None or high is None:
            return None
        if low > high:
            raise ValueError(f"a range is [low, high], but {low:g} is above {high:g}")
        return low, high

    def schema(self) -> Schema:
        return {"anyOf": [self.number.schema(), ListOf(self.number, 2, 2).schema()]}


def _check_size(size: int, least: int, most: int) -> None:
    if size > most:
        raise ValueError(f"has {size:,} entries, more than the limit of {most:,}")
    if size < least:
        raise ValueError("must not be empty")


def _entries(table: dict[Any, Any], place: Place, problems: Problems) -> Iterator[tuple[str, Any]]:
    for key in getattr(table, "repeated", ()):
        problems.add((*place, key), "is given twice")
    before = None
    for key, item in table.items():
        # Between braces, YAML reads `rate: 6,5` as `rate: 6` and a key `5` with no value.
        if type(item) is PlainScalar and not item and f"{before}{key}".isdecimal():
            message = f"a comma splits '{before},{key}'; write {before}.{key} or {before}{key}"
            problems.add((*place, key), message)
        else:
            yield str(key), item
        before = item if isinstance(item, str) else None
