"""A scenario's `network`: listed in place, or taken from elsewhere and then adjusted."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from edgebasin.model.problem import Network
from edgebasin.networks.partial import PartialNetwork, Ranges
from edgebasin.networks.read_options import ReadOptions
from edgebasin.parsing.field_types import Values, given
from edgebasin.parsing.limits import MAX_LINKS, MAX_NODES
from edgebasin.parsing.names import Names
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import listing, quote

log = logging.getLogger(__name__)

_ORIGINS = ("name", "file", "topohub", "generator")
_NETWORK: Place = ("network",)
_ADD: Place = ("network", "add")
_HOW_TO_ADD = "a new one goes under 'add'"

_Entries = dict[Place, Values]  # nodes or links, by their places in the file

# Given the key that names a network from elsewhere, the whole section and the way to read it.
Fetch = Callable[[str, Values, ReadOptions], PartialNetwork]


def build_network(
    section: Values | str, fetch: Fetch, problems: Problems, open_ended: bool = False
) -> tuple[Network, Names, list[str]]:
    """The network that `section` describes, the names that its nodes go by, and its notes.

    Where the nodes could not be read, every name is let through: one problem, one message.
    """
    fields: Values = {"name": section} if isinstance(section, str) else section
    ranges = Ranges(**{key: fields.get(key) for key in vars(Ranges())})
    seed = fields.get("seed") or 0
    nodes, links = _entries(fields, _NETWORK)
    new_nodes, new_links = _entries(fields.get("add") or {}, _ADD)
    origins = [key for key in _ORIGINS if key in fields]
    if "degree" in fields and origins != ["generator"]:
        problems.add(("network", "degree"), "only a generator takes a degree")
    if len(origins) > 1:
        problems.add(("network", origins[1]), f"give only one of {listing(origins, 'and')}")
    options = ReadOptions(**given({key: fields.get(key) for key in vars(ReadOptions())}))
    if origins:
        partial = _fetch(origins[0], fields, options, fetch, problems)
        if partial is not None:
            partial.forget(ranges)
            _add(partial, new_nodes, new_links, problems)
            _adjust(partial, nodes, links, problems)
    elif fields.get("nodes", ()) is None:
        partial = None
    else:
        partial = _listed(nodes, links, problems)
        _link_listed(partial, options, ranges, problems)
        _add(partial, new_nodes, new_links, problems)
    if partial is None:
        return Network(), Names("node", (), open_ended=True), []
    try:
        network = partial.fill(ranges, seed)
    except EdgebasinError as error:
        problems.add(("network", "delay"), str(error))
        network = partial.fill(replace(ranges, delay=None), seed)
    _check_nodes(network, nodes | new_nodes, _names(partial, True), problems)
    prefix = f"{fields[origins[0]]}: " if origins else ""
    return network, _names(partial, open_ended), [prefix + note for note in partial.all_notes()]


def _entries(fields: Values, place: Place) -> tuple[_Entries, _Entries]:
    """The usable nodes and links, with the short forms written out."""

    def of(key: str, short_key: str) -> _Entries:
        entries = (
            given(entry if isinstance(entry, dict) else {short_key: entry})
            for entry in fields.get(key) or ()
        )
        return {
            (*place, key, index): {k: tuple(v) if type(v) is list else v for k, v in entry.items()}
            for index, entry in enumerate(entries)
            if short_key in entry
        }

    return of("nodes", "id"), of("links", "ends")


def _names(partial: PartialNetwork, open_ended: bool = False) -> Names:
    labels = ((node["label"], id) for id, node in partial.nodes.items() if "label" in node)
    return Names("node", partial.nodes, labels, partial.aliases, open_ended)


def _fetch(
    origin: str, fields: Values, options: ReadOptions, fetch: Fetch, problems: Problems
) -> PartialNetwork | None:
    if fields[origin] is None or any(fields.get(key, "") is None for key in vars(options)):
        return None
    try:
        return fetch(origin, fields, options)
    except EdgebasinError as error:
        for line in str(error).splitlines():
            problems.add(("network",) if origin == "name" else ("network", origin), line)
    return None


def _listed(nodes: _Entries, links: _Entries, problems: Problems) -> PartialNetwork:
    partial = PartialNetwork()
    for place, node in nodes.items():
        if node["id"] in partial.nodes:
            problems.add((*place, "id"), f"the node {quote(node['id'])} is listed twice")
        partial.nodes[node["id"]] = _without(node, "id")
    if not nodes:  # the links alone name them
        ends = (end for link in links.values() for end in link["ends"] if end is not None)
        partial.nodes = {end: {} for end in ends}
        if len(partial.nodes) > MAX_NODES:
            problems.add((*_NETWORK, "links"), f"names more than the limit of {MAX_NODES:,} nodes")
    partial.links += (link for _, link in _resolved(partial, links, problems))
    return partial


def _resolved(
    partial: PartialNetwork, links: _Entries, problems: Problems
) -> Iterator[tuple[Place, Values]]:
    """The links that join two nodes, with those nodes' ids as their ends."""
    names = _names(partial)
    for place, link in links.items():
        ends = _resolve_ends(link, place, names, problems)
        if ends and ends[0] == ends[1]:
            log.warning("the link from %s to itself is left out", quote(ends[0]))
        elif ends:
            yield place, link | {"ends": ends}


