"""The command that measures a user's own program."""

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgebasin.cloudlet.protocol.addresses import MAX_DATAGRAM
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote, say

if TYPE_CHECKING:
    from edgebasin.emulation.profiling.profile import Profile

commands = typer.Typer()


def _megahertz(texts: list[str]) -> list[float]:
    demands = []
    for word in (word for text in texts for word in text.split(",")):
        try:
            demands.append(float(word))
        except ValueError:
            raise EdgebasinError(f"--demand takes MHz, as in 100,200, not {quote(word)}") from None
    return demands


@commands.command()
def profile(
    scenario_path: Annotated[
        Path, typer.Argument(metavar="SCENARIO", help="A file with the function and its catalogue.")
    ],
    function: Annotated[str, typer.Argument(help="A function, or a program of the catalogue.")],
    demand: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MHZ,...",
            help="The limits to try.",
            show_default="its demand, and half and twice that",
        ),
    ] = None,
    duration: Annotated[
        float, typer.Option(metavar="SECONDS", help="The least length of one trial.")
    ] = 2.0,
    size: Annotated[
        int,
        typer.Option(min=0, max=MAX_DATAGRAM, metavar="BYTES", help="Pad test readings to this."),
    ] = 0,
    payload: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Send this in place of test readings. Repeatable."),
    ] = None,
    scale: Annotated[
        float | None,
        typer.Option(
            metavar="NUMBER",
            help="Packets a second for each unit of throughput.",
            show_default="the scenario's, or 10",
        ),
    ] = None,
    picture: Annotated[
        Path | None,
        typer.Option(
            "--draw",
            metavar="FILE",
            help="The figure: .svg, .png or .pdf.",
            show_default="FUNCTION-profile.png",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every trial, as JSON.")] = False,
) -> None:
    """Measure the throughput, delay and ratio of your own program at a few limits. Needs root."""
    from edgebasin.cloudlet.stages.logs import file_name
    from edgebasin.control.settings import DEFAULT_SCALE
    from edgebasin.emulation.profiling.profile import measure, subject_of
    from edgebasin.plotting.files import check_picture_path
    from edgebasin.scenario.loading import load_scenario

    payloads = list(map(os.fsencode, payload or ()))
    if any(len(each) > MAX_DATAGRAM for each in payloads):
        raise EdgebasinError(f"--payload can have at most {MAX_DATAGRAM:,} bytes")
    if payloads and size:
        raise EdgebasinError("--size pads test readings, so it cannot go with --payload")
    if not 0 < duration <= 60:
        raise EdgebasinError("--duration must be above 0 seconds, and at most 60")
    if scale is not None and not 1e-9 < scale < math.inf:
        raise EdgebasinError("--scale must be a number above 0")
    scenario = load_scenario(scenario_path, open_network=True)
    subject = subject_of(scenario, function, size, payloads)
    check_picture_path(picture := picture or Path(f"{file_name(function)}-profile.png"))
    scale = scale or scenario.scale or DEFAULT_SCALE
    found = measure(subject, _megahertz(demand or []), duration, scale, say)
    _show(found, picture, as_json)


def _show(found: "Profile", picture: Path, as_json: bool) -> None:
    from edgebasin.emulation.profiling import showing

    for warning in found["warnings"]:
        say(f"edgebasin: warning: {warning}")
    print(json.dumps(found, indent=2) if as_json else showing.text(found), flush=True)
    showing.draw(found, picture)
    say(f"Wrote {picture}")
