"""`--server` and `--client`: the user's own programs at the two ends of transparent slices."""

import atexit
import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypedDict

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.interpreter import OWN_PROCESS_GROUP
from edgebasin.support.linux import namespaces
from edgebasin.support.linux.spawning import signal_group
from edgebasin.support.timers import patience
from edgebasin.testbed import machine
from edgebasin.testbed.access import Detail, Testbed

GRACE = 10.0  # seconds after the run's end in which a client must finish
_STARTUP, _SHUTDOWN = 15.0, 3.0
_LISTENING = {"tcp": "0A", "udp": "07"}  # as /proc/net shows it


class Commands(NamedTuple):
    """Shell commands. Without a server's, the user has started one already."""

    client: str
    server: str | None = None


class Ending(TypedDict):
    """A program's last line of output, and its exit status: None if it had to be stopped."""

    status: int | None
    output: str


class Endings(NamedTuple):
    """Those of one application's programs."""

    clients: dict[str, Ending]
    server: Ending | None


class _Process:
    def __init__(self, command: str, pid: int, variables: Mapping[str, object]) -> None:
        environment = {f"EDGEBASIN_{name}": str(value) for name, value in variables.items()}
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        with namespaces.network_of(pid):
            self._child = subprocess.Popen(
                ["/bin/sh", "-c", command],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                env=os.environ | environment,
                **OWN_PROCESS_GROUP,
            )
        atexit.register(self.stop)

    def has_ended(self) -> bool:
        return self._child.poll() is not None

    def _is_gone(self) -> bool:
        """Whether all that the shell started has ended too."""
        self._child.poll()
        try:
            os.killpg(self._child.pid, 0)
        except ProcessLookupError:
            return True
        return False

    def _closed_output(self) -> str:
        with self._output as output:
            output.seek(max(0, output.seek(0, os.SEEK_END) - 300))
            return (output.read().decode(errors="replace").strip().splitlines() or [""])[-1]

    def stop(self) -> Ending:
        atexit.unregister(self.stop)
        ended = self.has_ended()
        for number in (signal.SIGTERM, signal.SIGKILL):
            if not self._is_gone():
                signal_group(self._child.pid, number)
                with contextlib.suppress(EdgebasinError):
                    machine.wait_for(self._is_gone, "it to end", _SHUTDOWN, 0.01)
        status = self._child.wait()
        return {"status": status if ended else None, "output": self._closed_output()}


def _listens(pid: int, protocol: str, port: int) -> bool:
    tables = Path(f"/proc/{pid}/net").glob(f"{protocol}*")
    rows = (
        row.split()
        for table in tables
        if table.name in (protocol, f"{protocol}6")
        for row in table.read_text().splitlines()
    )
    return any(row[1].endswith(f":{port:04X}") and row[3] == _LISTENING[protocol] for row in rows)


class EndPrograms:
    """The servers listen when this has been made."""

    def __init__(self, testbed: Testbed, details: Sequence[Detail], commands: Commands) -> None:
        self._testbed, self._details, self._commands = testbed, details, commands
        self._servers: dict[tuple[int, str, int], _Process] = {}
        self._clients: dict[tuple[str, str], _Process] = {}
        for detail in details if commands.server else ():
            if self._service(detail) not in self._servers:  # applications may share a server
                self._start_server(detail, commands.server or "")

    def _service(self, detail: Detail) -> tuple[int, str, int]:
        return self._testbed.pid(detail["destination"]), detail["protocol"], detail["port"] or 0

    def _start_server(self, detail: Detail, command: str) -> None:
        pid, protocol, port = service = self._service(detail)
        variables = {"APPLICATION": detail["name"], "PORT": port}
        self._servers[service] = server = _Process(command, pid, variables)
        where = f"{protocol.upper()} port {port} of {detail['destination']}"
        machine.wait_for(
            lambda: server.has_ended() or _listens(pid, protocol, port),
            f"--server to listen on {where}",
            _STARTUP,
            0.02,
        )
        if server.has_ended():
            result = server.stop()
            raise EdgebasinError(
                f"--server exited with status {result['status']}, and should stay to serve {where}."
                f" Its last output: {result['output'] or 'none'}"
            )

    def start_clients(self, seconds: float, scale: float) -> None:
        """Start one on each source that is served."""
        for detail in self._details:
            for source, address in detail["send_to"].items():
                variables: dict[str, object] = {"APPLICATION": detail["name"], "SOURCE": source}
                variables |= {"ADDRESS": address, "PORT": detail["port"]}
                variables |= {"RATE": f"{detail['sources'][source] * scale:g}"}
                variables |= {"DURATION": f"{seconds:g}"}
                client = _Process(self._commands.client, self._testbed.pid(source), variables)
                self._clients[detail["name"], source] = client

    def finish(self) -> dict[str, Endings]:
        """Let the clients end, and stop the servers. Returns each application's results."""
        deadline = time.monotonic() + GRACE * patience()
        while time.monotonic() < deadline and not all(
            c.has_ended() for c in self._clients.values()
        ):
            time.sleep(0.02)
        clients = {key: client.stop() for key, client in self._clients.items()}
        servers = {service: server.stop() for service, server in self._servers.items()}
        return {
            detail["name"]: Endings(
                {source: each for (app, source), each in clients.items() if app == detail["name"]},
                servers.get(self._service(detail)),
            )
            for detail in self._details
        }
