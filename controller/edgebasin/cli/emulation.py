"""The commands that run a scenario on Mininet."""

import contextlib
import enum
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from edgebasin.cli.planning import ScenarioPath
from edgebasin.cloudlet.protocol.addresses import MAX_DATAGRAM
from edgebasin.emulation.request import Request, check_room, load_for_emulation
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.locations import DEMO

commands = typer.Typer()

Duration = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="How long to send.", show_default="5, or more if rates are low"
    ),
]
Algorithm = Annotated[
    str, typer.Option(metavar="NAME", help="The algorithm, as for `edgebasin plan`.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only the report, as JSON.")]
Cli = Annotated[bool, typer.Option("--cli", help="Open the Mininet prompt instead of a report.")]
Keep = Annotated[
    bool, typer.Option("--keep", help="Keep sending, and serve the dashboard, until Ctrl-C.")
]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND@SECONDS",
        help="Inject a failure during the run. KIND is one of "
        "link-down:A,B, link-up:A,B, link-blackhole:A,B, move:NODE,TO, "
        "switch-down:NODE, switch-up:NODE, "
        "agent-kill:NODE, agent-start:NODE, vnf-kill:APPLICATION,FUNCTION, controller-kill or "
        "controller-start. Repeatable.",
    ),
]
Scale = Annotated[
    float | None,
    typer.Option(
        metavar="N",
        help="Packets per second for each unit of rate.",
        show_default="10, if that fits",
    ),
]
Size = Annotated[
    int,
    typer.Option(min=0, metavar="BYTES", help=f"Pad datagrams to this size, up to {MAX_DATAGRAM}."),
]
Logs = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Keep the controller's and the VNFs' logs here."),
]
Api = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Serve the dashboard and API on this PORT or HOST:PORT.",
        show_default="8080, with --keep or --cli",
    ),
]
Capture = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Write pcap files of each source, function and sink here."),
]
ClientCommand = Annotated[
    str | None,
    typer.Option(
        "--client",
        metavar="COMMAND",
        help="For two-way traffic: run this on each source, instead of the test stream.",
    ),
]
ServerCommand = Annotated[
    str | None,
    typer.Option("--server", metavar="COMMAND", help="Run this on the destination, for --client."),
]


class Processes(enum.Enum):
    """Whether each instance of a built-in program has a process of its own."""

    OWN = "own"
    SHARED = "shared"


ProcessesOption = Annotated[
    Processes | None,
    typer.Option(
        help="For built-in VNFs: one process per instance (own) or per cloudlet (shared).",
        show_default="own, if that fits",
    ),
]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_warning(text: str) -> None:
    """On standard error."""
    _say(f"edgebasin: warning: {text}")


def print_report(report: dict[str, Any], as_json: bool) -> None:
    """On standard output."""
    from edgebasin.testbed.verdict.report_text import describe_report

    print(json.dumps(report) if as_json else describe_report(report), flush=True)


@commands.command()
def emulate(
    scenario_path: ScenarioPath,
    duration: Duration = None,
    algorithm: Algorithm = "auto",
    as_json: AsJson = False,
    cli: Cli = False,
    keep: Keep = False,
    faults: Faults = None,
    scale: Scale = None,
    size: Size = 0,
    logs: Logs = None,
    api: Api = None,
    capture: Capture = None,
    client: ClientCommand = None,
    server: ServerCommand = None,
    processes: ProcessesOption = None,
) -> None:
    """Run a scenario on Mininet, and check that the packets follow the plan. Needs root."""
    from edgebasin.emulation.launch import launch
    from edgebasin.emulation.session import Output
    from edgebasin.scenario.loading import load_scenario

    request = Request(
        algorithm=algorithm, duration=duration, faults=faults or (), scale=scale, size=size,
        logs=logs, capture=capture, client=client, server=server, api=api,
        processes=processes.value if processes else None,
        cli=cli, keep=keep,
    )  # fmt: skip
    output = Output(_say, print_warning, lambda report: print_report(report, as_json))
    if not launch(load_scenario(scenario_path), str(scenario_path), request, output):
        raise typer.Exit(1)


@commands.command()
def demo(
    duration: Duration = None,
    algorithm: Algorithm = "auto",
    as_json: AsJson = False,
    cli: Cli = False,
    keep: Keep = False,
    faults: Faults = None,
    scale: Scale = None,
    size: Size = 0,
    logs: Logs = None,
    api: Api = None,
    capture: Capture = None,
) -> None:
    """Emulate four applications on the Abilene network. Needs root."""
    emulate(DEMO, duration, algorithm, as_json, cli, keep, faults, scale, size, logs, api, capture)


@commands.command(hidden=True)
def blueprint(scenario_path: Annotated[Path | None, typer.Argument()] = None) -> None:
    """For topologies/mn.py: what Mininet is to build."""
    from edgebasin.api.client.rest import Client
    from edgebasin.cloudlet.protocol.keyfile import existing_key
    from edgebasin.control.settings import state_folder
    from edgebasin.emulation.network.blueprint import make_blueprint
    from edgebasin.testbed import machine

    path, state = scenario_path or DEMO, state_folder()
    scenario = load_for_emulation(path)
    machine.check_machine("mn ...")
    key = None
    # A controller that is running knows where its key is, whichever folder mn was started in.
    with contextlib.suppress(EdgebasinError):
        key = existing_key(Path(Client(timeout=5).get("/health")["state"]))
    shared = check_room(scenario, None)
    print(json.dumps(make_blueprint(scenario, path, state, state / "logs", key, shared)))
