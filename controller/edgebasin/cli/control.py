"""The commands that start a controller, or talk to a running one."""

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgebasin.cli.planning import Picture
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.interpreter import code_command

if TYPE_CHECKING:
    from edgebasin.api.client.rest import Client

commands = typer.Typer()

_SEARCH_SECONDS = 3  # in which the controller finds a host that has not spoken

Api = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        envvar="EDGEBASIN_API",
        help="The HOST:PORT of the controller's API.",
        show_default="127.0.0.1:8080",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the API's response as JSON.")]
State = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER",
        envvar="EDGEBASIN_STATE",
        help="The controller's folder for its database and its key.",
        show_default=".edgebasin",
    ),
]


def _client(address: str | None) -> "Client":
    from edgebasin.api.client.rest import Client

    return Client(address)


def _print(answer: Any, as_json: bool, describe: Callable[[Any], str]) -> None:
    print(json.dumps(answer) if as_json else describe(answer))


@commands.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def controller(
    context: typer.Context,
    scenario: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            envvar="EDGEBASIN_SCENARIO",
            help="A scenario with the network's names, prices and capacities, and applications.",
        ),
    ] = None,
    algorithm: Annotated[
        str | None,
        typer.Option(metavar="NAME", envvar="EDGEBASIN_ALGORITHM", help="As for `edgebasin plan`."),
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            envvar="EDGEBASIN_POLICY",
            help="Admit or reject each new application for good, as `edgebasin simulate` does.",
        ),
    ] = None,
    api: Api = None,
    state: State = None,
) -> None:
    """Run the controller on Ryu, or else on OS-Ken. Unknown options are passed on to it."""
    given = {
        "SCENARIO": scenario,
        "ALGORITHM": algorithm,
        "POLICY": policy,
        "API": api,
        "STATE": state,
    }
    os.environ.update({f"EDGEBASIN_{name}": str(value) for name, value in given.items() if value})
    from edgebasin.control.openflow import framework

    # A fresh interpreter, because eventlet must patch the standard library before it is used.
    code = f"import sys, {framework.__name__} as f; f.run('edgebasin.app', sys.argv[1:])"
    print(f"Starting on {framework.TITLE}", file=sys.stderr, flush=True)
    os.execv(sys.executable, code_command(code, *context.args))


@commands.command()
def agent_key(
    dpid: Annotated[
        str | None, typer.Argument(metavar="DPID", help="The switch's datapath id: 7, or 0x00a1.")
    ] = None,
    host: Annotated[
        str | None, typer.Option(metavar="NAME", help="Make a key for this host, on any switch.")
    ] = None,
    state: State = None,
) -> None:
    """Print the key that an agent needs to join the controller, for one switch or one host."""
    from edgebasin.cloudlet.protocol import signed_messages
    from edgebasin.cloudlet.protocol.keyfile import network_key
    from edgebasin.control.settings import state_folder

    if host and not dpid:
        if not host.isprintable() or len(host.encode()) > signed_messages.MAX_HOST_NAME:
            raise EdgebasinError(
                f"--host takes a name of {signed_messages.MAX_HOST_NAME} bytes at most"
            )
        print(
            f"{host}:{signed_messages.host_key(network_key(state or state_folder()), host).hex()}"
        )
        return
    if host or not dpid:
        raise EdgebasinError("give either a switch's datapath id or --host NAME")
    digits = dpid.replace(":", "")
    try:
        number = int(digits, 16 if len(digits) == 16 else 0)  # Open vSwitch prints 16 hex digits
    except ValueError:
        number = 0
    if not 0 < number < 2**64:
        raise EdgebasinError(f"{dpid!r} is not a datapath id, such as 7 or 0x00a1")
    print(signed_messages.agent_key(network_key(state or state_folder()), number).hex())


@commands.command()
def apply(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the plan as JSON, and change nothing.")
    ] = False,
    wait: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="How long to wait for planning and installing.",
            show_default="60, times EDGEBASIN_PATIENCE",
        ),
    ] = None,
    api: Api = None,
    as_json: AsJson = False,
) -> None:
    """Give a running controller a scenario's functions, applications, and network figures."""
    from edgebasin.api.client.applying import apply_network
    from edgebasin.cli.status_text import describe_applications
    from edgebasin.model.timelines import is_timeline
    from edgebasin.scenario.loading import load_scenario
    from edgebasin.scenario.writing import batch_to_json
    from edgebasin.support.timers import Timers

    scenario = load_scenario(path, open_network=True)
    batch, client = batch_to_json(scenario), _client(api)
    if dry_run:
        if scenario.network.nodes:
            note = "a dry run takes nothing from the file's network; `edgebasin plan` plans on that"
            print(f"edgebasin: warning: {note}", file=sys.stderr)
        if is_timeline(scenario) or client.get("/health").get("policy"):
            note = "a dry run plans all the applications together, now, and asks no policy"
            print(f"edgebasin: warning: {note}", file=sys.stderr)
        print(json.dumps(client.request("POST", "/dry-run", batch)))
        return
    for line in apply_network(client, path, scenario):
        print(f"edgebasin: {line}", file=sys.stderr)
    known = client.get("/applications")["applications"]
    over = {each["name"] for each in known if each.get("schedule", {}).get("over")}
    wait = Timers.from_environment().apply if wait is None else wait
    listed = _apply_and_wait(client, batch, known, wait)
    _print({"applications": listed}, as_json, lambda _: describe_applications(listed))
    client.print_warnings()
    if any(each["state"] in ("ended", "rejected") for each in listed if each["name"] in over):
        note = "applications that had ended or been rejected stay so; delete them to start again"
        print(f"edgebasin: warning: {note}", file=sys.stderr)
    if any(each["state"] in ("rejected", "failed") or _is_left_behind(each) for each in listed):
        raise typer.Exit(1)


