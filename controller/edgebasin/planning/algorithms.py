"""Finding an algorithm by name: ours, an installed plug-in, or `module:function`."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from edgebasin.model.problem import Scenario
from edgebasin.planning.context import Answer, PlanContext
from edgebasin.planning.plugin_names import with_parameters
from edgebasin.support.errors import EdgebasinError

Algorithm = Callable[[Scenario, PlanContext], Answer]

# Name: the module that defines a function of that name. Imported on use, as some need Numba.
BUILT_IN = {
    "auto": "auto.planner",
    "paper": "paper.heuristic",
    "consolidated": "paper.baselines",
    "unshared": "paper.baselines",
    "thorough": "auto.planner",
}
COMPILED = frozenset({"auto", "paper", "thorough"})


def algorithm_names() -> list[str]:
    """The built-in algorithms, then the installed plug-ins."""
    from edgebasin.planning import plugins

    return [*BUILT_IN, *sorted(plugins.installed().keys() - BUILT_IN.keys())]


def usual_algorithms() -> list[str]:
    """Those that are compared unless others are asked for."""
    return [name for name in algorithm_names() if name != "thorough"]


def algorithm_name(choice: str | Callable[..., object]) -> str:
    """What a plan calls the algorithm: the name as given, or the function's own."""
    if isinstance(choice, partial):
        return with_parameters(algorithm_name(choice.func), choice.keywords)
    return choice if isinstance(choice, str) else getattr(choice, "__name__", "custom")


def load_algorithm(choice: str | Callable[..., object]) -> Algorithm:
    """Import a built-in algorithm, or wrap a plug-in so that it is called like one."""
    if isinstance(choice, str) and choice in BUILT_IN:
        algorithm: Algorithm = getattr(import_module(f"{__package__}.{BUILT_IN[choice]}"), choice)
        return algorithm
    from edgebasin.planning import plugins

    if isinstance(choice, str):
        plugin = plugins.load(choice, BUILT_IN)
        plugin.check_parameters()
        return plugin.run
    if not callable(choice):
        raise EdgebasinError(f"an algorithm is a name or a function, not {type(choice).__name__}")
    return plugins.Plugin(algorithm_name(choice), choice).run
