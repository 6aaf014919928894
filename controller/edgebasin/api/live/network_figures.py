"""`PATCH /network`: taking figures of the network, and saying which have found their place."""

from collections.abc import Iterator

from edgebasin.api.contract import responses
from edgebasin.control.core import Core
from edgebasin.control.discovery.figures import Figures, Shaping, planning_keys
from edgebasin.control.discovery.view import View
from edgebasin.parsing.field_types import Values
from edgebasin.parsing.limits import MAX_LINKS, MAX_NODES
from edgebasin.support.errors import Conflict


def _nodes(entries: list[Values], view: View) -> Iterator[responses.FigureOutcome]:
    for entry in entries:
        keys, problem = planning_keys(entry), ""
        if not view.stated_node(entry["id"]):
            problem = "no switch or host has that name"
        elif not view.stated_cloudlet(entry["id"]) and any(entry[key] for key in keys):
            problem = "it has no cloudlet"
        yield {"kind": "node", "name": entry["id"], "keys": keys, "problem": problem}


def _links(entries: list[Values], view: View) -> Iterator[responses.FigureOutcome]:
    for entry in entries:
        a, b = map(view.stated_node, entry["ends"])
        problem = "" if (a, b) in view.cabled else "no such link has been discovered"
        name = " - ".join(entry["ends"])
        yield {"kind": "link", "name": name, "keys": planning_keys(entry), "problem": problem}


def take(core: Core, body: Values) -> responses.FigureOutcomes:
    """On the loop. An entry that matches nothing is kept, since its part may yet be discovered."""
    topology = core.topology
    known = {p.hardware_address for each in topology.switches.values() for p in each.ports.values()}
    ports = {
        each["mac"]: Shaping(each.get("delay"), each.get("bandwidth"))
        for each in body["ports"]
        if each["mac"] in known
    }
    news = Figures(tuple(body["nodes"]), tuple(body["links"]), ports, body.get("packet_size"))
    figures = topology.figures.updated(news)
    if len(figures.nodes) > MAX_NODES or len(figures.links) > MAX_LINKS:
        raise Conflict(f"figures are kept for {MAX_NODES:,} nodes and {MAX_LINKS:,} links at most")
    topology.set_figures(figures)
    entries = [*_nodes(body["nodes"], core.view), *_links(body["links"], core.view)]
    return {"entries": entries, "packet_size": figures.packet_size}
