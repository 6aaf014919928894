"""The best of the other planners."""

from edgebasin.provisioning.baselines import consolidated, unshared
from edgebasin.provisioning.cost import plan_cost
from edgebasin.provisioning.model import Scenario
from edgebasin.provisioning.paper import paper
from edgebasin.provisioning.plans import Slice
from edgebasin.provisioning.request import Answer, Settings


def auto(scenario: Scenario, settings: Settings) -> Answer:
    def rank(answer: Answer) -> tuple[int, float]:
        slices = [each for each in answer.decisions if isinstance(each, Slice)]
        return -len(slices), plan_cost(scenario, slices).total

    return min((run(scenario, settings) for run in (paper, consolidated, unshared)), key=rank)
