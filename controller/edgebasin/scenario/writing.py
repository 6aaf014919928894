"""The model in the scenario format's full form, which loads back to the same thing."""

import json
import re
from collections.abc import Iterator
from typing import Any

from edgebasin.model.problem import (
    PLACEHOLDER,
    Application,
    Function,
    Link,
    Network,
    Node,
    Scenario,
)
from edgebasin.scenario.schema import VERSION

Json = dict[str, Any]

_SECTIONS = ("functions", "catalogue", "network", "applications")


def application_to_json(application: Application) -> Json:
    return _stated(
        name=application.name,
        destination=application.destination,
        sources={node: _number(rate) for node, rate in application.sources.items()},
        chain=list(application.chain),
        aggregate=application.aggregate,
        port=application.port,
    )


def function_to_json(function: Function) -> Json:
    return _stated(
        demand=function.demand,
        throughput=function.throughput,
        program=None if function.program == PLACEHOLDER else function.program,
        options=dict(function.options) or None,
    )


def network_to_json(network: Network) -> Json:
    return {
        "nodes": [_node_to_json(node) for node in network.nodes],
        "links": [_link_to_json(link) for link in network.links],
    }


def batch_to_json(scenario: Scenario) -> Json:
    """The part of a scenario that a running controller takes."""
    return {
        "functions": {name: function_to_json(each) for name, each in scenario.functions.items()},
        "applications": [application_to_json(each) for each in scenario.applications],
    }


def scenario_to_json(scenario: Scenario) -> Json:
    catalogue = {
        name: {"command": list(entry.command), "directory": entry.directory, "drops": entry.drops}
        for name, entry in scenario.catalogue.items()
    }
    return _stated(
        version=VERSION,
        prices=_stated(compute=scenario.prices.compute, balance=scenario.prices.balance),
        scale=scenario.scale,
        catalogue=catalogue or None,
        functions={name: function_to_json(kind) for name, kind in scenario.functions.items()},
        network=network_to_json(scenario.network),
        applications=[application_to_json(app) for app in scenario.applications],
    )


def scenario_to_yaml(scenario: Scenario) -> str:
    """YAML with one line for each function, node and link."""
    import yaml

    class Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
        """Also quotes the text `1e3`, which PyYAML alone would not take for a number."""

    Dumper.add_implicit_resolver(
        "tag:yaml.org,2002:float", re.compile(r"-?[\d.]+[eE][-+]?\d+$"), None
    )
    layout: Json = {"default_flow_style": True, "sort_keys": False, "width": 2**30}

    def flow(value: object) -> str:
        # Only when escaped does a no-break space survive loading.
        literal = "\\xa0" not in repr(value)
        return str(yaml.dump([value], None, Dumper, allow_unicode=literal, **layout)).strip()[1:-1]

    def lines() -> Iterator[str]:
        for key, value in scenario_to_json(scenario).items():
            yield f"{key}:" if value and key in _SECTIONS else f"{key}: {flow(value)}"
            if key in ("functions", "catalogue"):
                yield from (f"  {flow(name)}: {flow(item)}" for name, item in value.items())
            elif key == "network":
                for part, items in value.items():
                    yield f"  {part}:" if items else f"  {part}: []"
                    yield from (f"    - {flow(item)}" for item in items)
            elif key == "applications":
                for application in value:
                    for index, (name, item) in enumerate(application.items()):
                        yield f"  {' ' if index else '-'} {name}: {flow(item)}"

    return "\n".join(lines()) + "\n"


def json_text(value: object, depth: int = 0) -> str:
    """JSON with one line for each entry of a list."""
    indent = "  " * depth
    if isinstance(value, dict) and any(isinstance(item, dict | list) for item in value.values()):
        rows = [f"{json.dumps(key)}: {json_text(item, depth + 1)}" for key, item in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        rows = [json.dumps(item) for item in value]
    else:
        return json.dumps(value)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    body = ",\n".join(f"{indent}  {row}" for row in rows)
    return f"{opening}\n{body}\n{indent}{closing}"


def _node_to_json(node: Node) -> Json:
    return _stated(
        id=node.id,
        capacity=node.capacity,
        used=node.used or None,
        label=node.label,
        position=None if node.position is None else list(node.position),
        dpid=node.dpid,
        host=None if node.host else False,
    )


def _link_to_json(link: Link) -> Json:
    return _stated(
        ends=list(link.ends), price=link.price, delay=link.delay, bandwidth=link.bandwidth
    )


def _stated(**fields: Any) -> Json:
    return {key: _number(value) for key, value in fields.items() if value is not None}


def _number(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value
