"""Checks on a scenario that was built in code, not read from a file. Kernels rely on them.

Single values are checked by their declarations in `schema`. This module words what those find,
and adds the checks across values: names are unique, and refer to something.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from edgebasin.model import schema
from edgebasin.model.cost import chain_gains
from edgebasin.model.problem import Application, Network, Scenario
from edgebasin.parsing.field_types import NOT_EMPTY, Struct, Violation
from edgebasin.parsing.limits import MAX_NUMBER_IN_CODE, MAX_RESOURCES
from edgebasin.support.errors import InputError, Problem

_MOST_PROBLEMS = 20

# A key needs an entry only where the general wording reads badly. A "*" stands for its items.
_GENERAL_WORDING = "its {key} must be {rule}, not {value!r}"
_WORDING = {
    **dict.fromkeys(("compute", "balance"), "must be {rule}"),
    **dict.fromkeys(("demand", "throughput"), "its {key} must be {rule}"),
    **dict.fromkeys(("capacity", "used"), "its capacity and what is used must be {rule}"),
    "sources*": "the rate of source {item!r} must be {rule}, not {value!r}",
    **dict.fromkeys(
        ("chain", "tags", "requires"), "its {key} must be a sequence of names, such as ({value!r},)"
    ),
}


def check_is_scenario(scenario: object) -> None:
    """Raise InputError for something else, such as the name of a scenario's file."""
    if not isinstance(scenario, Scenario):
        message = f"expected a Scenario, found {type(scenario).__name__}"
        raise InputError([Problem("", f"{message}; use load_scenario or from_graph to make one")])


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError with what makes `scenario` impossible to plan."""
    check_is_scenario(scenario)
    for find in (_problems, _overflows):  # the second relies on sound values
        if problems := list(islice(find(scenario), _MOST_PROBLEMS)):
            raise InputError(problems)


def _overflows(scenario: Scenario) -> Iterator[Problem]:
    functions = scenario.functions
    if (
        len(kinds := {name for each in functions.values() for name in each.resources})
        > MAX_RESOURCES
    ):
        message = (
            f"they take {len(kinds)} kinds of resource, more than the limit of {MAX_RESOURCES}"
        )
        yield Problem("functions", message)
    if any(function.ratio > 1 for function in functions.values()):
        for each in scenario.applications:
            gain = max(chain_gains(functions[name] for name in each.chain))
            if gain > 1 and gain * sum(each.sources.values()) > MAX_NUMBER_IN_CODE:
                message = f"its chain raises the rate beyond {MAX_NUMBER_IN_CODE:g}"
                yield Problem(f"application {each.name!r}", message)


def _problems(scenario: Scenario) -> Iterator[Problem]:
    yield from _network_problems(scenario.network)
    for violation in schema.PRICES.violations(scenario.prices):
        yield Problem(f"prices.{violation[0][0]}", _worded(violation))
    functions, applications = scenario.functions, scenario.applications
    if not schema.FUNCTION.accepts_all(list(functions.values())):
        for name, function in functions.items():
            for message in _messages(schema.FUNCTION, function):
                yield Problem(f"function {name!r}", message)
    for name in _repeated([application.name for application in applications]):
        yield Problem(f"application {name!r}", "another has the same name")
    if not (schema.APPLICATION.accepts_all(applications) and _all_names_known(scenario)):
        for application in applications:
            unknown = _unknown_names(scenario, application)
            for message in (*unknown, *_messages(schema.APPLICATION, application)):
                yield Problem(f"application {application.name!r}", message)
    for application in applications:
        if application.is_transparent or application.replies:
            for key, refusal in schema.refused_keys(vars(application)):
                yield Problem(f"application {application.name!r}", f"its {key} {refusal}")


def _network_problems(network: Network) -> Iterator[Problem]:
    nodes = network.by_id
    if len(nodes) < len(network.nodes):
        for name in _repeated([node.id for node in network.nodes]):
            yield Problem(f"node {name!r}", "another has the same name")
    for node in () if schema.NODE.accepts_all(network.nodes) else network.nodes:
        for message in _messages(schema.NODE, node):
            yield Problem(f"node {node.id!r}", message)
    for link in network.links:
        a, b = link.ends
        if a not in nodes or b not in nodes:
            yield Problem(
                f"link {a!r}-{b!r}", f"the network has no node {b if a in nodes else a!r}"
            )
    for link in () if schema.LINK.accepts_all(network.links) else network.links:
        for message in _messages(schema.LINK, link):
            yield Problem("link {!r}-{!r}".format(*link.ends), message)


def _all_names_known(scenario: Scenario) -> bool:
    """Far quicker than asking of each application."""
    applications = scenario.applications
    nodes = {each.destination for each in applications}.union(*(e.sources for e in applications))
    functions = set[str]().union(*(each.chain for each in applications))
    return nodes <= scenario.network.by_id.keys() and functions <= scenario.functions.keys()


def _unknown_names(scenario: Scenario, application: Application) -> Iterator[str]:
    for node in (application.destination, *(application.sources or ())):
        if node not in scenario.network.by_id:
            yield f"the network has no node {node!r}"
    for name in () if isinstance(application.chain, str) else application.chain or ():
        if name not in scenario.functions:
            yield f"the scenario has no function {name!r}"


def _messages(struct: Struct, item: object) -> Iterable[str]:
    return dict.fromkeys(map(_worded, struct.violations(item)))


def _worded(violation: Violation) -> str:
    (key, *inside), rule, value = violation
    if key == "sources" and rule == NOT_EMPTY:
        return "it needs at least one source"
    if isinstance(value, int) and value.bit_length() > 1000:  # Python refuses to print some
        value = math.inf if value > 0 else -math.inf
    wording = _WORDING.get(f"{key}{'*' * len(inside)}", _GENERAL_WORDING)
    path = str(key) + "".join(f"[{part!r}]" for part in inside)
    return wording.format(key=path, item=inside[-1] if inside else None, rule=rule, value=value)


def _repeated(names: list[str]) -> list[str]:
    if len(set(names)) == len(names):
        return []
    return [name for name, count in Counter(names).items() if count > 1]
