"""Signed messages between the controller and an agent, cut to fit UDP datagrams."""

import hashlib
import hmac
import json
import struct
import zlib
from typing import Any, Literal

from edgebasin.support.text import one_line

Heading = Literal[b"up", b"down"]  # to the controller, or to an agent
Message = dict[str, Any]

MAX_MESSAGE = 4 * 2**20  # bytes of JSON
_HEADER = struct.Struct("!4sQBB")  # magic and version, message id, piece, pieces
_MAGIC, _NAMED, _HINT = b"EBA1", b"EBN1", b"EBH1"
MAX_HOST_NAME = 100  # bytes, which fit in a datagram beside a piece
_TAG = 16
_PIECE, _MOST_PIECES = 1300, 255


def agent_key(network_key: bytes, dpid: int) -> bytes:
    """The key for the cloudlets of one switch. No host can join through another with it."""
    return hmac.digest(network_key, b"agent %d" % dpid, "sha256")


def host_key(network_key: bytes, name: str) -> bytes:
    """The key of the one cloudlet with that name, on whichever switch."""
    return hmac.digest(network_key, b"host " + name.encode(), "sha256")


def with_name(name: str, datagram: bytes) -> bytes:
    """Say which host's key signed the datagram."""
    return _NAMED + bytes([len(name.encode())]) + name.encode() + datagram


def split_name(datagram: bytes) -> tuple[str, bytes]:
    """The inverse of `with_name`. The name is empty for a switch's key."""
    if len(datagram) <= len(_NAMED) or not datagram.startswith(_NAMED):
        return "", datagram
    start = len(_NAMED) + 1
    end = start + datagram[start - 1]
    return datagram[start:end].decode(errors="replace"), datagram[end:]


def hint(text: str) -> bytes:
    """Why an agent was refused, or with no text a prompt to report. Unsigned, so never obeyed."""
    return _HINT + text.encode()[:_PIECE]


def read_hint(datagram: bytes) -> str | None:
    """The text of a hint; None for any other datagram."""
    if not datagram.startswith(_HINT):
        return None
    return one_line(datagram[len(_HINT) :].decode(errors="replace"))


def digest(value: object) -> str:
    """A short name for a JSON value, by which both sides tell whether they hold the same one."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _tag(key: bytes, heading: Heading, content: bytes) -> bytes:
    return hmac.digest(key, heading + content, "sha256")[:_TAG]


class TooLong(Exception):
    """No receiver could put the message together."""


def sign(key: bytes, heading: Heading, message: Message) -> list[bytes]:
    """The message as datagrams, each with its own signature. Raises TooLong."""
    text = json.dumps(message, separators=(",", ":")).encode()
    body = zlib.compress(text, 1)
    identity = int.from_bytes(hashlib.sha256(body).digest()[:8], "big")
    pieces = [body[start : start + _PIECE] for start in range(0, len(body), _PIECE)]
    if len(pieces) > _MOST_PIECES or len(text) > MAX_MESSAGE:
        raise TooLong
    contents = (
        _HEADER.pack(_MAGIC, identity, index, len(pieces)) + piece
        for index, piece in enumerate(pieces)
    )
    return [content + _tag(key, heading, content) for content in contents]


class BadSignature(Exception):
    """The datagram was not signed with this key for this heading."""


class Verifier:
    """Checks datagrams and puts messages together. It keeps the newest unfinished one only."""

    def __init__(self, key: bytes, heading: Heading) -> None:
        self._key = key
        self._heading = heading
        self._identity: tuple[int, int] | None = None
        self._pieces: dict[int, bytes] = {}

    def verify(self, datagram: bytes) -> Message | None:
        """Return the message that `datagram` completes, if any and if it is well formed."""
        content, tag = datagram[:-_TAG], datagram[-_TAG:]
        if not hmac.compare_digest(tag, _tag(self._key, self._heading, content)):
            raise BadSignature
        if len(content) < _HEADER.size:
            return None
        magic, identity, index, count = _HEADER.unpack_from(content)
        if magic != _MAGIC or index >= count:
            return None
        if (identity, count) != self._identity:
            self._identity, self._pieces = (identity, count), {}
        self._pieces[index] = content[_HEADER.size :]
        if len(self._pieces) < count:
            return None
        body = b"".join(self._pieces[index] for index in range(count))
        self._pieces = {}
        try:
            message = json.loads(zlib.decompressobj().decompress(body, MAX_MESSAGE))
        except (zlib.error, ValueError, RecursionError):
            return None
        return message if isinstance(message, dict) else None
