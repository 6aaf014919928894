"""Applications and functions, in a scenario file or on their own as the REST API gets them."""

import math
from collections.abc import Mapping
from typing import Any

from edgebasin.model import schema
from edgebasin.model.problem import Application, Function, Network
from edgebasin.parsing.field_types import FieldType, Schema, Values, given
from edgebasin.parsing.limits import MAX_INSTANCES, MAX_NUMBER
from edgebasin.parsing.names import Names
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place
from edgebasin.support.messages import quote


class _NamedApplication(FieldType):
    """An application outside a scenario, where no position in a list could name it."""

    def convert(self, value: Any, place: Place, problems: Problems) -> Values:
        fields = schema.APPLICATION.convert(value, place, problems)
        if "name" not in fields:
            problems.add((*place, "name"), "is missing")
        return fields

    def schema(self) -> Schema:
        return schema.APPLICATION.schema()

    def build(self, value: Any) -> Application:
        return build_application(value, value["name"])


NAMED_APPLICATION = _NamedApplication()


def parse_application(data: object) -> Application:
    """Check one application's keys and values, but not its nodes and functions."""
    application: Application = NAMED_APPLICATION.parse(data)
    return application


def parse_functions(data: object) -> dict[str, Function]:
    """Check a mapping of names to functions."""
    functions: dict[str, Function] = schema.FUNCTIONS.parse(data)
    return functions


def node_names(network: Network, open_ended: bool = False) -> Names:
    """Finds a node by its id or its label."""
    labels = ((node.label, node.id) for node in network.nodes if node.label)
    return Names("node", network.by_id, labels, open_ended=open_ended)


def resolve_application(
    application: Application, network: Network, functions: Mapping[str, Function]
) -> Application:
    """The application with labels turned into node ids. Raises InputError for unknown names."""
    problems = Problems()
    nodes, kinds = node_names(network), Names("function", functions)
    fields = resolve_names(dict(vars(application)), nodes, kinds, (), problems)
    check_instances(fields, functions, (), problems)
    problems.raise_any()
    return build_application(fields, application.name)


def build_application(fields: Values, default_name: str) -> Application:
    """The application from fields that were read without a problem."""
    complete = {"name": default_name, **given(fields), "chain": _chain(fields)}
    application: Application = schema.APPLICATION.build(complete)
    return application


def resolve_names(
    fields: Values, nodes: Names, functions: Names, place: Place, problems: Problems
) -> Values:
    """An application's fields with each node and function under its id; None where unknown."""
    destination = nodes.resolve(fields.get("destination"), (*place, "destination"), problems)
    sources = {}
    for name, rate in (fields.get("sources") or {}).items():
        node = nodes.resolve(name, (*place, "sources", name), problems)
        if node is not None and node in sources:
            problems.add((*place, "sources", name), f"names the node {quote(node)} a second time")
        elif node is not None and rate is not None:
            sources[node] = rate
    chain = [
        functions.resolve(name, (*place, "chain", index), problems)
        for index, name in enumerate(_chain(fields))
    ]
    for key, refusal in schema.refused_keys(fields):
        problems.add((*place, key), refusal)
    return fields | {"destination": destination, "sources": sources, "chain": chain}


def check_instances(
    fields: Values, functions: Mapping[str, Function], place: Place, problems: Problems
) -> None:
    """Note each function of the chain that could need more instances than the limit."""
    rates = fields["sources"].values()
    peak = sum(rates) if fields.get("aggregate", "sum") == "sum" else max(rates, default=0)
    peak *= 1 + (fields.get("replies") or 0)
    for index, name in enumerate(fields["chain"]):
        if name not in functions:
            continue
        if peak > MAX_INSTANCES * functions[name].throughput:
            needed = math.ceil(peak / functions[name].throughput)
            problems.add(
                (*place, "chain", index),
                f"a rate of {peak:g} needs {needed:,} instances of {quote(name)},"
                f" more than the limit of {MAX_INSTANCES:,}",
            )
        peak *= functions[name].ratio
        if functions[name].ratio > 1 and peak > MAX_NUMBER:
            message = f"{quote(name)} raises the rate beyond the limit of {MAX_NUMBER:g}"
            problems.add((*place, "chain", index), message)
            return


def _chain(fields: Values) -> list[Any]:
    chain = fields.get("chain") or []
    return [chain] if isinstance(chain, str) else list(chain)
