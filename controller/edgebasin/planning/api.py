"""The one way in to every planner. Importing this module does not import Numba."""

import threading
import time
from collections.abc import Callable

from edgebasin.errors import EdgebasinError
from edgebasin.model.plans import Plan, Rejection, Slice
from edgebasin.model.problem import Scenario
from edgebasin.model.scenario_validation import check_scenario
from edgebasin.model.validation import InvalidPlan, check_bounds, checked_cost
from edgebasin.planning.algorithms import BUILT_IN, COMPILED, algorithm_name, load_algorithm
from edgebasin.planning.jit import kernel_cache, precompile
from edgebasin.planning.request import Progress, Settings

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
    """Plan every application of `scenario`, or reject it with a reason. The plan is validated.

    `algorithm` is a built-in or installed name, "module:function", or such a function itself.
    `time_limit` is in seconds. `progress` is called with a phase's name, work done and total.
    """
    check_scenario(scenario)
    if time_limit is not None and not time_limit >= 0:
        raise EdgebasinError(f"the time limit must be zero or more seconds, not {time_limit}")
    run = load_algorithm(algorithm)
    name = algorithm_name(algorithm)
    if isinstance(algorithm, str) and algorithm in COMPILED:
        warm_up()  # so that the time limit does not count compiling
    deadline = None if time_limit is None else time.monotonic() + time_limit
    answer = run(scenario, Settings(seed, deadline, progress))
    position = {application.name: index for index, application in enumerate(scenario.applications)}
    decisions = sorted(answer.decisions, key=lambda each: position.get(each.application, -1))
    slices = tuple(each for each in decisions if isinstance(each, Slice))
    rejected = tuple(each for each in decisions if isinstance(each, Rejection))
    try:
        cost = checked_cost(scenario, slices, rejected)
        check_bounds(scenario, slices, answer.lower_bound, cost)
    except InvalidPlan as error:
        raise InvalidPlan(f"algorithm {name!r} made an invalid plan: {error}") from None
    bound = None if answer.lower_bound is None else min(answer.lower_bound, cost.total)
    return Plan(name, cost, slices, rejected, bound)


def check_algorithm(name: str) -> None:
    """Raise EdgebasinError unless `name` is an algorithm that loads. Compiles nothing."""
    if name not in BUILT_IN:
        load_algorithm(name)


def warm_up() -> None:
    """Load every kernel, compiling those that are not cached."""
    if not _warm.is_set():
        precompile.load_kernels()
        _warm.set()


def kernels_compiled() -> bool:
    """Whether `warm_up` will find the kernels in the cache."""
    return _warm.is_set() or kernel_cache.is_complete()
