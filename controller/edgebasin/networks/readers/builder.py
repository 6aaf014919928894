"""What a reader finds in a file, untidy as it is, and the tidying of it into a partial network."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zlib import crc32

from edgebasin.errors import InputError, Problem
from edgebasin.model import schema
from edgebasin.networks.partial import PartialNetwork
from edgebasin.parsing.decoding import refusal
from edgebasin.parsing.limits import MAX_LINKS, MAX_NAME, MAX_NODES, MAX_PROBLEMS
from edgebasin.parsing.messages import counted, listing, quote
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.text import canonical, is_printable, keyword, trim

Attributes = Mapping[str, Any]

_LABELS = ("label", "name")
_AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))
# A file's attributes may state any declared key, but these are found in other ways or not at all.
_NOT_ATTRIBUTES = ("id", "label", "position", "dpid", "host", "ends")
# Other tools give a link's capacity in units of their own, which must not limit the planner.
_NOT_LINK_ATTRIBUTES = (*_NOT_ATTRIBUTES, "capacity", "used")
_NODE_KEYS, _LINK_KEYS = (
    {key: field.type for key, field in struct.fields.items() if key not in ignored}
    for struct, ignored in ((schema.NODE, _NOT_ATTRIBUTES), (schema.LINK, _NOT_LINK_ATTRIBUTES))
)
_OTHER_PRICES = ("cost", "weight")


class NetworkBuilder:
    """Readers add nodes and links under the file's own ids, with whatever attributes they have."""

    def __init__(self, path: str | Path, origin: str) -> None:
        self.path, self.origin = path, origin
        self.notes: list[str] = []
        self._nodes: dict[str, dict[str, Any]] = {}
        self._links: list[tuple[str, str, dict[str, Any]]] = []
        self._problems: list[Problem] = []
        self._repeated: list[str] = []

    def add_problem(self, message: str, line: int | None = None, field: str = "") -> None:
        """Note what is wrong with the file. `finish` raises all that was noted."""
        self._problems.append(Problem(field, message, line))
        if len(self._problems) >= MAX_PROBLEMS:
            raise InputError(self._problems, str(self.path))

    def add_node(self, id: object, attributes: Attributes, line: int | None = None) -> None:
        """Add a node with its known attributes. An identical repeat is merged."""
        if not (name := _clean(id)):
            self.add_problem("a node has no id", line)
            return
        found = _lowered(attributes)
        node = self._values(found, _NODE_KEYS, line, f"node {name}")
        if label := next(filter(None, (_clean(found.get(key)) for key in _LABELS)), ""):
            node["label"] = label
        if position := _position(found):
            node["position"] = position
        if name not in self._nodes:
            self._nodes[name] = node
        elif self._nodes[name] == node:
            self._repeated.append(name)
        else:
            self.add_problem(f"two different nodes have the id {quote(name)}", line)
        self._check_size(line)

    def add_link(
        self, a: object, b: object, attributes: Attributes, line: int | None = None
    ) -> None:
        """Add a link. Its ends need not be declared, and a cost or weight may serve as price."""
        first, second = _clean(a), _clean(b)
        if not first or not second:
            self.add_problem("a link lacks one of its two ends", line)
            return
        found = _lowered(attributes)
        other = next((key for key in _OTHER_PRICES if key in found), None)
        if other and "price" not in found:
            found["price"] = found[other]
            self._note_once(f"took each link's {other} as its price")
        link = self._values(found, _LINK_KEYS, line, f"link {first} - {second}")
        self._links.append((first, second, link))
        self._check_size(line)

    def expect(self, what: str, stated: int) -> None:
        """Note a header's count of "nodes" or "links" where the file holds another."""
        found = len(self._nodes if what == "nodes" else self._links)
        if stated != found:
            self.notes.append(f"the header says {stated} {what}, but the file lists {found}")

    def finish(self) -> PartialNetwork:
        """Keep every node, name each by its label if that is unique, and merge parallel links."""
        if self._problems:
            raise InputError(self._problems, str(self.path))
        self._add_undeclared_nodes()
        if not self._nodes:
            raise refusal(self.path, f"lists no nodes or links (read as {self.origin})")
        if self._repeated:
            self.notes.append(f"merged {_some(self._repeated, 'node')} listed twice")
        unpriced = sum("price" not in link for _, _, link in self._links)
        if 0 < unpriced < len(self._links):
            self.notes.append(f"gave the default price to {counted(unpriced, 'link')} without one")
        ids = self._ids()
        nodes = {}
        for name, node in self._nodes.items():
            if node.get("label") == ids[name]:
                del node["label"]
            nodes[ids[name]] = node
        aliases = {name: id for name, id in ids.items() if name != id}
        return PartialNetwork(nodes, self._distinct_links(ids), aliases, self.origin, self.notes)

    def _values(
        self, found: Attributes, types: Mapping[str, Any], line: int | None, field: str
    ) -> dict[str, Any]:
        values = {}
        for key in types.keys() & found.keys():
            try:
                values[key] = types[key].convert(found[key], (), Problems())
            except ValueError as error:
                if key in ("delay", "bandwidth"):  # other tools use these names with units
                    self._note_once(f"ignored a {key} that is not a plain, positive number")
                else:
                    self.add_problem(f"{key}: {error}", line, field)
        return values

    def _note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _check_size(self, line: int | None) -> None:
        if len(self._nodes) > MAX_NODES:
            raise refusal(self.path, f"has more than the limit of {MAX_NODES:,} nodes", line)
        if len(self._links) > MAX_LINKS:
            raise refusal(self.path, f"has more than the limit of {MAX_LINKS:,} links", line)

    def _add_undeclared_nodes(self) -> None:
        ends = dict.fromkeys(end for a, b, _ in self._links for end in (a, b))
        missing = [end for end in ends if end not in self._nodes]
        if missing and self._nodes:
            self.notes.append(f"added {_some(missing, 'node')} that only links mention")
        self._nodes.update({end: {} for end in missing})
        self._check_size(None)

    def _ids(self) -> dict[str, str]:
        labels = {name: node["label"] for name, node in self._nodes.items() if "label" in node}
        uses = Counter(map(canonical, labels.values()))
        ids = {name: label for name, label in labels.items() if uses[canonical(label)] == 1}
        taken = set(uses)
        for name in (name for name in self._nodes if name not in ids):
            id = f"{labels[name][:150]}#{name[:40]}" if name in labels else name
            stem, attempt = id[: MAX_NAME - 10], 1
            while canonical(id) in taken:
                attempt += 1
                id = f"{stem}#{attempt}"
            taken.add(canonical(id))
            ids[name] = id
        if shared := [ids[name] for name in labels if ids[name] != labels[name]]:
            self.notes.append(f"told apart {_some(shared, 'node')} that share a label")
        if labels and (bare := [ids[name] for name in self._nodes if name not in labels]):
            self.notes.append(f"named {_some(bare, 'node')} by id, for want of a label")
        return ids

    def _distinct_links(self, ids: Mapping[str, str]) -> list[dict[str, Any]]:
        links: dict[frozenset[str], dict[str, Any]] = {}
        loops = []
        for a, b, link in self._links:
            if a == b:
                loops.append(ids[a])
                continue
            kept = links.get(pair := frozenset((a, b)))
            if kept is None or link.get("price", float("inf")) < kept.get("price", float("inf")):
                links[pair] = {"ends": (ids[a], ids[b]), **link}
        if loops:
            self.notes.append(f"dropped {_some(loops, 'self-loop')}")
        if parallel := len(self._links) - len(loops) - len(links):
            self.notes.append(f"merged {counted(parallel, 'parallel link')}")
        return list(links.values())


