"""Where a function may run, and what it needs there."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from edgebasin.model.cost import chain_gains, fits, fits_resource, instance_count
from edgebasin.model.problem import Application, Function, Node, Scenario
from edgebasin.support.messages import listing


class Need(NamedTuple):
    """What some instances take of one node."""

    load: float  # MHz
    resources: Mapping[str, float]

    def fits(self, node: Node) -> bool:
        """Whether the node has that much free."""
        return fits(node, self.load) and all(
            fits_resource(node, name, amount) for name, amount in self.resources.items()
        )


def chain_needs(scenario: Scenario, application: Application, rate: float) -> list[Need]:
    """What each function of the chain takes for a stream that sets out at `rate`."""
    functions, needs = [scenario.functions[name] for name in application.chain], []
    for function, gain in zip(functions, chain_gains(functions), strict=False):
        count = instance_count(function, rate * gain * (1 + application.replies))
        resources = {name: count * amount for name, amount in function.resources.items()}
        needs.append(Need(count * function.demand, resources))
    return needs


def total_need(needs: Iterable[Need]) -> Need:
    """What they take together."""
    load = 0.0
    resources: dict[str, float] = {}
    for need in needs:
        load += need.load
        for name, amount in need.resources.items():
            resources[name] = resources.get(name, 0.0) + amount
    return Need(load, resources)


def functions_at_source(scenario: Scenario, application: Application) -> int:
    """How many functions each stream passes before it may cross a link."""
    places = enumerate((scenario.functions[name].at for name in application.chain), 1)
    return max((count for count, at in places if at == "source"), default=0)


def suits(node: Node, function: Function) -> bool:
    """Whether the node has a cloudlet, and the tags that the function requires."""
    return node.capacity > 0 and (not function.requires or set(function.requires) <= set(node.tags))


def refusal(node: Node, function: Function, application: Application) -> str | None:
    """Why the node may not run the function for the application, however much room it has."""
    if not node.capacity > 0:
        return "the node's capacity is 0"
    if not suits(node, function):
        return f"the node lacks {named_tags(t for t in function.requires if t not in node.tags)}"
    if function.at == "destination" and node.id != application.destination:
        return f"that must run at the destination {application.destination!r}"
    return None


def named_tags(tags: Iterable[str]) -> str:
    """Such as "the tag gpu", or "the tags gpu and trusted"."""
    names = list(dict.fromkeys(map(str, tags)))
    return f"the tag{'s' * (len(names) > 1)} {listing(names, 'and')}"
