"""The rules for ordinary traffic, which is whatever belongs to no slice.

Unicast follows a tree of shortest paths to each host, installed when somebody first sends to it.
On links its destination MAC is replaced by the host's label. So no MAC that a host has chosen is
ever read as a slice's label, and a learning bridge on a link never filters a frame. Broadcast and
multicast follow one spanning tree. Frames arrive exactly as they were sent.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from edgebasin.control.discovery.stations import Station
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.discovery.view import View
from edgebasin.control.openflow.reconciler import Reconciler
from edgebasin.control.openflow.rules import Flow, Match, Placed, assign, match, output
from edgebasin.control.steering.base_rules import router_rules, switch_rules
from edgebasin.control.steering.pipeline import (
    FLOOD_METER,
    MULTICAST,
    Priority,
    Reason,
    Table,
    host_label,
)


def routes_to(station: Station, view: View) -> Iterator[Placed]:
    """The flows that take unicast from every switch to the station."""
    assert station.at
    label = host_label(station.id)
    from_host = Flow(Table.ROUTES, Priority.NORMAL, match(eth_dst=station.mac))
    from_link = Flow(Table.LINKS, Priority.FIRST, match(eth_dst=label))
    for dpid, hop in view.tree(station.at.dpid).items():
        if hop:
            onward = output(hop.head.port)
            yield dpid, from_host.then(*assign(eth_dst=label), onward)
            yield dpid, from_link.then(onward)
        else:
            for flow in (from_host, from_link.then(*assign(eth_dst=station.mac))):
                yield dpid, flow.then(goto=Table.DELIVER, port=station.at.port)


class FloodPorts(NamedTuple):
    """Where one switch sends a broadcast."""

    tree: tuple[int, ...]
    hosts: tuple[int, ...]
    has_silent: bool  # other ports, which may be links not yet found; the controller serves those

    @staticmethod
    def of(dpid: int, topology: Topology, view: View) -> "FloodPorts":
        """As the network is now."""
        known = topology.host_ports(dpid)
        edge = [at for at in topology.live_ports(dpid) if at not in topology.peers]
        hosts = tuple(sorted(at.port for at in edge if at in known))
        return FloodPorts(tuple(sorted(view.spanning_ports[dpid])), hosts, len(hosts) < len(edge))

    def flow(self, priority: int, fields: Match, excluded: Collection[int] = ()) -> Flow:
        """The flow that floods, but not to the `excluded` host ports."""
        ports = (*self.tree, *(port for port in self.hosts if port not in excluded))
        flow = Flow(Table.FLOOD, priority, fields, tuple(map(output, ports)), meter=FLOOD_METER)
        copied = flow._replace(metadata=int(Reason.FLOODED), goto=Table.PUNT)
        return copied if self.has_silent else flow

    def rules(self) -> Iterator[Flow]:
        """Flood what comes from a host or along the tree."""
        yield self.flow(Priority.FALLBACK, ())
        for port in self.tree:
            along_tree = match(in_port=port, eth_dst=MULTICAST)
            yield Flow(Table.LINKS, Priority.FIRST, along_tree, goto=Table.FLOOD)


class Forwarding:
    """Keeps the switches' own rules, the routes and the spanning tree in step with the network."""

    def __init__(
        self,
        topology: Topology,
        reconciler: Reconciler,
        service_address: str,
        routed: Iterable[int],
    ) -> None:
        self._topology = topology
        self._reconciler = reconciler
        self._service = service_address
        self.routed = set(routed)  # the stations to which routes exist
        self.unopened: set[int] = set()  # those of them whose routes no host may enter yet
        self.flood_ports: dict[int, FloodPorts] = {}

    def route(self, station: Station, view: View) -> None:
        """Somebody has sent to the station, so let the switches carry what follows."""
        if station.id not in self.routed:
            self.routed.add(station.id)
            self.unopened.add(station.id)
            self._want_routes(station, view)

    def open_routes(self, view: View) -> None:
        """Let hosts into the new routes that every switch holds.

        Any sooner, a packet could reach a switch that lacks its rule. The controller carries the
        traffic meanwhile.
        """
        for number in [n for n in self.unopened if self._reconciler.confirmed(("routes", n))]:
            self.unopened.remove(number)
            self._want_routes(view.stations[number], view)

    def _want_routes(self, station: Station, view: View) -> None:
        is_open = station.id not in self.unopened
        rules = (
            (dpid, rule)
            for dpid, rule in routes_to(station, view)
            if is_open or (isinstance(rule, Flow) and rule.table == Table.LINKS)
        )
        self._reconciler.want(("routes", station.id), rules)

    def refresh(self, view: View) -> None:
        """Follow a change of the network."""
        topology, want = self._topology, self._reconciler.want
        changed, topology.changed_switches = topology.changed_switches, set()
        for dpid in changed:
            rules = switch_rules(topology, dpid, self._service) if dpid in view.names else ()
            want(("switch", dpid), [(dpid, rule) for rule in rules])
        for dpid in self.flood_ports.keys() - view.names.keys():
            del self.flood_ports[dpid]
            want(("flood", dpid), ())
        for dpid, tree in view.spanning_ports.items():
            before = self.flood_ports.get(dpid)
            if dpid in changed or not before or before.tree != tuple(sorted(tree)):
                self.flood_ports[dpid] = ports = FloodPorts.of(dpid, topology, view)
                want(("flood", dpid), [(dpid, flow) for flow in ports.rules()])
        want(
            "routers",
            [
                (station.at.dpid, rule)
                for station in view.stations.values()
                if station.routes_for is not None and station.at
                for rule in router_rules(station, view, self._service)
            ],
        )
        for number in list(self.routed):
            if (station := view.stations.get(number)) and topology.is_up(station.at):
                self._want_routes(station, view)
            else:
                want(("routes", number), ())
                self.routed.remove(number)
                self.unopened.discard(number)
