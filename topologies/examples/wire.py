"""An inline function: it passes frames between `left` and `right`, and logs each new connection."""

import select
import socket

ALL_PROTOCOLS, IPV4, TCP, SYN = 0x0003, b"\x08\x00", 6, 0x02


def opened(interface: str) -> socket.socket:
    """A socket that gets every frame which arrives at the interface."""
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    end.bind((interface, ALL_PROTOCOLS))
    return end


left, right = opened("left"), opened("right")
while True:
    for end in select.select([left, right], [], [])[0]:
        frame = end.recv(65535)
        flags = 14 + 4 * (frame[14] & 0xF) + 13
        if frame[12:14] == IPV4 and frame[23] == TCP and frame[flags] == SYN:
            print("a connection from", socket.inet_ntoa(frame[26:30]))
        (right if end is left else left).send(frame)
