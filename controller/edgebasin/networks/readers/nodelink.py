"""NetworkX's node-link JSON, which TopoHub and D3 use too."""

from pathlib import Path
from typing import Any

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.parsing.decoding import refusal


def read_node_link(data: dict[str, Any], path: str | Path) -> NetworkBuilder:
    """Read decoded JSON with a list `nodes` and a list `edges` or `links`."""
    builder = NetworkBuilder(path, "node-link JSON")
    parts = {key.lower(): value for key, value in data.items()}
    nodes, links = parts.get("nodes", []), parts.get("edges", parts.get("links"))
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise refusal(path, "expected a list 'nodes' and a list 'edges' or 'links'")
    for index, node in enumerate(nodes):
        fields = _fields(node) if isinstance(node, dict) else {"id": node}
        builder.add_node(fields.get("id", index), fields)  # without ids, links give indexes
    for index, link in enumerate(links):
        fields = _fields(link) if isinstance(link, dict) else {}
        ends = fields.get("source", fields.get("from")), fields.get("target", fields.get("to"))
        if None in ends:
            builder.add_problem("expected the keys 'source' and 'target'", field=f"links[{index}]")
        else:
            builder.add_link(*ends, fields)
    return builder


def _fields(entry: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in entry.items()}
