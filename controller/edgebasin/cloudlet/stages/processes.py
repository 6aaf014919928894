"""Keeping the instances of one stage running, and their output within a limit."""

import contextlib
import logging
import math
import os
import re
import signal
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from edgebasin.cloudlet.programs.catalogue import Command
from edgebasin.cloudlet.protocol.orders import Order
from edgebasin.cloudlet.protocol.signed_messages import Message
from edgebasin.cloudlet.stages.launchers import Launcher
from edgebasin.support.linux.spawning import signal_group, spawn
from edgebasin.support.timers import Timers, backoff

log = logging.getLogger(__name__)

_MAX_LOG = 8 * 2**20


@dataclass(frozen=True)
class Site:
    """What all the stages of one cloudlet share."""

    service_address: str
    catalogue: Mapping[str, Command]
    logs: Path
    shares_process: bool = False  # whether the built-in programs all run in one
    timers: Timers = field(default_factory=Timers)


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

    def __init__(self, site: Site, order: Order, launcher: Launcher) -> None:
        self.order = order
        self._launcher = launcher
        self._timers = site.timers
        self._name = f"{order.function} of {order.application}"
        self._instances: Sequence[Instance] = [Instance() for _ in range(order.instances)]
        self._restarts = 0
        self._last_crash = ""
        self._log = site.logs / f"{_file_name(order.application)}.{_file_name(order.function)}.log"

    @abstractmethod
    def _connect(self, index: int) -> int:
        """Get ready for the instance's next process, and return that process's standard input."""

    def _run(self, index: int) -> object:
        """Be that instance, in its own process."""
        return self._launcher.prepare(index)()

    def adapt(self, order: Order) -> list[int] | None:
        """Take a new order, and return the instances that it ends. None if it must start afresh."""
        return [] if order == self.order else None

    @property
    def pids(self) -> list[int]:
        """Of the instances that are running."""
        return [instance.pid for instance in self._instances if instance.pid]

    def next_start(self) -> float:
        """When an instance is next due to start; infinity if none is."""
        return min((each.due for each in self._instances if not each.pid), default=math.inf)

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
            name = f"eb:{_file_name(self.order.function)}"
            return spawn(lambda: self._run(index), name, self._connect(index), output.fileno())

    def on_exit(self, pid: int, wait_status: int, now: float) -> None:
        """Note an instance's end, and schedule its restart."""
        code = os.waitstatus_to_exitcode(wait_status)
        how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
        self._crashed(next(each for each in self._instances if each.pid == pid), how, now)

    def _crashed(self, instance: Instance, how: str, now: float) -> None:
        timers = self._timers
        if now - instance.started > timers.steady:
            instance.crashes_in_a_row = 0
        delay = backoff(timers.first_restart, timers.longest_restart, instance.crashes_in_a_row)
        instance.pid, instance.due = None, now + delay
        instance.crashes_in_a_row += 1
        self._restarts += 1
        self._last_crash = how
        with contextlib.suppress(OSError):
            if lines := self._tail(300).decode(errors="replace").strip().splitlines():
                self._last_crash += f"; its last output: {lines[-1]}"
        log.warning("%s %s; restarting in %.2g s (output: %s)", self._name, how, delay, self._log)

    def _tail(self, size: int) -> bytes:
        with self._log.open("rb") as output:
            output.seek(max(0, self._log.stat().st_size - size))
            return output.read(size)

    def trim_log(self) -> None:
        """Keep a talkative program from filling the disk: the older part moves to NAME.log.1."""
        with contextlib.suppress(OSError):
            if self._log.stat().st_size > _MAX_LOG:
                self._log.with_suffix(".log.1").write_bytes(self._tail(_MAX_LOG))
                os.truncate(self._log, 0)

    def status(self, now: float) -> Message:
        """The stage's part of the agent's report. Each kind of stage adds its traffic."""
        failing = any(
            each.crashes_in_a_row >= 3
            and (not each.pid or now - each.started < self._timers.steady)
            for each in self._instances
        )
        return {
            "pids": self.pids,
            "restarts": self._restarts,
            "last_crash": self._last_crash,
            "failing": failing,
            "log": str(self._log),
        }

    def stop(self) -> list[int]:
        """Ask the instances to end, and return their ids."""
        for pid in self.pids:
            signal_group(pid, signal.SIGTERM)
        return self.pids
