"""Applying the controller's scenario at start-up without undoing what users did through the API."""

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields

from edgebasin.cloudlet.signed_messages import digest
from edgebasin.control.slices.registry import Registry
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


def seed(registry: Registry, scenario: Scenario, seeded: Mapping[str, str]) -> dict[str, str]:
    """Apply the entries that differ from the fingerprints in `seeded`, and return the new ones."""
    fingerprints: dict[str, str] = {}

    def is_new(name: str, entry: Application | Function) -> bool:
        key = f"{type(entry).__name__.lower()} {name}"
        fingerprints[key] = fingerprint(name, entry)
        return fingerprints[key] != seeded.get(key)

    registry.check(scenario.functions, scenario.applications)
    registry.apply(
        {
            name: function
            for name, function in scenario.functions.items()
            if is_new(name, function) or name not in registry.functions
        },
        [each for each in scenario.applications if is_new(each.name, each)],
    )
    return fingerprints
