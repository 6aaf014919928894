"""A stage is one function, or one aggregator, of one slice. This keeps its instances running.

How packets reach them is up to the two kinds of stage: `datagram_stage` and `inline_stage`.
"""

import contextlib
import json
import logging
import os
import re
import signal
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgebasin.cloudlet.programs.catalogue import Command
from edgebasin.support.linux.interfaces import Uplink
from edgebasin.support.linux.spawning import signal_group, spawn

log = logging.getLogger(__name__)

MAX_STAGE_PROCESSES = 256
_FIRST_DELAY, _LONGEST_DELAY = 0.05, 30.0  # seconds before a restart
_STEADY = 2.0  # seconds of running after which a crash counts as a new matter
_MAX_LOG = 8 * 2**20


@dataclass(frozen=True)
class Site:
    """What all the stages of one cloudlet share."""

    service_address: str
    catalogue: Mapping[str, Command]
    logs: Path
    shares_process: bool = False  # whether the built-in programs all run in one


@dataclass
class Instance:
    """One process of a stage, whether it is running or due to start."""

    pid: int | None = None
    started: float = 0.0
    due: float = 0.0
    crashes_in_a_row: int = 0


def _file_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text)[:48]


class StageProcesses(ABC):
    """One stage's instances, which are restarted ever more slowly if they crash."""

    def __init__(self, site: Site, order: Mapping[str, Any]) -> None:
        """Raises OSError or ValueError if the order cannot be carried out."""
        self.order = order
        self._site = site
        self._name = f"{order['function']} of {order['application']}"
        if not 1 <= order["instances"] <= MAX_STAGE_PROCESSES:
            raise ValueError(f"{order['instances']} instances; the limit is {MAX_STAGE_PROCESSES}")
        self._instances = [Instance() for _ in range(order["instances"])]
        self._restarts = 0
        self._last_crash = ""
        names = (_file_name(order[part]) for part in ("application", "function"))
        self._log = site.logs / f"{'.'.join(names)}.log"

    @abstractmethod
    def _input(self, index: int) -> int:
        """The descriptor that the instance starts with as its standard input."""

    @abstractmethod
    def _run(self, index: int) -> object:
        """Be that instance, in its own process."""

    @abstractmethod
    def _traffic(self) -> dict[str, Any]:
        """The part of the report that depends on the kind of stage."""

    def adapt(self, order: Mapping[str, Any]) -> list[int] | None:
        """Take a new order, and return the instances that it ends. None if it must start afresh."""
        return [] if order == self.order else None

    def follow(self, uplink: Uplink) -> None:  # noqa: B027
        """The host reaches its switch by this interface, which may be a new one."""

    def _command(self, inline: bool) -> Command:
        command = self._site.catalogue.get(program := self.order["program"])
        if not command:
            raise ValueError(f"program {program!r} is not in this cloudlet's catalogue")
        if command.inline != inline:
            raise ValueError(f"program {program!r} is {'not ' * inline}inline on this cloudlet")
        return command

    def _execute(self, command: Command, index: int) -> None:
        environment = os.environ | {
            "EDGEBASIN_APPLICATION": self.order["application"],
            "EDGEBASIN_FUNCTION": self.order["function"],
            "EDGEBASIN_INSTANCE": str(index),
            "EDGEBASIN_OPTIONS": json.dumps(self.order["options"]),
            "PYTHONUNBUFFERED": "1",
            # So that `python3` is the agent's own, which can import the helper.
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]),
        }
        os.chdir(command.directory)
        try:
            os.execvpe(command.argv[0], command.argv, environment)
        except OSError as error:
            raise OSError(f"{command.argv[0]}: {error.strerror}") from None

    @property
    def pids(self) -> list[int]:
        """Of the instances that are running."""
        return [instance.pid for instance in self._instances if instance.pid]

    def next_start(self) -> float | None:
        """When an instance is next due to start, if any is."""
        return min((each.due for each in self._instances if not each.pid), default=None)

    def start_due(self, now: float) -> bool:
        """Start the instances whose time has come. True if there were any."""
        due = [
            (i, each) for i, each in enumerate(self._instances) if not each.pid and each.due <= now
        ]
        for index, instance in due:
            instance.started = now
            try:
                instance.pid = self._start(index)
            except OSError as error:
                self._crashed(instance, f"could not start ({error})", now)
        return bool(due)

    def _start(self, index: int) -> int:
        with self._log.open("ab") as output:
            name = f"eb:{_file_name(self.order['function'])}"
            return spawn(lambda: self._run(index), name, self._input(index), output.fileno())

    def on_exit(self, pid: int, wait_status: int, now: float) -> None:
        """Note an instance's end, and schedule its restart."""
        signal_group(pid, signal.SIGKILL)  # whatever it left running
        code = os.waitstatus_to_exitcode(wait_status)
        how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
        self._crashed(next(each for each in self._instances if each.pid == pid), how, now)

    def _crashed(self, instance: Instance, how: str, now: float) -> None:
        if now - instance.started > _STEADY:
            instance.crashes_in_a_row = 0
        delay = min(_FIRST_DELAY * 2 ** min(instance.crashes_in_a_row, 16), _LONGEST_DELAY)
        instance.pid, instance.due = None, now + delay
        instance.crashes_in_a_row += 1
        self._restarts += 1
        last_words = self._last_output()
        self._last_crash = f"{how}; its last output: {last_words}" if last_words else how
        log.warning("%s %s; restarting in %.2g s (output: %s)", self._name, how, delay, self._log)

    def _last_output(self) -> str:
        try:
            with self._log.open("rb") as output:
                output.seek(max(0, self._log.stat().st_size - 300))
                lines = output.read(300).decode(errors="replace").strip().splitlines()
        except OSError:
            return ""
        return lines[-1] if lines else ""

    def trim_log(self) -> None:
        """Keep a talkative program from filling the disk: the older part moves to NAME.log.1."""
        with contextlib.suppress(OSError):
            if self._log.stat().st_size > _MAX_LOG:
                with self._log.open("rb") as output:
                    output.seek(-_MAX_LOG, os.SEEK_END)
                    self._log.with_suffix(".log.1").write_bytes(output.read(_MAX_LOG))
                os.truncate(self._log, 0)

    def status(self, now: float) -> dict[str, Any]:
        """The stage's part of the agent's report."""
        failing = any(
            each.crashes_in_a_row >= 3 and (not each.pid or now - each.started < _STEADY)
            for each in self._instances
        )
        return {
            "pids": self.pids,
            "restarts": self._restarts,
            "last_crash": self._last_crash,
            "failing": failing,
            "log": str(self._log),
            **self._traffic(),
        }

    def stop(self) -> list[int]:
        """Ask the instances to end, and return their ids."""
        for pid in self.pids:
            signal_group(pid, signal.SIGTERM)
        return self.pids
