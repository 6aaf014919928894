"""A document that was made in Python, in the form that a parsed file has."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from edgebasin.parsing.limits import MAX_DEPTH, MAX_VALUES, TOO_DEEP
from edgebasin.parsing.values import ParsedMapping
from edgebasin.support.errors import InputError, Problem

_MOST_BITS = 1000  # a float holds that, and Python refuses to print a much longer integer


def as_document(value: object) -> Any:
    """`value` as dicts with text keys, lists and plain scalars, within the limits of a file.

    Tuples, ranges and arrays become lists, NumPy's numbers Python's, paths text, and dataclasses
    dicts. What has no such form stays, for a field type to refuse. Raises InputError.
    """
    room = MAX_VALUES

    def convert(item: Any, depth: int) -> Any:
        nonlocal room
        if (room := room - 1) < 0:
            raise InputError([Problem("", f"holds more than the limit of {MAX_VALUES:,} values")])
        if depth > MAX_DEPTH:
            raise InputError([Problem("", TOO_DEEP)])
        if item is None or isinstance(item, str | bool | bytes):
            return item
        if isinstance(item, Integral):
            return int(item) if int(item).bit_length() <= _MOST_BITS else float("inf")
        if isinstance(item, Real):
            return float(item)
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        if dataclasses.is_dataclass(item) and not isinstance(item, type):
            item = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        if isinstance(item, Mapping):
            pairs = [(key_text(key, depth), convert(each, depth + 1)) for key, each in item.items()]
            return ParsedMapping.of(pairs) if len(dict(pairs)) < len(pairs) else dict(pairs)
        if hasattr(item, "tolist"):
            return convert(item.tolist(), depth + 1)
        if isinstance(item, Iterable):
            items = [convert(each, depth + 1) for each in item]
            # A set's order changes from run to run, and the result must not.
            return sorted(items, key=str) if isinstance(item, set | frozenset) else items
        return item

    def key_text(key: object, depth: int) -> str:
        return str(convert(key, depth + 1) if isinstance(key, Real) else key)

    return convert(value, 0)
