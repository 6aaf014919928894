"""Keeps a cloudlet's stages equal to the controller's orders."""

import contextlib
import logging
import os
import signal
from collections.abc import Collection, Mapping

from edgebasin.cloudlet.protocol.orders import MAX_STAGE_PROCESSES, InlineOrder, Order
from edgebasin.cloudlet.protocol.signed_messages import Message
from edgebasin.cloudlet.stages.datagram_stage import DatagramStage
from edgebasin.cloudlet.stages.inline_stage import InlineStage
from edgebasin.cloudlet.stages.launchers import Forked, launcher_for
from edgebasin.cloudlet.stages.processes import Site, StageProcesses
from edgebasin.cloudlet.stages.shared_process import SharedProcess, SharedStage
from edgebasin.support.linux import namespaces
from edgebasin.support.linux.interfaces import Uplink
from edgebasin.support.linux.spawning import signal_group

log = logging.getLogger(__name__)

_LONGEST_ERROR = 300  # characters; an error may quote a user's options
_TRIM_EVERY = 5.0  # seconds


class Supervisor:
    """All the stages of one cloudlet, by UDP port."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._stages: dict[int, StageProcesses] = {}
        self._shared = SharedProcess(site)
        self._errors: dict[int, str] = {}
        self._ending: dict[int, float] = {}
        self._next_trim = 0.0
        self._uplink: Uplink | None = None

    def apply(self, orders: Mapping[int, Order | str], now: float) -> None:
        """Stop the stages that are no longer ordered, and set up the new. Text is an error."""
        for port, stage in list(self._stages.items()):
            order = orders.get(port)
            if not isinstance(order, Order) or (ended := stage.adapt(order)) is None:
                ended = self._stages.pop(port).stop()
            self._ending |= dict.fromkeys(ended, now + self._site.timers.instance_stop)
        self._errors = {}
        for port in orders.keys() - self._stages.keys():
            try:
                self._stages[port] = self._set_up(port, orders[port])
            except (OSError, ValueError, KeyError, TypeError, ArithmeticError) as error:
                self._errors[port] = str(error)[:_LONGEST_ERROR]
                log.error("cannot start the stage on port %s: %s", port, error)

    def _set_up(self, port: int, order: Order | str) -> StageProcesses:
        if isinstance(order, str):
            raise ValueError(order)
        if not 1 <= order.instances <= MAX_STAGE_PROCESSES:
            raise ValueError(f"{order.instances} instances; the limit is {MAX_STAGE_PROCESSES}")
        site = self._site
        if isinstance(order, InlineOrder):
            if (obstacle := namespaces.obstacle()) or not self._uplink:
                raise OSError(obstacle or "no interface leads to the switch")
            return InlineStage(site, order, launcher_for(order, site.catalogue), self._uplink)
        launcher = launcher_for(order, site.catalogue)
        if site.shares_process and isinstance(launcher, Forked):
            return SharedStage(site, order, launcher, port, self._shared)
        return DatagramStage(site, order, launcher, port)

    @property
    def _all(self) -> list[StageProcesses]:
        return [*self._stages.values(), self._shared]

    def follow(self, uplink: Uplink) -> None:
        """Note the interface that leads to the switch. A host that moves may get a new one."""
        self._uplink = uplink
        for stage in self._stages.values():
            if isinstance(stage, InlineStage):
                stage.follow(uplink)

    def reap(self, now: float) -> bool:
        """Note the processes that have ended. True if one of them should not have."""
        crashed = False
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                signal_group(pid := ended[0], signal.SIGKILL)  # whatever it left running
                crashed |= self._ending.pop(pid, None) is None
                for stage in self._all:
                    if pid in stage.pids:
                        stage.on_exit(*ended, now)
        return crashed

    def tend(self, now: float) -> bool:
        """Start and kill what is due. True if something was started."""
        for pid, deadline in self._ending.items():
            if now >= deadline:
                signal_group(pid, signal.SIGKILL)
        return sum(stage.start_due(now) for stage in self._all) > 0

    def next_start(self) -> float:
        """When `tend` next has an instance to start."""
        return min(stage.next_start() for stage in self._all)

    def status(self, now: float, ports: Collection[int] | None = None) -> dict[int, Message]:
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
            self._next_trim = now + _TRIM_EVERY
            for stage in self._all:
                stage.trim_log()
