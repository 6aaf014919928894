"""Plans as JSON values, in both directions. Unknown keys are ignored."""

import math
from typing import Any, NoReturn, TypeVar

from edgebasin.errors import InputError, Problem
from edgebasin.model.cost import slice_usage
from edgebasin.model.plans import Cost, Plan, Rejection, Slice, Step
from edgebasin.model.problem import Application, Scenario

VERSION = 1

_T = TypeVar("_T")
_KINDS: dict[type, str] = {
    dict: "an object",
    list: "a list",
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


def plan_to_json(scenario: Scenario, plan: Plan) -> dict[str, Any]:
    applications = {application.name: application for application in scenario.applications}
    return {
        "version": VERSION,
        "algorithm": plan.algorithm,
        "cost": cost_to_json(plan.cost),
        "lower_bound": plan.lower_bound,
        "slices": [
            slice_to_json(scenario, applications[each.application], each) for each in plan.slices
        ],
        "rejected": [
            {"application": rejection.application, "reason": rejection.reason}
            for rejection in plan.rejected
        ],
    }


def cost_to_json(cost: Cost) -> dict[str, float]:
    return {
        "compute": cost.compute,
        "transfer": cost.transfer,
        "balance": cost.balance,
        "total": cost.total,
    }


def slice_to_json(scenario: Scenario, application: Application, slice: Slice) -> dict[str, Any]:
    usage = slice_usage(scenario, application, slice)
    return {
        "application": slice.application,
        "lower_bound": slice.lower_bound,
        "steps": [
            {
                "id": step.id,
                "node": step.node,
                "parent": step.parent,
                "functions": list(step.functions),
                "source": step.source,
                "rate": usage.rates[step.id],
                "instances": list(usage.instances[step.id]),
            }
            for step in slice.steps
        ],
    }


def plan_from_json(data: object) -> Plan:
    """Read a plan's form, raising InputError. Whether it obeys the model is for `validate`."""
    plan = _Fields(data, "")
    version = plan.optional("version", int)
    if version not in (None, VERSION):
        _fail("version", f"this release reads plans of version {VERSION}, not {version}")
    slices = tuple(_slice(each) for each in plan.objects("slices"))
    rejected = plan.objects("rejected") if plan.optional("rejected", list) else []
    return Plan(
        algorithm=plan.optional("algorithm", str) or "unknown",
        cost=_cost(_Fields(plan.required("cost", dict), "cost")),
        slices=slices,
        rejected=tuple(
            Rejection(each.name("application"), each.optional("reason", str) or "")
            for each in rejected
        ),
        lower_bound=plan.optional("lower_bound", float),
    )


def _fail(field: str, message: str) -> NoReturn:
    raise InputError([Problem(field, message)])


def _expect(value: object, kind: type[_T], field: str) -> _T:
    if kind is float and type(value) is int:
        value = float(value) if value.bit_length() < 1000 else math.inf
    elif kind is int and type(value) is float and value.is_integer():
        value = int(value)
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        _fail(field, f"expected {_KINDS[kind]}, found {_KINDS.get(type(value), 'null')}")
    if isinstance(value, float) and not math.isfinite(value):
        _fail(field, "expected a finite number")
    return value


class _Fields:
    """A JSON object that knows its place, so that errors can name it."""

    def __init__(self, data: object, place: str) -> None:
        self._data = _expect(data, dict, place)
        self._place = place

    def place(self, key: str) -> str:
        return f"{self._place}.{key}" if self._place else key

    def required(self, key: str, kind: type[_T]) -> _T:
        if key not in self._data:
            _fail(self.place(key), "missing")
        return _expect(self._data[key], kind, self.place(key))

    def name(self, key: str) -> str:
        """Text, or a whole number, which is how many graph libraries name nodes."""
        value = self._data.get(key)
        return str(value) if type(value) is int else self.required(key, str)

    def optional(self, key: str, kind: type[_T]) -> _T | None:
        return None if self._data.get(key) is None else self.required(key, kind)

    def objects(self, key: str) -> list["_Fields"]:
        items = self.required(key, list)
        return [_Fields(item, f"{self.place(key)}[{index}]") for index, item in enumerate(items)]


def _cost(fields: _Fields) -> Cost:
    cost = Cost(*(fields.required(part, float) for part in ("compute", "transfer", "balance")))
    total = fields.optional("total", float)
    if total is not None and not math.isclose(total, cost.total, rel_tol=1e-6, abs_tol=2e-6):
        _fail("cost.total", f"the parts add up to {cost.total:.10g}, not {total:.10g}")
    return cost


def _slice(fields: _Fields) -> Slice:
    return Slice(
        application=fields.name("application"),
        steps=tuple(_step(each) for each in fields.objects("steps")),
        lower_bound=fields.optional("lower_bound", float),
    )


def _step(fields: _Fields) -> Step:
    functions = fields.optional("functions", list) or []
    return Step(
        id=fields.required("id", int),
        node=fields.name("node"),
        parent=fields.optional("parent", int),
        functions=tuple(
            _expect(name, str, f"{fields.place('functions')}[{index}]")
            for index, name in enumerate(functions)
        ),
        source=fields.optional("source", bool) or False,
    )
