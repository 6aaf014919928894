"""Which OpenFlow connection speaks for each datapath id."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from edgebasin.control.discovery.topology import Topology
from edgebasin.control.openflow.ports import Port, PortId
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.runtime.alarms import Alarms

if TYPE_CHECKING:
    from edgebasin.control.openflow.connection import Connection

Switches = Mapping[int, "Connection"]  # those that are connected, by datapath id


def send(switches: Switches, at: PortId, *frames: bytes) -> None:
    """Send the frames out of the port, if its switch is connected."""
    if switch := switches.get(at.dpid):
        switch.send_frames((at.port, frame) for frame in frames)


class Connections:
    """A switch that reconnects replaces its old connection. Another with the same id must wait."""

    def __init__(
        self, topology: Topology, reconciler: Reconciler, alarms: Alarms, give_up_at: float
    ) -> None:
        """Switches from before a restart are expected back until `give_up_at`."""
        self._topology = topology
        self._reconciler = reconciler
        self._alarms = alarms
        self._give_up_at = give_up_at
        self.switches: dict[int, Connection] = {}
        self.expected = set(topology.switches)  # from before a restart, and not yet back
        self._waiting: dict[Connection, int] = {}  # with the message count of the id's holder

    def is_current(self, connection: "Connection") -> bool:
        """Whether the connection is the one that speaks for its switch."""
        return self.switches.get(connection.dpid) is connection

    def on_connect(self, connection: "Connection", ports: dict[int, Port]) -> None:
        """Take the switch in, unless another has its id."""
        topology, dpid = self._topology, connection.dpid
        if earlier := self.switches.get(dpid):
            known = {port.hardware_address for port in topology.switches[dpid].ports.values()}
            if known.isdisjoint(port.hardware_address for port in ports.values()):
                self._waiting[connection] = earlier.heard
                return
            earlier.close()
        elif not self.switches and topology.is_another_network(dpid, ports):
            topology.clear()
            self.expected.clear()
        self.switches[dpid] = connection
        self.expected.discard(dpid)
        topology.connect_switch(dpid, ports)
        self._reconciler.connect(dpid, connection)

    def on_disconnect(self, connection: "Connection") -> None:
        """A connection has closed."""
        dpid = connection.dpid
        self._waiting.pop(connection, None)
        self._alarms.clear(connection)
        if self.is_current(connection):
            del self.switches[dpid]
            self._topology.lose_switch(dpid, "its connection closed")
            self._reconciler.connect(dpid, None)
            for other in [each for each in self._waiting if each.dpid == dpid]:
                del self._waiting[other]
                other.close()  # it connects again, and describes its ports as they are then

    def tick(self, now: float) -> None:
        """Forget the switches that have not come back, and name those that share an id."""
        while self.expected and now > self._give_up_at:
            self._topology.forget_switch(self.expected.pop())
        for connection, heard in self._waiting.items():
            # A holder that has fallen silent is about to be lost, and is no rival.
            if (holder := self.switches[connection.dpid]).heard > heard:
                self._alarms.report(
                    connection,
                    f"switches {holder.title} and {connection.title} have the same datapath id,"
                    f" {connection.dpid}, so {connection.title} is ignored. Mininet takes the id"
                    " from the first number in a name: rename one, or pass dpid= to addSwitch",
                )
