"""The XML formats: GraphML, GEXF and SNDlib's.

NetworkX's readers are not used: they expand entities, give no line numbers, and refuse a graph
with both directed and undirected edges, as Gephi writes it.
"""

import re

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.networks.readers.foreign import AS_CSV
from edgebasin.networks.readers.text_formats import SNDLIB_LINK
from edgebasin.parsing.xml_tree import Element, parse_xml
from edgebasin.support.messages import counted

XML_START = re.compile(r"\s*<(\?xml|!|[\w:]+(>\s*<|\s+[\w:]+\s*=))", re.IGNORECASE)

_OTHERS = {
    "html": "a web page; if it shows a network file, download the raw file",
    "svg": f"an SVG picture; {AS_CSV}",
    "mxfile": f"a draw.io diagram; {AS_CSV}",
    "rspec": f"a GENI RSpec; {AS_CSV}",
    "topology": f"an FNSS topology or the like; {AS_CSV}",
    "kml": "a KML map; write its points as CSV: id,latitude,longitude",
}


def read_xml(text: str, builder: NetworkBuilder) -> None:
    """Read the format that the root element shows."""
    is_page = re.match(r"\s*<(!doctype )?html", text, re.IGNORECASE)  # few are valid XML
    root = Element("html", {}, 1) if is_page else parse_xml(text, builder.path)
    readers = {"graphml": _read_graphml, "gexf": _read_gexf, "network": _read_sndlib}
    if root.tag not in readers:
        what = _OTHERS.get(root.tag, f"XML with the root <{root.tag[:40]}>; {AS_CSV}")
        raise builder.refusal(f"is neither GraphML, GEXF nor SNDlib, but {what}", root.line)
    readers[root.tag](root, builder)


def _first_graph(root: Element, builder: NetworkBuilder) -> Element:
    graphs = root.own("graph")
    builder.note_graphs(len(graphs))
    return graphs[0] if graphs else Element("graph", {}, root.line)


def _read_graphml(root: Element, builder: NetworkBuilder) -> None:
    builder.origin = "GraphML"
    builder.node_attributes.unlisted.add("id")
    builder.link_attributes.unlisted |= {"id", "key"}
    names: dict[str, str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in root.all("key"):
        id = key.attributes.get("id", "")
        names[id] = name = key.attributes.get("attr.name", id)
        for kind, values in defaults.items():
            if key.attributes.get("for", "all") in (kind, "all") and "default" in key.texts():
                values[name] = key.texts()["default"]

    def data(element: Element) -> dict[str, str]:
        found = dict(defaults[element.tag])
        for child in element.own("data"):
            key = child.attributes.get("key", "")
            found[names.get(key, key)] = child.text
            for label in child.all(f"{element.tag}label"):  # yEd's own markup
                found.setdefault("label", label.text)
            for box in child.all("geometry"):
                found |= {axis: box.attributes.get(axis, "") for axis in "xy"}
        return found

    graph = _first_graph(root, builder)
    for node in graph.all("node"):
        builder.add_node(node.attributes.get("id"), data(node), node.line)
    for edge in graph.all("edge"):
        ends = edge.attributes.get("source"), edge.attributes.get("target")
        builder.add_link(*ends, data(edge), edge.line)
    builder.drop_groups(
        node.attributes.get("id") for node in graph.all("node") if node.own("graph")
    )
    if hyperedges := len(list(graph.all("hyperedge"))):
        builder.notes.append(f"dropped {counted(hyperedges, 'hyperedge')}")


def _read_gexf(root: Element, builder: NetworkBuilder) -> None:
    builder.origin = "GEXF"
    builder.link_attributes.unlisted.add("networkx_key")
    graph = _first_graph(root, builder)
    names: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for declared in graph.own("attributes"):
        kind = declared.attributes.get("class", "node")
        for each in declared.own("attribute"):
            id = each.attributes.get("id", "")
            names[kind, id] = name = each.attributes.get("title", id)
            if kind in defaults and "default" in each.texts():
                defaults[kind][name] = each.texts()["default"]

    # Gephi leaves out each weight that is 1; NetworkX, those that a graph does not have.
    is_networkx = any("networkx" in each.text.lower() for each in root.all("creator"))
    if len({"weight" in edge.attributes for edge in graph.all("edge")}) == 2 and not is_networkx:
        defaults["edge"].setdefault("weight", "1")
        builder.notes.append("gave GEXF's default weight of 1 to the links that state none")

    def data(element: Element) -> dict[str, str]:
        own = element.attributes
        found = defaults[element.tag] | {key: own[key] for key in ("label", "weight") if key in own}
        for place in element.own("position"):
            found |= {axis: place.attributes.get(axis, "") for axis in "xy"}
        for value in (value for values in element.own("attvalues") for value in values.children):
            key = value.attributes.get("for", value.attributes.get("id", ""))
            found[names.get((element.tag, key), key)] = value.attributes.get("value", "")
        return found

    nodes = list(graph.all("node"))
    for node in nodes:
        builder.add_node(node.attributes.get("id"), data(node), node.line)
    for edge in graph.all("edge"):
        ends = edge.attributes.get("source"), edge.attributes.get("target")
        builder.add_link(*ends, data(edge), edge.line)
    groups = [node.attributes.get("id") for node in nodes if node.own("nodes")]
    builder.drop_groups([*groups, *(node.attributes.get("pid") for node in nodes)])
    if graph.attributes.get("mode") == "dynamic":
        builder.notes.append("ignored time: took every node and link, each with its last values")


def _read_sndlib(root: Element, builder: NetworkBuilder) -> None:
    builder.origin = "SNDlib XML"
    for node in (node for nodes in root.all("nodes") for node in nodes.all("node")):
        place = next((place.texts() for place in node.all("coordinates")), {})
        builder.add_node(node.attributes.get("id"), node.texts() | place, node.line)
    for link in (link for links in root.all("links") for link in links.all("link")):
        own = link.texts()
        installed, module = (
            next((each.texts() for each in link.all(tag)), {})
            for tag in ("preinstalledmodule", "addmodule")
        )
        values = (
            *map(installed.get, ("capacity", "cost")),
            *map(own.get, ("routingcost", "setupcost")),
            *map(module.get, ("capacity", "cost")),
        )
        found = dict(zip(SNDLIB_LINK, values, strict=True))
        builder.add_link(own.get("source"), own.get("target"), found, link.line)
