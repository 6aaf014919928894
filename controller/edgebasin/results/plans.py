"""Planning a scenario, and a plan that can show itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from edgebasin.model.cost import plan_usages, usage_cost
from edgebasin.model.problem import Scenario
from edgebasin.model.scenario_validation import check_is_scenario
from edgebasin.planning import api
from edgebasin.planning.context import Progress
from edgebasin.results import notebook
from edgebasin.results.numbers import rounded
from edgebasin.results.plan_text import describe_plan, summarise_plan
from edgebasin.results.plan_with_scenario import PlanWithScenario

_MEASURES = ("cost", "lower_bound", "instances", "mhz", "cloudlets", "traffic", "delay")


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult(PlanWithScenario):
    """What `plan` returns: a `Plan` that remembers its scenario, and so can show itself.

    `print` gives what `edgebasin plan` prints, and a notebook shows a picture and a table. It
    equals a plain `Plan` with the same fields.
    """

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each application, as `pandas.DataFrame` takes them.

        `cost` and `lower_bound` are for the application with the network to itself.
        """
        scenario, found = self.scenario, dict[str, dict[str, Any]]()
        for slice, usage in zip(self.slices, plan_usages(scenario, self.slices), strict=True):
            found[slice.application] = {
                "cost": usage_cost(scenario, [usage]).total,
                "lower_bound": slice.lower_bound,
                "instances": sum(map(sum, usage.instances.values())),
                "mhz": sum(usage.load.values()),
                "cloudlets": len({step.node for step in slice.steps if step.functions}),
                "traffic": sum(usage.link_load.values()),
                "delay": usage.delay,
            }
        reasons = {each.application: each.reason for each in self.rejected}
        return [
            {"algorithm": self.algorithm, "application": each.name, "admitted": each.name in found}
            | found.get(each.name, dict.fromkeys(_MEASURES))
            | {"deadline": each.deadline, "reason": reasons.get(each.name)}
            for each in scenario.applications
        ]

    def __str__(self) -> str:
        return describe_plan(self.scenario, self)

    def _repr_html_(self) -> str:
        rows = self.rows()
        columns: dict[str, tuple[str, Callable[[Any], str]]] = {
            "application": ("application", str),
            "cost": ("cost alone", rounded),
            "instances": ("instances", "{:,}".format),
            "mhz": ("MHz", "{:,.0f}".format),
            "cloudlets": ("cloudlets", str),
            "traffic": ("traffic", rounded),
            "delay": ("delay (ms)", rounded),
            "deadline": ("deadline (ms)", rounded),
            "reason": ("rejected because", str),
        }
        keys = [key for key in columns if any(row[key] for row in rows)]
        cells = [
            ["" if row[key] is None else columns[key][1](row[key]) for key in keys] for row in rows
        ]
        alignment = "".join("<" if key in ("application", "reason") else ">" for key in keys)
        is_small = len(self.scenario.network.nodes) <= notebook.MOST_NODES_DRAWN
        return notebook.page(
            notebook.image(self.draw()) if is_small else "",
            notebook.table([[columns[key][0] for key in keys], *cells], alignment),
            notebook.text(summarise_plan(self.scenario, self)),
        )


def plan(
    scenario: Scenario,
    algorithm: str | Callable[..., object] = "auto",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> PlanResult:
    """Give each application of a scenario a tree of steps, or reject it with a reason.

    The first aim is to admit the most value (1 an application), and the second to pay the least for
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
        which takes a scenario and gives a `Slice` or a `Rejection` for each application. Its
        parameters follow its name, as in "file.py:function,k=3", or come by `functools.partial`.
    seed : int, default 0
        The same scenario and seed give the same plan, unless the time limit cuts in.
    time_limit : float, optional
        Seconds after which "auto" and "thorough" stop improving and proving. They always finish a
        first plan, and compiling is not counted. The three planners of [1] ignore it.
    progress : callable, optional
        Called as `progress(phase, done, total)` while work goes on.

    Returns
    -------
    PlanResult
        A `Plan`, validated and priced by code that is separate from the algorithm. An application
        that is cut off, too late or too large is in `rejected`; that is not an error.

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
    `admission_bound`: no plan admits more applications. If they have values, it states a
    `value_bound` too: no plan admits more value.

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
    check_is_scenario(scenario)
    api.warm_up_for([algorithm])
    made = api.plan(scenario, algorithm, seed=seed, time_limit=time_limit, progress=progress)
    return PlanResult.of(scenario, made)
