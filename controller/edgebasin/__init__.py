"""Edgebasin plans, steers and proves multi-source IoT service chains.

The names in `__all__` are the Python API; docs/algorithms.md describes them. They load on first
use, because every interpreter in the environment imports this module when it starts.
"""

__version__ = "0.1.0"

TYPE_CHECKING = False  # type checkers take this for true; importing `typing` would take time
if TYPE_CHECKING:
    from edgebasin.errors import EdgebasinError
    from edgebasin.model.cost import plan_cost, slice_usage
    from edgebasin.model.graphs import from_graph, to_graph
    from edgebasin.model.plans import Cost, Plan, Rejection, Slice, Step
    from edgebasin.model.problem import (
        Application,
        Function,
        Link,
        Network,
        Node,
        Prices,
        Scenario,
    )
    from edgebasin.model.validation import InvalidPlan, validate
    from edgebasin.planning.api import plan
    from edgebasin.scenario.loading import load_scenario
    from edgebasin.scenario.plan_format import plan_from_json, plan_to_json

__all__ = [
    "Application",
    "Cost",
    "EdgebasinError",
    "Function",
    "InvalidPlan",
    "Link",
    "Network",
    "Node",
    "Plan",
    "Prices",
    "Rejection",
    "Scenario",
    "Slice",
    "Step",
    "from_graph",
    "load_scenario",
    "plan",
    "plan_cost",
    "plan_from_json",
    "plan_to_json",
    "slice_usage",
    "to_graph",
    "validate",
]

# Searched in this order for a public name, so the heavy ones come last.
_HOMES = (
    "errors",
    "model.problem",
    "model.plans",
    "model.cost",
    "model.validation",
    "scenario.plan_format",
    "planning.api",
    "scenario.loading",
    "model.graphs",
)

if not TYPE_CHECKING:  # hidden, so that a misspelt name is still an error to a type checker

    def __getattr__(name):
        from importlib import import_module

        for home in _HOMES if name in __all__ else ():
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
