"""The controller's side of its conversation with the agents (see `cloudlet.control_channel`)."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from edgebasin.cloudlet.signed_messages import (
    BadSignature,
    Message,
    Verifier,
    agent_key,
    digest,
    sign,
)
from edgebasin.control.discovery.frames import Packet, reply_frame
from edgebasin.control.discovery.liveness import FrameSender, Liveness
from edgebasin.control.discovery.topology import Cloudlet, Host, Topology
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.runtime.events import Events

_Megahertz = Annotated[float, Field(ge=0, lt=1e15)]
_Name = Annotated[str, Field(min_length=1, max_length=256, pattern=r"^[^\p{Cc}]*$")]
_Text = Annotated[str, Field(max_length=4096)]


class StageStatus(BaseModel):
    """What an agent says of one stage."""

    pids: list[int] = []
    handled: list[int] | None = None  # datagrams, for each instance
    restarts: int = 0
    last_crash: _Text = ""
    failing: bool = False  # it crashes again and again
    backlog: bool = False
    log: _Text = ""
    error: _Text = ""  # why it could not be started


class _Report(BaseModel):
    nonce: _Name
    challenge: _Text
    sequence: int
    name: _Name | None = None
    capacity: _Megahertz | None = None
    used: _Megahertz = 0.0
    programs: tuple[_Name, ...] = ()
    holding: _Text = ""
    stages: dict[int, StageStatus] = {}


@dataclass
class _Session:
    """One run of one agent, at one address on one port."""

    host: Host
    nonce: str
    request: Packet  # the newest, to answer to
    challenge: str = field(default_factory=lambda: os.urandom(12).hex())
    received: int = 0
    sent: int = 0


class Agents:
    """Authenticates agents, sends them their orders and keeps their reports."""

    def __init__(
        self,
        topology: Topology,
        switches: Mapping[int, FrameSender],
        liveness: Liveness,
        network_key: bytes,
        events: Events,
    ) -> None:
        self._topology = topology
        self._switches = switches
        self._liveness = liveness
        self._network_key = network_key
        self._events = events
        self._verifiers: dict[PortId, Verifier] = {}
        self._candidates: dict[PortId, _Session] = {}  # challenged, not yet proved
        self._sessions: dict[int, _Session] = {}
        self._orders: dict[int, dict[int, Message]] = {}
        self._digests: dict[int, tuple[float, str]] = {}
        self._unsent: set[int] = set()
        self._statuses: dict[int, dict[int, StageStatus]] = {}
        self._complaints: dict[PortId, str] = {}
        self.changed_applications: set[str] = set()  # of whose stages there is news

    def order(self, dpid: int, port: int, stage: Message | None) -> None:
        """Have the cloudlet run `stage` on `port`, or nothing."""
        orders = self._orders.setdefault(dpid, {})
        if stage:
            orders[port] = stage
        else:
            orders.pop(port, None)
        self._statuses.get(dpid, {}).pop(port, None)
        self._digests.pop(dpid, None)
        self._unsent.add(dpid)

    def ordered_ports(self, dpid: int) -> Mapping[int, Message]:
        """The cloudlet's orders, by UDP port."""
        return self._orders.get(dpid, {})

    def status(self, dpid: int, port: int) -> StageStatus | None:
        """What the agent said of the stage after it had the order."""
        return self._statuses.get(dpid, {}).get(port)

    def flush(self) -> None:
        """Send their orders to the agents that do not hold the newest."""
        for dpid in self._unsent & self._sessions.keys():
            self._send(self._sessions[dpid], {"orders": self._full_orders(dpid)})
        self._unsent.clear()

    def _full_orders(self, dpid: int) -> dict[str, Any]:
        stages = {str(port): stage for port, stage in self.ordered_ports(dpid).items()}
        return {"stages": stages, "interval": self._liveness.interval}

    def _digest(self, dpid: int) -> str:
        interval = self._liveness.interval
        if dpid not in self._digests or self._digests[dpid][0] != interval:
            self._digests[dpid] = (interval, digest(self._full_orders(dpid)))
        return self._digests[dpid][1]

    def _send(self, session: _Session, content: Message) -> None:
        at = session.host.at
        session.sent += 1
        header = {"nonce": session.nonce, "challenge": session.challenge}
        header_numbers = {"sequence": session.sent, "answers": session.received}
        key = agent_key(self._network_key, at.dpid)
        datagrams = sign(key, b"down", header | header_numbers | content)
        if switch := self._switches.get(at.dpid):
            switch.send_frames([(at.port, reply_frame(session.request, d)) for d in datagrams])

    def _complain(self, at: PortId, why: str) -> None:
        if self._complaints.get(at) != why:
            self._complaints[at] = why
            place = f"port {at.port} of {self._topology.name(at.dpid)}"
            self._events.warning(f"refused an agent on {place}: {why}")

    def _read(self, at: PortId, datagram: bytes) -> _Report | None:
        if at not in self._verifiers:
            self._verifiers[at] = Verifier(agent_key(self._network_key, at.dpid), b"up")
        try:
            message = self._verifiers[at].verify(datagram)
            return None if message is None else _Report.model_validate(message)
        except BadSignature:
            self._complain(at, f"its key is not what `edgebasin agent-key {at.dpid}` gives here")
        except ValidationError:
            self._complain(at, "its report is malformed")
        return None

    def on_datagram(self, at: PortId, packet: Packet) -> None:
        """Take a piece of an agent's report, and answer a complete one if need be."""
        if not (report := self._read(at, packet.payload)):
            return
        host = Host(at, packet.source_mac, packet.source_ip)
        known = (self._sessions.get(at.dpid), self._candidates.get(at))
        session = next((s for s in known if s and (s.host, s.nonce) == (host, report.nonce)), None)
        if not session:
            session = self._candidates[at] = _Session(host, report.nonce, packet)
        if report.sequence <= session.received:
            return
        session.received, session.request = report.sequence, packet
        if report.challenge != session.challenge:
            self._send(session, {})
            return
        cloudlet = Cloudlet(host, report.name, report.capacity, report.used, report.programs)
        if refusal := self._topology.admit_cloudlet(cloudlet):
            self._complain(at, refusal)
            return
        self._sessions[at.dpid] = session
        if self._candidates.get(at) is session:
            del self._candidates[at]
        self._liveness.on_agent_report(at.dpid)
        if report.holding == self._digest(at.dpid):
            self._take_statuses(at.dpid, report.stages)
        else:
            self._unsent.add(at.dpid)

    def _take_statuses(self, dpid: int, statuses: dict[int, StageStatus]) -> None:
        before, self._statuses[dpid] = self._statuses.get(dpid, {}), statuses
        for port, order in self.ordered_ports(dpid).items():
            old, new = before.get(port), statuses.get(port)
            if not new:
                continue
            if old and new.restarts > old.restarts:
                self._events.warning(
                    f"{order['function']} of {order['application']} on {self._topology.name(dpid)}"
                    f" {new.last_crash} (see {new.log} there); its agent restarts it",
                    order["application"],
                )
            if not old or (old.failing, old.error, old.pids) != (new.failing, new.error, new.pids):
                self.changed_applications.add(order["application"])
