"""Applying the controller's scenario at start-up without undoing what users did through the API."""

from collections.abc import Container, Mapping
from dataclasses import MISSING, Field, fields
from typing import NamedTuple

from edgebasin.cloudlet.protocol.signed_messages import digest
from edgebasin.model.problem import Application, Function, Scenario

# Stored fingerprints cover these fields in this order, whatever their values. Never add to them.
_FIRST_FIELDS = {
    "Application": ("name", "destination", "sources", "chain", "aggregate", "port"),
    "Function": ("demand", "throughput", "program", "options"),
}


def _default(field: "Field[object]") -> object:
    return field.default if field.default_factory is MISSING else field.default_factory()


def fingerprint(name: str, entry: Application | Function) -> str:
    """A digest that changes with the entry's content, and not when its class gains a field."""
    kind = type(entry).__name__
    later = (
        field.name
        for field in fields(entry)
        if field.name not in _FIRST_FIELDS[kind] and getattr(entry, field.name) != _default(field)
    )
    values = (f"{key}={getattr(entry, key)!r}" for key in (*_FIRST_FIELDS[kind], *sorted(later)))
    text = f"{kind}({', '.join(values)})"
    return digest(f"({name!r}, {text})" if kind == "Function" else text)


class Seed(NamedTuple):
    """What is new in a scenario, and the fingerprints of all its entries."""

    functions: dict[str, Function]
    applications: list[Application]
    fingerprints: dict[str, str]


def new_entries(scenario: Scenario, seeded: Mapping[str, str], known: Container[str]) -> Seed:
    """The entries that differ from their fingerprints in `seeded`, and functions not `known`."""
    fingerprints: dict[str, str] = {}

    def is_new(name: str, entry: Application | Function) -> bool:
        key = f"{type(entry).__name__.lower()} {name}"
        fingerprints[key] = fingerprint(name, entry)
        return fingerprints[key] != seeded.get(key)

    return Seed(
        {n: each for n, each in scenario.functions.items() if is_new(n, each) or n not in known},
        [each for each in scenario.applications if is_new(each.name, each)],
        fingerprints,
    )
