"""What a sweep writes down about a simulated timeline."""

from dataclasses import replace

from edgebasin.model.cost import has_values
from edgebasin.model.course import CLOUDLETS
from edgebasin.model.problem import Scenario
from edgebasin.model.timelines import measured
from edgebasin.results.measures import RunResult, measure
from edgebasin.results.simulations import Simulation

SAMPLED = (
    *("time", "arrived", "running", "acceptance", "running_cost"),
    *("admitted_value", "cost", "cloudlet_utilisation", "link_utilisation"),
)


def measure_simulation(scenario: Scenario, run: Simulation) -> RunResult:
    """The measures of the arrivals after the warm-up, and samples of the whole run."""
    later = replace(scenario, applications=tuple(measured(scenario, run.warm_up)))
    names = {each.name for each in later.applications}
    slices = tuple(each for each in run.slices if each.application in names)
    early, is_valued = len(scenario.applications) - len(names), has_values(scenario)
    samples = [
        {key: sample.get(key) for key in SAMPLED}
        | {"admitted_value": sample["value"] if is_valued else None}
        | {"measured": max((sample["arrived"] or 0) - early, 0)}
        for sample in run.timeline_rows()
    ]
    return measure(later, replace(run, slices=slices), run.course.peak_link_load) | {
        "measured": len(names),
        "admitted_value": run.value if is_valued else None,
        "cloudlet_utilisation": run.utilisation.get(CLOUDLETS),
        "timeline": samples,
    }
