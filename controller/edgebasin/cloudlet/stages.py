"""A stage is one function, or one aggregator, of one slice: a socket and the processes on it.

The agent owns the socket and every instance reads from it. So the kernel shares the stream among
the instances, and datagrams wait in its queue while one starts or is restarted.
"""

import contextlib
import json
import logging
import mmap
import os
import re
import select
import signal
import socket
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edgebasin.cloudlet import aggregator, pacing, programs, vnf
from edgebasin.cloudlet.catalogue import Command
from edgebasin.cloudlet.shaping import Shaper
from edgebasin.cloudlet.spawning import signal_group, spawn

log = logging.getLogger(__name__)

MAX_INSTANCES = 256
_FIRST_DELAY, _LONGEST_DELAY = 0.05, 30.0  # seconds before a restart
_STEADY = 2.0  # seconds of running after which a crash counts as a new matter
_MAX_LOG = 8 * 2**20
_SO_RCVBUFFORCE = 33
_QUEUE_BYTES = 2**20


@dataclass(frozen=True)
class Site:
    """What all the stages of one cloudlet share."""

    service_address: str
    catalogue: Mapping[str, Command]
    logs: Path


@dataclass
class _Instance:
    pid: int | None = None
    started: float = 0.0
    due: float = 0.0
    crashes_in_a_row: int = 0


def _file_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text)[:48]


class StageProcesses:
    """One stage's instances, which are restarted ever more slowly if they crash."""

    def __init__(self, site: Site, port: int, order: Mapping[str, Any]) -> None:
        """Bind the socket. Raises OSError or ValueError if the order cannot be carried out."""
        self.order = order
        self._site = site
        self._name = f"{order['function']} of {order['application']}"
        if not 1 <= order["instances"] <= MAX_INSTANCES:
            raise ValueError(f"{order['instances']} instances; the limit is {MAX_INSTANCES}")
        self._instances = [_Instance() for _ in range(order["instances"])]
        self._handled = memoryview(mmap.mmap(-1, 8 * len(self._instances))).cast("Q")
        self._body = self._choose_body()
        self._restarts = 0
        self._last_crash = ""
        names = (_file_name(order[part]) for part in ("application", "function"))
        self._log = site.logs / f"{'.'.join(names)}.log"
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _QUEUE_BYTES)
            with contextlib.suppress(PermissionError):
                self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _QUEUE_BYTES)
            self._socket.bind(("", port))
            self._socket.connect((site.service_address, order["peer"]))
        except OSError as error:
            self._socket.close()
            raise OSError(f"UDP port {port}: {error.strerror}") from None

    def _choose_body(self) -> Callable[[int], object]:
        program, options = self.order["program"], self.order["options"]
        if program == aggregator.PROGRAM:
            merger = aggregator.Aggregator(options["aggregate"], options["rate"])
            return lambda index: pacing.serve(merger, lambda: self._count(index))
        if program in programs.BUILT_IN:
            handle = programs.handler(program, self.order["function"], options)
            if shaping := self.order.get("shaping"):
                shaper = Shaper(handle, **shaping)
                return lambda index: pacing.serve(shaper, lambda: self._count(index))
            return lambda index: self._serve(handle, index)
        if program in self._site.catalogue:
            return lambda index: self._execute(self._site.catalogue[program], index)
        raise ValueError(f"program {program!r} is not in this cloudlet's catalogue")

    def _count(self, index: int) -> None:
        self._handled[index] += 1

    def _serve(self, handle: vnf.Handler, index: int) -> None:
        def counted(datagram: bytes) -> bytes | None:
            self._count(index)
            return handle(datagram)

        vnf.serve(counted)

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
            return spawn(lambda: self._body(index), name, self._socket.fileno(), output.fileno())

    def on_exit(self, pid: int, wait_status: int, now: float) -> None:
        """Note an instance's end, and schedule its restart."""
        signal_group(pid, signal.SIGKILL)  # whatever it left running
        code = os.waitstatus_to_exitcode(wait_status)
        how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
        self._crashed(next(each for each in self._instances if each.pid == pid), how, now)

    def _crashed(self, instance: _Instance, how: str, now: float) -> None:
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
        queue = select.poll()
        queue.register(self._socket, select.POLLIN)
        failing = any(
            each.crashes_in_a_row >= 3 and (not each.pid or now - each.started < _STEADY)
            for each in self._instances
        )
        return {
            "pids": self.pids,
            # Only built-in programs count for themselves.
            "handled": None
            if self.order["program"] in self._site.catalogue
            else list(self._handled),
            "restarts": self._restarts,
            "last_crash": self._last_crash,
            "failing": failing,
            "backlog": bool(queue.poll(0)),
            "log": str(self._log),
        }

    def stop(self) -> list[int]:
        """Ask the instances to end, and return their ids."""
        self._socket.close()
        for pid in self.pids:
            signal_group(pid, signal.SIGTERM)
        return self.pids
