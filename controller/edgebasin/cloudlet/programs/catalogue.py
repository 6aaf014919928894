"""The programs that a cloudlet's owner allows it to run. The controller can only name them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from edgebasin.parsing.json_decoding import JsonError, JsonSyntaxError, decode_json
from edgebasin.support.errors import EdgebasinError, InputError, Problem

VERSION = 1


class Command(NamedTuple):
    """How to start one program: its words, and the folder in which it runs."""

    argv: list[str]
    directory: str
    inline: bool = False  # it passes frames between two interfaces, and reads no socket


def catalogue_text(programs: Mapping[str, tuple[Sequence[str], str, bool]]) -> str:
    """The file that `load_catalogue` reads, from what a `Command` holds for each program."""
    entries = {
        name: {"command": list(argv), "directory": folder, "inline": inline}
        for name, (argv, folder, inline) in programs.items()
    }
    return json.dumps({"version": VERSION, "programs": entries})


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
    if stated.get("programs") == {}:
        return {}  # the usual case, in which an agent need not load the field types
    from edgebasin.cloudlet.programs.catalogue_schema import read_programs

    entries = read_programs(stated.get("programs"), path)
    home = path.resolve().parent
    return {
        name: Command(entry["command"], str(home / entry["directory"]), entry["inline"])
        for name, entry in entries.items()
    }
