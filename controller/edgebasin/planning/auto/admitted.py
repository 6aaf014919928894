"""The applications that hold capacity on an instance, with their trees."""

from collections.abc import Mapping

from edgebasin.planning.auto.values import Values
from edgebasin.planning.instance import Instance, Solution


class Admitted:
    """Keeps `trees` and the instance's free capacity in step. Read `trees`, but never change it."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.values = Values(instance.scenario.applications)
        self.trees: dict[int, Solution] = {}

    def __len__(self) -> int:
        return len(self.trees)

    def value(self) -> float:
        """What the admitted applications are worth together."""
        return self.values.of(self.trees)

    def cost(self) -> float:
        """What all the trees cost together."""
        return self._instance.cost_of(self.trees.values())

    def admit(self, index: int, solution: Solution | None) -> None:
        """Admit a tree that is known to fit and has the scenario's prices. None does nothing."""
        if solution:
            self.trees[index] = solution
            self._instance.admit(index, solution)

    def try_admit(self, index: int, solution: Solution | None) -> bool:
        """Admit a tree that was made under other prices or loads, if it fits and is in time."""
        if solution:
            solution = self._instance.evaluated(self._instance.apps[index], solution.vertices)
            if solution.cost < float("inf"):
                self.admit(index, solution)
                return True
        return False

    def release(self, index: int) -> Solution:
        """Give back what an application holds, and return its tree."""
        self._instance.release(index, self.trees[index])
        return self.trees.pop(index)

    def switch_to(self, trees: Mapping[int, Solution]) -> None:
        """Release everything, and admit those of `trees` that fit, in their order."""
        trees, self.trees = dict(trees), {}
        self._instance.release_all()
        for index, solution in trees.items():
            self.try_admit(index, solution)
