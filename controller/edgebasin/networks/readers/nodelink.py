"""Node-link JSON, as NetworkX, D3, Gephi, graphology, Cytoscape, vis.js and TopoHub write it."""

from typing import Any

from edgebasin.networks.read_options import option
from edgebasin.networks.readers.builder import NetworkBuilder, clean_name
from edgebasin.networks.readers.edgelist import ENDS
from edgebasin.parsing.values import PlainScalar
from edgebasin.support.messages import listing, quote

Fields = dict[str, Any]

_WRAPPERS = ("attributes", "data", "properties", "metadata")  # what they hold is the entry's own
_LAYOUT = {"index", "vx", "vy", "undirected", "key", "id"}  # bookkeeping, not attributes


def read_node_link(data: object, builder: NetworkBuilder) -> None:
    """Read decoded JSON. A link may give its ends by id, by name or by place in the list."""
    builder.origin = "node-link JSON"
    nodes, key, links = _parts(data, builder)
    builder.node_attributes.unlisted |= _LAYOUT
    builder.link_attributes.unlisted |= _LAYOUT
    entries = [_fields(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    ids = [_pop(entry, "id", "key") for entry in entries]
    found = []
    for index, link in enumerate(links):
        if ends := _ends(fields := _link_fields(link)):
            found.append((ends, fields))
        else:
            message = "expected the keys 'source' and 'target'"
            builder.add_problem(message, field=f"{key}[{index}]")
    mentioned = [end for ends, _ in found for end in ends]
    own = [clean_name(index if id is None else id) for index, id in enumerate(ids)]
    meaning = _meaning(mentioned, ids, own, entries, key, builder)
    for id, entry in zip(own, entries, strict=True):
        if entry.keys() >= {"value", "name"} and clean_name(entry["value"]) == id:
            del entry["value"]  # NetworkX repeats the id there for Cytoscape
        builder.add_node(id, entry)
    for ends, fields in found:
        a, b = (meaning.get(name, name) for name in map(clean_name, ends))
        builder.add_link(a, b, fields)


def _parts(data: object, builder: NetworkBuilder) -> tuple[list[Any], str, list[Any]]:
    """The nodes, the key that the links are under, and the links."""
    parts = _lowered(data)
    if isinstance(graphs := parts.get("graphs"), list) and graphs:
        parts = _lowered(graphs[0])
        builder.note_graphs(len(graphs))
    for wrapper in ("elements", "graph"):
        if wrapper in parts and not parts.keys() & {"nodes", "links", "edges"}:
            parts = _lowered(data := parts[wrapper])
    if isinstance(data, list) and all(isinstance(entry, dict) for entry in data):
        links = [entry for entry in data if _ends(_fields(entry))]
        if links or builder.options.neighbours:
            return [entry for entry in data if not _ends(_fields(entry))], "", links
    nodes = parts.get("nodes", parts.get("vertices", []))
    if isinstance(nodes, dict):
        nodes = [
            {"id": id} | (each if isinstance(each, dict) else {}) for id, each in nodes.items()
        ]
    keys = [key for key in ("edges", "links", "adjacency") if isinstance(parts.get(key), list)]
    if not keys or not isinstance(nodes, list):
        has = f"has the keys {listing(map(quote, parts), 'and')}" if parts else "lists no links"
        builder.origin = ""
        raise builder.refusal(
            f"appears to be JSON or YAML that holds no network: it {has}, where a network has a"
            " list 'nodes' and a list 'edges' or 'links'"
        )
    key, *others = sorted(keys, key=lambda key: not parts[key])
    builder.notes += [f"ignored the list {other!r}" for other in others if parts[other]]
    if key != "adjacency":
        return nodes, key, parts[key]
    if len(parts[key]) != len(nodes) or not all(isinstance(row, list) for row in parts[key]):
        raise builder.refusal("expected a list of neighbours in 'adjacency' for each node")
    links = [
        {"source": _lowered(node).get("id"), "target": _lowered(other).get("id")} | _fields(other)
        for node, row in zip(nodes, parts[key], strict=True)
        for other in row
    ]
    return nodes, key, links


def _meaning(
    ends: list[Any],
    ids: list[Any],
    own: list[str],
    entries: list[Fields],
    key: str,
    builder: NetworkBuilder,
) -> dict[str, str]:
    """The node that each end stands for, where that is not the node with that id."""
    mentioned = set(map(clean_name, ends))
    by_index = {str(index): id for index, id in enumerate(own)}
    could_be_indexes = mentioned <= by_index.keys() and all(map(_is_number, ends))
    if builder.options.format == "node-link-indexes":
        if wrong := sorted(mentioned - by_index.keys()):
            raise builder.refusal(f"{quote(wrong[0])} is no index in a list of {len(own)} nodes")
        return by_index
    if not own or (could_be_indexes and all(by_index[end] == end for end in mentioned)):
        return {}
    has_ids = any(id is not None for id in ids)
    # An end that is a number does not name a node whose id is text.
    are_ids = has_ids and mentioned <= set(own)
    if are_ids and (not could_be_indexes or any(map(_is_number, ids)) or builder.options.format):
        if could_be_indexes and key == "links" and not builder.options.format:
            builder.notes.append(
                "took the ends of links as node ids; if they are places in the list of nodes, as"
                f" NetworkX 1 wrote them, give {option('format', 'node-link-indexes')}"
            )
        return {}
    if could_be_indexes:
        builder.notes.append("took the ends of links as places in the list of nodes, from 0")
        return by_index
    for label in ("name", "label"):
        names = [clean_name(_lowered(entry).get(label)) for entry in entries]
        if mentioned <= set(names) and len(set(names)) == len(names):
            return dict(zip(names, own, strict=True))
    if has_ids and mentioned & set(own):
        return {}  # the builder adds the others, and says so
    if not has_ids and mentioned <= by_index.keys():
        return {}
    stranger = min(mentioned - {*own, *names}, default=min(mentioned))
    raise builder.refusal(
        f"a link ends at {quote(stranger)}, but the ends are neither all ids nor all names of the"
        " nodes, nor places in their list from 0; give each node the 'id' that its links use"
    )


def _is_number(value: object) -> bool:
    return isinstance(value, int | PlainScalar) and str(value).isdecimal()


def _lowered(entry: object) -> Fields:
    items = entry.items() if isinstance(entry, dict) else ()
    return {key.strip().lower(): value for key, value in items}


def _fields(entry: object) -> Fields:
    own = dict(entry) if isinstance(entry, dict) else {}
    inner: Fields = {}
    for wrapper in _WRAPPERS:
        if isinstance(own.get(wrapper), dict):
            inner |= own.pop(wrapper)
    return inner | own


def _link_fields(link: object) -> Fields:
    if not isinstance(link, list) or len(link) not in (2, 3):
        return _fields(link)
    a, b, *rest = link
    more = rest[0] if rest and isinstance(rest[0], dict) else {"weight": rest[0]} if rest else {}
    return more | {"source": a, "target": b}


def _pop(fields: Fields, *names: str) -> Any:
    """Remove and return the first of `names` that is there, in any letter case."""
    for name in names:
        for key in (name,) if name in fields else fields:
            if key.strip().lower() == name:
                return fields.pop(key)
    return None


def _ends(fields: Fields) -> list[Any]:
    """Remove and return a link's two ends; none if it lacks one."""
    present = {key for key, value in _lowered(fields).items() if value is not None}
    pair = next((pair for pair in ENDS if present.issuperset(pair)), ())
    ends = [_pop(fields, name) for name in pair]
    # D3 replaces each end by the node itself.
    return [_pop(dict(e), "id", "key", "index", "name") if isinstance(e, dict) else e for e in ends]
