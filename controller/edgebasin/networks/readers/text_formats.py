"""The formats that list nodes and then links, one to a line: GT-ITM, BRITE and SNDlib native."""

import re
from collections.abc import Iterator
from pathlib import Path

from edgebasin.networks.readers.builder import NetworkBuilder
from edgebasin.parsing.messages import quote

_COUNT = re.compile(r"\b\d{1,9}\b", re.ASCII)


def read_gtitm(text: str, path: str | Path) -> NetworkBuilder:
    """GT-ITM's `sgb2alt` output. Its headings count even where they are commented out."""
    builder = NetworkBuilder(path, "GT-ITM")
    section = ""
    counts: list[int] = []
    links = 0
    for line, row in _rows(text):
        words = row.lstrip("#").split()
        heading = words[0].split("(")[0].rstrip(":").upper() if words else ""
        if heading in ("GRAPH", "VERTICES", "EDGES"):
            section = heading
        elif section == "GRAPH" and not counts:
            counts = [int(count) for count in _COUNT.findall(row)[:2]]
        elif row.startswith("#") or section in ("", "GRAPH"):
            continue
        elif not words[0].isdecimal() or (section == "EDGES" and len(words) < 2):
            what = "two node indexes" if section == "EDGES" else "a node's index"
            builder.add_problem(f"expected {what}, not {quote(row)}", line)
        elif section == "VERTICES":
            builder.add_node(
                words[0], dict(zip(("label", "x", "y"), words[1:], strict=False)), line
            )
        else:
            builder.add_link(words[0], words[1], {}, line)
            links += 1
    if len(counts) == 2:
        builder.expect("nodes", counts[0])
        if counts[1] != 2 * links:  # GT-ITM counts each direction
            builder.expect("links", counts[1])
    return builder


def read_brite(text: str, path: str | Path) -> NetworkBuilder:
    """Read the Nodes and Edges sections of the BRITE generator's output."""
    builder = NetworkBuilder(path, "BRITE")
    section = ""
    counts = {}
    for line, row in _rows(text):
        words = row.split()
        if heading := re.match(r"#?\s*(nodes|edges)\s*:", row, re.IGNORECASE):
            section = "nodes" if heading[1].lower() == "nodes" else "links"
            if count := _COUNT.search(row):
                counts[section] = int(count[0])
        elif row.startswith("#") or not section:
            continue
        elif not words[0].isdecimal() or len(words) < 3:
            what = "id, x and y" if section == "nodes" else "id and two nodes"
            builder.add_problem(f"expected an {what}, not {quote(row)}", line)
        elif section == "nodes":
            builder.add_node(words[0], {"x": words[1], "y": words[2]}, line)
        else:
            builder.add_link(words[1], words[2], {}, line)
    for what, stated in counts.items():
        builder.expect(what, stated)
    return builder


def read_sndlib(text: str, path: str | Path) -> NetworkBuilder:
    """Read the NODES and LINKS sections of SNDlib's native format."""
    builder = NetworkBuilder(path, "SNDlib native")
    section, opened = "", 0
    for line, row in _rows(text):
        words = re.findall(r"[()]|[^\s()]+", row.partition("#")[0])
        if not words or row.startswith("?"):
            continue
        if not section and words[1:] == ["("]:
            section, opened = words[0].upper(), line
        elif words == [")"]:
            section = ""
        elif section == "NODES":
            x, y = [word.rstrip(",") for word in [*words, "", "", ""][2:4]]
            builder.add_node(words[0], {"x": x, "y": y}, line)
        elif section == "LINKS" and words[1:5:3] == ["(", ")"]:
            builder.add_link(words[2], words[3], {}, line)
        elif section == "LINKS":
            builder.add_problem(f"expected 'id ( source target )', not {quote(row)}", line)
    if section in ("NODES", "LINKS"):
        builder.add_problem(
            f"the {section} section is never closed; is the file cut short?", opened
        )
    return builder


def _rows(text: str) -> Iterator[tuple[int, str]]:
    for line, row in enumerate(text.split("\n"), 1):
        if row := row.strip():
            yield line, row
