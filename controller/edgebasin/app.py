"""The Ryu application: `ryu-manager controller/app.py`. Events in, messages out, nothing else."""

import sys
from functools import partial
from typing import Any

from edgebasin import startup
from edgebasin.control.openflow import framework
from edgebasin.control.openflow.connection import Connection, describe_port
from edgebasin.control.openflow.decoding import flow_place, ofp
from edgebasin.control.steering.pipeline import Reason, Table
from edgebasin.support.errors import EdgebasinError

events = framework.load("controller.ofp_event")
handler = framework.load("controller.handler")
on = partial(handler.set_ev_cls, dispatchers=handler.MAIN_DISPATCHER)


class Edgebasin(framework.application_base()):  # type: ignore[misc]
    """Each handler only posts its event to the controller's loop, so none can block Ryu."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        try:
            self._core = startup.start(self.CONF)
        except EdgebasinError as error:
            sys.exit("\n".join(f"edgebasin: {line}" for line in str(error).splitlines()))
        self._post = self._core.loop.post
        self._connections: dict[Any, Connection] = {}

    @on(events.EventOFPStateChange, dispatchers=[handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def on_state_change(self, event: Any) -> None:
        """A switch has connected or gone."""
        datapath = event.datapath
        if event.state == handler.MAIN_DISPATCHER:
            connection = self._connections[datapath] = Connection(datapath, self._post)
            described = {
                number: describe_port(port) for number, port in list(datapath.ports.items())
            }
            ports = {number: port for number, port in described.items() if port}
            self._post(partial(self._core.on_connect, connection, ports))
        elif datapath in self._connections:
            connection = self._connections.pop(datapath)
            connection.on_closed()
            self._post(partial(self._core.on_disconnect, connection))

    @on(events.EventOFPPortStatus)
    def on_port_status(self, event: Any) -> None:
        """A port was added, changed or removed."""
        message, connection = event.msg, self._connections.get(event.msg.datapath)
        if connection and (port := describe_port(message.desc)):
            present = None if message.reason == ofp.OFPPR_DELETE else port
            self._post(partial(self._core.on_port, connection, message.desc.port_no, present))

    @on(events.EventOFPPacketIn)
    def on_packet_in(self, event: Any) -> None:
        """A switch has sent a frame to the controller."""
        message, connection = event.msg, self._connections.get(event.msg.datapath)
        if not connection:
            return
        connection.heard += 1
        reason = message.match.get("metadata", 0)
        # Anything else comes from a rule of another application's.
        if message.table_id in (Table.HOSTS, Table.PUNT) and reason <= max(Reason):
            port, frame = message.match["in_port"], bytes(message.data)
            self._post(partial(self._core.on_frame, connection, port, frame, Reason(reason)))

    @on(events.EventOFPFlowRemoved)
    def on_flow_removed(self, event: Any) -> None:
        """A flow has left a switch, perhaps by somebody else's doing."""
        notice = partial(self._core.reconciler.on_flow_removed, event.msg.datapath.id)
        self._post(partial(notice, flow_place(event.msg).key))

    @on(
        [
            events.EventOFPBarrierReply,
            events.EventOFPFlowStatsReply,
            events.EventOFPGroupDescStatsReply,
            events.EventOFPMeterConfigStatsReply,
            events.EventOFPMeterStatsReply,
            events.EventOFPPortStatsReply,
        ]
    )
    def on_reply(self, event: Any) -> None:
        """An answer to one of our requests."""
        if connection := self._connections.get(event.msg.datapath):
            connection.on_reply(event.msg)

    @on(events.EventOFPErrorMsg)
    def on_error(self, event: Any) -> None:
        """A switch has refused a message."""
        self._post(self._core.on_openflow_error)
        if connection := self._connections.get(event.msg.datapath):
            connection.on_error(event.msg)
