"""Where a network comes from: a file, TopoHub or a generator."""

# ruff: noqa: PTH111, PTH113 - unlike pathlib, os.path raises nothing for a name that is no path

from contextvars import ContextVar
from os.path import expanduser, isfile, lexists, realpath
from pathlib import Path
from typing import Any

from edgebasin.errors import EdgebasinError
from edgebasin.model.problem import Network
from edgebasin.networks import generators, topohub
from edgebasin.networks.partial import PartialNetwork
from edgebasin.networks.readers.formats import recognise
from edgebasin.networks.readers.nodelink import read_node_link
from edgebasin.parsing.decoding import read_text, refusal
from edgebasin.parsing.documents import parse_document
from edgebasin.parsing.limits import MAX_DEPTH
from edgebasin.parsing.messages import quote
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.text import keyword
from edgebasin.scenario import schema
from edgebasin.scenario.network_section import build_network

# The scenario files being read for their networks, each on behalf of the one before.
_reading: ContextVar[tuple[str, ...]] = ContextVar("reading", default=())


def find(
    name: str, folder: Path = Path(), seed: int = 0, degree: float | None = None
) -> PartialNetwork:
    """The network that `name` stands for: a file if there is one, a generator, or TopoHub's."""
    path = _path(name, folder)
    if generators.is_generator(name) and not isfile(path):
        return generators.generate(name, seed, degree)
    if degree is not None:
        raise EdgebasinError(f"only a generator takes a degree, and {quote(name)} is none")
    if topohub.matches(name) and not isfile(path):
        return topohub.from_topohub(name)
    if lexists(path) or path.suffix:
        return from_file(name, folder)
    if ":" in name:
        return generators.generate(name)
    raise EdgebasinError(
        f"{quote(name)} is no file, generator or TopoHub network; {topohub.suggestion(name)}"
    )


def from_file(name: str, folder: Path = Path()) -> PartialNetwork:
    """The network in a file of any known format, which its content shows, or in a scenario."""
    path = _path(name, folder)
    text = read_text(path)
    if not text.strip():
        raise refusal(path, "is empty")
    if reader := recognise(text):
        return reader(text, path).finish()
    data = parse_document(text, path)
    if not isinstance(data, dict):
        raise refusal(path, "expected a mapping with the keys 'nodes' and 'links'")
    parts = {keyword(key): value for key, value in data.items()}
    if "network" not in parts and not _is_ours(parts):
        return read_node_link(data, path).finish()
    return _from_scenario(parts.get("network", data), "network" in parts, text, path)


def locate(name: str, folder: Path) -> Path | None:
    """The file that `name` stands for, if there is one."""
    path = _path(name, folder)
    return path if isfile(path) else None


def _path(name: str, folder: Path) -> Path:
    path = folder / expanduser(name)
    return path if lexists(path) else folder / expanduser(name.replace("\\", "/"))


def _is_ours(parts: dict[str, Any]) -> bool:
    """Whether this is a scenario's `network` object rather than node-link JSON."""
    links = parts.get("links", [])
    if not isinstance(links, list) or parts.keys() & {"edges", "graph", "directed"}:
        return False
    return not links or not isinstance(links[0], dict) or "ends" in map(keyword, links[0])


def _from_scenario(section: object, nested: bool, text: str, path: Path) -> PartialNetwork:
    outer = _reading.get()
    if realpath(path) in outer or len(outer) > MAX_DEPTH:
        raise refusal(path, "takes its network from itself")
    problems = Problems(path, text, inside=() if nested else ("network",))
    token = _reading.set((*outer, realpath(path)))
    try:
        fields = schema.NETWORK.read(section, ("network",), problems)
        network, _ = build_network(fields or {}, path.parent, problems)
    finally:
        _reading.reset(token)
    problems.raise_any()
    if not network.nodes:
        raise refusal(path, "lists no nodes")
    return _as_partial(network)


def _as_partial(network: Network) -> PartialNetwork:
    nodes = {
        node.id: {key: value for key, value in vars(node).items() if value is not None}
        for node in network.nodes
    }
    for node in nodes.values():
        del node["id"]
    return PartialNetwork(nodes, [dict(vars(link)) for link in network.links], origin="Edgebasin")
