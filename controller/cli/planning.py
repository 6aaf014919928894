"""The commands that plan without a network."""

import json
from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def plan(
    scenario_path: Annotated[Path, typer.Argument(metavar="SCENARIO")],
    algorithm: str = "auto",
    as_json: Annotated[bool, typer.Option("--json")] = False,
    seed: int = 0,
    time_limit: float | None = None,
) -> None:
    """Plan a scenario's applications and print the trees and their cost."""
    from edgebasin.cli.plan_text import describe_plan
    from edgebasin.provisioning import planning
    from edgebasin.provisioning.plan_format import plan_to_json
    from edgebasin.scenario.loading import load_scenario

    scenario = load_scenario(scenario_path)
    result = planning.plan(scenario, algorithm, seed=seed, time_limit=time_limit)
    print(
        json.dumps(plan_to_json(scenario, result)) if as_json else describe_plan(scenario, result)
    )
