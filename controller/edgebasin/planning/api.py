"""The one way in to every planner. Importing this module does not import Numba."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from edgebasin.model.cost import has_values
from edgebasin.model.plans import Plan, Rejection, Slice
from edgebasin.model.problem import Scenario
from edgebasin.model.scenario_validation import check_scenario
from edgebasin.model.validation import InvalidPlan, check_bounds, checked_cost
from edgebasin.planning.algorithms import BUILT_IN, COMPILED, algorithm_name, load_algorithm
from edgebasin.planning.context import Answer, PlanContext, Progress
from edgebasin.planning.jit import kernel_cache, precompile
from edgebasin.support.errors import EdgebasinError

COMPILING_NOTICE = (
    "Compiling the planner for this machine. This happens once, and takes 15 to 30 s."
)

_warm = threading.Event()


def plan(
    scenario: Scenario,
    algorithm: str | Callable[..., object] = "auto",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Run an algorithm, and validate and price its answer. `edgebasin.plan` has the details."""
    check_scenario(scenario)
    check_time_limit(time_limit)
    run = load_algorithm(algorithm)
    name = algorithm_name(algorithm)
    if isinstance(algorithm, str) and algorithm in COMPILED:
        warm_up()  # so that the time limit does not count compiling
    stop_at = None if time_limit is None else time.monotonic() + time_limit
    answer = run(scenario, PlanContext(seed, stop_at, progress))
    position = {application.name: index for index, application in enumerate(scenario.applications)}
    decisions = sorted(answer.decisions, key=lambda each: position.get(each.application, -1))
    slices = tuple(each for each in decisions if isinstance(each, Slice))
    rejected = tuple(each for each in decisions if isinstance(each, Rejection))
    try:
        cost = checked_cost(scenario, slices, rejected)
        bounds = answer.lower_bound, answer.admission_bound
        made = Plan(
            name, cost, slices, rejected, *bounds, value_bound=_value_bound(scenario, answer)
        )
        check_bounds(scenario, made, cost)
    except InvalidPlan as error:
        raise InvalidPlan(f"algorithm {name!r} made an invalid plan: {error}") from None
    bound = None if answer.lower_bound is None else min(answer.lower_bound, cost.total)
    return replace(made, lower_bound=bound)


def _value_bound(scenario: Scenario, answer: Answer) -> float | None:
    """The algorithm's own, or else the one that follows from its bound on how many fit."""
    if not has_values(scenario):
        return None
    if answer.value_bound is not None or answer.admission_bound is None:
        return answer.value_bound
    values = sorted((each.value for each in scenario.applications), reverse=True)
    return math.fsum(values[: answer.admission_bound])


def check_algorithm(choice: str | Callable[..., object]) -> None:
    """Raise EdgebasinError unless this is an algorithm that loads. Compiles nothing."""
    if not (isinstance(choice, str) and choice in BUILT_IN):
        load_algorithm(choice)


def check_time_limit(seconds: float | None) -> None:
    """Raise EdgebasinError unless it is None, or zero or more seconds."""
    if seconds is not None and not seconds >= 0:
        raise EdgebasinError(f"the time limit must be zero or more seconds, not {seconds}")


def warm_up_for(algorithms: Iterable[object]) -> None:
    """Load the kernels if an algorithm needs them, and say on standard error if that takes long."""
    if any(isinstance(each, str) and each in COMPILED for each in algorithms):
        if not kernels_compiled():
            print(COMPILING_NOTICE, file=sys.stderr, flush=True)
        warm_up()


def warm_up() -> None:
    """Load every kernel, compiling those that are not cached."""
    if not _warm.is_set():
        precompile.load_kernels()
        _warm.set()


def kernels_compiled() -> bool:
    """Whether `warm_up` has nothing to compile."""
    interpreted = os.environ.get("NUMBA_DISABLE_JIT") == "1"
    return interpreted or _warm.is_set() or kernel_cache.is_complete()
