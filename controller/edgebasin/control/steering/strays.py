"""What the controller does with packets of a slice that none of its rules has taken.

They come from a new device behind a gateway, or from a function: with an address of its own
choice, or as an ICMP error.
"""

from collections.abc import Iterator

from edgebasin.cloudlet.protocol.addresses import Side, loop_address, side_mac
from edgebasin.control.discovery.connections import Switches, send
from edgebasin.control.discovery.frames import PROTOCOLS, Arp, Header, Packet
from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.tracking import HostTracker, remember
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.runtime.alarms import Alarms
from edgebasin.control.steering import icmp
from edgebasin.control.steering.deployment import Deployment, Learned, Leg, Section
from edgebasin.control.steering.learned_addresses import LearnedAddresses, holder_of

TABLES = 0xFFFFFFF9  # OpenFlow's port that leads into the flow tables
_REMEMBERED = 2048  # frames


class Strays:
    """The methods that return True have dealt with the frame."""

    def __init__(
        self,
        addresses: LearnedAddresses,
        switches: Switches,
        tracker: HostTracker,
        alarms: Alarms,
        service_address: str,
    ) -> None:
        self._addresses = addresses
        self._switches = switches
        self._tracker = tracker
        self._alarms = alarms
        self._loop = loop_address(service_address)
        self._resubmitted: dict[int, bool] = {}  # so that none goes round for ever
        self._problems: dict[tuple[int, int], str] = {}

    def problems(self, deployment: Deployment) -> list[str | None]:
        """For each stage, what was wrong with its packets, if the switches have dropped any."""
        places = range(len(deployment.stages))
        return [self._problems.get((deployment.generation, place)) for place in places]

    def tick(self) -> None:
        """Give the switches back the frames that have waited for rules."""
        for at, frame in self._addresses.tick():
            remember(self._resubmitted, hash(frame), True, _REMEMBERED)
            send(self._switches, PortId(at.dpid, TABLES), frame)

    def is_in_use(self, at: PortId, arp: Arp, view: View) -> bool:
        """Whether the sender would get somebody else's replies by the address that it claims."""
        address = arp.sender_ip
        if holder_of(address, at, view) or not (found := self._addresses.user_of(address)):
            return False
        deployment, section = found
        sink = deployment.hosts[deployment.application.destination]
        is_its_own = not section.level and deployment.hosts[section.source].mac == arp.sender_mac
        if is_its_own or not view.share_a_component(at, sink.at):
            return False
        self._alarms.report(
            ("claim", address),
            f"a host on {view.names[at.dpid]} uses the address {address}, which application"
            f" {deployment.name} knows from {_title(deployment, section)}; ignoring that claim",
        )
        return True

    def from_host(
        self, sender: Station, frame: bytes, header: Header, packet: Packet, view: View
    ) -> bool:
        """The sender may use the packet's source address."""
        if sender.at and self.relay(sender.at, frame, header):
            return True
        is_forwarded = packet.source_ip not in sender.addresses
        is_device = is_forwarded and self._tracker.is_host_address(packet.source_ip)
        for deployment in self._addresses.serving_on(header.target_port) if is_device else ():
            targets = deployment.endpoints.sink_addresses
            targets += () if deployment.has_replies else (self._loop,)
            section = deployment.sections.get(sender.id)
            if not (section and packet.target_ip in targets and _fits(deployment, packet)):
                continue
            host = deployment.hosts[section.source]
            if host.at == sender.at and section.source != deployment.application.destination:
                return self._learn(deployment, section, host.at, frame, packet.source_ip, view)
        return False

    def _learn(
        self,
        deployment: Deployment,
        section: Section,
        at: PortId,
        frame: bytes,
        address: str,
        view: View,
    ) -> bool:
        if rival := self._addresses.rival(deployment, section, address):
            other = _title(*rival) + f" of {rival[0].name}" * (rival[0].name != deployment.name)
            self._alarms.report(
                ("rival", deployment.name, section.origin),
                f"dropped packets of application {deployment.name} that"
                f" {_title(deployment, section)} sends from {address}: {other} uses that address"
                " too, so replies could not be told apart. Let one of them masquerade",
                deployment.name,
            )
            return True
        if self._resubmitted.pop(hash(frame), False):
            return False
        holder = holder_of(address, at, view)
        needs_arp = not (holder or self._is_upstream(deployment, section, address))
        self._addresses.learn(
            deployment.name, Learned(section.origin, address, needs_arp), at, frame
        )
        return True

    def _is_upstream(self, deployment: Deployment, section: Section, address: str) -> bool:
        """Whether the instance at the section's start gets packets with this address."""
        ways = (way for way in deployment.sections_by_source.values() if section in way[1:])
        return any(self._carries(deployment, way[section.level - 1], address) for way in ways)

    def _carries(self, deployment: Deployment, section: Section, address: str) -> bool:
        is_local = not section.level and section.source == deployment.application.destination
        return self._addresses.has(deployment, section, address) or (
            is_local and address == self._loop
        )

    def _beside(self, at: PortId, mac: str) -> Iterator[tuple[Deployment, int]]:
        """The deployments that have this instance there, newest first, with its place."""
        found = [each for each in self._addresses.installed if mac in each.instances]
        for deployment in reversed(found):
            place = deployment.instances[mac]
            if deployment.hosts[deployment.stages[place].node].at == at:
                yield deployment, place

    def from_function(
        self, at: PortId, frame: bytes, header: Header, packet: Packet, view: View
    ) -> None:
        """Learn the packet's address if the function translates, and else say what is wrong."""
        mac, problem = header.source_mac, None
        for deployment, place in self._beside(at, mac):
            stage = deployment.inline_stages[place]
            is_reply = header.target_mac == side_mac(stage.position, Side.LEFT)
            client = packet.target_ip if is_reply else packet.source_ip
            port = header.source_port if is_reply else header.target_port
            if not _fits(deployment, packet) or (is_reply and stage.server):
                return  # a proxy may still be talking to a source that has gone
            if port != deployment.port:
                what = f"sends {'from' if is_reply else 'to'} port {port}, and no function may"
                what += f" use another than the application's, {deployment.port}"
            elif stage.server and (section := deployment.sections.get(mac)):
                is_free = self._tracker.is_host_address(client) and not holder_of(client, at, view)
                if is_free or self._is_upstream(deployment, section, client):
                    self._learn(deployment, section, at, frame, client, view)
                    return
                what = f"sends from {client}, which is not its to use. Its instance's own address"
                what += f" is {section.addresses[0]}, which `masquerade` would choose"
            elif stage.server or any(self._gaps(deployment, place, mac, client, not is_reply)):
                return
            else:
                what = f"changes the client's address to {client}, but does not have"
                what += " `translates: true`"
            problem = problem or (deployment, place, f"{stage.function} {what}")
        if problem:
            deployment, place, what = problem
            remember(self._problems, key := (deployment.generation, place), what, _REMEMBERED)
            message = f"slice {deployment.name}: {what}. Those packets are dropped"
            if not self._alarms.renew(("stray", key)):  # the words differ from packet to packet
                self._alarms.report(("stray", key), message, deployment.name)

    def _gaps(
        self, deployment: Deployment, place: int, mac: str, client: str, is_behind: bool
    ) -> Iterator[tuple[Section, int]]:
        """Where this client's packets are just before the instance, or just behind it."""
        stage = deployment.inline_stages[place]
        for section in deployment.sections.values():
            is_pinned = section.source in stage.pins and stage.mac_of(section.source) == mac
            if is_pinned and self._carries(deployment, section, client):
                gap = deployment.legs(section.source).index(Leg(False, place)) + is_behind
                if gap in section.gaps:
                    yield section, gap

    def relay(self, at: PortId, frame: bytes, header: Header) -> bool:
        """Pass on an ICMP error, if a function sent it or one has to translate it."""
        if not (error := icmp.parse(frame)):
            return False
        for is_reply in (False, True):
            port = (error.sender if is_reply else error.receiver)[1]
            for deployment in self._addresses.serving_on(port):
                if deployment.has_replies and error.is_about(deployment, is_reply):
                    for section, gap in self._origins(deployment, at, header, error, is_reply):
                        send(
                            self._switches, *icmp.onward(error, deployment, section, gap, is_reply)
                        )
                        return True
        return False

    def _origins(
        self, deployment: Deployment, at: PortId, header: Header, error: icmp.Error, is_reply: bool
    ) -> Iterator[tuple[Section, int]]:
        """The section and the gap in which the error is, if its sender is on the packet's way."""
        client, mac = error.client(is_reply), header.source_mac
        server = (error.sender if is_reply else error.receiver)[0]
        if server not in (self._loop, *deployment.endpoints.sink_addresses):
            return
        if (place := deployment.instances.get(mac)) is not None:
            if deployment.hosts[deployment.stages[place].node].at == at:
                yield from self._gaps(deployment, place, mac, client, is_reply)
            return
        for source, way in deployment.sections_by_source.items() if deployment.translates else ():
            end = deployment.hosts[source if is_reply else deployment.application.destination]
            section = way[0 if is_reply else -1]
            if (end.at, end.mac) == (at, mac) and self._addresses.has(deployment, section, client):
                yield section, section.gaps[0 if is_reply else -1]


def _fits(deployment: Deployment, packet: Packet) -> bool:
    return packet.protocol == PROTOCOLS[deployment.application.protocol] and not packet.fragment


def _title(deployment: Deployment, section: Section) -> str:
    if isinstance(section.origin, int):
        return f"source {deployment.source_name(section.source)}"
    return f"an instance of {deployment.stages[deployment.instances[section.origin]].function}"
