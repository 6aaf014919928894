"""An experiment's algorithms and policies: where a worker finds each, and which values it takes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.experiments.runs import digest
from edgebasin.online import policies
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place
from edgebasin.planning import plugins
from edgebasin.planning.algorithms import BUILT_IN
from edgebasin.planning.plugin_imports import source_files, source_in
from edgebasin.planning.plugin_names import importable_name, split_parameters, with_parameters
from edgebasin.scenario.network_sources import locate
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import nearest, quote

ALGORITHM, POLICY = "algorithm.", "policy."  # before a parameter that is for plug-ins
_POLICIES = (*policies.BUILT_IN, policies.HINDSIGHT)


class SweptAlgorithm(NamedTuple):
    """One of a spec's algorithms or policies."""

    name: str  # as the user wrote it
    loaded_as: str  # from any folder
    prefix: str = ALGORITHM  # that of the parameters which are for its kind
    code: str = ""  # a digest of a plug-in's file, and of those beside it that it imports
    takes: tuple[str, ...] = ()  # which of the spec's parameters for plug-ins
    offers: tuple[str, ...] = ()  # those that it has left to set

    def target(self, values: Mapping[str, object], is_online: bool) -> str:
        """The name for a worker to load, with those of the values that it takes."""
        name = with_parameters(self.loaded_as, {k: values[self.prefix + k] for k in self.takes})
        is_wrapped = is_online and self.prefix == ALGORITHM
        return with_parameters("greedy", {"algorithm": name}) if is_wrapped else name


def usual_spelling(name: Any) -> Any:
    """A built-in name in lower case."""
    return name.lower() if name and name.lower() in (*BUILT_IN, *_POLICIES) else name


def find_algorithms(
    names: Mapping[str, Sequence[str | None]],
    handed: Mapping[str, Place],
    folder: Path,
    problems: Problems,
) -> list[SweptAlgorithm]:
    """Load and check the `names` of each list. `handed` has the places of plug-ins' parameters."""
    found, before = [], len(problems)
    for section, listed in names.items():
        find = _policy if section == "policies" else _algorithm
        for index, name in enumerate(listed):
            try:
                found += [find(name, handed, folder)] if name else []
            except EdgebasinError as error:
                problems.add((section, index), str(error))
    for written, place in handed.items() if len(problems) == before else ():
        prefix = POLICY if written.startswith(POLICY) else ALGORITHM
        key, alike = written.removeprefix(prefix), [e for e in found if e.prefix == prefix]
        if not any(key in each.takes for each in alike):
            offered = (each.prefix + own for each in found for own in each.offers)
            hint = f"; did you mean {quote(near)}?" if (near := nearest(written, offered)) else ""
            kind = "policy" if prefix == POLICY else "plug-in"
            problems.add(place, f"no {kind} here has a parameter {quote(key)} left to set{hint}")
    return found


def _algorithm(name: str, handed: Collection[str], folder: Path) -> SweptAlgorithm:
    if name in BUILT_IN:
        return SweptAlgorithm(name, name)
    if split_parameters(name)[0] in set(_POLICIES) - plugins.installed().keys():
        raise EdgebasinError(f"{quote(name)} is a policy; list it under 'policies'")
    return _described(name, plugins.load(_from_anywhere(name, folder), BUILT_IN), ALGORITHM, handed)


def _policy(name: str, handed: Collection[str], folder: Path) -> SweptAlgorithm:
    if name in BUILT_IN:
        raise EdgebasinError(f"{quote(name)} is an algorithm; list it under 'algorithms'")
    if name == policies.HINDSIGHT:
        return SweptAlgorithm(name, name, POLICY)
    target, parameters = split_parameters(name, "policy")
    if target == "greedy" and parameters.keys() <= {"algorithm"}:  # its files count too
        inner = str(parameters.get("algorithm", "auto"))
        return _algorithm(inner, handed, folder)._replace(name=name)
    plugin = policies.load_policy(_from_anywhere(name, folder), also=[policies.HINDSIGHT])
    found = _described(name, plugin, POLICY, handed)
    policies.check_policy(with_parameters(found.loaded_as, dict.fromkeys(found.takes, 0)))
    return found


def _described(
    name: str, plugin: plugins.Plugin, prefix: str, handed: Collection[str]
) -> SweptAlgorithm:
    keys = (key.removeprefix(prefix) for key in handed if key.startswith(prefix))
    takes = tuple(key for key in keys if plugin.accepts(key) and key not in plugin.parameters)
    if prefix == ALGORITHM:
        values = dict.fromkeys(takes, 0) | dict(plugin.parameters)
        replace(plugin, name=name, parameters=values).check_parameters()
    files = source_files(plugin.file, plugin.folders) if plugin.file else []
    code = digest(*(file.read_bytes() for file in files))
    offers = tuple(key for key in plugin.own_parameters() if key not in plugin.parameters)
    return SweptAlgorithm(name, plugin.name, prefix, code, takes, offers)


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
