"""Entering an authenticated agent's host into the topology. Its word beats any plain host's."""

import re
from dataclasses import replace

from edgebasin.control.discovery.stations import MAX_ADDRESSES, Cloudlet, Station
from edgebasin.control.discovery.topology import Topology
from edgebasin.control.openflow.ports import PortId
from edgebasin.control.runtime.events import Events


class Refusal(Exception):
    """The agent's key is good, but what it claims is another cloudlet's."""


def admit(
    topology: Topology,
    events: Events,
    at: PortId,
    mac: str,
    cloudlet: Cloudlet,
    known: Station | None = None,
) -> Station:
    """The agent's station, made or updated. `known` is where this run of the agent was before."""
    stations = topology.stations
    if known and known.cloudlet and not known.cloudlet.name:
        cloudlet = replace(cloudlet, name=None)  # it was taken when this agent came
    claimed = (at, mac, cloudlet, cloudlet.addresses[:1])
    if known and (known.at, known.mac, known.cloudlet, known.addresses[:1]) == claimed:
        _claim_own_switch(topology, known)
        return known
    old = known or _earlier_station(topology, at, mac, cloudlet)
    claims = [(f"MAC {mac}", stations.by_mac.get(mac))]
    claims += [(f"address {ip}", stations.by_address.get(ip)) for ip in cloudlet.addresses[:1]]
    claims += [(f"name {cloudlet.name}", each) for each in _namesakes(topology, cloudlet)]
    for what, rival in claims:
        if rival and rival.at and rival != old and _is_working(topology, rival):
            raise Refusal(f"its {what} is that of the cloudlet on {topology.place(rival.at)}")
    if cloudlet.key_dpid and cloudlet.name and _is_taken(topology, cloudlet, old):
        cloudlet = replace(cloudlet, name=None)

    if (other := stations.by_mac.get(mac)) and other != old:
        stations.forget(other)
    free = (
        ip
        for ip in cloudlet.addresses
        if (holder := stations.by_address.get(ip)) in (None, old)
        or not (holder and _is_working(topology, holder))
    )
    addresses = tuple(dict.fromkeys(free))[:MAX_ADDRESSES]
    station = old or stations.add(at, mac)
    station = stations.update(station, at=at, mac=mac, addresses=addresses, cloudlet=cloudlet)
    is_newcomer = not (old and old.cloudlet and old.cloudlet.key_dpid == cloudlet.key_dpid)
    if is_newcomer and _outranks(topology, station, topology.home(at.dpid)):
        topology.set_home(at.dpid, station)
    _claim_own_switch(topology, station)
    if news := _news(topology, old, station):
        events.info(f"cloudlet {topology.title(station)} {news}")
    return station


def _claim_own_switch(topology: Topology, station: Station) -> None:
    """The switch whose key it has may have been forgotten, and have come back without it."""
    assert station.cloudlet
    if (dpid := station.cloudlet.key_dpid) and dpid in topology.switches:
        home = topology.home(dpid)
        if not (home and home.cloudlet and home.cloudlet.key_dpid == dpid):
            topology.set_home(dpid, station)


def _is_working(topology: Topology, station: Station) -> bool:
    return station.has_agent and topology.is_up(station.at)


def _namesakes(topology: Topology, cloudlet: Cloudlet) -> list[Station]:
    """The stations of agents that held the same key under the same name."""
    return [
        station
        for station in topology.stations.by_id.values()
        if cloudlet.name
        and station.cloudlet
        and (station.cloudlet.name, station.cloudlet.key_dpid) == (cloudlet.name, cloudlet.key_dpid)
    ]


def _earlier_station(
    topology: Topology, at: PortId, mac: str, cloudlet: Cloudlet
) -> Station | None:
    """The same host, before its agent started or was restarted."""
    stations = topology.stations
    for station in _namesakes(topology, cloudlet):
        if station.at == at or not _is_working(topology, station):
            return station
    for each in (stations.by_mac.get(mac), stations.by_address.get(cloudlet.addresses[0])):
        if each and (each.at == at or not topology.is_up(each.at)):
            return each
    return None


def _is_taken(topology: Topology, cloudlet: Cloudlet, own: Station | None) -> bool:
    """Whether a switch's agent may not have its name, which could become the switch's."""
    name, dpid = cloudlet.name or "", cloudlet.key_dpid
    reserved = name != f"s{dpid}" and re.fullmatch(r"s\d+|dpid:.*|[\d.]+\.\d+", name, re.DOTALL)
    others = (s.cloudlet for s in topology.stations.by_id.values() if s != own)
    return (
        bool(reserved)
        or name in topology.described.by_id
        or any(other and other.name == name for other in others)
    )


def _outranks(topology: Topology, station: Station, home: Station | None) -> bool:
    """A switch's name means its own agent's host, else its cloudlet on the lowest port."""
    assert station.at and station.cloudlet
    if station.cloudlet.key_dpid not in (None, station.at.dpid):
        return False
    if not (home and home.at and home.cloudlet and _is_working(topology, home)):
        return True
    if home.cloudlet.key_dpid or home.at.dpid != station.at.dpid:
        return home.at.dpid != station.at.dpid and bool(station.cloudlet.key_dpid)
    return bool(station.cloudlet.key_dpid) or station.at.port < home.at.port


def _news(topology: Topology, old: Station | None, new: Station) -> str:
    if not (old and old.cloudlet):
        return f"found at {new.addresses[0]}"
    if new.at and old.at != new.at:
        return f"has moved to {topology.place(new.at)}"
    if not old.has_agent:
        return f"is back at {new.addresses[0]}"
    if (old.mac, old.addresses[:1]) != (new.mac, new.addresses[:1]):
        return f"is now at {new.addresses[0]}, with MAC {new.mac}"
    return ""
