"""The algorithms that an experiment names: where a worker finds each, and which values it takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.experiments.runs import digest
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place
from edgebasin.planning import plugins
from edgebasin.planning.algorithms import BUILT_IN
from edgebasin.planning.plugin_imports import source_files, source_in
from edgebasin.planning.plugin_names import importable_name, split_parameters, with_parameters
from edgebasin.scenario.network_sources import locate
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import nearest, quote


class SweptAlgorithm(NamedTuple):
    """One of a spec's algorithms."""

    name: str  # as the user wrote it
    loaded_as: str  # from any folder
    code: str = ""  # a digest of a plug-in's file, and of those beside it that it imports
    takes: tuple[str, ...] = ()  # which of the spec's parameters for plug-ins

    def target(self, values: Mapping[str, object]) -> str:
        """The name for a worker to load, with those of the values that it takes."""
        return with_parameters(self.loaded_as, {key: values[key] for key in self.takes})


def find_algorithms(
    names: Sequence[str | None], handed: Mapping[str, Place], folder: Path, problems: Problems
) -> list[SweptAlgorithm]:
    """Load and check each. `handed` has the places of the parameters that are for plug-ins."""
    found, offered, before = [], list[str](), len(problems)
    for index, name in enumerate(names):
        if name in BUILT_IN:
            found.append(SweptAlgorithm(name, name))
        elif name is not None:
            try:
                plugin = plugins.load(_from_anywhere(name, folder), BUILT_IN)
                takes = [k for k in handed if plugin.accepts(k) and k not in plugin.parameters]
                values = dict.fromkeys(takes, 0) | dict(plugin.parameters)
                replace(plugin, name=name, parameters=values).check_parameters()
            except EdgebasinError as error:
                problems.add(("algorithms", index), str(error))
                continue
            files = source_files(plugin.file, plugin.folders) if plugin.file else []
            code = digest(*(file.read_bytes() for file in files))
            found.append(SweptAlgorithm(name, plugin.name, code, tuple(takes)))
            offered += (key for key in plugin.own_parameters() if key not in plugin.parameters)
    for key, place in handed.items() if len(problems) == before else ():
        if not any(key in each.takes for each in found):
            hint = f"; did you mean {quote(near)}?" if (near := nearest(key, offered)) else ""
            problems.add(place, f"no plug-in here has a parameter {quote(key)} left to set{hint}")
    return found


def _from_anywhere(name: str, folder: Path) -> str:
    """A plug-in beside the spec, or else in the working directory, by its file's whole path."""
    target, _ = split_parameters(name)
    module = target.rpartition(":")[0]
    for home in (folder, Path.cwd()) if module else ():
        if "." in module and not module.endswith(".py") and home == Path.cwd():
            break  # as a module of its package, which is how the other commands load it
        if file := locate(module, home) if module.endswith(".py") else source_in(home, module):
            return f"{file}{name.removeprefix(module)}"
    return name


def local_name(algorithm: str | Callable[..., object]) -> str:
    """A function as FILE.py:FUNCTION, from the working directory if it is under that."""
    name = importable_name(algorithm)
    return name if isinstance(algorithm, str) else name.removeprefix(f"{Path.cwd()}/")


def with_names_for_functions(spec: Mapping[str, Any]) -> dict[str, Any]:
    """A spec from Python, with its algorithms as a file would name them."""

    def named(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [local_name(each) if callable(each) else each for each in value]
        return local_name(value) if callable(value) else value

    return {key: named(value) for key, value in spec.items()}
