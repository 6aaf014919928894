"""What the results of `plan` and `simulate` have in common."""

from dataclasses import InitVar, dataclass, fields
from pathlib import Path
from typing import Any, ClassVar

from typing_extensions import Self

from edgebasin.model.cost import earned_value
from edgebasin.model.plans import Plan
from edgebasin.model.problem import Scenario
from edgebasin.plotting.drawing import draw
from edgebasin.plotting.picture import Picture


@dataclass(frozen=True, eq=False, repr=False)
class PlanWithScenario(Plan):
    """A plan that remembers its scenario, and still equals a plain one with the same fields."""

    _plain: ClassVar[type[Plan]] = Plan
    # No field, so that `asdict` gives the plan alone; with a default, `replace` carries it over.
    _made_for: InitVar[Scenario | None] = None

    def __post_init__(self, _made_for: Scenario | None) -> None:
        vars(self)["_made_for"] = _made_for

    @classmethod
    def of(cls, scenario: Scenario, plan: Plan) -> Self:
        """`plan`, which must be a valid one for `scenario`."""
        return cls(**cls._fields(plan), _made_for=scenario)

    @classmethod
    def _fields(cls, plan: Plan) -> dict[str, Any]:
        return {field.name: getattr(plan, field.name) for field in fields(cls._plain)}

    @property
    def scenario(self) -> Scenario:
        """What was planned, or played."""
        scenario: Scenario = vars(self)["_made_for"]
        return scenario

    @property
    def value(self) -> float:
        """What the admitted applications earn together. Each earns 1 unless it has a `value`."""
        return earned_value(self.scenario, self)

    def draw(self, path: str | Path | None = None) -> Picture:
        """As `edgebasin.draw`."""
        return draw(self.scenario, self, path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, self._plain):
            return NotImplemented
        return self._fields(self) == self._fields(other)

    __hash__ = Plan.__hash__
