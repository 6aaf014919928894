"""Planning many applications: admit as many as possible, then lower the total."""

import random
from collections.abc import Iterable, Mapping

import numpy as np

from edgebasin.planning.auto.admission import pack_applications
from edgebasin.planning.auto.lagrangian_bound import CLOSE_ENOUGH, lagrangian_bound
from edgebasin.planning.auto.solver import Effort, Solver, least_load
from edgebasin.planning.instance import Instance, Solution
from edgebasin.planning.paper.heuristic import AFFORDABLE_SOURCES, Paper
from edgebasin.planning.request import Answer, PlanContext

_MOST_PASSES = 8
_WORTH_A_PASS = 2e-3  # a pass that saved this share is followed by another
_SMALL_BATCH = 40  # up to here each application is also bounded alone
_SPARE_SOLVES = 600  # for each of the searches that only a small or crowded batch can afford
_MOST_BOUND_ROUNDS = 20  # of the subgradient method
_GROUP_SOLVES = 30  # for each application, within the spare solves
_LARGEST_GROUP, _GROUP_SAMPLE = 3, 50  # applications taken out together, and those looked at
_MOST_NEWCOMERS = 2  # waiting applications that are tried with a group
_ADMITTED_PER_NEWCOMER = 8  # so many admitted widen the choice of newcomers by one
_GAIN = 1e-10  # less is rounding


