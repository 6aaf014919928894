"""From a request to its report: check it, settle the defaults, and run it in a sandbox.

The command calls `launch` in its own process, and `edgebasin.emulate` in one that it starts.
"""

import math
import os
import shlex
import socket
import sys
from collections.abc import Callable

from edgebasin.cloudlet.protocol.addresses import MAX_DATAGRAM
from edgebasin.control.settings import DEFAULT_API, Settings
from edgebasin.emulation import preflight, session
from edgebasin.emulation.faults import parse_fault
from edgebasin.emulation.network import sandbox
from edgebasin.emulation.request import (
    Request,
    check_for_emulation,
    check_room,
    checked_commands,
    checked_duration,
    make_folder,
)
from edgebasin.model.problem import Scenario
from edgebasin.planning.api import check_algorithm
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.listening import listen
from edgebasin.testbed import machine
from edgebasin.testbed.verdict.report import Json


def launch(scenario: Scenario, origin: str, request: Request, output: session.Output) -> bool:
    """Returns whether the report was ok. `origin` names the scenario in errors."""
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        output.warn(text)

    def show(report: Json) -> None:
        for warning in report["warnings"]:
            output.warn(warning)
        output.show(report | {"warnings": warnings + report["warnings"]})

    options = _settled(scenario, origin, request, output._replace(warn=warn))
    inside = output._replace(warn=warn, show=show)
    return sandbox.run_isolated(lambda: session.emulate(scenario, options, inside), request.cli)


def _settled(
    scenario: Scenario, origin: str, request: Request, output: session.Output
) -> session.Options:
    check_for_emulation(scenario, origin)
    check_algorithm(request.algorithm)
    stays = request.cli or request.keep
    if not scenario.applications and not stays:
        raise EdgebasinError(f"{origin} has no applications; use --cli or --keep to add some")
    if not 0 <= request.size <= MAX_DATAGRAM:
        raise EdgebasinError(
            f"--size {request.size}: a datagram holds {MAX_DATAGRAM} bytes at most. A larger one"
            " would be fragmented, and switches cannot steer fragments"
        )
    if request.scale is not None and not 0 < request.scale < math.inf:
        raise EdgebasinError("--scale must be a number above 0")
    any_transparent = any(each.is_transparent for each in scenario.applications)
    commands = checked_commands(request.client, request.server, any_transparent)
    faults = tuple(parse_fault(text, scenario) for text in request.faults)
    seconds = checked_duration(request.duration, max((f.second for f in faults), default=None))
    machine.check_machine(shlex.join(sys.argv))
    shared = check_room(scenario, request.processes)
    scale = preflight.choose_scale(scenario, request.scale, bool(faults), output.warn)
    if request.duration is None and not faults:
        seconds = preflight.choose_duration(scenario, scale)
    make_folder("--logs", request.logs)
    make_folder("--capture", request.capture)
    return session.Options(
        scale=scale,
        duration=seconds,
        algorithm=request.algorithm,
        size=request.size,
        faults=faults,
        logs=request.logs,
        api=_open_api(request.api, output.warn) if request.api or stays else None,
        cli=request.cli,
        keep=request.keep,
        shared_process=shared,
        capture=request.capture,
        commands=commands,
    )


def _open_api(address: str | None, warn: Callable[[str], None]) -> socket.socket:
    settings = Settings.from_environment({**os.environ, "EDGEBASIN_API": address or DEFAULT_API})
    try:
        return listen(settings.api_host, settings.api_port, "the API", "give another with --api")
    except EdgebasinError as error:
        if address:
            raise
        warn(f"{str(error).partition('. Stop')[0]}; taking another")
        return listen(settings.api_host, 0, "the API", "give one with --api")
