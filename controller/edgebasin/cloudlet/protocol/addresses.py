"""The addresses and ports that hosts and switches agree on."""

from enum import IntEnum
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

# No host owns this address: the switches answer for it. It only has to be on the hosts' subnet.
DEFAULT_SERVICE_ADDRESS = "10.255.255.254"

# UDP ports of the service address.
AGENT_PORT = 7000
SINK_PEER_PORT = 7001
AGGREGATOR_PEER_PORT = 7002
FIRST_FUNCTION_PEER_PORT = 7100  # plus the function's position in the chain

# UDP ports of the hosts. Stages sit above the range that Linux hands to ordinary sockets.
APPLICATION_PORTS = range(10_000, 20_000)
STAGE_PORTS = range(61_000, 65_536)

# A 1,500-byte MTU less the IP and UDP headers. Fragments carry no port to steer by.
MAX_DATAGRAM = 1472


def loop_address(service_address: str) -> str:
    """Where a source on the destination's own host sends, so that its stream meets the switch."""
    return str(IPv4Address(service_address) - 1)


def instance_network(service_address: str) -> IPv4Network:
    """Where the instances that translate addresses get their own."""
    return IPv4Network((service_address, 24), strict=False)


class Server(NamedTuple):
    """Where a function that translates addresses is to send."""

    protocol: str
    address: str
    port: int


class Side(IntEnum):
    """The two interfaces of an inline function."""

    LEFT = 0  # towards the sources
    RIGHT = 1  # towards the destination

    @property
    def other(self) -> "Side":
        """Where a frame that came in on this side should leave."""
        return Side(1 - self)

    @property
    def interface(self) -> str:
        """Its name in the function's network namespace."""
        return self.name.lower()


SIDE_PREFIX = "02:eb:02:"


def side_mac(position: int, side: Side) -> str:
    """Stands for all that lies on one side of the function at `position` in a chain."""
    return SIDE_PREFIX + bytes([0, position, side]).hex(":")
