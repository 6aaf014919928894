"""Applications and functions, in a scenario file or on their own as the REST API gets them."""

import math
from collections.abc import Mapping
from typing import Any

from edgebasin.model.problem import PLACEHOLDER, Application, Function, Network
from edgebasin.parsing.limits import MAX_INSTANCES
from edgebasin.parsing.messages import quote
from edgebasin.parsing.names import Names
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place
from edgebasin.scenario import schema

Values = dict[str, Any]  # what a Struct read; None marks a value that was wrong


def parse_application(data: object) -> Application:
    """Check one application's shape and values, but not its nodes and functions."""
    problems = Problems()
    fields = schema.APPLICATION.read(data, (), problems)
    if fields is not None and "name" not in fields:
        problems.add(("name",), "is missing")
    problems.raise_any()
    return build_application(fields, fields["name"])


def parse_functions(data: object) -> dict[str, Function]:
    """Check a mapping of names to functions."""
    problems = Problems()
    fields = schema.FUNCTIONS.read(data, (), problems)
    problems.raise_any()
    return build_functions(fields)


def resolve_application(
    application: Application, network: Network, functions: Mapping[str, Function]
) -> Application:
    """The application with labels turned into node ids. Raises InputError for unknown names."""
    problems = Problems()
    labels = ((node.label, node.id) for node in network.nodes if node.label)
    nodes, kinds = Names("node", network.by_id, labels), Names("function", functions)
    fields = resolve_names(dict(vars(application)), nodes, kinds, (), problems)
    check_instances(fields, functions, (), problems)
    problems.raise_any()
    return build_application(fields, application.name)


def given(fields: Values | None) -> Values:
    """The fields that were stated and right."""
    return {key: value for key, value in (fields or {}).items() if value is not None}


def build_functions(entries: Mapping[str, Values | None]) -> dict[str, Function]:
    defaults: Values = {
        "demand": schema.DEFAULT_DEMAND,
        "throughput": schema.DEFAULT_THROUGHPUT,
        "program": PLACEHOLDER,
    }
    return {name: Function(**defaults | given(fields)) for name, fields in entries.items()}


def build_application(fields: Values, default_name: str) -> Application:
    return Application(**{"name": default_name, **given(fields), "chain": tuple(_chain(fields))})


def resolve_names(
    fields: Values, nodes: Names, functions: Names, place: Place, problems: Problems
) -> Values:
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
    return fields | {"destination": destination, "sources": sources, "chain": chain}


def check_instances(
    fields: Values, functions: Mapping[str, Function], place: Place, problems: Problems
) -> None:
    rates = fields["sources"].values()
    peak = sum(rates) if fields.get("aggregate", "sum") == "sum" else max(rates, default=0)
    for index, name in enumerate(fields["chain"]):
        if name in functions and peak > MAX_INSTANCES * functions[name].throughput:
            needed = math.ceil(peak / functions[name].throughput)
            problems.add(
                (*place, "chain", index),
                f"a rate of {peak:g} needs {needed:,} instances of {quote(name)},"
                f" more than the limit of {MAX_INSTANCES:,}",
            )


def _chain(fields: Values) -> list[Any]:
    chain = fields.get("chain") or []
    return [chain] if isinstance(chain, str) else list(chain)
