"""The programs that a cloudlet's owner allows it to run. The controller can only name them."""

import shlex
import sys
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.cloudlet import aggregator, programs
from edgebasin.errors import EdgebasinError, InputError, Problem
from edgebasin.parsing.field_types import Field, ListOf, MapOf, OneOf, Reworded, Struct, Values
from edgebasin.parsing.json_decoding import JsonError, JsonSyntaxError, decode_json
from edgebasin.parsing.json_types import JsonValue
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place

VERSION = 1


class Command(NamedTuple):
    """How to start one program: its words, and the folder in which it runs."""

    argv: list[str]
    directory: str


class _Program(Struct):
    """One entry, whose first problem is reported at the program's name."""

    def convert(self, value: Any, place: Place, problems: Problems) -> Values:
        if place[-1] in programs.BUILT_IN or place[-1] == aggregator.PROGRAM:
            raise ValueError("this name belongs to a built-in program")
        if not isinstance(value, dict) or not value.keys() <= self.fields.keys():
            raise ValueError('must be an object with "command" and, optionally, "directory"')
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
    }
)
_PROGRAMS = Reworded(MapOf(_TEXT, _PROGRAM, sys.maxsize), "must map names to programs")


def load_catalogue(path: Path) -> dict[str, Command]:
    """Read {"version": 1, "programs": {NAME: {"command": ..., "directory": ...}}}."""
    try:
        content = decode_json(path.read_bytes())
    except OSError as error:
        raise EdgebasinError(f"{path}: {error.strerror}") from None
    except JsonSyntaxError as error:
        problem = Problem("", f"not JSON: {error.reason}", error.line)
        raise InputError([problem], str(path)) from None
    except JsonError:
        raise EdgebasinError(f"{path}: not JSON in UTF-8 or UTF-16") from None
    stated = content if isinstance(content, dict) else {}
    # Another version may have other keys, so nothing more is said of it.
    if stated.get("version", VERSION) != VERSION:
        raise InputError([Problem("version", f"only version {VERSION} is known")], str(path))
    problems = Problems(path)
    entries = _PROGRAMS.read(stated.get("programs"), ("programs",), problems)
    problems.raise_any()
    home = path.resolve().parent
    return {
        name: Command(entry["command"], str(home / entry["directory"]))
        for name, entry in entries.items()
    }
