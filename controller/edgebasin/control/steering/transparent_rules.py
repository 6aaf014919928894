"""The rules of a transparent slice, whose packets keep their addresses and pass in both directions.

Each source has rules of its own all the way, matched by its address. That pins it to its instances,
brings its replies back along the same way, and gives it counters that no other source moves.
"""

from collections.abc import Container, Hashable, Iterator
from typing import NamedTuple

from edgebasin.cloudlet.protocol.addresses import Side, loop_address, side_mac
from edgebasin.control.discovery.frames import IPV4, PROTOCOLS, SERVICE_MAC
from edgebasin.control.discovery.topology import Hop
from edgebasin.control.openflow.rules import CONTROLLER, Action, Flow, Placed, assign, match, output
from edgebasin.control.steering.base_rules import arp_answer
from edgebasin.control.steering.deployment import Deployment, Leg
from edgebasin.control.steering.pipeline import (
    Cookie,
    Priority,
    Role,
    Table,
    reply_label,
    step_label,
)
from edgebasin.control.steering.policing import meters


class _Stream(NamedTuple):
    """One direction of the traffic of one address of one source."""

    source: str
    address: str
    is_reply: bool
    legs: list[Leg]  # in the order in which it passes them

    @property
    def enters_by(self) -> Side:
        return Side.RIGHT if self.is_reply else Side.LEFT


