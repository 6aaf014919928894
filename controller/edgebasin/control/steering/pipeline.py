"""The flow tables, and the meaning of every label, cookie and id in them.

    PORTS ─┬─ from a link ──▶ LINKS ─┬─ slice label ─▶ a VNF, the sink, or EGRESS
           │                         └─ ordinary ────▶ ROUTES
           ├─ from a host ──▶ HOSTS ─┬─ a source's or a VNF's stream ─▶ as for a label
           │                         └─ anything else ─▶ ROUTES
           └─ ARP, probes, agents ─▶ PUNT

Only LINKS reads labels, and nothing from a host gets there, so a forged label is worth nothing.
"""

import hashlib
from enum import IntEnum
from typing import NamedTuple

from edgebasin.control.discovery.topology import Hop


class Table(IntEnum):
    """The flow tables, in the order in which a packet may meet them."""

    PORTS = 0
    LINKS = 1
    HOSTS = 2
    ROUTES = 3
    EGRESS = 4  # metadata names the link; the table adds its detour
    PUNT = 5


class Priority(IntEnum):
    """Within a table, the higher one wins."""

    FALLBACK = 1
    NORMAL = 10
    SPECIAL = 20
    FIRST = 30


UNICAST_LABEL = "02:eb:00:00:00:02"
GENERATIONS = 2**24


def _mac(prefix: int, value: int) -> str:
    return (prefix << 40 | value).to_bytes(6).hex(":")


def step_label(generation: int, step: int) -> str:
    """The destination MAC of a stream on the link from `step` to its parent."""
    return _mac(0x06, generation << 16 | step)


def detour_label(path: tuple[Hop, ...]) -> str:
    """The source MAC of a packet on a detour. It names the path, so two paths can never mix."""
    ports = repr([tuple(hop.tail) for hop in path]).encode()
    return _mac(0x0A, int.from_bytes(hashlib.sha256(ports).digest()[:5]))


def port_meter(port: int) -> int:
    """The id of the meter on a port's way to the controller."""
    return 2 * port + 1


def source_meter(application_port: int) -> int:
    """The id of the meter that polices an application's source."""
    return 2 * application_port


class Role(IntEnum):
    """What a slice's flow does."""

    ENTRY = 1  # takes a source's stream in; indexed by step
    ARRIVAL = 2  # takes a step's stream off the link to its parent; indexed by step
    RETURN = 3  # takes a stream back from a stage; indexed by stage


class Cookie(NamedTuple):
    """Says whose counter a flow is."""

    generation: int
    role: int
    place: int

    def pack(self) -> int:
        """The 64 bits that the switch holds."""
        return self.generation << 32 | self.role << 24 | self.place

    @staticmethod
    def unpack(cookie: int) -> "Cookie":
        """The inverse of `pack`."""
        return Cookie(cookie >> 32, cookie >> 24 & 0xFF, cookie & 0xFFFFFF)


GENERATION_MASK = 0xFFFFFFFF << 32
