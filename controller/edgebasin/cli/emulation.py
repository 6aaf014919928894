"""The commands that run a scenario on Mininet."""

import contextlib
import enum
import json
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgebasin.cli.planning import ScenarioPath
from edgebasin.cloudlet.addresses import MAX_DATAGRAM
from edgebasin.errors import EdgebasinError, InputError
from edgebasin.locations import DEMO

if TYPE_CHECKING:
    import socket

    from edgebasin.emulation.end_programs import Commands
    from edgebasin.model.problem import Scenario

commands = typer.Typer()

DEFAULT_DURATION = 5.0
MAX_DURATION = 86_400.0

Duration = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="How long to send.", show_default="5, or more if rates are low"
    ),
]
Algorithm = Annotated[str, typer.Option(metavar="NAME", help="As for `edgebasin plan`.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only the report, as JSON.")]
Cli = Annotated[bool, typer.Option("--cli", help="Give the Mininet prompt instead of a report.")]
Keep = Annotated[
    bool, typer.Option("--keep", help="Keep sending, and serve the dashboard, until Ctrl-C.")
]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="KIND@SECONDS",
        help="link-down:A,B, link-up:A,B, link-blackhole:A,B, move:NODE,TO, "
        "switch-down:NODE, switch-up:NODE, "
        "agent-kill:NODE, agent-start:NODE, vnf-kill:APPLICATION,FUNCTION, controller-kill or "
        "controller-start. Repeatable.",
    ),
]
Scale = Annotated[
    float | None,
    typer.Option(
        metavar="N", help="Packets a second for each unit of rate.", show_default="10, if that fits"
    ),
]
Size = Annotated[
    int,
    typer.Option(min=0, metavar="BYTES", help=f"Pad datagrams to this; {MAX_DATAGRAM} at most."),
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
        help="Run this on each source of a transparent slice, in place of the test stream.",
    ),
]
ServerCommand = Annotated[
    str | None,
    typer.Option("--server", metavar="COMMAND", help="Run this on the destination, for --client."),
]


class Processes(enum.StrEnum):
    """Whether each instance of a built-in program has a process of its own."""

    OWN = "own"
    SHARED = "shared"


ProcessesOption = Annotated[
    Processes | None,
    typer.Option(
        help="A process for each instance of a built-in program, or one for each cloudlet.",
        show_default="own, if that fits",
    ),
]


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_warning(text: str) -> None:
    """On standard error."""
    _say(f"edgebasin: warning: {text}")


def load_for_emulation(path: Path) -> "Scenario":
    """Read a scenario, and refuse what the emulation could not run."""
    from edgebasin.emulation import preflight
    from edgebasin.scenario.loading import load_scenario

    scenario = load_scenario(path)
    if problems := list(preflight.problems(scenario)):
        raise InputError(problems[:100], str(path))
    return scenario


def report_printer(as_json: bool, warnings: list[str]) -> Callable[[dict[str, Any]], None]:
    """A function that prints a report, with the `warnings` from before the run added."""

    def show(report: dict[str, Any]) -> None:
        from edgebasin.cli.report_text import describe_report

        for warning in report["warnings"]:
            print_warning(warning)
        report["warnings"] = warnings + report["warnings"]
        print(json.dumps(report) if as_json else describe_report(report), flush=True)

    return show


def checked_duration(duration: float | None, last_fault: float | None = None) -> float:
    """The seconds to send for. Raises EdgebasinError."""
    if duration is None:
        duration = DEFAULT_DURATION + (last_fault or 0)
    if not 0 < duration <= MAX_DURATION:
        raise EdgebasinError(f"the duration must be above 0, and {MAX_DURATION:g} s at most")
    if last_fault is not None and last_fault >= duration:
        raise EdgebasinError(f"a fault at {last_fault:g} s falls outside a run of {duration:g} s")
    return duration


def checked_commands(
    client: str | None, server: str | None, any_transparent: bool
) -> "Commands | None":
    """The programs of `--client` and `--server`, if there are any. Raises EdgebasinError."""
    from edgebasin.emulation.end_programs import Commands

    if server and not client:
        raise EdgebasinError(
            "--server needs --client: the test streams talk only to their own sink"
        )
    if client and not any_transparent:
        raise EdgebasinError(
            "--client needs a transparent application: one with `protocol: tcp` or"
            " `transparent: true`"
        )
    return Commands(client, server) if client else None


