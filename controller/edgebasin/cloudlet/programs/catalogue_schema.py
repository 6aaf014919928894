"""The declaration of a catalogue's `programs`."""

import shlex
import sys
from pathlib import Path
from typing import Any

from edgebasin.cloudlet.programs import aggregator, datagram_programs, inline_programs
from edgebasin.parsing.field_types import Field, ListOf, MapOf, OneOf, Reworded, Struct, Values
from edgebasin.parsing.json_types import JsonValue
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place


class _Program(Struct):
    """One entry, whose first problem is reported at the program's name."""

    def convert(self, value: Any, place: Place, problems: Problems) -> Values:
        # Each contract has its own names, so a newer inline one takes nothing from an old file.
        is_inline = isinstance(value, dict) and value.get("inline") is True
        taken = (
            *datagram_programs.BUILT_IN,
            aggregator.PROGRAM,
            *inline_programs.BUILT_IN * is_inline,
        )
        if place[-1] in taken:
            raise ValueError("this name belongs to a built-in program")
        if not isinstance(value, dict) or not value.keys() <= self.fields.keys():
            raise ValueError(
                'must be an object with "command" and, optionally, "directory" or "inline"'
            )
        values = {}
        for name, field in self.fields.items():
            inner = Problems()
            values[name] = field.type.read(value.get(name, field.default), (), inner)
            if name == "command" and isinstance(values[name], str):
                values[name] = shlex.split(values[name])
            if inner or values[name] == []:
                raise ValueError(f"{name} must be {field.description}")
        return values


_TEXT = JsonValue(str)
_COMMAND = OneOf(scalar=_TEXT, sequence=ListOf(_TEXT, sys.maxsize))
_PROGRAM = _Program(
    {
        "command": Field(_COMMAND, "a string or a list of strings", required=True),
        "directory": Field(_TEXT, "a string", default="."),
        "inline": Field(JsonValue(bool), "true or false", default=False),
    }
)
_PROGRAMS = Reworded(MapOf(_TEXT, _PROGRAM, sys.maxsize), "must map names to programs")


def read_programs(value: object, path: Path) -> dict[str, Values]:
    """Each program's `command`, as words, and `directory`. Raises InputError, naming `path`."""
    problems = Problems(path)
    entries: dict[str, Values] = _PROGRAMS.read(value, ("programs",), problems)
    problems.raise_any()
    return entries
