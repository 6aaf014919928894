"""The commands that run a scenario on Mininet."""

import contextlib
import inspect
import json
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgebasin.cli.planning import ScenarioPath
from edgebasin.emulation.options import Options
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.locations import DEMO
from edgebasin.support.messages import say

if TYPE_CHECKING:
    from edgebasin.testbed.verdict.report_format import RunReport

commands = typer.Typer()

AsJson = Annotated[bool, typer.Option("--json", help="Print only the report, as JSON.")]
_Command = Callable[..., None]


def _flag(option: str) -> str:
    return "--fault" if option == "faults" else f"--{option.replace('_', '-')}"


def with_options(*names: str) -> Callable[[_Command], _Command]:
    """Give a command the flags of these `Options`, or of all, in place of its `options`."""
    chosen = [each for each in fields(Options) if each.name in names or not names]
    flags = [
        inspect.Parameter(
            each.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=each.default,
            annotation=Annotated[
                each.type,
                typer.Option(_flag(each.name), **each.metadata),
            ],
        )
        for each in chosen
    ]

    def decorate(command: _Command) -> _Command:
        def run(**given: Any) -> None:
            command(Options(**{each.name: given.pop(each.name) for each in chosen}), **given)

        _, *own = inspect.signature(command).parameters.values()
        vars(run)["__signature__"] = inspect.Signature([*own, *flags])
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        return run

    return decorate


def print_warning(text: str) -> None:
    """On standard error."""
    say(f"edgebasin: warning: {text}")


def print_report(report: "RunReport", as_json: bool) -> None:
    """On standard output."""
    from edgebasin.testbed.verdict.report_text import describe_report

    print(json.dumps(report) if as_json else describe_report(report), flush=True)


def _emulate(options: Options, path: Path, as_json: bool) -> None:
    from edgebasin.emulation.launch import launch
    from edgebasin.emulation.session import Output
    from edgebasin.scenario.loading import load_scenario

    output = Output(say, print_warning, lambda report: print_report(report, as_json))
    if not launch(load_scenario(path), str(path), options, output):
        raise typer.Exit(1)


@commands.command()
@with_options()
def emulate(options: Options, scenario_path: ScenarioPath, as_json: AsJson = False) -> None:
    """Run a scenario on Mininet, and check that the packets follow the plan. Needs root."""
    _emulate(options, scenario_path, as_json)


@commands.command()
@with_options()
def demo(options: Options, as_json: AsJson = False) -> None:
    """Emulate four applications on the Abilene network. Needs root."""
    _emulate(options, DEMO, as_json)


def _note(text: str) -> None:
    print(text, file=sys.stderr)


@commands.command(hidden=True)
def blueprint(scenario_path: Annotated[Path | None, typer.Argument()] = None) -> None:
    """For topologies/mn.py: what Mininet is to build."""
    from edgebasin.api.client.rest import Client
    from edgebasin.cloudlet.protocol.keyfile import existing_key
    from edgebasin.control.settings import state_folder
    from edgebasin.emulation import preflight
    from edgebasin.emulation.network.blueprint import make_blueprint
    from edgebasin.testbed import machine

    path, state = scenario_path or DEMO, state_folder()
    scenario = preflight.load(path)
    machine.check_machine("mn ...")
    key = None
    # A controller that is running knows where its key is, whichever folder mn was started in.
    with contextlib.suppress(EdgebasinError):
        key = existing_key(Path(Client(timeout=5).get("/health")["state"]))
    shared = preflight.check_room(scenario, None)
    preflight.unpack_images(scenario, str(path), _note, _note)
    print(json.dumps(make_blueprint(scenario, path, state, state / "logs", key, shared)))