def _apply_and_wait(
    client: "Client", batch: dict[str, Any], known: list[Any], wait: float
) -> list[Any]:
    """The file's applications, and the others whose functions it changes."""

    def every() -> list[Any]:
        return list(client.get("/applications")["applications"])

    before = {each["name"]: each.get("version") for each in known}
    listed = client.request("POST", "/apply", batch)["applications"]
    names, functions = {each["name"] for each in listed}, set(batch.get("functions", ()))
    listed += [
        each
        for each in (every() if before else ())
        if each["name"] not in names and functions.intersection(each["chain"])
        if each.get("version") != before.get(each["name"]) or _is_left_behind(each)
    ]
    names, deadline = {each["name"] for each in listed}, time.monotonic() + wait
    searched = time.monotonic() + min(wait, _SEARCH_SECONDS)
    later = {each["name"] for each in listed if each["state"] == "scheduled"}

    def limit(each: Any) -> float:
        if each["name"] in later:
            return 0
        if each["state"] in ("planning", "installing"):
            return deadline
        may_lack_host = each["state"] == "degraded" and _is_left_behind(each)
        return searched if each["state"] == "waiting" or may_lack_host else 0

    while any(time.monotonic() < limit(each) for each in listed):
        time.sleep(0.1 + len(names) / 1000)
        listed = [each for each in every() if each["name"] in names]
    return list(listed)


def _is_left_behind(application: Any) -> bool:
    """Whether an earlier version goes on serving. One that is being replaced does not count."""
    is_behind = application.get("serving_version") not in (None, application.get("version"))
    return is_behind and application["state"] not in ("planning", "installing")


@commands.command()
def status(
    name: Annotated[
        str | None, typer.Argument(metavar="[APPLICATION]", help="Show this one in full.")
    ] = None,
    api: Api = None,
    as_json: AsJson = False,
    picture: Picture = None,
) -> None:
    """Show the applications of a running controller, and the state of their slices."""
    from edgebasin.api.client.rest import application_path
    from edgebasin.cli.status_text import describe_application, describe_applications

    client = _client(api)
    if name:
        listed = [client.get(application_path(name))]
        _print(listed[0], as_json, describe_application)
    else:
        listed = client.get("/applications")["applications"]
        _print({"applications": listed}, as_json, lambda _: describe_applications(listed))
    client.print_warnings()
    if picture:
        from edgebasin.api.client.discovered import running_plan
        from edgebasin.plotting.drawing import draw_unchecked

        draw_unchecked(*running_plan(client, [each["name"] for each in listed]), picture)


@commands.command()
def delete(
    names: Annotated[list[str], typer.Argument(metavar="APPLICATION...")], api: Api = None
) -> None:
    """Delete applications from a running controller, with their rules and processes."""
    from edgebasin.api.client.rest import application_path

    client = _client(api)
    present = {each["name"] for each in client.get("/applications")["applications"]}
    for name in names:
        if name in present:
            client.request("DELETE", application_path(name))
        print(f"Deleted {name}" if name in present else f"There is no application {name}")


@commands.command()
def topology(api: Api = None, as_json: AsJson = False) -> None:
    """Show the switches, cloudlets and links that a running controller has discovered."""
    from edgebasin.cli.status_text import describe_topology

    _print(_client(api).get("/topology"), as_json, describe_topology)
    _client(api).print_warnings()


@commands.command()
def trace(
    name: Annotated[str, typer.Argument(metavar="APPLICATION")],
    source: Annotated[str, typer.Argument(metavar="SOURCE")],
    api: Api = None,
    as_json: AsJson = False,
) -> None:
    """Follow one source's stream through the flow rules, and show where its packets stop."""
    from edgebasin.api.client.rest import application_path
    from edgebasin.cli.status_text import describe_trace

    _print(
        _client(api).get(application_path(name, "/trace", source=source)), as_json, describe_trace
    )
