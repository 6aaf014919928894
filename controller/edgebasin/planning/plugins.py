"""Loading other people's algorithms, and calling them as if they were ours."""

import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable
from functools import cache, reduce
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from edgebasin.errors import EdgebasinError
from edgebasin.model.plans import Plan, Rejection, Slice, Step
from edgebasin.model.problem import Scenario
from edgebasin.planning.request import Answer, PlanContext

ENTRY_POINT_GROUP = "edgebasin.algorithms"

Plugin = Callable[..., object]


def installed() -> dict[str, EntryPoint]:
    """The algorithms that installed packages offer, by name. None is imported."""
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def load(name: str, built_in: Iterable[str]) -> Plugin:
    """Import the plug-in `name`. An error for an unknown name lists `built_in` too."""
    if ":" not in name and name not in installed():
        known = ", ".join([*built_in, *sorted(installed())])
        raise EdgebasinError(
            f"unknown algorithm {name!r}. Choose from {known}, or name your own as module:function"
        )
    try:
        function: object = _import(name) if ":" in name else installed()[name].load()
    except (Exception, SystemExit) as error:
        raise EdgebasinError(f"cannot load algorithm {name!r}: {_describe(error)}") from error
    if not callable(function):
        raise EdgebasinError(f"cannot load algorithm {name!r}: it is not a function")
    return function


def call(name: str, function: Plugin, scenario: Scenario, context: PlanContext) -> Answer:
    """Run a plug-in with those of the options that it takes."""
    left = None if context.stop_at is None else context.time_left()
    options = {"seed": context.seed, "time_limit": left, "progress": context.report}
    try:
        parameters = inspect.signature(function).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            options = {key: value for key, value in options.items() if key in parameters}
        result = function(scenario, **options)
        lower_bound = admission_bound = None
        if isinstance(result, Plan):
            lower_bound = None if result.lower_bound is None else float(result.lower_bound)
            most = result.admission_bound
            admission_bound = None if most is None else int(most)
            result = [*result.slices, *result.rejected]
        decisions = list(result) if isinstance(result, Iterable) else [result]
    except (Exception, SystemExit) as error:
        raise EdgebasinError(f"algorithm {name!r} failed: {_describe(error)}") from error
    return Answer([_normalised(name, each) for each in decisions], lower_bound, admission_bound)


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


def _import(name: str) -> object:
    module_name, _, attribute = name.rpartition(":")
    if module_name.endswith(".py"):
        module = _import_file(Path(module_name).resolve())
    else:
        # Last on the path, so that a file in the working directory shadows no library.
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    return reduce(getattr, attribute.split("."), module)


@cache
def _import_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"edgebasin_plugin_{path.stem}", path)
    assert spec is not None and spec.loader is not None  # true of every path that ends in .py
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _describe(error: BaseException) -> str:
    """The error and the line of the plug-in that raised it."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and "importlib" not in frame.filename
    ]
    place = f" ({frames[-1].filename}:{frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
