"""Recognising a network file by its content."""

import re
from collections.abc import Callable
from pathlib import Path

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.networks.readers.edgelist import read_edge_list
from edgebasin.networks.readers.gml import read_gml
from edgebasin.networks.readers.text_formats import read_brite, read_gtitm, read_sndlib
from edgebasin.networks.readers.xml_formats import read_xml
from edgebasin.parsing.documents import looks_like_json

Reader = Callable[[str, str | Path], NetworkBuilder]

_SIGNS: list[tuple[str, Reader | None]] = [
    (r"\A\s*<(\?xml|!|[\w:]+(>\s*<|\s+[\w:]+\s*=))", read_xml),
    (r'^[ \t]*(\w+ ("[^"\n]*"|[\d.]+) )*graph\s*\[', read_gml),
    (r"^[ \t]*(\?SNDlib|NODES[ \t]*\([ \t]*$)", read_sndlib),
    (r"^[ \t#]*VERTICES[ \t]*(\(|:|$)", read_gtitm),
    (r"^[ \t#]*(Topology|Nodes):[ \t]*\([ \t]*\d", read_brite),
    (r"^(version|network|nodes|links|edges|functions|applications)[ \t]*:", None),
]


def recognise(text: str) -> Reader | None:
    """The reader for this text, or None for a YAML or JSON document."""
    if looks_like_json(text):
        return None
    for sign, reader in _SIGNS:
        if re.search(sign, text[:100_000], re.IGNORECASE | re.MULTILINE):
            return reader
    return read_edge_list
