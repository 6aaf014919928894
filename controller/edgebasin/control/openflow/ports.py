"""A switch's ports, as OpenFlow describes them."""

from typing import NamedTuple


class PortId(NamedTuple):
    """A port's place in the network."""

    dpid: int
    port: int


class Port(NamedTuple):
    """A port's state. A new hardware address means a new interface under the old number."""

    hardware_address: str
    up: bool
