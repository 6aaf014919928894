"""Planning where nodes differ in price, tags and resources. `plan` validates every plan."""

from itertools import pairwise

import pytest

from edgebasin import Application, Function, InvalidPlan, Link, Network, Node, Scenario, plan
from edgebasin.model.plans import Slice, Step
from edgebasin.planning.rerouting import Anchor, reroute

ALGORITHMS = ("auto", "paper", "consolidated", "unshared")


def line(nodes, functions, **application):
    """From the first node to the last."""
    names = [node.id for node in nodes]
    links = tuple(Link(ends, 1) for ends in pairwise(names))
    keys = {"sources": {names[0]: 5}, "chain": tuple(functions)} | application
    return Scenario(Network(tuple(nodes), links), functions, (Application("x", names[-1], **keys),))


def hosts(made):
    return {name: step.node for step in made.slices[0].steps for name in step.functions}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_function_without_demand_still_needs_a_cloudlet(algorithm):
    free = {"f": Function(0, 50)}
    scenario = line([Node("a", 0), Node("b", 10, used=10), Node("c", 0)], free)
    assert hosts(plan(scenario, algorithm)) == {"f": "b"}
    assert hosts(reroute(scenario, {"a": (Anchor(0, "b"),)})) == {"f": "b"}
    assert reroute(scenario, {"a": (Anchor(0, "c"),)}) is None
    [rejection] = plan(line([Node("a", 0), Node("c", 0)], free), algorithm).rejected
    assert "no cloudlet is connected" in rejection.reason


def test_the_validator_refuses_a_function_on_a_bare_switch():
    scenario = line([Node("a", 0), Node("b")], {"f": Function(0, 50)})
    steps = (Step(0, "b", None), Step(1, "a", 0, ("f",), source=True))
    with pytest.raises(InvalidPlan, match="it runs 'f', but the node's capacity is 0"):
        plan(scenario, lambda _: [Slice("x", steps)])
