"""The datagram that Edgebasin's own sources send, and by which a sink can check a whole slice.

It is one JSON object, so that a VNF in any language can read it:

    {"edgebasin": TAG, "value": 21.5, "marks": "...", "readings": [SUMMARY, ...]}

A source sends one reading. An aggregator sends a summary for each source instead, so that every
reading stays accounted for, and adds "waited": the microseconds that they have been held, in all.
A function that raises the rate sends datagrams with no readings.
"""

import base64
import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

MARK_LENGTH = 4
_UP_TO_MARKS = re.compile(rb'\{"edgebasin":"[\w-]+","value":[-+.\de]+,"marks":"([\w-]*)(?=",)')


def token(name: str, length: int = MARK_LENGTH) -> str:
    """A stand-in of fixed length for a name, so that datagrams stay small."""
    return base64.urlsafe_b64encode(hashlib.sha256(name.encode()).digest())[:length].decode()


def application_tag(name: str) -> str:
    """What marks a datagram as this application's."""
    return token(name, 8)


def split_marks(marks: str) -> list[str]:
    """One token for each function passed, in order."""
    return [marks[start : start + MARK_LENGTH] for start in range(0, len(marks), MARK_LENGTH)]


class Summary(NamedTuple):
    """Readings of one source that have all passed the same functions."""

    source: int  # its place among the application's sources
    readings: int
    total: float
    least: float
    most: float
    sent_total: int  # the sum of the times of sending, in microseconds
    oldest: int
    marks: str = ""  # of the functions passed before the last aggregator

    def merged(self, other: "Summary") -> "Summary":
        """The summary of both sets of readings."""
        return self._replace(
            readings=self.readings + other.readings,
            total=round(self.total + other.total, 6),
            least=min(self.least, other.least),
            most=max(self.most, other.most),
            sent_total=self.sent_total + other.sent_total,
            oldest=min(self.oldest, other.oldest),
        )


def combine(aggregate: str, summaries: Sequence[Summary]) -> float:
    """The aggregate of all the readings that `summaries` stand for."""
    if aggregate == "max":
        return max(summary.most for summary in summaries)
    if aggregate == "min":
        return min(summary.least for summary in summaries)
    total = sum(summary.total for summary in summaries)
    return total / sum(summary.readings for summary in summaries) if aggregate == "avg" else total


@dataclass
class Bundle:
    """One datagram's content."""

    tag: str
    value: float
    summaries: list[Summary]
    marks: str = ""  # of the functions passed since the source or the last aggregator
    extra: dict[str, Any] = field(default_factory=dict)  # what VNFs added
    waited: int = 0  # microseconds, summed over its readings, spent waiting to be combined

    @property
    def readings(self) -> int:
        """How many readings it stands for."""
        return sum(summary.readings for summary in self.summaries)

    def settled(self) -> Iterable[Summary]:
        """The summaries, each with all the marks that its readings have earned."""
        return (summary._replace(marks=summary.marks + self.marks) for summary in self.summaries)

    def encode(self, size: int = 0) -> bytes:
        """The datagram, padded with spaces to at least `size` bytes."""
        content = {"edgebasin": self.tag, "value": self.value, "marks": self.marks}
        content |= {"readings": self.summaries, **self.extra}
        if self.waited:
            content["waited"] = self.waited
        return json.dumps(content, separators=(",", ":")).encode().ljust(size)


def marked(datagram: bytes, mark: bytes) -> bytes | None:
    """The datagram with one more mark, or None unless it starts as `Bundle.encode` writes it.

    Decoding and encoding it would cost an emulation a quarter of its processor time.
    """
    if not (start := _UP_TO_MARKS.match(datagram)):
        return None
    return (start[0] + mark + datagram[start.end() :].rstrip(b" ")).ljust(len(datagram))


def is_number(value: object) -> bool:
    """Whether a JSON value is a number that can safely be added up."""
    # The bound keeps sums finite, and rules out NaN and integers too large for a float.
    return type(value) in (int, float) and abs(value) < 1e100  # type: ignore[arg-type]


def _parse_json(datagram: bytes) -> Any:
    """The datagram as a JSON value, or None."""
    try:
        return json.loads(datagram)
    except (ValueError, RecursionError):
        return None


def _is_summary(row: object) -> bool:
    return (
        isinstance(row, list)
        and len(row) == len(Summary._fields)
        and all(map(is_number, row[:-1]))
        and all(isinstance(row[place], int) for place in (0, 1))
        and row[1] > 0
        and isinstance(row[-1], str)
    )


def decode(datagram: bytes) -> Bundle | None:
    """The bundle in `datagram`, or None if it is anything else."""
    content = _parse_json(datagram)
    if not isinstance(content, dict):
        return None
    tag, value, marks, rows = (
        content.pop(key, None) for key in ("edgebasin", "value", "marks", "readings")
    )
    if not (isinstance(tag, str) and isinstance(marks, str) and is_number(value)):
        return None
    if not (isinstance(rows, list) and all(map(_is_summary, rows))):
        return None
    waited = content.pop("waited", 0)
    summaries = [Summary(*row) for row in rows]
    return Bundle(tag, value, summaries, marks, content, int(waited) if is_number(waited) else 0)


_decode_once = lru_cache(4096)(decode)


def peek(datagram: bytes) -> Bundle | None:
    """As `decode`, but without the newest marks, and not to be changed.

    That is quick for an observer, which sees the same readings on each side of every function.
    """
    if start := _UP_TO_MARKS.match(datagram):
        datagram = datagram[: start.start(1)] + datagram[start.end() :]
    return _decode_once(datagram)
