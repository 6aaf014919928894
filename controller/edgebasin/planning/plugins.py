"""Loading other people's algorithms and policies, and calling them as if they were ours."""

import contextlib
import inspect
import os
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, NamedTuple

from edgebasin.model.plans import Plan, Rejection, Slice, Step
from edgebasin.model.problem import Option, Scenario
from edgebasin.planning import plugin_imports
from edgebasin.planning.context import Answer, PlanContext
from edgebasin.planning.plugin_names import split_parameters
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import unknown

ENTRY_POINT_GROUP = "edgebasin.algorithms"
_OURS = f"{Path(__file__).parents[1]}{os.sep}"


class Kind(NamedTuple):
    """What a plug-in is for."""

    noun: str
    entry_points: str  # the group in which packages offer them
    written_as: str  # a function or a class
    context: tuple[str, ...]  # the parameters that we set, if it takes them
    takes_scenario: bool  # as its first argument


ALGORITHM = Kind(
    "algorithm", ENTRY_POINT_GROUP, "function", ("seed", "time_limit", "progress"), True
)


@dataclass(frozen=True)
class Plugin:
    """Somebody's function, the parameters to call it with, and the folders that it imports from."""

    name: str
    function: Callable[..., object]
    parameters: Mapping[str, Option] = field(default_factory=dict)
    folders: tuple[Path, ...] = ()
    file: Path | None = None
    kind: Kind = ALGORITHM

    @property
    def _title(self) -> str:
        return f"{self.kind.noun} {self.name!r}"

    def _signature(self) -> list[inspect.Parameter]:
        """What follows the scenario."""
        try:
            parameters = inspect.signature(self.function).parameters.values()
            return list(parameters)[self.kind.takes_scenario :]
        except ValueError:  # some functions that are written in C have none
            return []

    def own_parameters(self) -> list[str]:
        """The names of those that a user may set."""
        named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        ours = self.kind.context
        return [p.name for p in self._signature() if p.kind in named and p.name not in ours]

    def _takes(self, key: str) -> bool:
        return any(each.name == key or each.kind is each.VAR_KEYWORD for each in self._signature())

    def accepts(self, key: str) -> bool:
        """Whether a user may set this parameter."""
        return key not in self.kind.context and self._takes(key)

    def check_parameters(self) -> None:
        """Raise EdgebasinError for one that the function does not take, or needs and lacks."""
        own = self.own_parameters()
        for key in self.parameters:
            if key in self.kind.context:
                raise EdgebasinError(f"{self._title}: Edgebasin itself sets {key}")
            if not self.accepts(key):
                raise EdgebasinError(f"{self._title}: {unknown('parameter', key, own)}")
        for each in self._signature():
            if each.name in own and each.default is each.empty and each.name not in self.parameters:
                raise EdgebasinError(
                    f"{self._title} needs a value: add ,{each.name}=VALUE to its name"
                )

    def arguments(self, **context: object) -> dict[str, object]:
        """Its parameters, and those of the context that it takes."""
        bound = self.function.keywords if isinstance(self.function, partial) else {}
        taken = {
            key: each for key, each in context.items() if self._takes(key) and key not in bound
        }
        return taken | dict(self.parameters)

    @contextlib.contextmanager
    def running(self, when: str = "") -> Iterator[None]:
        """For calls into it: its imports work, and what it raises becomes an EdgebasinError."""
        try:
            if self.folders:
                with plugin_imports.importing_from(self.folders):
                    yield
            else:
                yield
        except (Exception, SystemExit) as error:
            raise EdgebasinError(f"{self._title} failed{when}: {_describe(error)}") from error

    def run(self, scenario: Scenario, context: PlanContext) -> Answer:
        """Call an algorithm."""
        left = None if context.stop_at is None else context.time_left()
        arguments = self.arguments(seed=context.seed, time_limit=left, progress=context.report)
        with self.running():
            result = self.function(scenario, **arguments)
            lower_bound = admission_bound = value_bound = None
            if isinstance(result, Plan):
                lower_bound = None if result.lower_bound is None else float(result.lower_bound)
                most = result.admission_bound
                admission_bound = None if most is None else int(most)
                value_bound = None if result.value_bound is None else float(result.value_bound)
                result = [*result.slices, *result.rejected]
            decisions = list(result) if isinstance(result, Iterable) else [result]
        plain = [normalised(self._title, each) for each in decisions]
        return Answer(plain, lower_bound, admission_bound, value_bound)