def make_folder(option: str, folder: Path | None) -> None:
    """Make the option's folder, if it was given. Raises EdgebasinError."""
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise EdgebasinError(f"{option} {folder}: {error.strerror}") from None


def _open_api(address: str | None) -> "socket.socket":
    from edgebasin.listening import listen
    from edgebasin.settings import DEFAULT_API, Settings

    settings = Settings.from_environment({**os.environ, "EDGEBASIN_API": address or DEFAULT_API})
    try:
        return listen(settings.api_host, settings.api_port, "the API", "give another with --api")
    except EdgebasinError as error:
        if address:
            raise
        print_warning(f"{str(error).partition('. Stop')[0]}; taking another")
        return listen(settings.api_host, 0, "the API", "give one with --api")


def _check_room(scenario: "Scenario", processes: Processes | None) -> bool:
    """Raise EdgebasinError if it cannot fit. Returns whether built-in programs share a process."""
    from edgebasin.emulation import kernel_limits, machine, preflight

    free = machine.available_memory()
    shared = processes is Processes.SHARED if processes else preflight.must_share(scenario, free)
    preflight.check_memory(scenario, free, shared)
    needed = preflight.likely_processes(scenario, shared)
    preflight.check_kernel(kernel_limits.RunSize.of(scenario, needed))
    return shared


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
    """Run a scenario on Mininet, and report what the packets did. Needs root."""
    import shlex

    from edgebasin.emulation import machine, preflight, sandbox, session
    from edgebasin.emulation.faults import parse_fault
    from edgebasin.planning.api import check_algorithm

    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        print_warning(text)

    scenario = load_for_emulation(scenario_path)
    check_algorithm(algorithm)
    if not scenario.applications and not (cli or keep):
        raise EdgebasinError(
            f"{scenario_path} has no applications; use --cli or --keep to add some"
        )
    if size > MAX_DATAGRAM:
        raise EdgebasinError(
            f"--size {size}: a datagram holds {MAX_DATAGRAM} bytes at most. A larger one would be"
            " cut into fragments, which have no port for a switch to steer by"
        )
    if scale is not None and not 0 < scale < math.inf:
        raise EdgebasinError("--scale must be a number above 0")
    programs = checked_commands(
        client, server, any(a.is_transparent for a in scenario.applications)
    )
    parsed = tuple(parse_fault(text, scenario) for text in faults or ())
    last_fault = max((fault.second for fault in parsed), default=None)
    seconds = checked_duration(duration, last_fault)
    machine.check_machine(shlex.join(sys.argv))
    shared = _check_room(scenario, processes)
    scale = preflight.choose_scale(scenario, scale, bool(parsed), warn)
    if duration is None and not parsed:
        seconds = preflight.choose_duration(scenario, scale)
    make_folder("--logs", logs)
    make_folder("--capture", capture)
    options = session.Options(
        scale=scale,
        duration=seconds,
        algorithm=algorithm,
        size=size,
        faults=parsed,
        logs=logs,
        api=_open_api(api) if api or cli or keep else None,
        cli=cli,
        keep=keep,
        shared_process=shared,
        capture=capture,
        commands=programs,
    )
    audience = session.Output(_say, warn, report_printer(as_json, warnings))
    if not sandbox.run_isolated(lambda: session.emulate(scenario, options, audience), cli):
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
    from edgebasin.api.client import Client
    from edgebasin.emulation import machine
    from edgebasin.emulation.blueprint import make_blueprint
    from edgebasin.keyfile import existing_key
    from edgebasin.settings import state_folder

    path, state = scenario_path or DEMO, state_folder()
    scenario = load_for_emulation(path)
    machine.check_machine("mn ...")
    key = None
    # A controller that is running knows where its key is, whichever folder mn was started in.
    with contextlib.suppress(EdgebasinError):
        key = existing_key(Path(Client(timeout=5).get("/health")["state"]))
    shared = _check_room(scenario, None)
    print(json.dumps(make_blueprint(scenario, path, state, state / "logs", key, shared)))
