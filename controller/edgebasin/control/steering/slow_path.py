"""What the controller does with the frames that switches send up, other than probes and reports.

It learns hosts from them, and passes on those for which the switches have no rule yet. ARP always
comes this way, so that no host hears a claim that the controller does not believe.
"""

from collections.abc import Hashable, Iterable

from edgebasin.cloudlet.protocol.addresses import MAX_DATAGRAM, SIDE_PREFIX, loop_address
from edgebasin.control.discovery import frames
from edgebasin.control.discovery.checksums import warn_of_checksums
from edgebasin.control.discovery.connections import Switches, send
from edgebasin.control.discovery.frames import Arp, Header, Packet
from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.tracking import HostTracker, remember
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.runtime.alarms import Alarms
from edgebasin.control.steering.forwarding import Forwarding
from edgebasin.control.steering.pipeline import Reason
from edgebasin.control.steering.sink_acl import SinkAcls
from edgebasin.control.steering.strays import Strays
from edgebasin.support.messages import listing

_COPIES_A_SECOND, _COPIES_AT_ONCE = 1000, 3000  # of one port's frames that the controller floods
_REMEMBERED = 2048  # frames
_MOST_HELD, _HELD_SECONDS = 64, 1.0


class SlowPath:
    """It applies the same checks as the flow tables do."""

    def __init__(
        self,
        topology: Topology,
        switches: Switches,
        tracker: HostTracker,
        forwarding: Forwarding,
        acls: SinkAcls,
        strays: Strays,
        alarms: Alarms,
        service_address: str,
    ) -> None:
        self._topology = topology
        self._stations = topology.stations
        self._switches = switches
        self._tracker = tracker
        self._forwarding = forwarding
        self._acls = acls
        self._strays = strays
        self._alarms = alarms
        self._virtual = {service_address, loop_address(service_address)}
        self._allowances: dict[PortId, tuple[float, float]] = {}
        self._flooded: dict[Hashable, float] = {}  # when each frame was last flooded
        # By a packet's addresses and identification: the station that it was sent through,
        # and the one that sent it on although the source address is not its own.
        self._routed: dict[Hashable, int] = {}
        self._refused: dict[Hashable, int] = {}
        # By station and source address: the last such packet that was refused, and when.
        self._held: dict[tuple[int, str], tuple[float, PortId, bytes, Packet]] = {}

    def on_frame(
        self, at: PortId, frame: bytes, parsed: object, reason: Reason, view: View, now: float
    ) -> None:
        """`parsed` is what `frames.parse` made of the frame."""
        if not (header := frames.header(frame)):
            return
        packet = parsed if isinstance(parsed, Packet) else None
        match reason:
            case Reason.STRAY if packet:
                self._strays.from_function(at, frame, header, packet, view)
            case Reason.ICMP if header.target_mac.startswith(SIDE_PREFIX):
                self._strays.relay(at, frame, header)
            case Reason.CONTROL | Reason.MISS | Reason.ICMP:
                if self._is_echo(at, frame, header, now):
                    return
                if isinstance(parsed, Arp):
                    self._on_arp(at, frame, header, parsed, view, now)
                elif sender := self._tracker.observe(at, header.source_mac):
                    if packet and not self._accepts(sender, packet, view):
                        key = (sender.id, packet.source_ip)
                        remember(self._held, key, (now, at, frame, packet), _MOST_HELD)
                    elif not (
                        packet and self._strays.from_host(sender, frame, header, packet, view)
                    ):
                        self._deliver(at, frame, header, packet, view, now)
            case Reason.SAMPLE if packet:
                self._note_checksum(self._stations.by_mac.get(header.source_mac), packet)
            case Reason.BLOCKED | Reason.UNSTEERED:
                self._warn(at, header, packet)
            case Reason.ROUTED if packet:
                self._note_routing(header, packet)
            case Reason.FLOODED:
                known = self._topology.host_ports(at.dpid) | self._topology.peers.keys() | {at}
                silent = (each for each in self._topology.live_ports(at.dpid) if each not in known)
                self._flood(silent, frame, header, now)
        self._release(view, now)

    def _release(self, view: View, now: float) -> None:
        """Pass on a router's first packet, if the proof that it may send it came just after it."""
        due = []
        for (number, ip), (then, at, frame, packet) in list(self._held.items()):
            sender = self._stations.by_id.get(number)
            if not sender or now - then > _HELD_SECONDS:
                del self._held[number, ip]
            elif ip in (sender.routes_for or ()):
                del self._held[number, ip]
                due.append((at, frame, packet))
        for each in due:
            self.on_frame(*each, Reason.MISS, view, now)

    def _is_echo(self, at: PortId, frame: bytes, header: Header, now: float) -> bool:
        """What is flooded into a link that has not been found yet comes back at its other end."""
        station = self._stations.by_mac.get(header.source_mac)
        is_recent = now - self._flooded.get(hash(frame), -1e9) < 1
        return is_recent and bool(station and station.at != at)

    def _on_arp(
        self, at: PortId, frame: bytes, header: Header, arp: Arp, view: View, now: float
    ) -> None:
        if arp.sender_mac != header.source_mac or self._strays.is_in_use(at, arp, view):
            return
        sender = self._tracker.on_arp(at, arp)
        if arp.operation == frames.ARP_REQUEST and arp.target_ip in self._virtual:
            # Even for a host that is not believed, or its agent could never prove that it moved.
            answer = Arp(frames.ARP_REPLY, frames.SERVICE_MAC, arp.target_ip, arp.sender_ip)
            send(self._switches, at, frames.arp_frame(answer, arp.sender_mac))
            return
        if not sender:
            return
        target = self._stations.by_address.get(arp.target_ip)
        is_question = arp.operation == frames.ARP_REQUEST and arp.target_ip != arp.sender_ip
        if is_question and target and target.at and self._topology.is_up(target.at):
            self._tracker.verify(arp.target_ip)  # its answer to the asker will do
            if frames.is_multicast(header.target_mac) and view.share_a_component(at, target.at):
                if target.at != at:
                    send(self._switches, target.at, frame)
                return
        self._deliver(at, frame, header, None, view, now, route=False)

    def _accepts(self, sender: Station, packet: Packet, view: View) -> bool:
        """Whether the sender may use the packet's source address."""
        ip = packet.source_ip
        if ip in sender.addresses:
            self._note_checksum(sender, packet)
            return True
        if ip == frames.NO_ADDRESS and sender.at:
            self._tracker.on_unaddressed(sender.at)
            return True
        if ip in (sender.routes_for or ()):
            return True
        if not self._tracker.is_host_address(ip):
            return False
        holder, key = self._stations.by_address.get(ip), _identity(packet)
        if holder and self._topology.is_up(holder.at):
            is_own = holder.shares_a_host_with(sender.mac) or sender.shares_a_host_with(holder.mac)
            is_near = view.share_a_component(holder.at, sender.at)
            if is_own or key in self._routed or not is_near:
                self._allow_routing(sender, ip if is_near else None)
                return True
            remember(self._refused, key, sender.id, _REMEMBERED)
        self._tracker.inquire(sender, ip)
        return not holder

    def _allow_routing(self, router: Station, ip: str | None) -> None:
        allowed = dict.fromkeys([*(router.routes_for or ()), *filter(None, [ip])])
        self._stations.update(router, routes_for=tuple(allowed))

    def _note_routing(self, header: Header, packet: Packet) -> None:
        """Only a host that the packet was given to can know it, and so send it on."""
        sender = self._stations.by_mac.get(header.source_mac)
        if not sender or packet.source_ip not in (*sender.addresses, *(sender.routes_for or ())):
            return
        remember(self._routed, key := _identity(packet), sender.id, _REMEMBERED)
        if router := self._stations.by_id.get(self._refused.pop(key, 0)):
            self._allow_routing(router, packet.source_ip)

    def _note_checksum(self, sender: Station | None, packet: Packet) -> None:
        if sender and packet.checksum_filled is not None:
            self._stations.update(sender, fills_checksums=packet.checksum_filled)
            warn_of_checksums(self._alarms, self._topology, sender, packet.checksum_filled)

    def _deliver(
        self,
        at: PortId,
        frame: bytes,
        header: Header,
        packet: Packet | None,
        view: View,
        now: float,
        route: bool = True,
    ) -> None:
        acls = self._acls
        if header.target_mac == frames.SERVICE_MAC or acls.replying(header, at):
            self._warn(at, header, packet)
            return
        # The ACLs may have yet to follow a change, such as a sink's arrival on this port.
        is_stale = view.version != self._topology.version
        is_known = (sender := self._stations.by_mac.get(header.source_mac)) and sender.addresses
        if (is_stale or not is_known) and acls.replying(header):
            return
        target = self._stations.by_mac.get(header.target_mac)
        if target and target.at and self._topology.is_up(target.at):
            if packet and not target.addresses:
                # Until it has owned to an address, it may be a sink that an ACL has yet to find.
                self._tracker.ask([target.at], [packet.target_ip])
                if acls.requested(header):
                    return
            elif route:
                self._forwarding.route(target, view)
            if packet and packet.target_ip not in target.addresses:
                self._note_routing(header, packet)
            if acls.requested(header, target.at):
                self._warn(at, header, packet)
                return
            if is_stale and acls.requested(header):
                return
            if acls.unsteered(header, target.at):
                self._warn(at, header, packet)
            if target.at != at and view.share_a_component(at, target.at):
                send(self._switches, target.at, frame)
        elif not header.target_mac.startswith("01:80:c2:00:00:0"):
            reached = (self._topology.edge_ports(dpid) for dpid in view.tree(at.dpid))
            ports = [each for ports in reached for each in ports if each != at]
            if self._may_flood(at, len(ports), now):
                self._flood(ports, frame, header, now)
                if packet and not frames.is_multicast(header.target_mac):
                    self._tracker.ask(ports, [packet.target_ip])  # it may only ever listen

    def _may_flood(self, at: PortId, copies: int, now: float) -> bool:
        allowance, then = self._allowances.get(at, (_COPIES_AT_ONCE, now))
        allowance = min(allowance + (now - then) * _COPIES_A_SECOND, _COPIES_AT_ONCE)
        cost = max(copies, _COPIES_A_SECOND // 50)
        self._allowances[at] = (allowance - cost * (allowance > 0), now)
        return allowance > 0

    def _flood(self, ports: Iterable[PortId], frame: bytes, header: Header, now: float) -> None:
        # A sink may be behind any port that has no known host, so its port is never flooded.
        if self._acls.requested(header):
            return
        remember(self._flooded, hash(frame), now, _REMEMBERED)
        for at in ports:
            send(self._switches, at, frame)

    def _warn(self, at: PortId, header: Header, packet: Packet | None) -> None:
        """Say why a frame to or from an application's port does not pass its chain."""
        acls, target = self._acls, self._stations.by_mac.get(header.target_mac)
        if not target and packet:  # the switches answer ARP for some addresses
            target = self._stations.by_address.get(packet.target_ip)
        towards = target.at if target else None
        replying, requested = acls.replying(header, at), acls.requested(header, towards)
        names, is_reply = replying or requested or acls.unsteered(header, towards), bool(replying)
        number = header.source_port if is_reply else header.target_port
        sender = self._stations.by_mac.get(header.source_mac)
        if not (names and sender):
            return
        client = target if is_reply else sender
        if client and any(client.id in acls.left_out.get(each, ()) for each in names):
            return  # it does nothing wrong, and the slice's reason says what does
        name, who = names[0], self._topology.title(sender)
        port = (
            f"port {number} of application{'s' * (len(names) > 1)} {listing(names, 'and', most=3)}"
        )
        protocol = "TCP" if header.protocol == frames.TCP else "UDP"
        if not (replying or requested):
            other = "UDP" if protocol == "TCP" else "TCP"
            message = (
                f"{protocol} from {who} to {port} does not pass the chain:"
                f" the slice carries {other} only"
            )
        elif packet and packet.fragment:
            message = (
                f"dropped a fragmented {protocol} datagram from {who} {'on' if is_reply else 'to'}"
                f" {port}: datagrams may hold {MAX_DATAGRAM} bytes at most"
            )
        elif is_reply:
            message = (
                f"dropped {protocol} from {port} on {who}: it may answer only the sources that the"
                " slice serves, which `edgebasin status` shows"
            )
        elif packet and packet.source_ip not in sender.addresses:
            message = (
                f"dropped {protocol} that {who} forwards to {port}, which only the slice may reach."
                f" For the devices behind a gateway, make the gateway a source: {who}"
            )
        else:
            message = (
                f"dropped {protocol} from {who} to {port}, which only the slice may reach."
                " `edgebasin status` shows the sources that it serves, and where they should send"
            )
        kind = (header.protocol, is_reply, bool(packet and packet.fragment))
        self._alarms.report((name, sender.id, kind), message, name)


def _identity(packet: Packet) -> Hashable:
    return (packet.source_ip, packet.target_ip, packet.protocol, packet.identification)
