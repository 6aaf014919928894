"""The command that opens a scenario in the dashboard."""

import contextlib
import os
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from edgebasin.cli.planning import ScenarioPath, Seed, TimeLimit
from edgebasin.support.errors import EdgebasinError

if TYPE_CHECKING:
    import socket

    from edgebasin.viewer.workbench import Workbench

commands = typer.Typer()

DEFAULT_PORT = 8090  # not the controller's, so that the two can run side by side
_HOST = "127.0.0.1"


@commands.command()
def view(
    scenario_path: ScenarioPath,
    named: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm",
            metavar="NAME",
            help="The first algorithm, as for `edgebasin plan`. Repeat it to add more to the menu.",
        ),
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="NAME",
            help="Play the timeline with this policy, as `edgebasin simulate` does. Repeat it to"
            " add more to the menu.",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help="The port to serve on, for this machine only.",
            show_default=f"{DEFAULT_PORT}, or any that is free",
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
) -> None:
    """Open a scenario in the dashboard, to edit, compare and play it. Needs no root."""
    import logging
    import signal
    import time

    from edgebasin.api.server.wsgi import serve
    from edgebasin.control.settings import Settings
    from edgebasin.online.policies import HINDSIGHT, check_policy
    from edgebasin.planning.api import check_algorithm, check_time_limit
    from edgebasin.scenario.loading import load_scenario
    from edgebasin.viewer.routes import create_app
    from edgebasin.viewer.workbench import Workbench

    with contextlib.redirect_stdout(sys.stderr):  # a plug-in may print when it is imported
        for name in named or ():
            check_algorithm(name)
        for name in policies or ():
            if name != HINDSIGHT:
                check_policy(name, also=[HINDSIGHT])
    check_time_limit(time_limit)
    scenario = load_scenario(scenario_path)
    settings = Settings.from_environment({"EDGEBASIN_TOKEN": os.getenv("EDGEBASIN_TOKEN", "")})
    listener = _listen(port)
    logging.getLogger("edgebasin").setLevel(logging.CRITICAL)  # the page shows the events
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)  # the terminal was closed
    workbench = Workbench(scenario, scenario_path, named or (), seed, time_limit, policies or ())
    try:
        serve(create_app(workbench, settings.token), [listener])
        address = f"http://{_HOST}:{listener.getsockname()[1]}/"
        print(f"{scenario_path.name} is at {address}\nPress Ctrl-C to stop", flush=True)
        if not no_browser:
            _open_browser(address)
        while True:
            time.sleep(3600)
    except KeyboardInterrupt:
        _keep_unsaved(workbench)
    finally:
        workbench.close()


def _listen(port: int | None) -> "socket.socket":
    from edgebasin.support.listening import listen

    remedy = "give another with --port"
    try:
        return listen(_HOST, DEFAULT_PORT if port is None else port, "the dashboard", remedy)
    except EdgebasinError:
        if port is not None:
            raise
        return listen(_HOST, 0, "the dashboard", remedy)


def _open_browser(address: str) -> None:
    import threading
    import webbrowser

    # Without a desktop, Python would start a text browser in this very terminal.
    on_desktop = sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
    if on_desktop and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()


def _keep_unsaved(workbench: "Workbench") -> None:
    import tempfile

    from edgebasin.api.server.exports import export_text

    if not workbench.unsaved:
        return
    export = workbench.export()._replace(folder=None)  # absolute paths hold wherever it lands
    try:
        with tempfile.NamedTemporaryFile(
            prefix=f"{export.name}-", suffix=".yaml", delete=False
        ) as file:
            file.write(export_text(export).encode())
    except OSError as error:
        raise EdgebasinError(f"your changes could not be kept: {error.strerror}") from None
    print(f"\nYou had not saved your changes, so they are in {file.name}")
