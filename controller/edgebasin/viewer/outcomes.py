"""What an algorithm made of a scenario, and how the API shows that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

from typing_extensions import TypedDict

from edgebasin.api.contract import applications, costs, responses
from edgebasin.model import cost
from edgebasin.model.plans import Cost, Plan, Schedule, Slice
from edgebasin.model.problem import Application, Direction, Network, NodeResource, Scenario
from edgebasin.model.timelines import TIME_ROUNDING, added_cost, replay
from edgebasin.results.comparison import Comparison, Entry
from edgebasin.results.plans import PlanResult
from edgebasin.scenario.plan_format import slice_to_json


@dataclass(frozen=True, eq=False)
class Outcome:
    """A plan, or the `error` that came instead. No two outcomes share a `generation`."""

    generation: int
    scenario: Scenario
    algorithm: str
    plan: Plan | None = None
    seconds: float | None = None
    error: str = ""

    @cached_property
    def applications(self) -> Mapping[str, Application]:
        """By name, as they were planned."""
        return {each.name: each for each in self.scenario.applications}

    @cached_property
    def slices(self) -> Mapping[str, Slice]:
        """Those of the admitted applications, by name."""
        return {each.application: each for each in self.plan.slices} if self.plan else {}

    @cached_property
    def rejections(self) -> Mapping[str, str]:
        """The reason for each application that was not admitted."""
        return {each.application: each.reason for each in self.plan.rejected} if self.plan else {}

    @cached_property
    def usages(self) -> Mapping[str, cost.Usage]:
        """What each slice uses."""
        used = cost.plan_usages(self.scenario, self.slices.values())
        return dict(zip(self.slices, used, strict=True))

    @cached_property
    def added_costs(self) -> Mapping[str, Cost]:
        """In a schedule, what each admission added at its instant."""
        return {
            application.name: added_cost(self.scenario, running.ledger, usage)
            for application, usage, running in replay(self.scenario, self.usages)
            if usage
        }

    def at(self, time: float) -> "Outcome":
        """A plain plan of the slices of a schedule that run at that second."""
        now, asked = time + TIME_ROUNDING, self.applications
        names = [name for name in self.slices if asked[name].start <= now < asked[name].end]
        total = cost.usage_cost(self.scenario, [self.usages[name] for name in names])
        running = replace(self.scenario, applications=tuple(asked[name] for name in names))
        plan = Plan(self.algorithm, total, tuple(self.slices[name] for name in names))
        return replace(self, scenario=running, plan=plan)

    def displaced_by(self, later: "Outcome") -> list[str]:
        """The applications that this admits, and the later one rejects."""
        return [name for name in self.slices if name in later.rejections]

    @cached_property
    def load(self) -> dict[str, float]:
        """The MHz that all slices take on each node."""
        return cost.total_load(self.usages.values())

    @cached_property
    def resources(self) -> dict[NodeResource, float]:
        """What all slices take of each node's named resources."""
        return cost.total_resources(self.usages.values())

    @property
    def resources_by_node(self) -> dict[str, dict[str, float]]:
        """`resources`, as JSON can hold them."""
        found: dict[str, dict[str, float]] = {}
        for (node, kind), amount in self.resources.items():
            found.setdefault(node, {})[kind] = amount
        return found

    @cached_property
    def _link_load(self) -> dict[Direction, float]:
        return cost.total_link_load(self.usages.values())

    def link_rates(self, network: Network) -> list[tuple[float, float]]:
        """For each of the network's links, what all slices send from its first end, and back."""
        load, taken = self._link_load, network.directions
        return [
            (load.get(link.ends, 0.0), load.get((link.ends[1], link.ends[0]), 0.0))
            if taken.get(link.ends) is link
            else (0.0, 0.0)
            for link in network.links
        ]

    def cost_of(self, name: str | None) -> responses.CostByPart | None:
        """One slice's share of the cost, or in a schedule what it added; with None the whole."""
        if name is None:
            return costs.by_part(self.plan.cost) if self.plan else None
        if not (usage := self.usages.get(name)):
            return None
        if isinstance(self.plan, Schedule):
            return costs.by_part(self.added_costs[name])
        scenario = self.scenario
        return costs.share(scenario.prices, scenario.network, self.load, usage.load, usage.transfer)

    def slice_plan(self, name: str) -> responses.SlicePlan | None:
        """Its cost and its bound are those of the slice with the network to itself."""
        if not (slice := self.slices.get(name)):
            return None
        alone = cost.usage_cost(self.scenario, [self.usages[name]]).total
        return {
            "application": name,
            "algorithm": self.algorithm,
            "cost": alone,
            "lower_bound": slice.lower_bound,
            "gap": costs.gap(alone, slice.lower_bound),
            "steps": slice_to_json(self.scenario, self.applications[name], slice)["steps"],
            "delays": dict(self.usages[name].delays),
        }

    def part(self, name: str | None) -> Plan:
        """The plan, or one application's part, priced as if it had the network to itself.

        Its share of the whole would depend on the other slices, so that equal trees could differ.
        """
        assert self.plan
        if name is None:
            return self.plan
        slice = self.slices.get(name)
        return Plan(
            self.algorithm,
            cost.usage_cost(self.scenario, [self.usages[name]] if slice else []),
            (slice,) if slice else (),
            tuple(each for each in self.plan.rejected if each.application == name),
            slice.lower_bound if slice else None,
        )


