"""Giving a running controller the figures of a scenario's network."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edgebasin.api.client.rest import Client, Refused
from edgebasin.model.problem import Prices, Scenario
from edgebasin.scenario.stated import stated_network
from edgebasin.support.messages import listing, some


def patch_network(client: Client, figures: object) -> Any:
    """The answer; None from `edgebasin view`, or a controller of an earlier release."""
    try:
        return client.request("PATCH", "/network", figures)
    except Refused as error:
        if error.status != 404:
            raise
    return None


def apply_network(client: Client, path: Path, scenario: Scenario) -> Iterator[str]:
    """Lines that say what was taken from the file, and warnings of what was not."""
    if scenario.prices != Prices():
        yield "warning: only the controller's own scenario can set 'prices'"
    if not scenario.network.nodes:
        return
    if not (answer := patch_network(client, stated_network(path, scenario.network))):
        yield f"warning: the file's network is ignored: {client.url} cannot change its own"
        return
    for kind in ("node", "link"):
        entries = [each for each in answer["entries"] if each["kind"] == kind]
        yield from _outcomes(kind, entries, answer["packet_size"])


def _outcomes(kind: str, entries: list[Any], packet_size: int | None) -> Iterator[str]:
    taken: dict[str, list[str]] = {}
    left: dict[str, list[str]] = {}
    for each in entries:
        if each["problem"]:
            left.setdefault(each["problem"], []).append(each["name"])
        elif each["keys"]:
            taken.setdefault(listing(each["keys"], "and"), []).append(each["name"])
    for keys, names in taken.items():
        yield f"took the {keys} of {some(names, kind)}"
    for problem, names in left.items():
        yield f"warning: could not match {some(names, kind)} yet: {problem}"
    unlimited = any("bandwidth" in e["keys"] and "capacity" not in e["keys"] for e in entries)
    if unlimited and not packet_size:
        yield "warning: a bandwidth limits plans only after `edgebasin attach --packet-size BYTES`"