class Batch:
    """One run over all the applications of an instance, which it admits and releases."""

    def __init__(self, instance: Instance, context: PlanContext, effort: Effort) -> None:
        self._instance, self._context = instance, context
        self._solver = Solver(instance, context)
        self._effort = effort.shared_by(len(instance.apps))
        self._admitted: dict[int, Solution] = {}
        self._least_load = {
            index: least_load(app)
            for index, app in enumerate(instance.apps)
            if instance.is_connected(app)
        }
        self._candidates = sorted(self._least_load, key=self._least_load.__getitem__)

    def plan(self) -> Answer:
        """Admit, lower the cost, and bound it. Call it once."""
        self._admit_waiting("Admitting")
        if self._waiting():
            self._admit_more()
        self._replan_all()
        alone = self._bound_alone() if len(self._admitted) <= _SMALL_BATCH else {}
        bound = self._bound(alone, rounds=1)
        if self._waiting() or (bound or 0.0) < self._cost() * (1 - CLOSE_ENOUGH):
            before = set(self._admitted)
            self._replan_groups()
            if self._admitted.keys() != before:
                alone, bound = self._bound_alone() if alone else {}, None
            rounds = min(_SPARE_SOLVES // max(len(self._admitted), 1), _MOST_BOUND_ROUNDS)
            if bound is None or rounds > 1:
                bound = _highest(bound, self._bound(alone, max(rounds, 1)))
        instance, admitted = self._instance, self._admitted
        decisions = [
            instance.slice(index, admitted[index], alone.get(index))
            if index in admitted
            else instance.rejection(index)
            for index in range(len(instance.apps))
        ]
        return Answer(decisions, bound)

    def _waiting(self) -> list[int]:
        return [index for index in self._candidates if index not in self._admitted]

    def _cost(self) -> float:
        return self._instance.cost_of(self._admitted.values())

    def _admit(self, index: int, solution: Solution | None) -> None:
        if solution:
            self._admitted[index] = solution
            self._instance.admit(solution)

    def _release(self, index: int) -> Solution:
        self._instance.release(self._admitted[index])
        return self._admitted.pop(index)

    def _switch_to(self, admitted: Mapping[int, Solution]) -> None:
        self._instance.release_all()
        self._admitted = {}
        for index, solution in admitted.items():
            self._admit(index, solution)

    def _may_fit(self, index: int) -> bool:
        return bool(self._least_load[index] <= self._instance.cloudlets["free"].sum())

    def _admit_waiting(self, phase: str) -> None:
        """Lightest first. Greedy trees will do: they are planned again among all the others."""
        waiting = self._waiting()
        for done, index in enumerate(waiting, 1):
            if self._may_fit(index):
                self._admit(index, self._solver.find_any(self._instance.apps[index], self._effort))
            self._context.report(phase, done, len(waiting))

    def _admit_more(self) -> None:
        """Keep the best of this admission, bin packing, and Algorithm 4."""
        instance = self._instance
        self._replan_each("Making room")
        self._admit_waiting("Admitting more")
        options = [(-len(self._admitted), self._cost(), dict(self._admitted))]
        ways = [lambda: pack_applications(instance, self._solver, self._candidates, self._effort)]
        if instance.most_sources <= AFFORDABLE_SOURCES:
            ways.insert(0, Paper(instance, self._context).plan_all)
        for admit in ways:
            if -min(option[0] for option in options) < len(self._candidates):
                instance.release_all()
                self._switch_to(admit())
                self._admit_waiting("Admitting more")
                options.append((-len(self._admitted), self._cost(), dict(self._admitted)))
        self._switch_to(min(options, key=lambda option: option[:2])[2])

    def _replan_each(self, phase: str) -> None:
        for done, index in enumerate(list(self._admitted), 1):
            if self._context.expired():
                return
            present = self._release(index)
            result = self._solver.solve(self._instance.apps[index], self._effort, present)
            self._admit(index, result.best or present)
            self._context.report(phase, done, len(self._admitted))

    def _replan_all(self) -> None:
        """Plan each application again beside all the others, while that pays."""
        for number in range(1, _MOST_PASSES + 1):
            before = self._cost()
            self._replan_each(f"Lowering the cost, pass {number}")
            worthwhile = _WORTH_A_PASS if len(self._admitted) > _SMALL_BATCH else _GAIN
            if self._cost() >= before * (1 - worthwhile):
                break
        self._admit_waiting("Admitting more")

    def _replan_groups(self) -> None:
        """Take out a few that share a cloudlet and plan them in another order, with one waiting."""
        rng, solves = random.Random(self._context.seed), 0
        budget = min(_SPARE_SOLVES, _GROUP_SOLVES * len(self._candidates))
        while self._admitted and solves < budget and not self._context.expired():
            group = self._choose_group(rng)
            waiting = self._waiting()[
                : _MOST_NEWCOMERS + len(self._admitted) // _ADMITTED_PER_NEWCOMER
            ]
            newcomers = rng.sample(waiting, min(len(waiting), rng.randint(0, _MOST_NEWCOMERS)))
            self._try_order(group, rng.sample(group + newcomers, len(group + newcomers)))
            solves += len(group + newcomers)
            self._context.report("Planning in groups", min(solves, budget), budget)

    def _choose_group(self, rng: random.Random) -> list[int]:
        sample = rng.sample(list(self._admitted), min(len(self._admitted), _GROUP_SAMPLE))
        hosts = _hosts(self._admitted[sample[0]])
        sample.sort(key=lambda index: hosts.isdisjoint(_hosts(self._admitted[index])))
        return sample[: rng.randint(1, _LARGEST_GROUP)]

    def _try_order(self, group: Iterable[int], order: Iterable[int]) -> None:
        instance = self._instance
        old = {index: self._admitted[index] for index in group}
        before = instance.cost_of(old.values())
        for index in old:
            self._release(index)
        for index in order:
            if self._may_fit(index):
                self._admit(index, self._solver.solve(instance.apps[index], self._effort).best)
        new = {index: self._admitted[index] for index in order if index in self._admitted}
        if (-len(new), instance.cost_of(new.values())) >= (-len(old), before * (1 - _GAIN)):
            for index in new:
                self._release(index)
            for index, solution in old.items():
                self._admit(index, solution)

    def _bound_alone(self) -> dict[int, float]:
        idle, apps = self._instance.idle_cloudlets(), self._instance.apps
        return {
            index: self._solver.prove(apps[index], self._effort, solution, idle)[1]
            for index, solution in self._admitted.items()
            if not self._context.expired()
        }

    def _bound(self, alone: Mapping[int, float], rounds: int) -> float | None:
        """Sharing a cloudlet never makes it cheaper, so the bounds alone add up to a bound too."""
        cost = self._cost()
        summed = sum(alone.values()) if alone.keys() == self._admitted.keys() else None
        if summed is not None and summed >= cost * (1 - _GAIN):
            return summed
        instance, effort = self._instance, self._effort
        together = lagrangian_bound(instance, self._solver, self._admitted, cost, effort, rounds)
        return _highest(summed, together)


def _highest(*bounds: float | None) -> float | None:
    return max((bound for bound in bounds if bound is not None), default=None)


def _hosts(solution: Solution) -> set[int]:
    return set(solution.vertices["node"][np.flatnonzero(solution.vertices["load"])].tolist())
