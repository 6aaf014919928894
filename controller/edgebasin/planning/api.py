"""The one way in to every planner. Importing this module does not import Numba."""

import os
import threading
import time
from collections.abc import Callable

from edgebasin.errors import EdgebasinError
from edgebasin.model.plans import Plan, Rejection, Slice
from edgebasin.model.problem import Scenario
from edgebasin.model.scenario_validation import check_scenario
from edgebasin.model.validation import (
    InvalidPlan,
    check_admission_bound,
    check_bounds,
    checked_cost,
)
from edgebasin.planning.algorithms import BUILT_IN, COMPILED, algorithm_name, load_algorithm
from edgebasin.planning.jit import kernel_cache, precompile
from edgebasin.planning.request import PlanContext, Progress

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
    """Give each application of a scenario a tree of steps, or reject it with a reason.

    The first aim is to admit as many applications as fit, and the second to pay the least for
    compute, transfer and balance together. Every plan keeps the deadlines, and the capacity of
    every cloudlet and link. The problem is NP-hard: it contains the Steiner tree.

    Parameters
    ----------
    scenario : Scenario
        The network, functions, applications and prices, as from `load_scenario` or `from_graph`.
    algorithm : str or callable, default "auto"
        "auto" searches exactly where it can, and "thorough" does so with larger budgets. "paper"
        is the heuristic of [1], and "consolidated" and "unshared" are its baselines. Your own is
        an installed plug-in's name, "module:function", "file.py:function", or the function itself,
        which takes a scenario and gives a `Slice` or a `Rejection` for each application.
    seed : int, default 0
        The same scenario and seed give the same plan, unless the time limit cuts in.
    time_limit : float, optional
        Seconds after which "auto" and "thorough" stop improving and proving. They always finish a
        first plan, and compiling is not counted. The three planners of [1] ignore it.
    progress : callable, optional
        Called as `progress(phase, done, total)` while work goes on.

    Returns
    -------
    Plan
        Validated and priced by code that is separate from the algorithm. An application that is
        cut off, too late or too large is in `rejected`; that is not an error.

    Raises
    ------
    EdgebasinError
        If the scenario is not valid, the time limit is negative, the algorithm cannot be loaded,
        a plug-in fails, or "paper" is given an application with more than 500 sources.
    InvalidPlan
        If the algorithm's answer breaks a rule of the model.

    Notes
    -----
    A built-in algorithm states a `lower_bound` only if it is proven: no plan that admits the same
    applications costs less. For one application with "sum", "max" or "min" and up to 12 sources,
    "auto" is nearly always within 0.2% of its bound; tight capacity can leave more. With "avg" the
    bound may be loose, and with more sources there may be none. "auto" also states an
    `admission_bound`: no plan admits more applications.

    With n nodes, m links and k sources, the exact search fills tables by the recursion of [2] in
    O(3^k n + 2^k m d) time and O(2^k n) space, where d is a few Bellman-Ford sweeps. A best-first
    search with a fixed budget of work follows. Larger applications get ruin and recreate [3], in
    250 min(k, 200) rounds of a few shortest-path searches each.

    The first call on a machine compiles the planner, which takes 15 to 30 s.

    Examples
    --------
    Two streams merge on node 1, so that only the faster one's rate crosses the last link:

    >>> import networkx as nx
    >>> from edgebasin import Application, from_graph, plan
    >>> cameras = Application("cameras", 0, {2: 4.0, 3: 6.0}, aggregate="max")
    >>> graph = nx.Graph([(0, 1), (1, 2), (1, 3)])
    >>> made = plan(from_graph(graph, [cameras], capacity=1000, price=0.5))
    >>> made.cost.total, made.lower_bound
    (8.0, 8.0)
    >>> sorted(step.node for step in made.slices[0].steps)
    ['0', '1', '2', '3']

    References
    ----------
    [1] Li, Liang, Xu, Jia and Zhou, "Service Provisioning for Multi-source IoT Applications in
        Mobile Edge Computing", ACM Transactions on Sensor Networks 18(2), 2021.
        https://doi.org/10.1145/3484200
    [2] Dreyfus and Wagner, "The Steiner Problem in Graphs", Networks 1(3), 1971.
    [3] Schrimpf, Schneider, Stamm-Wilbrandt and Dueck, "Record Breaking Optimization Results Using
        the Ruin and Recreate Principle", Journal of Computational Physics 159(2), 2000.
    """
    check_scenario(scenario)
    if time_limit is not None and not time_limit >= 0:
        raise EdgebasinError(f"the time limit must be zero or more seconds, not {time_limit}")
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
        check_bounds(scenario, slices, answer.lower_bound, cost)
        check_admission_bound(slices, answer.admission_bound)
    except InvalidPlan as error:
        raise InvalidPlan(f"algorithm {name!r} made an invalid plan: {error}") from None
    bound = None if answer.lower_bound is None else min(answer.lower_bound, cost.total)
    return Plan(name, cost, slices, rejected, bound, answer.admission_bound)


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
    """Whether `warm_up` has nothing to compile."""
    interpreted = os.environ.get("NUMBA_DISABLE_JIT") == "1"
    return interpreted or _warm.is_set() or kernel_cache.is_complete()
