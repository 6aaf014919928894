"""Recognising a network file by its content, and the reader of each format."""

import re
from functools import partial
from pathlib import Path

from edgebasin.networks.readers import foreign, networkx_text, tables, text_formats
from edgebasin.networks.readers.builder import NetworkBuilder, Reader
from edgebasin.networks.readers.gml import read_gml
from edgebasin.networks.readers.pajek import read_pajek
from edgebasin.networks.readers.xml_formats import XML_START, read_xml
from edgebasin.parsing.documents import looks_like_json

_SAMPLE = 100_000  # characters


def _read_sndlib(text: str, builder: NetworkBuilder) -> None:
    (read_xml if XML_START.match(text) else text_formats.read_sndlib)(text, builder)


def _read_edge_list(text: str, builder: NetworkBuilder) -> None:
    is_networkx = networkx_text.recognise(text[:_SAMPLE]) is networkx_text.read_edge_list
    (networkx_text.read_edge_list if is_networkx else tables.read_table)(text, builder)


# By the names in read_options.FORMATS. The formats that are YAML or JSON documents have none.
_READERS: dict[str, Reader] = {
    "graphml": read_xml,
    "gexf": read_xml,
    "gml": read_gml,
    "pajek": read_pajek,
    "graph6": networkx_text.read_graph6,
    "gt-itm": text_formats.read_gtitm,
    "brite": text_formats.read_brite,
    "sndlib": _read_sndlib,
    "repetita": text_formats.read_repetita,
    "rocketfuel": text_formats.read_rocketfuel,
    "edgelist": _read_edge_list,
    "counted-edgelist": tables.read_table,
    "adjlist": partial(networkx_text.read_adjacency_list, is_complete=False),
    "multiline-adjlist": networkx_text.read_multiline_adjacency_list,
    "sites": tables.read_table,
}
_SIGNS = (
    (r'^[ \t]*(\w+ ("[^"\n]*"|[\d.]+) ){0,9}graph\s*\[', "gml"),
    (r"^[ \t]*(\?SNDlib|NODES[ \t]*\([ \t]*$)", "sndlib"),
    (r"^[ \t#]*VERTICES[ \t]*(\(|:|$)", "gt-itm"),
    (r"^[ \t#]*(Topology|Nodes):[ \t]*\([ \t]*\d", "brite"),
    (r"^[ \t]*\*vertices[ \t]+\d", "pajek"),
    (r"^[ \t]*NODES[ \t]+\d+\s+label[ \t]", "repetita"),
    (r"\A\s*>>(graph|sparse)6<<", "graph6"),
    (r"^(version|network|nodes|links|edges|functions|applications)[ \t]*:", "scenario"),
)
_ROCKETFUEL = re.compile(r"^[^\s,]+,\+\S*[ \t]+[^\s,]+,\+\S*[ \t]+[\d.]+[ \t]*$", re.MULTILINE)


def reader_for(text: str, path: str | Path, format: str | None) -> Reader | None:
    """The reader of `format`, or else of what the text shows; None for YAML and JSON.

    Raises InputError for a format that is recognised and not read.
    """
    if format:
        return _READERS.get(format)
    sample = text[:_SAMPLE]
    if XML_START.match(sample):
        return read_xml
    foreign.refuse_known_text(sample, path)
    if looks_like_json(text) and not re.match(r"\s*\[(\w[\w .-]*\]\s*\w|\d[^\]\n,]*\] )", sample):
        return None  # the exceptions are an INI file's section and a log's time
    for sign, name in _SIGNS:
        if re.search(sign, sample, re.IGNORECASE | re.MULTILINE):
            return _READERS.get(name)
    if reader := networkx_text.recognise(sample):
        return reader
    return text_formats.read_rocketfuel if _ROCKETFUEL.search(sample) else tables.read_table