def installed(kind: Kind = ALGORITHM) -> dict[str, EntryPoint]:
    """The plug-ins that installed packages offer, by name. None is imported."""
    return {entry.name: entry for entry in entry_points(group=kind.entry_points)}


def load(name: str, built_in: Collection[str], kind: Kind = ALGORITHM) -> Plugin:
    """Import the plug-in `name`, without `check_parameters`. An error lists `built_in` too."""
    target, parameters = split_parameters(name, kind.noun)
    if target in built_in:
        raise EdgebasinError(f"{kind.noun} {target!r} is built in, and takes no parameters")
    if ":" in target:
        module_name, _, attribute = target.rpartition(":")
        folders = plugin_imports.folders_of(module_name)
    elif entry := installed(kind).get(target):
        module_name, attribute, folders = entry.module, entry.attr or "", ()
    else:
        known = ", ".join([*built_in, *sorted(installed(kind))])
        raise EdgebasinError(
            f"unknown {kind.noun} {name!r}. Choose from {known},"
            f" or name your own as FILE.py:{kind.written_as.upper()}"
        )
    try:
        if module_name.endswith(".py") and not Path(module_name).is_file():
            raise EdgebasinError(f"there is no file {Path(module_name).absolute()}")
        with plugin_imports.importing_from(folders):
            module = plugin_imports.import_plugin(module_name)
            function: object = reduce(_member, filter(None, attribute.split(".")), module)
    except (Exception, SystemExit) as error:
        raise EdgebasinError(f"cannot load {kind.noun} {name!r}: {_describe(error)}") from error
    if not callable(function):
        raise EdgebasinError(f"cannot load {kind.noun} {name!r}: it is not a {kind.written_as}")
    file = getattr(module, "__file__", None)
    return Plugin(name, function, parameters, folders, Path(file) if file else None, kind)


def _member(owner: Any, name: str) -> Any:
    if hasattr(owner, name):
        return getattr(owner, name)
    home = getattr(owner, "__name__", None)
    own = [
        key
        for key, each in getattr(owner, "__dict__", {}).items()
        if callable(each) and getattr(each, "__module__", None) == home and key[0] != "_"
    ]
    raise EdgebasinError(unknown("name", name, own))


def normalised(author: str, decision: object) -> Slice | Rejection:
    """The decision with plain tuples and numbers in it, where the plug-in used lists or NumPy."""
    if isinstance(decision, Rejection):
        return Rejection(str(decision.application), str(decision.reason))
    if not isinstance(decision, Slice):
        raise EdgebasinError(
            f"{author} must give a Slice or a Rejection for each application, "
            f"and gave {type(decision).__name__}"
        )
    try:
        steps = tuple(
            Step(
                int(step.id),
                str(step.node),
                None if step.parent is None else int(step.parent),
                tuple(map(str, step.functions)),
                bool(step.source),
            )
            for step in decision.steps
        )
        bound = None if decision.lower_bound is None else float(decision.lower_bound)
    except (AttributeError, TypeError, ValueError) as error:
        raise EdgebasinError(
            f"{author} gave malformed steps for {decision.application!r}: {error}"
        ) from error
    return Slice(str(decision.application), steps, bound)


def _describe(error: BaseException) -> str:
    """The error and the line of the plug-in that raised it."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(_OURS) and "importlib" not in frame.filename
        if frame.filename != contextlib.__file__
    ]
    place = f" ({frames[-1].filename}:{frames[-1].lineno})" if frames else ""
    kind = "" if isinstance(error, EdgebasinError) else f"{type(error).__name__}: "
    return f"{kind}{plugin_imports.without_package(str(error))}{place}"
