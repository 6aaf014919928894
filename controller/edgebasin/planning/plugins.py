"""Loading other people's algorithms, and calling them as if they were ours."""

import inspect
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from edgebasin.model.plans import Plan, Rejection, Slice, Step
from edgebasin.model.problem import Option, Scenario
from edgebasin.planning import plugin_imports
from edgebasin.planning.context import Answer, PlanContext
from edgebasin.planning.plugin_names import split_parameters
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import unknown

ENTRY_POINT_GROUP = "edgebasin.algorithms"
_CONTEXT = ("seed", "time_limit", "progress")


@dataclass(frozen=True)
class Plugin:
    """Somebody's function, the parameters to call it with, and the folders that it imports from."""

    name: str
    function: Callable[..., object]
    parameters: Mapping[str, Option] = field(default_factory=dict)
    folders: tuple[Path, ...] = ()
    file: Path | None = None

    def _signature(self) -> list[inspect.Parameter]:
        """What follows the scenario."""
        try:
            return list(inspect.signature(self.function).parameters.values())[1:]
        except ValueError:  # some functions that are written in C have none
            return []

    def own_parameters(self) -> list[str]:
        """The names of those that a user may set."""
        named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
        return [p.name for p in self._signature() if p.kind in named and p.name not in _CONTEXT]

    def _takes(self, key: str) -> bool:
        return any(each.name == key or each.kind is each.VAR_KEYWORD for each in self._signature())

    def accepts(self, key: str) -> bool:
        """Whether a user may set this parameter."""
        return key not in _CONTEXT and self._takes(key)

    def check_parameters(self) -> None:
        """Raise EdgebasinError for one that the function does not take, or needs and lacks."""
        own = self.own_parameters()
        for key in self.parameters:
            if key in _CONTEXT:
                raise EdgebasinError(f"algorithm {self.name!r}: Edgebasin itself sets {key}")
            if not self.accepts(key):
                raise EdgebasinError(f"algorithm {self.name!r}: {unknown('parameter', key, own)}")
        for each in self._signature():
            if each.name in own and each.default is each.empty and each.name not in self.parameters:
                raise EdgebasinError(
                    f"algorithm {self.name!r} needs a value: add ,{each.name}=VALUE to its name"
                )

    def run(self, scenario: Scenario, context: PlanContext) -> Answer:
        """Call the function with its parameters, and those of the context that it takes."""
        left = None if context.stop_at is None else context.time_left()
        offered = dict(zip(_CONTEXT, (context.seed, left, context.report), strict=True))
        bound = self.function.keywords if isinstance(self.function, partial) else {}
        options = {k: value for k, value in offered.items() if self._takes(k) and k not in bound}
        try:
            with plugin_imports.importing_from(self.folders):
                result = self.function(scenario, **options, **self.parameters)
                lower_bound = admission_bound = value_bound = None
                if isinstance(result, Plan):
                    lower_bound = None if result.lower_bound is None else float(result.lower_bound)
                    most = result.admission_bound
                    admission_bound = None if most is None else int(most)
                    value_bound = None if result.value_bound is None else float(result.value_bound)
                    result = [*result.slices, *result.rejected]
                decisions = list(result) if isinstance(result, Iterable) else [result]
        except (Exception, SystemExit) as error:
            raise EdgebasinError(f"algorithm {self.name!r} failed: {_describe(error)}") from error
        normalised = [_normalised(self.name, each) for each in decisions]
        return Answer(normalised, lower_bound, admission_bound, value_bound)


def installed() -> dict[str, EntryPoint]:
    """The algorithms that installed packages offer, by name. None is imported."""
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def load(name: str, built_in: Collection[str]) -> Plugin:
    """Import the plug-in `name`, without `check_parameters`. An error lists `built_in` too."""
    target, parameters = split_parameters(name)
    if target in built_in:
        raise EdgebasinError(f"algorithm {target!r} is built in, and takes no parameters")
    if ":" in target:
        module_name, _, attribute = target.rpartition(":")
        folders = plugin_imports.folders_of(module_name)
    elif entry := installed().get(target):
        module_name, attribute, folders = entry.module, entry.attr or "", ()
    else:
        known = ", ".join([*built_in, *sorted(installed())])
        raise EdgebasinError(
            f"unknown algorithm {name!r}. Choose from {known}, or name your own as module:function"
        )
    try:
        with plugin_imports.importing_from(folders):
            module = plugin_imports.import_plugin(module_name)
            function: object = reduce(getattr, filter(None, attribute.split(".")), module)
    except (Exception, SystemExit) as error:
        raise EdgebasinError(f"cannot load algorithm {name!r}: {_describe(error)}") from error
    if not callable(function):
        raise EdgebasinError(f"cannot load algorithm {name!r}: it is not a function")
    file = getattr(module, "__file__", None)
    return Plugin(name, function, parameters, folders, Path(file) if file else None)


def _normalised(name: str, decision: object) -> Slice | Rejection:
    """The decision with plain tuples and numbers in it, where the plug-in used lists or NumPy."""
    if isinstance(decision, Rejection):
        return Rejection(str(decision.application), str(decision.reason))
    if not isinstance(decision, Slice):
        raise EdgebasinError(
            f"algorithm {name!r} must give a Slice or a Rejection for each application, "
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
            f"algorithm {name!r} gave malformed steps for {decision.application!r}: {error}"
        ) from error
    return Slice(str(decision.application), steps, bound)


def _describe(error: BaseException) -> str:
    """The error and the line of the plug-in that raised it."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename not in (__file__, plugin_imports.__file__)
        and "importlib" not in frame.filename
    ]
    place = f" ({frames[-1].filename}:{frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {plugin_imports.without_package(str(error))}{place}"
