"""Watching every host's cable, and saying at which point of which slice each frame was seen."""

import contextlib
import selectors
import socket
import struct
import threading
from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import NamedTuple

from edgebasin.cloudlet.programs import readings
from edgebasin.cloudlet.protocol.addresses import (
    FIRST_FUNCTION_PEER_PORT,
    SIDE_PREFIX,
    SINK_PEER_PORT,
    Side,
)
from edgebasin.control.discovery.frames import IPV4, PROTOCOLS, TCP, UDP
from edgebasin.support.linux import namespaces
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.observation import tap
from edgebasin.testbed.traffic.source import microseconds

_SIDE = bytes.fromhex(SIDE_PREFIX.replace(":", ""))
_HEADERS = struct.Struct("!6s6sHBxxxHHxBxx4s4s")  # Ethernet and IPv4, as far as they matter here
_SOL_PACKET, _PACKET_STATISTICS = 263, 6


class Point(Enum):
    """Where in a slice a frame is seen."""

    SOURCE = auto()
    BEFORE = auto()  # on a function's side towards the sources
    AFTER = auto()
    SINK = auto()


class Packet(NamedTuple):
    """The headers of a TCP or UDP packet over IPv4."""

    target_mac: bytes
    source_mac: bytes
    protocol: int
    source_ip: str
    target_ip: str
    source_port: int
    target_port: int
    identity: tuple[int, int]  # IP's identification, and TCP's sequence number
    start: int  # of the TCP or UDP header in the frame


class Sighting(NamedTuple):
    """One frame at one point of an application's slice."""

    application: str
    point: Point
    which: str | int  # the source's name, or the function's position
    is_reply: bool
    packet: Packet
    frame: bytes
    time: int  # in microseconds


def _parse(frame: bytes) -> Packet | None:
    with contextlib.suppress(struct.error):
        target, source, kind, first, number, offset, protocol, *ips = _HEADERS.unpack_from(frame)
        if kind == IPV4 and protocol in (TCP, UDP) and not offset & 0x1FFF:
            start = 14 + 4 * (first & 0xF)
            source_port, target_port, sequence = struct.unpack_from("!HHI", frame, start)
            ends = (socket.inet_ntoa(ips[0]), socket.inet_ntoa(ips[1]), source_port, target_port)
            return Packet(
                target, source, protocol, *ends, (number, sequence * (protocol == TCP)), start
            )
    return None


_Place = tuple[Detail, Point, str | int, bool]


class Wiretap:
    """Calls `observe` from a thread of its own, until it is closed."""

    def __init__(
        self,
        testbed: Testbed,
        details: Iterable[Detail],
        service_address: str,
        observe: Callable[[Sighting], None],
    ) -> None:
        self._service, self._observe, pids = service_address, observe, testbed.pids
        self._by_port = {(PROTOCOLS[each["protocol"]], each["port"]): each for each in details}
        served = self._by_port.values()
        self._by_tag = {readings.application_tag(each["name"]): each for each in served}
        self._by_stage = {(pids.get(s["node"]), s["port"]): d for d in served for s in d["stages"]}
        self._sinks = {(d["name"], pids.get(d["destination"])) for d in served}
        self._sources = {(d["name"], pids.get(name)): name for d in served for name in d["sources"]}
        self._selector = selectors.DefaultSelector()
        for pid in set(pids.values()):
            with namespaces.network_of(pid):
                self._selector.register(tap.stamped(tap.open_tap()), selectors.EVENT_READ, pid)
        self._closing = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        # Traffic may never pause, so a tap is done at its first frame from after the close.
        finished: set[int] = set()
        closed_at = 0
        while True:
            # Only between rounds, or a packet could be seen at the sink and not on its way there.
            if self._closing and not closed_at:
                closed_at = microseconds()
            ready = [key for key, _ in self._selector.select(0.05) if key.data not in finished]
            if closed_at and not ready:
                return
            for key in ready:
                assert isinstance(key.fileobj, socket.socket)
                for frame, (interface, _, kind, *_), time in tap.arrivals(key.fileobj):
                    if closed_at and time > closed_at:
                        finished.add(key.data)
                    elif interface != "lo" and (packet := _parse(frame)):
                        self._see(key.data, kind == socket.PACKET_OUTGOING, packet, frame, time)

    def _see(self, host: int, outgoing: bool, packet: Packet, frame: bytes, time: int) -> None:
        if self._service in (packet.source_ip, packet.target_ip):
            place = self._readdressed(host, outgoing, packet, frame)
        elif (side := packet.target_mac if outgoing else packet.source_mac).startswith(_SIDE):
            place = self._inline(outgoing, packet, side[4], Side(side[5] & 1))
        else:
            place = self._at_an_end(host, outgoing, packet)
        if place:
            self._observe(Sighting(place[0]["name"], *place[1:], packet, frame, time))

    def _inline(self, outgoing: bool, packet: Packet, position: int, side: Side) -> _Place | None:
        is_reply = outgoing == (side is Side.LEFT)
        port = packet.source_port if is_reply else packet.target_port
        detail = self._by_port.get((packet.protocol, port))
        point = Point.BEFORE if side is Side.LEFT else Point.AFTER
        return (detail, point, position, is_reply) if detail else None

    def _at_an_end(self, host: int, outgoing: bool, packet: Packet) -> _Place | None:
        for is_reply, port in ((False, packet.target_port), (True, packet.source_port)):
            detail = self._by_port.get((packet.protocol, port))
            if not detail or (is_reply and not detail["transparent"]):
                continue
            if outgoing == is_reply and (detail["name"], host) in self._sinks:
                return detail, Point.SINK, "", is_reply
            if outgoing != is_reply and (name := self._sources.get((detail["name"], host))):
                return detail, Point.SOURCE, name, is_reply
        return None

    def _readdressed(
        self, host: int, outgoing: bool, packet: Packet, frame: bytes
    ) -> _Place | None:
        """A datagram of a slice that is not transparent, at a function or at the sink."""
        own, peer = packet.target_port, packet.source_port
        if outgoing:
            own, peer = peer, own
        if peer == SINK_PEER_PORT:
            detail = self._by_port.get((packet.protocol, own))
            return (detail, Point.SINK, "", False) if detail else None
        if (position := peer - FIRST_FUNCTION_PEER_PORT) < 0:
            return None
        # A stage that a repair has started since is known by the readings in it.
        if not (detail := self._by_stage.get((host, own))):
            bundle = readings.decode(frame[packet.start + 8 :])
            if bundle and (detail := self._by_tag.get(bundle.tag)):
                self._by_stage[host, own] = detail
        point = Point.AFTER if outgoing else Point.BEFORE
        return (detail, point, position, False) if detail else None

    def close(self) -> int:
        """Stop, once the frames seen so far are observed. Returns how many frames it missed."""
        self._closing = True
        self._thread.join()
        missed = 0
        for key in list(self._selector.get_map().values()):
            assert isinstance(key.fileobj, socket.socket)
            statistics = key.fileobj.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
            missed += struct.unpack("II", statistics)[1]
            key.fileobj.close()
        self._selector.close()
        return missed
