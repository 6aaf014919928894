"""Simulating a timeline, and a result that can show itself."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from edgebasin.model.cost import earned_value
from edgebasin.model.course import Course, Sample, follow
from edgebasin.model.plans import Schedule
from edgebasin.model.problem import Scenario
from edgebasin.model.scenario_validation import check_scenario
from edgebasin.model.timelines import in_order, measured
from edgebasin.online.policies import DEFAULT_POLICY, HINDSIGHT, PolicyChoice, check_policy
from edgebasin.planning import api, plugin_imports
from edgebasin.planning.context import PlanContext, Progress
from edgebasin.results import notebook
from edgebasin.results.plan_with_scenario import PlanWithScenario
from edgebasin.results.schedule_text import admitted_count, summarise_schedule
from edgebasin.scenario.plan_format import plan_to_json
from edgebasin.support.errors import EdgebasinError


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(PlanWithScenario, Schedule):
    """What `simulate` returns: a `Plan` whose slices come and go, with the figures of the run.

    `algorithm` names the policy. `value`, `value_bound`, `share`, `acceptance`, `cost` and
    `utilisation` leave out the first `warm_up` seconds. `print` gives what `edgebasin simulate`
    prints, and a notebook shows the run over time.
    """

    _plain = Schedule

    @cached_property
    def course(self) -> Course:
        """What `utilisation`, `rows` and `timeline_rows` are taken from."""
        return follow(self.scenario, self)

    @property
    def share(self) -> float | None:
        """`value` over `value_bound`: it earns at least this share of the most that is possible."""
        if self.value_bound is None:
            return None
        return self.value / self.value_bound if self.value_bound else 1.0

    @property
    def acceptance(self) -> float | None:
        """The share of the arrivals that were admitted; None if there were none."""
        asking = len(measured(self.scenario, self.warm_up))
        return admitted_count(self.scenario, self) / asking if asking else None

    @property
    def utilisation(self) -> dict[str, float]:
        """The mean share in use up to the last arrival: of "cloudlets", "links", "memory"..."""
        return dict(self.course.utilisation)

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each arrival, as `pandas.DataFrame` takes them. `cost` is what it added."""
        reasons, costs = {no.application: no.reason for no in self.rejected}, self.course.costs
        return [
            {
                "policy": self.algorithm,
                "application": each.name,
                "start": each.start,
                "duration": each.duration,
                "value": each.value,
                "measured": each.start >= self.warm_up,
                "admitted": each.name in costs,
                "cost": costs.get(each.name),
                "reason": reasons.get(each.name),
            }
            for each in in_order(self.scenario.applications)
        ]

    def timeline_rows(self) -> list[Sample]:
        """The state just after each of up to 100 evenly spaced arrivals."""
        return [dict(each) for each in self.course.samples]

    def to_json(self) -> dict[str, Any]:
        """What `edgebasin simulate --json` prints: a plan, with the figures of the run."""
        figures = {"acceptance": self.acceptance, "utilisation": self.utilisation}
        return plan_to_json(self.scenario, self) | figures | {"timeline": self.timeline_rows()}

    def __str__(self) -> str:
        return summarise_schedule(self.scenario, self, self.course)

    def _repr_html_(self) -> str:
        return notebook.page(notebook.image(self.draw()), notebook.text(str(self)))


