"""Which limit keeps an application out, found by planning it again without that limit."""

import math

from edgebasin.model.cost import Usage, slice_usage
from edgebasin.model.plans import Rejection
from edgebasin.planning.auto.solver import Solver
from edgebasin.planning.instance import Substrate
from edgebasin.planning.kernels.arrays import App
from edgebasin.planning.rejections import Rejections

_EFFORT_DIVISOR = 10  # a hint is worth less work than a plan


def diagnose(solver: Solver, index: int, proven: bool) -> Rejection:
    """Why application `index` got no tree even alone. `proven` says that it has none."""
    instance = solver.instance
    scenario, app = instance.scenario, instance.apps[index]
    application, rejections = scenario.applications[index], Rejections(scenario)
    if cause := rejections.cause(application):
        return Rejection(application.name, cause)
    if not app.limited:
        return rejections.explain(application)
    solver = solver.shared_by(_EFFORT_DIVISOR)

    def usage(relaxed: App, substrate: Substrate) -> Usage | None:
        tree = solver.solve(relaxed, substrate=substrate).best
        return slice_usage(scenario, application, instance.slice(index, tree)) if tree else None

    verdict = "no plan exists" if proven else "found no plan"
    idle, untimed = instance.idle(), app._replace(delay_budget=math.inf)
    if application.deadline is not None and (late := usage(untimed, idle)):
        return Rejection(
            application.name,
            f"{verdict} within the deadline of {application.deadline:g} ms, as the fast paths "
            f"have too little capacity; there is a plan that takes {late.delay:.10g} ms",
        )
    idle.graph.links["free"] = math.inf
    if instance.has_link_capacity and (wide := usage(app, idle) or usage(untimed, idle)):
        links = scenario.network.directions
        (a, b), sent = max(
            wide.link_load.items(),
            key=lambda each: each[1] - links[each[0]].free_from(each[0][0]),
            default=(("", ""), 0.0),
        )
        if sent and sent > (free := links[a, b].free_from(a)):
            return Rejection(
                application.name,
                f"{verdict} within the links' capacity; without that limit the cheapest tree "
                f"sends {sent:.6g} from {a!r} to {b!r}, where {free:.6g} is free",
            )
    if application.deadline is not None or instance.has_link_capacity:
        verdict += ", and none was found without the deadline and the links' capacity either"
    return Rejection(
        application.name,
        f"{verdict}: the chain needs more free {rejections.needed(application)} on the cloudlets"
        + " that may run it" * app.restricted,
    )
