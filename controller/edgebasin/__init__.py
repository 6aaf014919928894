"""Edgebasin plans, steers and proves multi-source IoT service chains.

The names in `__all__` are the Python API; docs/python.md describes them. They load on first
use, because every interpreter in the environment imports this module when it starts.
"""

TYPE_CHECKING = False  # type checkers take this for true; importing `typing` would take time
if TYPE_CHECKING:
    from edgebasin.emulation.from_python import emulate
    from edgebasin.experiments.sweep import Sweep, experiment
    from edgebasin.model.cost import plan_cost, slice_usage
    from edgebasin.model.graphs import from_graph, to_graph
    from edgebasin.model.plans import Cost, Plan, Rejection, Slice, Step
    from edgebasin.model.problem import Application, Function, Link, Network, Node, Prices, Scenario
    from edgebasin.model.validation import InvalidPlan, validate
    from edgebasin.plotting.drawing import draw
    from edgebasin.plotting.picture import Picture
    from edgebasin.results.comparison import Comparison, compare
    from edgebasin.results.plans import PlanResult, plan
    from edgebasin.scenario.generating import generate
    from edgebasin.scenario.loading import load_scenario
    from edgebasin.scenario.plan_format import plan_from_json, plan_to_json
    from edgebasin.scenario.saving import save_scenario
    from edgebasin.support.errors import EdgebasinError
    from edgebasin.testbed.verdict.report_rows import Report
    from edgebasin.version import __version__ as __version__

__all__ = [
    "Application",
    "Comparison",
    "Cost",
    "EdgebasinError",
    "Function",
    "InvalidPlan",
    "Link",
    "Network",
    "Node",
    "Picture",
    "Plan",
    "PlanResult",
    "Prices",
    "Rejection",
    "Report",
    "Scenario",
    "Slice",
    "Step",
    "Sweep",
    "compare",
    "draw",
    "emulate",
    "experiment",
    "from_graph",
    "generate",
    "load_scenario",
    "plan",
    "plan_cost",
    "plan_from_json",
    "plan_to_json",
    "save_scenario",
    "slice_usage",
    "to_graph",
    "validate",
]

_HOMES = {
    "emulation.from_python": "emulate",
    "testbed.verdict.report_rows": "Report",
    "support.errors": "EdgebasinError",
    "experiments.sweep": "Sweep experiment",
    "model.cost": "plan_cost slice_usage",
    "model.graphs": "from_graph to_graph",
    "model.plans": "Cost Plan Rejection Slice Step",
    "model.problem": "Application Function Link Network Node Prices Scenario",
    "model.validation": "InvalidPlan validate",
    "plotting.drawing": "draw",
    "plotting.picture": "Picture",
    "results.comparison": "Comparison compare",
    "results.plans": "PlanResult plan",
    "scenario.generating": "generate",
    "scenario.loading": "load_scenario",
    "scenario.plan_format": "plan_from_json plan_to_json",
    "scenario.saving": "save_scenario",
    "version": "__version__",
}

if not TYPE_CHECKING:  # hidden, so that a misspelt name is still an error to a type checker

    def __getattr__(name):
        from importlib import import_module

        for home, names in _HOMES.items():
            if name in names.split():
                module = import_module(f"{__name__}.{home}")
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