class TransparentCompiler:
    """Turns a deployment into rules, in the same two parts as `SliceCompiler`."""

    def __init__(self, deployment: Deployment, service_address: str) -> None:
        self._deployment = deployment
        self._loop = loop_address(service_address)
        self._sink = deployment.hosts[deployment.application.destination]

    def _streams(self) -> Iterator[_Stream]:
        for source in self._deployment.application.sources:
            legs = self._deployment.legs(source)
            for address in self._deployment.endpoints.source_addresses[source]:
                yield _Stream(source, address, False, legs)
                yield _Stream(source, address, True, legs[::-1])

    def body(self) -> Iterator[Placed]:
        """Everything that carries a packet once it is in."""
        for stream in self._streams():
            yield from self._arrivals(stream)
            yield from self._returns(stream, Priority.ABOVE_GUARD)
        for source in self._deployment.application.sources:
            # For a reply that reaches the switch from the source's own host.
            at = self._deployment.hosts[source].at
            back = match(metadata=at.port, in_port=at.port, eth_src=SERVICE_MAC)
            yield at.dpid, Flow(Table.DELIVER, Priority.HAIRPIN, back).out_of(at.port)

    def entries(
        self, absent: Container[str] = (), sampled: Container[str] = ()
    ) -> Iterator[Placed]:
        """What lets requests and replies in. The arguments are as for `SliceCompiler.entries`."""
        deployment, sink = self._deployment, self._sink
        destination, policed = deployment.application.destination, meters(deployment)
        for stream in self._streams():
            # An instance that outlives a generation is in two bodies, and obeys the one in use.
            yield from self._returns(stream, Priority.FIRST)
            if stream.source in absent:
                continue
            host = deployment.hosts[stream.source]
            sender = destination if stream.is_reply else stream.source
            # Replies are policed only while the controller gets a copy of each.
            meter = policed[None if stream.is_reply else sender]
            is_metered = sender in sampled or not stream.is_reply
            copy = (output(CONTROLLER),) if sender in sampled else ()
            dpid = deployment.hosts[sender].at.dpid
            if is_metered:
                yield dpid, meter
            for flow in self._entry_flows(stream):
                flow = flow._replace(meter=meter.id if is_metered else None)
                yield dpid, flow._replace(actions=(*copy, *flow.actions))
            for own in deployment.endpoints.sink_addresses if host != sink else ():
                if stream.is_reply:
                    yield dpid, arp_answer(sink.at.port, sink.mac, own, stream.address, host.mac)
                else:
                    yield dpid, arp_answer(host.at.port, host.mac, stream.address, own, sink.mac)

    def _entry_flows(self, stream: _Stream) -> Iterator[Flow]:
        deployment = self._deployment
        source = deployment.hosts[stream.source]
        sender = self._sink if stream.is_reply else source
        fields = self._selector(stream) | {"in_port": sender.at.port, "eth_src": sender.mac}
        cookie = self._cookie(stream, Role.ENTRY, deployment.first_steps[stream.source].id)
        priority = Priority.ABOVE_GUARD if stream.is_reply else Priority.SPECIAL
        flow = Flow(Table.HOSTS, priority, (), cookie=cookie)
        if source == self._sink:
            fields |= {"ipv4_src": stream.address, "ipv4_dst": self._loop}
            flow = flow._replace(actions=self._mirror(stream) if stream.is_reply else ())
        if source == self._sink or stream.is_reply:
            yield self._onward(flow._replace(match=match(**fields)), stream, 0)
            return
        for target in deployment.endpoints.sink_addresses:
            yield self._onward(flow._replace(match=match(**fields, ipv4_dst=target)), stream, 0)

    def _mirror(self, stream: _Stream) -> tuple[Action, ...]:
        """A host's packets to itself never leave it, so each end talks to the loop address."""
        return assign(ipv4_src=self._loop, ipv4_dst=stream.address)

    def _selector(self, stream: _Stream) -> dict[str, Hashable]:
        """What every packet of the stream shows. A function can send nothing else anywhere."""
        protocol, port = self._deployment.application.protocol, self._deployment.port
        client, server = ("dst", "src") if stream.is_reply else ("src", "dst")
        ends = {f"ipv4_{client}": stream.address, f"{protocol}_{server}": port}
        return {"eth_type": IPV4, "ip_proto": PROTOCOLS[protocol], **ends}

    def _cookie(self, stream: _Stream, role: Role, place: int) -> int:
        deployment = self._deployment
        number = deployment.source_numbers[stream.source]
        return Cookie(deployment.generation, role.directed(stream.is_reply), place, number).pack()

    def _crossing(self, stream: _Stream, step: int) -> tuple[Hop, str]:
        hop, generation = self._deployment.hops[step], self._deployment.generation
        if stream.is_reply:
            return Hop(hop.head, hop.tail), reply_label(generation, step)
        return hop, step_label(generation, step)

    def _arrivals(self, stream: _Stream) -> Iterator[Placed]:
        for done, leg in enumerate(stream.legs, start=1):
            if leg.is_link:
                hop, label = self._crossing(stream, leg.place)
                fields = match(**self._selector(stream), eth_dst=label)
                cookie = self._cookie(stream, Role.ARRIVAL, leg.place)
                flow = Flow(Table.LINKS, Priority.NORMAL, fields, cookie=cookie)
                yield hop.head.dpid, self._onward(flow, stream, done)

    def _returns(self, stream: _Stream, priority: Priority) -> Iterator[Placed]:
        for done, leg in enumerate(stream.legs, start=1):
            if not leg.is_link:
                stage = self._deployment.inline_stages[leg.place]
                at = self._deployment.hosts[stage.node].at
                fields = match(
                    **self._selector(stream),
                    in_port=at.port,
                    eth_src=stage.mac_of(stream.source),
                    eth_dst=side_mac(stage.position, stream.enters_by.other),
                )
                cookie = self._cookie(stream, Role.RETURN, leg.place)
                flow = Flow(Table.PORTS, priority, fields, cookie=cookie)
                yield at.dpid, self._onward(flow, stream, done)

    def _onward(self, flow: Flow, stream: _Stream, done: int) -> Flow:
        """Complete `flow` with what comes next for a packet that has passed that many legs."""
        deployment = self._deployment
        if done == len(stream.legs):
            source, sink = deployment.hosts[stream.source], self._sink
            if stream.is_reply:  # by way of the ACLs: the source may be another slice's sink
                macs = assign(eth_dst=source.mac, eth_src=SERVICE_MAC)
                return flow.then(*macs, goto=Table.DELIVER, port=source.at.port)
            mirror = self._mirror(stream) if source == sink else ()
            macs = assign(eth_dst=sink.mac, eth_src=SERVICE_MAC)
            return flow.then(*macs, *mirror).out_of(sink.at.port)
        if (leg := stream.legs[done]).is_link:
            hop, label = self._crossing(stream, leg.place)
            macs = assign(eth_dst=label, eth_src=SERVICE_MAC)
            return flow.then(*macs, goto=Table.EGRESS, port=hop.tail.port)
        stage = deployment.inline_stages[leg.place]
        side = side_mac(stage.position, stream.enters_by)
        macs = assign(eth_dst=stage.mac_of(stream.source), eth_src=side)
        return flow.then(*macs).out_of(deployment.hosts[stage.node].at.port)