def _add(partial: PartialNetwork, nodes: _Entries, links: _Entries, problems: Problems) -> None:
    """They come last, so that the others keep their numbers and what is drawn for them."""
    if not (nodes or links):
        return
    for place, node in nodes.items():
        if node["id"] in partial.nodes or node["id"] in partial.aliases:
            problems.add((*place, "id"), f"the network has a node {quote(node['id'])} already")
        else:
            partial.nodes[node["id"]] = _without(node, "id")
    joined = {frozenset(link["ends"]) for link in partial.links}
    for place, link in _resolved(partial, links, problems):
        if (pair := frozenset(link["ends"])) in joined:
            ends = listing(map(quote, link["ends"]), "and")
            problems.add((*place, "ends"), f"a link joins {ends} already")
        joined.add(pair)
        partial.links.append(link)
    if len(partial.nodes) > MAX_NODES or len(partial.links) > MAX_LINKS:
        problems.add(_ADD, f"passes the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links")


def _link_listed(
    partial: PartialNetwork, options: ReadOptions, ranges: Ranges, problems: Problems
) -> None:
    partial.coordinates = options.coordinates
    for key in ("format", "attributes"):
        if getattr(options, key):
            problems.add(("network", key), "says how to read a file, and there is none")
    if options.neighbours and not problems:
        from edgebasin.networks.sites import link_neighbours  # NumPy is slow to import

        try:
            link_neighbours(partial, options.neighbours)
        except EdgebasinError as error:
            problems.add(("network", "neighbours"), str(error))
        partial.forget(Ranges(delay=ranges.delay))


def _adjust(partial: PartialNetwork, nodes: _Entries, links: _Entries, problems: Problems) -> None:
    names = _names(partial)
    changed: set[object] = set()

    def change(targets: list[Values], key: object, changes: Values, place: Place) -> None:
        if key in changed:
            problems.add(place, "is changed twice")
        changed.add(key)
        for target in targets:
            target.update(changes)

    for place, node in nodes.items():
        if id := names.resolve(node["id"], (*place, "id"), problems, _HOW_TO_ADD):
            change([partial.nodes[id]], id, _without(node, "id"), place)
    by_ends = defaultdict(list)
    for link in partial.links:
        by_ends[frozenset(link["ends"])].append(link)
    for place, link in links.items():
        if ends := _resolve_ends(link, place, names, problems):
            if (pair := frozenset(ends)) in by_ends:
                # `used` is told by the order of the ends, so it brings its own order along.
                changes = link | {"ends": ends} if "used" in link else _without(link, "ends")
                change(by_ends[pair], pair, changes, place)
            else:
                message = f"no link joins {quote(ends[0])} and {quote(ends[1])} in this network"
                problems.add((*place, "ends"), f"{message}; {_HOW_TO_ADD}")


def _resolve_ends(
    link: Values, place: Place, names: Names, problems: Problems
) -> tuple[str, str] | None:
    a = names.resolve(link["ends"][0], (*place, "ends", 0), problems)
    b = names.resolve(link["ends"][1], (*place, "ends", 1), problems)
    return None if a is None or b is None else (a, b)


def _check_nodes(network: Network, stated: _Entries, names: Names, problems: Problems) -> None:
    def place(id: str, key: str) -> Place:
        found = (p for p, node in stated.items() if names.resolve(node["id"], (), Problems()) == id)
        return next(((*each, key) for each in found), _NETWORK)

    owners: dict[int, str] = {}
    for node in network.nodes:
        if node.used > node.capacity:
            message = f"{quote(node.id)} uses {node.used:g} MHz, but has only {node.capacity:g}"
            problems.add(place(node.id, "used"), message)
        if node.dpid is not None and owners.setdefault(node.dpid, node.id) != node.id:
            message = f"{quote(owners[node.dpid])} has the datapath id {node.dpid} already"
            problems.add(place(node.id, "dpid"), message)


def _without(fields: Values, key: str) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name != key}
