"""NetworkX's node-link JSON, which TopoHub and D3 use too."""

from pathlib import Path
from typing import Any

from edgebasin.networks.readers.builder import Draft
from edgebasin.parsing.decoding import refusal


def read_node_link(data: dict[str, Any], path: str | Path) -> Draft:
    draft = Draft(path, "node-link JSON")
    parts = {key.lower(): value for key, value in data.items()}
    nodes, links = parts.get("nodes", []), parts.get("edges", parts.get("links"))
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise refusal(path, "expected a list 'nodes' and a list 'edges' or 'links'")
    for index, node in enumerate(nodes):
        fields = _fields(node) if isinstance(node, dict) else {"id": node}
        draft.add_node(fields.get("id", index), fields)  # without ids, links give indexes
    for index, link in enumerate(links):
        fields = _fields(link) if isinstance(link, dict) else {}
        ends = fields.get("source", fields.get("from")), fields.get("target", fields.get("to"))
        if None in ends:
            draft.fault("expected the keys 'source' and 'target'", field=f"links[{index}]")
        else:
            draft.add_link(*ends, fields)
    return draft


def _fields(entry: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in entry.items()}
