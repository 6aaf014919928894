"""The network and the controller as a whole, as the API shows them. These run on its loop."""

from collections import defaultdict

from edgebasin import __version__
from edgebasin.api import responses
from edgebasin.api.slice_views import cost_of, load_of, serving
from edgebasin.control.core import Core
from edgebasin.control.discovery.topology import Hop
from edgebasin.control.openflow import framework
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.slices.transitions import STATES
from edgebasin.model.problem import Link, Network, Node


def _nodes(core: Core) -> list[responses.TopologyNode]:
    view, load = core.view, load_of(serving(core))
    nodes: list[responses.TopologyNode] = []
    for dpid, name in view.names.items():
        switch, node, host = core.topology.switches[dpid], view.node(name), view.hosts.get(name)
        nodes.append(
            {
                "id": name,
                "label": node.label,
                "dpid": dpid,
                "connected": dpid in core.switches,
                "cloudlet": "up"
                if name in view.cloudlets
                else "lost"
                if switch.cloudlet
                else "none",
                "address": host.ip if host else None,
                "capacity": node.capacity,
                "used": node.used,
                "load": load[name],
                "position": node.position,
            }
        )
    return nodes


def _links(core: Core) -> list[responses.TopologyLink]:
    planned: defaultdict[PortId, float] = defaultdict(float)
    for deployment in serving(core):
        for step, hop in deployment.hops.items():
            planned[hop.tail] += deployment.rates[step]

    def measured(at: PortId) -> float | None:
        packets = core.counters.port_rate(at)
        # Each link also carries one probe a round.
        return (
            None
            if packets is None
            else max(0.0, packets - 1 / core.liveness.interval) / core.manager.scale
        )

    names = core.view.names
    return [
        {
            "ends": (names[a.dpid], names[b.dpid]),
            "ports": (a.port, b.port),
            "up": core.topology.usable(Hop(a, b)),
            "price": core.view.price(names[a.dpid], names[b.dpid]),
            "planned": (planned[a], planned[b]),
            "measured": (measured(a), measured(b)),
        }
        for a, b in sorted(core.topology.peers.items())
        if a < b
    ]


def topology(core: Core) -> responses.TopologyAnswer:
    """The discovered network, with loads and rates."""
    return {
        "version": core.topology.version,
        "nodes": _nodes(core),
        "links": _links(core),
        "hosts": [
            {
                "node": core.view.names[host.at.dpid],
                "port": host.at.port,
                "address": host.ip,
                "mac": host.mac,
            }
            for host in sorted(core.topology.hosts.values())
        ],
    }


def outline(core: Core) -> Network:
    """What is described or discovered, so that a drawing keeps still when a part fails."""
    described, names = core.topology.described, core.view.names
    strangers = [Node(name) for name in names.values() if name not in described.by_id]
    found = {(names[a.dpid], names[b.dpid]) for a, b in core.topology.peers.items() if a < b}
    others = [Link((a, b)) for a, b in sorted(found) if b not in described.neighbours.get(a, ())]
    return Network((*described.nodes, *strangers), (*described.links, *others))


def health(core: Core) -> responses.Health:
    """The controller's totals."""
    slices = dict.fromkeys(map(str, STATES), 0)
    for slice in core.manager.slices.values():
        slices[slice.state] += 1
    deployments = serving(core)
    return {
        "status": "ok",
        "version": __version__,
        "framework": framework.NAME,
        "algorithm": core.scheduler.algorithm,
        "scale": core.manager.scale,
        "uptime": core.clock() - core.started,
        "settled": core.settled,
        "switches": len(core.switches),
        "links": sum(map(len, core.view.exits.values())) // 2,
        "cloudlets": len(core.view.cloudlets),
        "slices": slices,
        "rules": core.reconciler.total_rules,
        "cost": cost_of(core, deployments, load_of(deployments)),
    }
