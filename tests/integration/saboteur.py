"""A function that does what its option `deed` says, under either contract."""

import json
import re
import select
import socket
import struct
import sys

from edgebasin.cloudlet import vnf

DEED = vnf.options().get("deed")
MARK = 4  # characters


def spoilt(payload):
    """What to send on. An altered reading still agrees with its own summary."""
    if b"edgebasin" not in payload:
        return [payload]
    if DEED == "alter":
        return [re.sub(rb"(?<=[:,])\d(?=\d\.\d)", b"9", payload)]
    if DEED == "reorder":
        content = json.loads(payload)
        marks = content["marks"][MARK:] + content["marks"][:MARK]
        return [json.dumps(content | {"marks": marks}).encode()]
    return [payload] * {"duplicate": 2, "swallow": 0}.get(DEED, 1)


def with_payload(frame, start, payload):
    """The frame, with another payload of the same length and the checksum for it."""
    segment, at = bytearray(frame[34:start] + payload), 16 if frame[23] == 6 else 6
    segment[at : at + 2] = b"\0\0"
    summed = frame[26:34] + struct.pack("!HH", frame[23], len(segment)) + segment
    total = int.from_bytes(summed + b"\0" * (len(summed) % 2), "big") % 0xFFFF
    segment[at : at + 2] = (0xFFFF - total).to_bytes(2, "big")
    return frame[:34] + segment


def inline():
    left, right = ends = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) for _ in range(2)]
    left.bind(("left", 3))
    right.bind(("right", 3))
    while True:
        for end in select.select(ends, [], [])[0]:
            frame = end.recv(65535)
            start = 34 + (4 * (frame[46] >> 4) if frame[23] == 6 else 8)
            for payload in spoilt(frame[start:]):
                (right if end is left else left).send(with_payload(frame, start, payload))


def one_way():
    stream = socket.socket(fileno=0)
    while True:
        for payload in spoilt(stream.recv(65535)):
            stream.send(payload)


if __name__ == "__main__":
    inline() if sys.argv[1:] == ["inline"] else one_way()
