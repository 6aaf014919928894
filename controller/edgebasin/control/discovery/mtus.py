"""Measuring the largest packet that a port carries, which OpenFlow 1.3 does not tell.

A link gets padded probes. A host gets padded ARP requests, whose sender's MAC states their size,
since the answer goes there. While all is well, that is one frame in a while.
"""

import math
from dataclasses import dataclass

from edgebasin.control.discovery import frames
from edgebasin.control.discovery.connections import Switches, send
from edgebasin.control.discovery.liveness import Liveness
from edgebasin.control.openflow.ports import PortId

_HEADER = 14  # bytes of a frame that do not count
_SMALLEST, _LARGEST = 68, 32_000  # IPv4's least MTU, and what fits an OpenFlow message with ease
_RUNGS = 16  # sizes that are tried at once
_CONFIRMATIONS = 3  # of a limit, since a link may also lose frames by chance
_FRESH_FOR, _GIVE_UP_AFTER = 8, 40  # rounds
_SIZE_PREFIX = bytes.fromhex("02eb0001")


@dataclass
class _Survey:
    """It narrows in on the largest size, up to `ceiling`, that arrives."""

    ceiling: int
    host: tuple[str, str] | None  # its MAC and address; None for a link
    expected: int  # what the last survey found
    best: int = 0
    step: int = 0  # between the sizes tried
    rounds: int = 0
    confirmations: int = 0
    is_heard: bool = False  # since the last round

    def note(self, size: int) -> None:
        if size > self.best:
            self.best, self.confirmations = min(size, self.ceiling), 0
        elif size == self.best and self.step == 1:
            self.confirmations += 1
        self.is_heard = True

    @property
    def is_done(self) -> bool:
        is_as_before = self.rounds == 1 and self.best == self.expected
        return is_as_before or self.best == self.ceiling or self.confirmations >= _CONFIRMATIONS

    def next_sizes(self) -> list[int]:
        """The largest first, so that the last one's arrival means that the others are lost."""
        sizes = {self.ceiling, self.expected + 1, self.expected}
        if self.rounds:
            least = self.best or _SMALLEST
            if self.is_heard or not self.step:
                self.step = math.ceil((self.step or self.ceiling - least) / _RUNGS) or 1
            sizes = {self.ceiling, *(least + self.step * rung for rung in range(_RUNGS + 1))}
        self.rounds, self.is_heard = self.rounds + 1, False
        return sorted((size for size in sizes if size <= self.ceiling), reverse=True)


@dataclass(frozen=True)
class _Result:
    size: int
    ceiling: int
    round: int


class Mtus:
    """Measures the ports that somebody keeps asking about."""

    def __init__(self, switches: Switches, liveness: Liveness, probe_secret: bytes) -> None:
        self._switches = switches
        self._liveness = liveness
        self._secret = probe_secret
        self._surveys: dict[PortId, _Survey] = {}
        self._results: dict[PortId, _Result] = {}

    @property
    def under_way(self) -> int:
        """How many ports are being measured."""
        return len(self._surveys)

    def largest(self, at: PortId, wanted: int, host: tuple[str, str] | None = None) -> int:
        """The largest packet, up to `wanted`, that is not known to be lost on leaving the port.

        `host` is the MAC and the address of the host there, unless the port has a link.
        """
        known, ceiling = self._results.get(at), min(wanted, _LARGEST)
        limit = known.size if known and known.size < known.ceiling else None
        is_stale = not known or self._liveness.round >= known.round + _FRESH_FOR
        is_short = known and not limit and known.ceiling < ceiling
        if (is_stale or is_short) and at not in self._surveys:
            ceiling = max(ceiling, known.ceiling) if known and limit else ceiling
            self._surveys[at] = _Survey(ceiling, host, limit or ceiling)
        return min(wanted, limit or wanted)

    def begin_round(self) -> None:
        """Conclude the surveys that are done, and send the others' next frames."""
        now = self._liveness.round
        for at, survey in list(self._surveys.items()):
            if survey.is_done or survey.rounds >= (_GIVE_UP_AFTER if survey.best else _FRESH_FOR):
                size = survey.best if survey.is_done else survey.ceiling  # silence shows nothing
                self._results[at] = _Result(size, self._surveys.pop(at).ceiling, now)
            else:
                sizes = survey.next_sizes()
                send(self._switches, at, *(self._frame(at, survey, size) for size in sizes))

    def _frame(self, at: PortId, survey: _Survey, size: int) -> bytes:
        if survey.host:
            mac, address = survey.host
            sender = (_SIZE_PREFIX + size.to_bytes(2, "big")).hex(":")
            frame = frames.arp_frame(
                frames.Arp(frames.ARP_REQUEST, sender, "0.0.0.0", address), mac
            )
        else:
            frame = frames.probe_frame(self._secret, frames.Probe(*at, self._liveness.round))
        return frame.ljust(_HEADER + size, b"\0")

    def on_probe(self, probe: frames.Probe, frame: bytes) -> None:
        """A genuine probe has arrived."""
        survey = self._surveys.get(PortId(probe.dpid, probe.port))
        if survey and len(frame) >= _HEADER + _SMALLEST:
            survey.note(len(frame) - _HEADER)

    def takes(self, at: PortId, frame: bytes) -> bool:
        """Whether an ARP message answers one of its questions."""
        if is_ours := frame.startswith(_SIZE_PREFIX):
            survey, size = self._surveys.get(at), int.from_bytes(frame[4:6], "big")
            if survey and survey.host and size >= _SMALLEST:
                survey.note(size)
        return is_ours
