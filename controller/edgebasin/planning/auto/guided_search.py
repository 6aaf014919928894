"""Planning one application with many sources: local search, which the bounds then guide."""

from edgebasin.planning.auto.local_search import LocalSearch
from edgebasin.planning.auto.skeleton import has_skeleton, skeleton_links
from edgebasin.planning.bounds.choice import CLOSE, Bounds
from edgebasin.planning.context import PlanContext
from edgebasin.planning.instance import Instance, Solution, Substrate
from edgebasin.planning.kernels.arrays import SUM, App, Array

_DETOUR = 5.0  # how much dearer a link seems that is not suggested
_SKELETON_DETOUR = 20.0
_GUIDED_SHARE, _TRUE_SHARE = 0.1, 0.25  # of the rounds: at the guide's prices, and the true ones
_SUM_SHARE = 0.5
_HEAT = 0.5  # against annealing from a greedy tree, which would melt what the guide has built


class GuidedSearch:
    """Improves `best`, which `local` has found in so many `rounds`."""

    def __init__(
        self, local: LocalSearch, substrate: Substrate, app: App, best: Solution | None, rounds: int
    ) -> None:
        self._local, self._substrate, self._app, self._rounds = local, substrate, app, rounds
        self.best = best

    def run(self, instance: Instance, context: PlanContext, bounds: Bounds, work: int) -> float:
        """Returns a proven bound. `work` is for the search over sets of nodes."""
        substrate, app = self._substrate, self._app
        bound = bounds.without_search(substrate, app, self.best, 1.0, self._follow)
        is_open = self.best and bound < self.best.cost * (1 - CLOSE) and not context.expired()
        if self.best and is_open and has_skeleton(instance, app):
            links = skeleton_links(instance, substrate.graph, app, self.best, work, context)
            self._follow(links, _SKELETON_DETOUR)
        elif is_open and app.aggregate == SUM:  # its bound suggests nothing
            self._anneal(self.best, _SUM_SHARE)
        return bound

    def _follow(self, suggested: Array, detour: float = _DETOUR) -> Solution | None:
        """Search afresh along the links that are suggested, each from 0 to 1."""
        local, substrate, app = self._local, self._substrate, self._app
        prices = substrate.graph.price * (1 + detour * (1 - suggested))
        guided = substrate._replace(graph=substrate.graph._replace(price=prices))
        rounds = max(int(self._rounds * _GUIDED_SHARE), 1)
        self._anneal(local.improve(local.start(guided, app, None), rounds), _TRUE_SHARE)
        return self.best

    def _anneal(self, tree: Solution | None, share: float) -> None:
        local, rounds = self._local, max(int(self._rounds * share), 1)
        tree = local.improve(local.start(self._substrate, self._app, tree), rounds, heat=_HEAT)
        if tree and (not self.best or tree.cost < self.best.cost):
            self.best = tree
