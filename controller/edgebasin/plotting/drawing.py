"""Pictures of plans, as SVG, PNG or PDF. Matplotlib is imported only to draw."""

from collections.abc import Sequence
from pathlib import Path

from edgebasin.errors import EdgebasinError
from edgebasin.model.plans import Plan
from edgebasin.model.problem import Scenario


def check_picture_path(path: str | Path) -> None:
    """Refuse a path that no picture could be written to, before any time goes into planning."""
    path = Path(path)
    if path.suffix.lower() not in (".svg", ".png", ".pdf"):
        raise EdgebasinError(f"{path}: a picture's name must end in .svg, .png or .pdf")
    if not path.parent.is_dir():
        raise EdgebasinError(f"{path}: there is no folder {path.parent}")
    if path.is_dir():
        raise EdgebasinError(f"{path}: is a folder")


def draw_plan(scenario: Scenario, plan: Plan, path: str | Path) -> None:
    """Each application's tree; for more than six, the load of them all and the first trees."""
    from edgebasin.plotting.figures import plan_figure

    check_picture_path(path)
    plan_figure(scenario, plan, Path(path))


def draw_comparison(scenario: Scenario, plans: Sequence[Plan], path: str | Path) -> None:
    """The plans side by side on one scale, above their costs."""
    from edgebasin.plotting.figures import comparison_figure

    check_picture_path(path)
    if not plans:
        raise EdgebasinError(f"{path}: there is no plan to draw")
    comparison_figure(scenario, plans, Path(path))