def _some(names: list[str], noun: str) -> str:
    return f"{counted(len(names), noun)} ({listing(names, 'and', most=4)})"


def _lowered(attributes: Attributes) -> dict[str, Any]:
    return {keyword(key): value for key, value in attributes.items() if value not in (None, "")}


def _clean(value: object) -> str:
    """A name on one line, of a length that a scenario can hold."""
    if value is None or isinstance(value, dict):
        return ""
    text = ",".join(map(_clean, value)) if isinstance(value, list) else trim(str(value))
    if not is_printable(text):
        text = "".join(c if is_printable(c) else " " for c in text)
    text = " ".join(unicodedata.normalize("NFC", text).split())
    if len(text) > MAX_NAME:
        text = f"{text[: MAX_NAME - 12]}...{crc32(text.encode()):08x}"
    return text


def _position(found: Attributes) -> tuple[float, float] | None:
    pairs = [found.get("position"), found.get("pos")]
    pairs += [[found[x], found[y]] for x, y in _AXES if x in found and y in found]
    for pair in pairs:
        if isinstance(pair, list | tuple) and len(pair) >= 2:
            try:
                x, y = (schema.COORDINATE.convert(value, (), Problems()) for value in pair[:2])
            except ValueError:
                continue  # coordinates only serve pictures
            return x, y
    return None
