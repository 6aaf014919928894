"""Finding an algorithm by name: ours, an installed plug-in, or `module:function`."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from edgebasin.provisioning.model import Scenario
from edgebasin.provisioning.request import Answer, Settings

Algorithm = Callable[[Scenario, Settings], Answer]

# Name: the module that defines a function of that name. Imported on use, as some need Numba.
BUILT_IN = {
    "auto": "auto",
    "paper": "paper",
    "consolidated": "baselines",
    "unshared": "baselines",
    "thorough": "auto",
}
COMPILED = frozenset({"auto", "paper", "thorough"})


def algorithm_names() -> list[str]:
    """The built-in algorithms, then the installed plug-ins."""
    from edgebasin.provisioning import plugins

    return [*BUILT_IN, *sorted(plugins.installed().keys() - BUILT_IN.keys())]


def algorithm_name(choice: str | Callable[..., object]) -> str:
    return choice if isinstance(choice, str) else getattr(choice, "__name__", "custom")


def load_algorithm(choice: str | Callable[..., object]) -> Algorithm:
    if isinstance(choice, str) and choice in BUILT_IN:
        algorithm: Algorithm = getattr(import_module(f"{__package__}.{BUILT_IN[choice]}"), choice)
        return algorithm
    from edgebasin.provisioning import plugins

    function = plugins.load(choice, BUILT_IN) if isinstance(choice, str) else choice
    return partial(plugins.call, algorithm_name(choice), function)
