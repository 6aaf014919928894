"""The programs that a cloudlet's owner allows it to run. The controller can only name them."""

import json
import shlex
from pathlib import Path
from typing import NamedTuple

from edgebasin.cloudlet import aggregator, programs
from edgebasin.errors import EdgebasinError, InputError, Problem

VERSION = 1


class Command(NamedTuple):
    argv: list[str]
    directory: str


def load_catalogue(path: Path) -> dict[str, Command]:
    """Read {"version": 1, "programs": {NAME: {"command": ..., "directory": ...}}}."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise EdgebasinError(f"{path}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise InputError([Problem("", f"not JSON: {error.msg}", error.lineno)], str(path)) from None
    except (ValueError, RecursionError):
        raise EdgebasinError(f"{path}: not JSON in UTF-8 or UTF-16") from None
    if not isinstance(content, dict) or not isinstance(content.get("programs"), dict):
        raise InputError([Problem("programs", "must map names to programs")], str(path))
    if content.get("version", VERSION) != VERSION:
        raise InputError([Problem("version", f"only version {VERSION} is known")], str(path))
    commands, problems = {}, []
    for name, entry in content["programs"].items():
        try:
            commands[name] = _command(name, entry, path.resolve().parent)
        except ValueError as error:
            problems.append(Problem(f"programs.{name}", str(error)))
    if problems:
        raise InputError(problems, str(path))
    return commands


def _command(name: str, entry: object, home: Path) -> Command:
    if name in programs.BUILT_IN or name == aggregator.PROGRAM:
        raise ValueError("this name belongs to a built-in program")
    if not isinstance(entry, dict) or not entry.keys() <= {"command", "directory"}:
        raise ValueError('must be an object with "command" and, optionally, "directory"')
    argv, directory = entry.get("command"), entry.get("directory", ".")
    if isinstance(argv, str):
        argv = shlex.split(argv)
    if not (isinstance(argv, list) and argv and all(isinstance(word, str) for word in argv)):
        raise ValueError("command must be a string or a list of strings")
    if not isinstance(directory, str):
        raise ValueError("directory must be a string")
    return Command(argv, str(home / directory))
