"""What a user asks of an emulation, and the checks that need no Mininet. Quick to import."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from edgebasin.support.errors import EdgebasinError, InputError

if TYPE_CHECKING:
    from edgebasin.model.problem import Scenario
    from edgebasin.testbed.traffic.end_programs import Commands

DEFAULT_DURATION = 5.0
MAX_DURATION = 86_400.0


class Request(NamedTuple):
    """The options of `edgebasin emulate` as they were given. None leaves the choice to us."""

    algorithm: str = "auto"
    duration: float | None = None
    faults: Sequence[str] = ()
    scale: float | None = None
    size: int = 0
    logs: Path | None = None
    capture: Path | None = None
    client: str | None = None
    server: str | None = None
    processes: str | None = None
    api: str | None = None
    cli: bool = False
    keep: bool = False


def load_for_emulation(path: Path) -> "Scenario":
    """Read a scenario, and refuse what the emulation could not run."""
    from edgebasin.scenario.loading import load_scenario

    scenario = load_scenario(path)
    check_for_emulation(scenario, str(path))
    return scenario


def check_for_emulation(scenario: "Scenario", origin: str) -> None:
    """Raise InputError for what the emulation could not run. `origin` names the scenario."""
    from edgebasin.emulation import preflight

    if problems := list(preflight.problems(scenario)):
        raise InputError(problems[:100], origin)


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
    from edgebasin.testbed.traffic.end_programs import Commands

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


def check_room(scenario: "Scenario", processes: str | None) -> bool:
    """Raise EdgebasinError if it cannot fit. Returns whether built-in programs share a process."""
    from edgebasin.emulation import kernel_limits, preflight
    from edgebasin.testbed import machine

    free = machine.available_memory()
    shared = processes == "shared" if processes else preflight.must_share(scenario, free)
    preflight.check_memory(scenario, free, shared)
    needed = preflight.likely_processes(scenario, shared)
    preflight.check_kernel(kernel_limits.RunSize.of(scenario, needed))
    return shared
