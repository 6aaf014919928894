"""ARP and ordinary IP between hosts. Nothing is flooded, so loops in the network do no harm."""

from collections.abc import Callable, Iterable, Mapping
from ipaddress import IPv4Address

from edgebasin.cloudlet.addresses import MAX_DATAGRAM, loop_address
from edgebasin.control.discovery import frames
from edgebasin.control.discovery.frames import Arp, Packet
from edgebasin.control.discovery.liveness import FrameSender
from edgebasin.control.discovery.topology import Host, Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.runtime.events import Events
from edgebasin.control.steering.base_rules import routes_to

_SEARCHES_A_SECOND = 50  # for hosts that have not spoken yet
_ASKERS_KEPT = 16
_WARN_EVERY = 30.0  # seconds


class UnicastForwarding:
    """Routes to a host are installed when somebody first sends to it."""

    def __init__(
        self,
        topology: Topology,
        switches: Mapping[int, FrameSender],
        reconciler: Reconciler,
        events: Events,
        service_address: str,
        routed: Iterable[str],
        is_protected: Callable[[str, int], bool],
    ) -> None:
        self._topology = topology
        self._switches = switches
        self._reconciler = reconciler
        self._events = events
        self._service = service_address
        self._virtual = {service_address, loop_address(service_address)}
        self.routed = set(routed)
        self._searches: dict[str, tuple[float, set[Host]]] = {}
        self._warned: dict[PortId, float] = {}
        self._is_protected = is_protected

    def _send(self, at: PortId, frame: bytes) -> None:
        if switch := self._switches.get(at.dpid):
            switch.send_frames([(at.port, frame)])

    def _answer(self, asker: Host, ip: str, mac: str) -> None:
        reply = Arp(frames.ARP_REPLY, mac, ip, asker.ip)
        self._send(asker.at, frames.arp_frame(reply, asker.mac))

    def on_arp(self, at: PortId, arp: Arp, now: float) -> None:
        """Learn the sender, and answer a request or search for its target."""
        sender, address = Host(at, arp.sender_mac, arp.sender_ip), IPv4Address(arp.sender_ip)
        group_mac = int(sender.mac[:2], 16) & 1
        if (
            sender.ip in self._virtual
            or address.is_unspecified
            or address.is_multicast
            or group_mac
        ):
            return
        self._topology.learn_host(sender)
        if self._topology.hosts.get(sender.ip) == sender and sender.ip in self._searches:
            for asker in self._searches.pop(sender.ip)[1]:
                self._answer(asker, sender.ip, sender.mac)
        if arp.operation != frames.ARP_REQUEST or arp.target_ip == sender.ip:
            return
        if arp.target_ip in self._virtual:
            self._answer(sender, arp.target_ip, frames.SERVICE_MAC)
        elif target := self._topology.hosts.get(arp.target_ip):
            self._answer(sender, target.ip, target.mac)
        else:
            self._search(arp.target_ip, sender, now)

    def _search(self, ip: str, asker: Host | None, now: float) -> None:
        """Ask for `ip` on every port that is neither a link's nor a cloudlet's."""
        self._searches = {key: s for key, s in self._searches.items() if now - s[0] < 0.9}
        if ip not in self._searches and len(self._searches) < _SEARCHES_A_SECOND:
            self._searches[ip] = (now, set())
            question = Arp(frames.ARP_REQUEST, frames.SERVICE_MAC, self._service, ip)
            frame = frames.arp_frame(question, frames.BROADCAST)
            for dpid, switch in self._switches.items():
                cloudlet = self._topology.switches[dpid].cloudlet
                switch.send_frames(
                    (at.port, frame)
                    for at in self._topology.live_ports(dpid)
                    if at not in self._topology.peers and not (cloudlet and cloudlet.host.at == at)
                )
        if asker and ip in self._searches and len(self._searches[ip][1]) < _ASKERS_KEPT:
            self._searches[ip][1].add(asker)

    def on_packet(self, at: PortId, packet: Packet, frame: bytes, view: View, now: float) -> None:
        """A packet for which the switch has no route, or a UDP fragment."""
        if packet.protocol == frames.UDP and not packet.target_port:
            self._warn_of_fragment(at, packet, now)
            return
        target = self._topology.hosts.get(packet.target_ip)
        if not target:
            self._search(packet.target_ip, None, now)
        elif not self._is_protected(target.ip, packet.target_port):
            if target.ip not in self.routed:
                self.routed.add(target.ip)
                self._reconciler.want(("routes", target.ip), routes_to(target, view))
            # Hand over what comes before the routes do, but never across a gap in the network.
            here, there = (view.component.get(view.names[p.dpid]) for p in (at, target.at))
            if here == there:
                self._send(target.at, frames.readdressed(frame, target.mac))

    def _warn_of_fragment(self, at: PortId, packet: Packet, now: float) -> None:
        if packet.fragment and now >= self._warned.get(at, now):
            self._warned[at] = now + _WARN_EVERY
            self._events.warning(
                f"dropped a fragmented UDP datagram from {packet.source_ip} on "
                f"{self._topology.name(at.dpid)}: datagrams may hold {MAX_DATAGRAM} bytes at most"
            )

    def refresh(self, view: View) -> None:
        """Recompute the routes that exist."""
        for ip in list(self.routed):
            host = self._topology.hosts.get(ip)
            self._reconciler.want(("routes", ip), routes_to(host, view) if host else ())
            if not host:
                self.routed.remove(ip)
