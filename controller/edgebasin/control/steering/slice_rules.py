"""The rules of one slice, in two parts for make-before-break: its body, then its entries."""

from collections.abc import Container, Iterator

from edgebasin.cloudlet.protocol.addresses import SINK_PEER_PORT, loop_address
from edgebasin.control.discovery.frames import IPV4, SERVICE_MAC, UDP
from edgebasin.control.discovery.stations import Host
from edgebasin.control.openflow.rules import CONTROLLER, Flow, Placed, assign, match, output
from edgebasin.control.steering.base_rules import arp_answer, device_rule
from edgebasin.control.steering.deployment import Deployment, Learned
from edgebasin.control.steering.pipeline import Cookie, Priority, Role, Table, step_label
from edgebasin.control.steering.policing import meters
from edgebasin.control.steering.transparent_rules import TransparentCompiler
from edgebasin.model.plans import Step


class SliceCompiler:
    """Turns a deployment into rules. The same deployment always gives the same ones."""

    def __init__(self, deployment: Deployment, service_address: str) -> None:
        self._deployment = deployment
        self._service = service_address

    def body(self) -> Iterator[Placed]:
        """Everything that carries a stream once it is in."""
        deployment = self._deployment
        for step_id, hop in deployment.hops.items():
            parent = deployment.steps[step_id].parent
            assert parent is not None
            # No input port in the match: the stream may arrive by a detour.
            label = match(eth_dst=step_label(deployment.generation, step_id))
            flow = Flow(
                Table.LINKS, Priority.NORMAL, label, cookie=self._cookie(Role.ARRIVAL, step_id)
            )
            yield hop.head.dpid, self._onward(flow, deployment.steps[parent], 0)
        for step in deployment.steps:
            for done, place in enumerate(deployment.stages_by_step[step.id], start=1):
                stage = deployment.stages[place]
                host = deployment.hosts[stage.node]
                fields = match(
                    in_port=host.at.port,
                    eth_type=IPV4,
                    ip_proto=UDP,
                    ipv4_dst=self._service,
                    udp_src=stage.port,
                    udp_dst=stage.peer,
                )
                flow = Flow(
                    Table.HOSTS, Priority.SPECIAL, fields, cookie=self._cookie(Role.RETURN, place)
                )
                yield host.at.dpid, self._onward(flow, step, done)

    def entries(
        self, absent: Container[str] = (), sampled: Container[str] = ()
    ) -> Iterator[Placed]:
        """What lets the sources in, each from its own port and at its own rate.

        Those in `absent` have left that port. The controller gets a copy from those in `sampled`.
        """
        deployment = self._deployment
        sink = deployment.hosts[deployment.application.destination]
        policed = meters(deployment)
        for node in deployment.application.sources:
            if node in absent:
                continue
            host, step = deployment.hosts[node], deployment.first_steps[node]
            meter_id = policed[node].id
            yield host.at.dpid, policed[node]
            addresses = deployment.endpoints.sink_addresses if host != sink else ()
            for ip in addresses:
                yield host.at.dpid, arp_answer(host.at.port, host.mac, host.ip, ip, sink.mac)
            for target in (loop_address(self._service), *addresses):
                fields = match(
                    in_port=host.at.port,
                    eth_src=host.mac,
                    eth_type=IPV4,
                    ip_proto=UDP,
                    ipv4_dst=target,
                    udp_dst=deployment.port,
                )
                cookie = self._cookie(Role.ENTRY, step.id)
                # A host may send to this port of itself, and to the same port of another.
                is_alias = target not in addresses and host != sink
                priority = Priority.SECOND_CHOICE if is_alias else Priority.SPECIAL
                flow = Flow(Table.HOSTS, priority, fields, meter=meter_id, cookie=cookie)
                flow = flow.then(output(CONTROLLER)) if node in sampled else flow
                yield host.at.dpid, self._onward(flow, step, 0)

    def learned_body(self, learned: Learned) -> Iterator[Placed]:
        """What `body` lacks for the address: nothing, since labels alone steer a stream."""
        return iter(())

    def learned_entries(
        self, learned: Learned, absent: Container[str] = (), sampled: Container[str] = ()
    ) -> Iterator[Placed]:
        """What `entries` lacks for the address."""
        deployment = self._deployment
        if (source := deployment.sections[learned.origin].source) not in absent:
            for target in (loop_address(self._service), *deployment.endpoints.sink_addresses):
                service = {"ip_proto": UDP, "ipv4_dst": target, "udp_dst": deployment.port}
                yield device_rule(deployment.hosts[source], learned.address, service)

    def _cookie(self, role: Role, place: int) -> int:
        return Cookie(self._deployment.generation, role, place).pack()

    def _onward(self, flow: Flow, step: Step, stages_done: int) -> Flow:
        """Complete `flow` with what comes next for a stream that far into `step`."""
        deployment = self._deployment
        waiting = deployment.stages_by_step[step.id][stages_done:]
        if waiting:
            stage = deployment.stages[waiting[0]]
            return self._to_host(flow, deployment.hosts[stage.node], stage.peer, stage.port)
        if step.parent is None:
            sink = deployment.hosts[step.node]._replace(ip=deployment.endpoints.sink_addresses[0])
            return self._to_host(flow, sink, SINK_PEER_PORT, deployment.port)
        if step.id not in deployment.hops:
            return self._onward(flow, deployment.steps[step.parent], 0)
        label = assign(eth_dst=step_label(deployment.generation, step.id), eth_src=SERVICE_MAC)
        return flow.then(*label, goto=Table.EGRESS, port=deployment.hops[step.id].tail.port)

    def _to_host(self, flow: Flow, host: Host, from_port: int, to_port: int) -> Flow:
        if flow.table == Table.LINKS:
            # A switch sets only fields that the match has shown to be there.
            flow = flow._replace(match=match(**dict(flow.match), eth_type=IPV4, ip_proto=UDP))
        addresses = assign(
            eth_dst=host.mac,
            eth_src=SERVICE_MAC,
            ipv4_src=self._service,
            ipv4_dst=host.ip,
            udp_src=from_port,
            udp_dst=to_port,
        )
        return flow.then(*addresses).out_of(host.at.port)


def compiler_for(deployment: Deployment, service: str) -> SliceCompiler | TransparentCompiler:
    """The compiler of the deployment's kind of slice, for that service address."""
    kind = TransparentCompiler if deployment.application.is_transparent else SliceCompiler
    return kind(deployment, service)