class Trial(TypedDict):
    """What storing an application would do. It has a `plan` and a `cost`, or else a `reason`.

    Of the others, those in `displaced` would no longer be admitted, those in `admitted` would newly
    be, and `moved` counts those that would get another tree.
    """

    plan: responses.SlicePlan | None
    cost: responses.CostByPart | None
    reason: str
    displaced: list[str]
    admitted: list[str]
    moved: int


def trial(name: str, before: Outcome, after: Outcome) -> Trial:
    """`after` has the application of that name as it would be stored."""
    staying = (before.slices.keys() & after.slices.keys()) - {name}
    return {
        "plan": after.slice_plan(name),
        "cost": after.cost_of(name),
        "reason": after.rejections.get(name, ""),
        "displaced": [each for each in before.displaced_by(after) if each != name],
        "admitted": [each for each in after.displaced_by(before) if each != name],
        "moved": sum(before.slices[each].steps != after.slices[each].steps for each in staying),
    }


def state(
    name: str, shown: Outcome, planning: str | None
) -> Literal["planning", "planned", "rejected", "failed"]:
    """While `planning` is not None, the outcome that is shown is an earlier one."""
    if planning is not None:
        return "planning"
    return "planned" if name in shown.slices else "rejected" if shown.plan else "failed"


def summary(
    application: Application, identity: str, shown: Outcome, planning: str | None
) -> responses.ApplicationSummary:
    """`planning` is as for `state`, and is given as the reason."""
    name = application.name
    usage, failure = shown.usages.get(name), shown.error
    return {
        **applications.requested(application, application.port),
        "identity": identity,
        "state": state(name, shown, planning),
        "reason": shown.rejections.get(name, failure) if planning is None else planning,
        "generation": shown.generation if usage else None,
        "cost": shown.cost_of(name),
        "delay": usage.delay if usage else None,
        "nodes": {node: node for node in (*application.sources, application.destination)},
        "version": 1,
        "serving_version": None,
        "drops": [],
    }


def detail(
    application: Application, identity: str, shown: Outcome, planning: str | None
) -> responses.ApplicationDetail:
    """As a controller's, but nothing runs, so there are no addresses, processes or rules."""
    plan = shown.slice_plan(application.name)
    links = applications.links(plan["steps"]) if plan else []
    idle = applications.idle(summary(application, identity, shown, planning))
    return {**idle, "plan": plan, "links": links}


def topology(network: Network, working: Network, shown: Outcome) -> responses.TopologyAnswer:
    """`working` is `network` without the links that were taken away."""
    ports = dict.fromkeys(network.by_id, 0)
    if isinstance(shown.plan, Schedule):  # whose slices never all run at once
        shown = shown.at(0.0)

    def next_port(node: str) -> int:
        ports[node] += 1
        return ports[node]

    return {
        "version": 1,
        "nodes": [
            {
                "id": node.id,
                "label": node.label,
                "dpid": network.dpids[node.id],
                "connected": True,
                "cloudlet": "up" if node.capacity else "none",
                "address": None,
                "capacity": node.capacity,
                "used": node.used,
                "load": shown.load.get(node.id, 0.0),
                **costs.offer(node, shown.resources),
                "position": node.position,
            }
            for node in network.nodes
        ],
        "links": [
            {
                "ends": link.ends,
                "ports": (next_port(link.ends[0]), next_port(link.ends[1])),
                "up": link.ends in working.directions,
                "price": link.price,
                "delay": link.delay,
                "capacity": link.capacity,
                "used": link.used or (0.0, 0.0),
                "planned": rates,
                "measured": (None, None),
            }
            for link, rates in zip(network.links, shown.link_rates(network), strict=True)
        ],
        "hosts": [],
    }


def comparison(
    outcomes: Mapping[str, Outcome | None], network: Network, name: str | None
) -> responses.Comparison:
    """For one application, or with None for all. An outcome that is None is not there yet."""
    rows = _rows(tuple(each for each in outcomes.values() if each and each.plan), name)

    def result(algorithm: str, outcome: Outcome | None) -> responses.ComparedResult:
        shown, row = outcome or Outcome(0, Scenario(), algorithm), rows.get(algorithm, {})
        plan = shown.part(name) if shown.plan else None
        entry: responses.ComparedResult = {
            "algorithm": algorithm,
            "state": "planning" if not outcome else "planned" if plan else "failed",
            "reason": shown.error,
            "seconds": shown.seconds,
            "admitted": len(plan.slices) if plan else None,
            "cost": costs.by_part(plan.cost) if plan else None,
            "gap": row.get("gap"),
            "ratio": row.get("ratio"),
            "plan": shown.slice_plan(name) if name else None,
            "load": {},
            "resource_load": {},
            "rates": [],
        }
        if plan and name is None:
            entry["load"], entry["rates"] = shown.load, shown.link_rates(network)
            entry["resource_load"] = shown.resources_by_node
        elif name and name in shown.rejections:
            entry |= {"state": "rejected", "reason": shown.rejections[name], "cost": None}
        return entry

    return {"results": [result(*each) for each in outcomes.items()]}


@lru_cache(maxsize=2)  # the page keeps asking while one algorithm is still at work
def _rows(planned: tuple[Outcome, ...], name: str | None) -> dict[str, dict[str, Any]]:
    """By algorithm, what `edgebasin compare` says of each plan."""
    entries = [
        Entry(each.algorithm, PlanResult.of(each.scenario, each.part(name)), each.seconds or 0.0)
        for each in planned
    ]
    rows = Comparison(planned[0].scenario, entries).rows() if planned else []
    return {row["algorithm"]: row for row in rows}
