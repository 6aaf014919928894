"""The files that programs write to: their names, their size, and their removal."""

import contextlib
import hashlib
import os
import re
import time
from pathlib import Path

_MAX_LOG = 8 * 2**20
_MAX_ENDED = 64 * 2**20  # bytes in the logs of all ended stages
_NAME_BYTES = 48
# Several agents may share a folder, and it may hold a user's own files. So each log has an empty
# namesake in here, whose time says when an agent last had a stage that writes to it.
_MARKS = ".in-use"
_SURELY_ENDED = 120.0  # seconds without a new mark


def file_name(text: str) -> str:
    """Safe and short. A name that had to be cut ends in a digest, to stay unlike the others."""
    name = re.sub(r"[^\w-]+", "_", text)
    if len(encoded := name.encode()) <= _NAME_BYTES:
        return name
    start = encoded[: _NAME_BYTES - 7].decode(errors="ignore")
    return f"{start}-{hashlib.sha256(encoded).hexdigest()[:6]}"


class StageLog:
    """The output of all instances of one function of one application."""

    def __init__(self, folder: Path, application: str, function: str) -> None:
        self.path = folder / f"{file_name(application)}.{file_name(function)}.log"

    def mark(self) -> None:
        """Keep it from being cleared away."""
        with contextlib.suppress(OSError):
            (marks := self.path.parent / _MARKS).mkdir(parents=True, exist_ok=True)
            (marks / self.path.name).touch()

    def _tail(self, size: int) -> bytes:
        with self.path.open("rb") as output:
            output.seek(max(0, self.path.stat().st_size - size))
            return output.read(size)

    def last_line(self) -> str:
        """Empty if there is none."""
        with contextlib.suppress(OSError, IndexError):
            return self._tail(300).decode(errors="replace").strip().splitlines()[-1]
        return ""

    def trim(self) -> None:
        """Keep a talkative program from filling the disk: the older part moves to NAME.log.1."""
        with contextlib.suppress(OSError):
            if self.path.stat().st_size > _MAX_LOG:
                self.path.with_suffix(".log.1").write_bytes(self._tail(_MAX_LOG))
                os.truncate(self.path, 0)


def clear_away(folder: Path, kept: float) -> None:
    """Remove ended stages' logs that are empty, older than `kept` seconds, or beyond a size."""
    marks, now, total = {}, time.time(), 0
    with contextlib.suppress(OSError):
        for mark in (folder / _MARKS).iterdir():
            marks[mark] = now - mark.stat().st_mtime
    for mark, age in sorted(marks.items(), key=lambda each: each[1]):
        if age < _SURELY_ENDED:
            continue
        files = [folder / mark.name, folder / f"{mark.name}.1"]
        with contextlib.suppress(OSError):
            total += (size := sum(each.stat().st_size for each in files if each.exists()))
            if not size or age > kept or total > _MAX_ENDED:
                for each in (*files, mark):
                    each.unlink(missing_ok=True)
