"""Why an application was not admitted, in words that say what to change."""

from collections.abc import Mapping

from edgebasin.model.connectivity import hops_from
from edgebasin.model.cost import function_load
from edgebasin.model.plans import Rejection
from edgebasin.model.problem import Application, Scenario


def reject(scenario: Scenario, application: Application, taken: Mapping[str, float]) -> Rejection:
    """Explain a failure to plan `application` while other slices hold the MHz in `taken`."""
    return Rejection(application.name, _reason(scenario, application, taken))


def _reason(scenario: Scenario, application: Application, taken: Mapping[str, float]) -> str:
    destination = application.destination
    component = hops_from(scenario.network, [destination])
    cut_off = [source for source in application.sources if source not in component]
    if cut_off:
        names = ", ".join(map(repr, cut_off[:5]))
        if len(cut_off) > 5:
            names += f" and {len(cut_off) - 5} more"
        subject = f"source {names} is" if len(cut_off) == 1 else f"sources {names} are"
        return f"{subject} unreachable: no path leads to the destination {destination!r}"

    cloudlets = [node for node in scenario.network.nodes if node.id in component and node.capacity]
    if not cloudlets:
        return f"no capacity: no cloudlet is connected to the destination {destination!r}"
    free = max(0.0, *(node.capacity - node.used - taken.get(node.id, 0.0) for node in cloudlets))
    rates = application.sources.values()
    # The slowest that the fastest stream through a function can be.
    rate = max(rates) if application.aggregate in ("sum", "max") else min(rates)
    for name in application.chain:
        needed = function_load(scenario.functions[name], rate)
        if needed > free:
            return (
                f"not enough capacity: function {name!r} needs {needed:g} MHz on one cloudlet, "
                f"and the most that is free is {free:g} MHz"
            )
    return "not enough capacity: found no placement of the chain that fits the cloudlets' free MHz"
