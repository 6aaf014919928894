"""What a scenario file itself says of its network, without the defaults that loading fills in."""

from pathlib import Path

from edgebasin.model.connectivity import distinct_links
from edgebasin.model.problem import Link, Network, Node
from edgebasin.model.schema import LINK, NODE
from edgebasin.parsing.decoding import read_text
from edgebasin.parsing.documents import parse_document
from edgebasin.parsing.field_types import Values
from edgebasin.parsing.problems import Problems
from edgebasin.scenario import schema
from edgebasin.scenario.applications import node_names


def stated_network(path: Path, network: Network) -> dict[str, list[Values]]:
    """The `nodes` and `links` of the network that was loaded from `path`, as in a scenario.

    A value that equals the default is there only if the file spells it out.
    """
    fields = schema.SCENARIO.read(parse_document(read_text(path), path), (), Problems()) or {}
    section = fields["network"] if isinstance(fields.get("network"), dict) else {}
    names = node_names(network, open_ended=True)

    def listed(part: str, key: str) -> list[Values]:
        return [each for each in section.get(part, ()) if isinstance(each, dict) and key in each]

    def ids(*written: str) -> frozenset[str | None]:
        return frozenset(names.resolve(name, (), Problems()) for name in written)

    sized = {ids(entry["id"]) for entry in listed("nodes", "capacity")}
    priced = {ids(*entry["ends"]) for entry in listed("links", "price")}
    nodes = list(map(NODE.write, network.nodes))
    links = list(map(LINK.write, distinct_links(network)))
    for node in nodes if "capacity" not in section else ():
        if node["capacity"] == Node.capacity and frozenset([node["id"]]) not in sized:
            del node["capacity"]
    for link in links if "price" not in section else ():
        if link["price"] == Link.price and frozenset(link["ends"]) not in priced:
            del link["price"]
    return {"nodes": nodes, "links": links}
