"""The commands that plan without a network."""

import gc
import json
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgebasin.errors import EdgebasinError

if TYPE_CHECKING:
    from edgebasin.model.problem import Scenario

commands = typer.Typer()

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A YAML or JSON file.")]
Seed = Annotated[int, typer.Option(help="The same input and seed give the same plan.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(min=0, metavar="SECONDS", help="Stop improving then, and take the best plan."),
]
Picture = Annotated[
    Path | None, typer.Option("--draw", metavar="FILE", help="Draw it too: .svg, .png or .pdf.")
]
_OWN = "an installed plug-in, or module:function"


@commands.command()
def plan(
    scenario_path: ScenarioPath,
    algorithm: Annotated[
        str,
        typer.Option(
            metavar="NAME", help=f"auto, thorough, paper, consolidated, unshared, {_OWN}."
        ),
    ] = "auto",
    as_json: Annotated[bool, typer.Option("--json", help="Print only the plan, as JSON.")] = False,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    picture: Picture = None,
) -> None:
    """Plan a scenario's applications, and print their trees and the cost."""
    from edgebasin.cli.plan_progress import shown_progress
    from edgebasin.cli.plan_text import describe_plan
    from edgebasin.planning import api
    from edgebasin.scenario.plan_format import plan_to_json

    scenario = _prepare(scenario_path, [algorithm], picture)
    with shown_progress() as progress:
        made = api.plan(scenario, algorithm, seed=seed, time_limit=time_limit, progress=progress)
    print(json.dumps(plan_to_json(scenario, made)) if as_json else describe_plan(scenario, made))
    if picture:
        from edgebasin.plotting.drawing import draw

        draw(scenario, made, picture)


@commands.command()
def compare(
    scenario_path: ScenarioPath,
    named: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm", metavar="NAME", help=f"One more: thorough, {_OWN}. Repeatable."
        ),
    ] = None,
    only: Annotated[bool, typer.Option("--only", help="Run only the named algorithms.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print every plan, as JSON.")] = False,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    picture: Picture = None,
) -> None:
    """Plan a scenario with every algorithm, and put the results side by side."""
    from edgebasin.cli.comparison import Entry, comparison_to_json, describe_comparison
    from edgebasin.cli.plan_progress import shown_progress
    from edgebasin.planning import api
    from edgebasin.planning.algorithms import algorithm_names

    if only and not named:
        raise EdgebasinError("--only needs at least one --algorithm")
    usual = [] if only else [name for name in algorithm_names() if name != "thorough"]
    names = list(dict.fromkeys([*usual, *(named or ())]))
    scenario = _prepare(scenario_path, [*usual[:1], *(named or ())], picture)
    entries = []
    for name in names:
        started = time.perf_counter()
        try:
            with shown_progress() as report:
                made = api.plan(scenario, name, seed=seed, time_limit=time_limit, progress=report)
            entries.append(Entry(name, made, time.perf_counter() - started))
        except EdgebasinError as error:
            entries.append(Entry(name, None, time.perf_counter() - started, str(error)))
    if as_json:
        print(json.dumps(comparison_to_json(scenario, entries)))
    else:
        print(describe_comparison(scenario, entries))
    if picture and (plans := [entry.plan for entry in entries if entry.plan]):
        from edgebasin.plotting.drawing import draw

        draw(scenario, plans, picture)
    if errors := [entry.error for entry in entries if entry.error]:
        raise EdgebasinError("\n".join(errors))


@commands.command()
def check(
    scenario_path: ScenarioPath,
    plan_path: Annotated[Path, typer.Argument(metavar="PLAN", help="A JSON file.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print it again, with its cost, rates and instances.")
    ] = False,
) -> None:
    """Check that a plan made elsewhere obeys the model and states its true cost."""
    from edgebasin.cli.plan_files import checked_plan
    from edgebasin.cli.plan_text import summarise_plan, warn_of_deadlines
    from edgebasin.scenario.loading import load_scenario
    from edgebasin.scenario.plan_format import plan_to_json

    scenario = load_scenario(scenario_path)
    warn_of_deadlines(scenario)
    valid = checked_plan(scenario, plan_path)
    if as_json:
        print(json.dumps(plan_to_json(scenario, valid)))
    else:
        print(f"The plan is valid.\n{summarise_plan(scenario, valid, bound_is_ours=False)}")


def _prepare(path: Path, algorithms: Sequence[str], picture: Path | None) -> "Scenario":
    """Find every problem in the input first, and only then spend time on the kernels."""
    from contextlib import redirect_stdout

    from edgebasin.cli.plan_text import warn_of_deadlines
    from edgebasin.planning import api
    from edgebasin.planning.algorithms import COMPILED
    from edgebasin.scenario.loading import load_scenario

    if picture:
        from edgebasin.plotting.picture import check_picture_path

        check_picture_path(picture)
    with redirect_stdout(sys.stderr):  # a plug-in may print when it is imported
        for name in algorithms:
            api.check_algorithm(name)
    scenario = load_scenario(path)
    warn_of_deadlines(scenario)
    if COMPILED.intersection(algorithms):
        if not api.kernels_compiled():
            print(api.COMPILING_NOTICE, file=sys.stderr)
        api.warm_up()
        gc.freeze()  # or Python would look through all of Numba's objects again, last at exit
    return scenario
