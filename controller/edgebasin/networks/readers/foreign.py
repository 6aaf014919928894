"""Formats that are recognised only to be refused by name, so that none is misread."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edgebasin.parsing.decoding import refusal
from edgebasin.support.errors import InputError

AS_CSV = "write its links as CSV under the header 'source,target,price', or convert it to GraphML"

_NETWORKX = "convert it with NetworkX: {}, then write_graphml"
_IGRAPH = "convert it to GraphML with igraph or Gephi"
_FNSS = "convert it with the FNSS package's {} and NetworkX's write_graphml, or " + AS_CSV

# A pattern that the start of such a file matches, what the file is, and what to do about it.
_TEXTS = (
    (
        r"^[ \t]*(strict[ \t]+)?(di)?graph([ \t]+(\w+|\"[^\"\n]*\"))?\s*\{(?!['}])",
        "a Graphviz DOT file",
        _NETWORKX.format("nx_pydot.read_dot"),
    ),
    (r"^33D32945 |^SECTION[ \t]+Graph[ \t]*$", "a SteinLib STP file", AS_CSV),
    (
        r"^-?\d+[ \t][^\n]{0,200}\(\d+\)[^\n]{0,20}->[ \t]*[<{=]|^-\d+[ \t]+=\S+ r\d+$",
        "a Rocketfuel router map (.cch)",
        "use the same network's weights.intra or latencies.intra",
    ),
    (r"\A\s*DEMANDS \d+\s+label ", "a REPETITA demands file", "use the .graph file beside it"),
    (r"\A\s*%%MatrixMarket", "a Matrix Market file", AS_CSV),
    (r"^p[ \t]+[a-z]{2,}[ \t]+\d+[ \t]+\d+[ \t]*$", "a DIMACS file", AS_CSV),
    (r"^(NODE_COORD|EDGE_WEIGHT)_SECTION", "a TSPLIB file", "write its points as CSV: id,x,y"),
    (r"^LEDA\.GRAPH", "a LEDA graph", _NETWORKX.format("read_leda")),
    (r"\A\s*dl[\s,]+n[rcm]?\s*=", "a UCINET DL file", _IGRAPH),
    (r"\A\s*nodedef>", "a GUESS GDF file", _IGRAPH),
    (r"\A\s*\(tlp\s", "a Tulip file", _IGRAPH),
    (r"\A\s*(graph|flowchart) (TD|TB|BT|LR|RL)\b", "a Mermaid diagram", AS_CSV),
    (r"^[ \t]*\\begin\{tikzpicture\}|\A\s*[╙╟]──", "a drawing of a graph", AS_CSV),
    (r"^[ \t]*\$ns (duplex|simplex)-link ", "an ns-2 script", AS_CSV),
    (
        r"^(from|import) mininet\b",
        "a Mininet script",
        "run it, and join it to the controller with 'edgebasin attach'",
    ),
)
_TABLES = {
    "inet": ("an Inet topology, with counts, nodes and then links", _FNSS.format("parse_inet")),
    "caida": ("a list of CAIDA's AS relationships", _FNSS.format("parse_caida_as_relationships")),
    "tgf": ("a Trivial Graph Format (TGF) file", "save it from yEd as GraphML"),
    "metis": ("a METIS graph", AS_CSV),
    "matrix": ("an adjacency or distance matrix", _NETWORKX.format("from_numpy_array")),
}
# Keys that such a document has all of, in lower case.
_DOCUMENTS = (
    ({"entity", "link"}, "a YAFS topology", AS_CSV),
    *(
        ({key}, "an EdgeSimPy data set", AS_CSV)
        for key in ("networkswitch", "networklink", "edgeserver", "basestation")
    ),
    (
        {"hosts", "switches", "links", "controllers"},
        "a MiniEdit topology, whose links have 'src' and 'dest'",
        "run it from MiniEdit, and join it to the controller with 'edgebasin attach'",
    ),
    ({"type", "features"}, "GeoJSON", "write its points as CSV: id,latitude,longitude"),
    ({"children"}, "a tree of nested 'children'", _NETWORKX.format("tree_graph")),
    ({"slices", "cost"}, "a plan", "give the scenario that it was made for"),
)


def refuse_known_text(text: str, path: str | Path) -> None:
    """Raise InputError if `text` bears the mark of a format that is not read."""
    for sign, what, advice in _TEXTS:
        if found := re.search(sign, text, re.IGNORECASE | re.MULTILINE):
            raise _refusal(path, what, advice, text.count("\n", 0, found.start()) + 1)


def refuse_known_document(data: Mapping[str, Any], path: str | Path) -> None:
    """Raise InputError if the keys of decoded JSON show it to be another tool's."""
    keys = {key.lower() for key in data}
    for needed, what, advice in _DOCUMENTS:
        if needed <= keys:
            raise _refusal(path, what, advice)


def known_table(kind: str, path: str | Path, line: int, otherwise: str = "") -> InputError:
    """The refusal of a format that only the shape of its table gives away."""
    what, advice = _TABLES[kind]
    return _refusal(path, what, advice + otherwise, line)


def _refusal(path: str | Path, what: str, advice: str, line: int | None = None) -> InputError:
    return refusal(path, f"appears to be {what}, which Edgebasin does not read; {advice}", line)
