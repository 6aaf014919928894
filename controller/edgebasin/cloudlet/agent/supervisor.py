"""Keeps a cloudlet's stages equal to the controller's orders."""

import contextlib
import logging
import os
import signal
from collections.abc import Collection, Mapping
from typing import Any

from edgebasin.cloudlet.stages.datagram_stage import DatagramStage, is_built_in
from edgebasin.cloudlet.stages.inline_stage import InlineStage
from edgebasin.cloudlet.stages.processes import Site, StageProcesses
from edgebasin.cloudlet.stages.shared_process import SharedProcess, SharedStage
from edgebasin.support.linux.interfaces import Uplink
from edgebasin.support.linux.spawning import signal_group

log = logging.getLogger(__name__)

_LONGEST_ERROR = 300  # characters; an error may quote a user's options


class Supervisor:
    """All the stages of one cloudlet, by UDP port."""

    _PATIENCE = 1.0  # seconds between SIGTERM and SIGKILL
    _TRIM_EVERY = 5.0

    def __init__(self, site: Site) -> None:
        self._site = site
        self._stages: dict[int, StageProcesses] = {}
        self._shared = SharedProcess(site)
        self._errors: dict[int, str] = {}
        self._ending: dict[int, float] = {}
        self._next_trim = 0.0
        self._uplink: Uplink | None = None

    def apply(self, orders: Mapping[int, Mapping[str, Any]], now: float) -> None:
        """Stop the stages that are no longer ordered, and set up the new ones."""
        for port, stage in list(self._stages.items()):
            if port not in orders or (ended := stage.adapt(orders[port])) is None:
                ended = self._stages.pop(port).stop()
            self._ending |= dict.fromkeys(ended, now + self._PATIENCE)
        self._errors = {}
        for port in orders.keys() - self._stages.keys():
            try:
                self._stages[port] = self._set_up(port, orders[port])
            except (OSError, ValueError, KeyError, TypeError, ArithmeticError) as error:
                self._errors[port] = str(error)[:_LONGEST_ERROR]
                log.error("cannot start the stage on port %s: %s", port, error)

    def _set_up(self, port: int, order: Mapping[str, Any]) -> StageProcesses:
        if "wires" in order:
            return InlineStage(self._site, order, self._uplink)
        if self._site.shares_process and is_built_in(order):
            return SharedStage(self._site, port, order, self._shared)
        return DatagramStage(self._site, port, order)

    @property
    def _all(self) -> list[StageProcesses]:
        return [*self._stages.values(), self._shared]

    def follow(self, uplink: Uplink) -> None:
        """Note the interface that leads to the switch. A host that moves may get a new one."""
        self._uplink = uplink
        for stage in self._stages.values():
            stage.follow(uplink)

    def reap(self, now: float) -> bool:
        """Note the processes that have ended. True if one of them should not have."""
        crashed = False
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                crashed |= ended[0] not in self._ending
                self._on_exit(*ended, now)
        return crashed

    def tend(self, now: float) -> bool:
        """Start and kill what is due. True if something was started."""
        for pid, deadline in self._ending.items():
            if now >= deadline:
                signal_group(pid, signal.SIGKILL)
        return sum(stage.start_due(now) for stage in self._all) > 0

    def _on_exit(self, pid: int, wait_status: int, now: float) -> None:
        if self._ending.pop(pid, None) is not None:
            signal_group(pid, signal.SIGKILL)
        for stage in self._all:
            if pid in stage.pids:
                stage.on_exit(pid, wait_status, now)

    def next_start(self) -> float:
        """When `tend` next has an instance to start."""
        starts = (stage.next_start() for stage in self._all)
        return min((start for start in starts if start is not None), default=float("inf"))

    def status(self, now: float, ports: Collection[int] | None = None) -> dict[int, dict[str, Any]]:
        """The report of each of these stages, or of all; or why one could not be set up."""
        known = self._stages.keys() | self._errors.keys()
        return {
            port: self._stages[port].status(now)
            if port in self._stages
            else {"error": self._errors[port]}
            for port in (known if ports is None else known.intersection(ports))
        }

    def trim_logs(self, now: float) -> None:
        """Keep the programs' logs within their limit."""
        if now >= self._next_trim:
            self._next_trim = now + self._TRIM_EVERY
            for stage in self._all:
                stage.trim_log()