def simulate(
    scenario: Scenario,
    policy: PolicyChoice = DEFAULT_POLICY,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    warm_up: float = 0.0,
    bound: bool = True,
    progress: Progress | None = None,
) -> Simulation:
    """Play a timeline to an online policy, and compare what it earns with the most possible.

    Each application arrives at its `start`. The policy admits it on a tree or rejects it, at once
    and for good. An admitted slice is never moved, and leaves after its `duration`. Every answer is
    validated against what is free at that instant.

    Parameters
    ----------
    scenario : Scenario
        The network and the applications, with their `start`, `duration` and `value`.
    policy : str or class, default "priced"
        "priced" puts a price on congestion. "greedy" admits whatever "auto" can place, and
        "greedy,algorithm=paper" does so with another algorithm. "hindsight" knows the future. Your
        own is a subclass of `Policy`, an installed plug-in's name, or "file.py:Class,k=3".
    seed : int, default 0
        Handed to a policy that takes one.
    time_limit : float, optional
        Seconds for each arrival, handed to a policy that takes one, as "greedy" does.
    warm_up : float, default 0
        Applications that arrive before this second are played, but not measured.
    bound : bool, default True
        Whether to prove `value_bound`, which takes longer than the run.
    progress : callable, optional
        Called as `progress(phase, done, total)` while work goes on.

    Returns
    -------
    Simulation

    Raises
    ------
    EdgebasinError
        If the scenario is not valid, no application arrives after the warm-up, or the policy
        cannot be loaded or fails.
    InvalidPlan
        If an answer of the policy breaks a rule of the model.

    Examples
    --------
    >>> timeline = generate("topozoo/Abilene", applications=200, arrival_rate=1, holding_time=30)
    >>> run = simulate(timeline)
    >>> print(f"earns at least {run.share:.0%} of the most that is possible")
    """
    return simulate_each(scenario, [policy], seed, time_limit, warm_up, bound, progress)[0]


def simulate_each(
    scenario: Scenario,
    policies: Sequence[PolicyChoice],
    seed: int = 0,
    time_limit: float | None = None,
    warm_up: float = 0.0,
    bound: bool = True,
    progress: Progress | None = None,
) -> list[Simulation]:
    """As `simulate`, for several policies and with one bound for all."""
    check_scenario(scenario)
    check_run(scenario, policies, warm_up)
    api.check_time_limit(time_limit)
    api.warm_up_for(["auto"])

    from edgebasin.online.admission import Admission
    from edgebasin.online.bound import prove
    from edgebasin.online.hindsight import hindsight
    from edgebasin.online.simulator import play

    def online(policy: PolicyChoice) -> Schedule:
        # A class is the caller's own object, and may rely on what is imported.
        with plugin_imports.afresh() if isinstance(policy, str) else nullcontext():
            admission = Admission(policy, seed=seed, time_limit=time_limit)
            return play(scenario, admission, warm_up, progress)

    # The policies first, so that a mistake in one shows at once.
    schedules = [None if each == HINDSIGHT else online(each) for each in policies]
    most = math.fsum(each.value for each in measured(scenario, warm_up))
    if None in schedules:
        most, relaxation = prove(scenario, warm_up, progress)
        found = [online(DEFAULT_POLICY)]  # which hindsight could always copy
        if relaxation:
            context = PlanContext(seed, None, progress)
            found.append(hindsight(scenario, relaxation, warm_up, context))
        best = max(found, key=lambda each: (earned_value(scenario, each), -each.cost.total))
        schedules = [each or replace(best, algorithm=HINDSIGHT) for each in schedules]
    elif bound and all(each and each.rejected for each in schedules):  # or all has been earned
        most = prove(scenario, warm_up, progress).bound
    return [
        Simulation.of(scenario, replace(each, value_bound=most if bound else None))
        for each in filter(None, schedules)
    ]


def check_run(scenario: Scenario, policies: Sequence[PolicyChoice], warm_up: float) -> None:
    """Raise EdgebasinError for what `simulate` would refuse, before any time is spent."""
    for each in policies:
        if each != HINDSIGHT:
            check_policy(each, also=[HINDSIGHT])
    if not 0 <= warm_up < math.inf:
        raise EdgebasinError(f"the warm-up must be zero or more seconds, not {warm_up}")
    last = max((each.start for each in scenario.applications), default=0.0)
    if warm_up > last:
        raise EdgebasinError(
            f"the warm-up of {warm_up:g} s leaves nothing to measure:"
            f" the last application arrives at second {last:g}"
        )
