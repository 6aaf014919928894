"""Checks on a scenario that was built in code, not read from a file. Kernels rely on them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import get_args

from edgebasin.errors import InputError, Problem
from edgebasin.model.problem import Aggregate, Application, Network, Scenario

_LARGEST = 1e30  # so that no product of three numbers overflows
_MOST_PROBLEMS = 20
_AMOUNT = f"a number from 0 to {_LARGEST:g}"
_RATE = f"a number above 0, up to {_LARGEST:g}"


def check_scenario(scenario: Scenario) -> None:
    """Raise InputError with what makes `scenario` impossible to plan."""
    if not isinstance(scenario, Scenario):
        message = f"expected a Scenario, found {type(scenario).__name__}"
        raise InputError([Problem("", f"{message}; use load_scenario or from_graph to make one")])
    if problems := list(islice(_problems(scenario), _MOST_PROBLEMS)):
        raise InputError(problems)


def _is_amount(value: float) -> bool:
    try:
        return 0 <= value <= _LARGEST
    except TypeError:
        return False


def _are_surely_amounts(values: list[float]) -> bool:
    """Far quicker than asking of each. The sum is what catches a NaN."""
    try:
        return min(values, default=0) >= 0 and sum(values) <= _LARGEST
    except (TypeError, OverflowError):
        return False


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _problems(scenario: Scenario) -> Iterator[Problem]:
    yield from _network_problems(scenario.network)
    for part in ("compute", "balance"):
        if not _is_amount(getattr(scenario.prices, part)):
            yield Problem(f"prices.{part}", f"must be {_AMOUNT}")
    for name, function in scenario.functions.items():
        if not _is_amount(function.demand):
            yield Problem(f"function {name!r}", f"its demand must be {_AMOUNT}")
        if not _is_amount(function.throughput) or not function.throughput:
            yield Problem(f"function {name!r}", f"its throughput must be {_RATE}")
    for name in _repeated(application.name for application in scenario.applications):
        yield Problem(f"application {name!r}", "another has the same name")
    for application in scenario.applications:
        for message in _application_faults(scenario, application):
            yield Problem(f"application {application.name!r}", message)


def _network_problems(network: Network) -> Iterator[Problem]:
    nodes = network.by_id
    if len(nodes) < len(network.nodes):
        for name in _repeated(node.id for node in network.nodes):
            yield Problem(f"node {name!r}", "another has the same name")
    amounts = [node.capacity for node in network.nodes] + [node.used for node in network.nodes]
    all_sound = _are_surely_amounts(amounts + [link.price for link in network.links])
    for node in () if all_sound else network.nodes:
        if not (_is_amount(node.capacity) and _is_amount(node.used)):
            yield Problem(f"node {node.id!r}", f"its capacity and what is used must be {_AMOUNT}")
    for link in network.links:
        a, b = link.ends
        if a not in nodes or b not in nodes:
            yield Problem(
                f"link {a!r}-{b!r}", f"the network has no node {b if a in nodes else a!r}"
            )
        if not (all_sound or _is_amount(link.price)):
            yield Problem(f"link {a!r}-{b!r}", f"its price must be {_AMOUNT}, not {link.price!r}")


def _application_faults(scenario: Scenario, application: Application) -> Iterator[str]:
    if not application.sources:
        yield "it needs at least one source"
    for node in (application.destination, *application.sources):
        if node not in scenario.network.by_id:
            yield f"the network has no node {node!r}"
    for node, rate in application.sources.items():
        if not _is_amount(rate) or not rate:
            yield f"the rate of source {node!r} must be {_RATE}, not {rate!r}"
    if isinstance(application.chain, str):
        yield f"its chain must be a sequence of names, such as ({application.chain!r},)"
    else:
        for name in application.chain:
            if name not in scenario.functions:
                yield f"the scenario has no function {name!r}"
    if application.aggregate not in get_args(Aggregate):
        yield f"its aggregate must be sum, avg, max or min, not {application.aggregate!r}"
