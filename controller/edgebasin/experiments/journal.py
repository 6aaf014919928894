"""The finished runs of an experiment, on disk as soon as each ends."""

import fcntl
import json
import os
from pathlib import Path

from typing_extensions import Self

from edgebasin.results.measures import RunResult
from edgebasin.support.errors import EdgebasinError

VERSION = 1


class Journal:
    """One JSON line for each run. A line that an interruption cut short is ignored."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "journal.jsonl"
        self.results: dict[str, RunResult] = {}

    def __enter__(self) -> Self:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("a+b")
        try:
            self._load()
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def _load(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise EdgebasinError(f"another experiment is writing to {self._path.parent}") from None
        self._file.seek(0)
        line = b"\n"
        for line in self._file:
            try:
                entry = json.loads(line)
                if entry["version"] != VERSION:
                    raise EdgebasinError(
                        f"{self._path} is of version {entry['version']}, and this Edgebasin reads"
                        f" {VERSION}; choose another --output"
                    )
                self.results[entry["key"]] = dict(entry["outcome"])
            except (ValueError, KeyError, TypeError):
                continue
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def is_done(self, key: str) -> bool:
        """A failed run is tried again, since its cause may have been mended."""
        return self.results.get(key, {}).get("status") == "ok"

    def append(self, key: str, result: RunResult) -> None:
        """Add a run's result, and return once it is on the disk."""
        self.results[key] = result
        entry = {"version": VERSION, "key": key, "outcome": result}
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()
        os.fdatasync(self._file.fileno())
