"""The datagrams of senders that know nothing of Edgebasin: a number, or JSON with a "value".

A mean of means is right only if each counts for the readings behind it. So on its way to another
aggregator, a datagram ends in its weight. That is spelt in white space, which an agent of an
earlier release skips when it reads the number. No sink and no program of a user's ever sees it.
"""

import json
import math
import re
import struct
from typing import Any, NamedTuple

from edgebasin.cloudlet.protocol.addresses import MAX_DATAGRAM

_MARK, _BITS = b"\r\t\r\r", 32
_WEIGHT = re.compile(rb"%s([ \t]{%d})" % (_MARK, _BITS))
_TO_SPACE, _FROM_SPACE = bytes.maketrans(b"01", b" \t"), bytes.maketrans(b" \t", b"01")
_HEXADECIMAL = re.compile(r"[-+]?0x[\da-f.]+(p[-+]?\d+)?", re.IGNORECASE)
# As C libraries print them.
_NOT_FINITE = re.compile(r"[-+]?(nan\(\w*\)|1\.#(inf|ind|qnan|snan)\d*)", re.IGNORECASE)


class Plain(NamedTuple):
    """What a datagram says."""

    value: float | None  # it need not be finite
    fields: dict[str, Any] | None = None  # if it is a JSON object


def _spelt(text: str) -> float | None:
    text = text.strip().strip("\"'").strip()
    try:
        return float.fromhex(text) if _HEXADECIMAL.fullmatch(text) else float(text)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan if _NOT_FINITE.fullmatch(text) else None


def read(datagram: bytes) -> Plain:
    """A C program may send its string's final NUL, or the whole buffer."""
    if datagram[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = datagram.decode("utf-16", "replace")
    else:
        text = datagram.partition(b"\0")[0].decode("utf-8-sig", "replace")
    try:
        fields = json.loads(text) if text.lstrip().startswith("{") else None
    except (ValueError, RecursionError):
        # printf writes nan and inf where JSON has no word for them.
        printed = re.search(r'"value"\s*:\s*([^\s,}]+)', text)
        value = _spelt(printed[1]) if printed else None
        return Plain(None if value is None or math.isfinite(value) else value)
    if fields is None:
        return Plain(_spelt(text))
    if (stated := fields.get("value", "")) is None:  # how JavaScript writes NaN and infinity
        return Plain(math.nan, fields)
    return Plain(_spelt(str(stated)) if type(stated) in (int, float, str) else None, fields)


def with_fields(datagram: bytes, fields: dict[str, Any]) -> bytes | None:
    """A JSON object that ends as `datagram` does. None if it would not fit a packet."""
    end = next((each for each in (b"\n\0", b"\n", b"\0") if datagram.endswith(each)), b"")
    written = json.dumps(fields).encode() + end
    return written if len(written) <= MAX_DATAGRAM else None


def weighted(datagram: bytes, weight: float) -> bytes:
    """The datagram, saying how many readings it stands for, if it has room for that."""
    if weight == 1 or len(datagram) + len(_MARK) + _BITS > MAX_DATAGRAM:
        return datagram
    bits = int.from_bytes(struct.pack("!f", weight), "big")
    return datagram + _MARK + f"{bits:0{_BITS}b}".encode().translate(_TO_SPACE)


def split_weight(datagram: bytes) -> tuple[bytes, float]:
    """The inverse of `weighted`."""
    if found := _WEIGHT.fullmatch(datagram[-len(_MARK) - _BITS :]):
        bits = int(found[1].translate(_FROM_SPACE), 2)
        if 1e-9 < (weight := struct.unpack("!f", bits.to_bytes(4, "big"))[0]) < 1e9:
            return datagram[: -len(found[0])], weight
    return datagram, 1.0
