"""The agent that makes a host a cloudlet: `python -m edgebasin.cloudlet.agent --help`."""

import argparse
import contextlib
import logging
import os
import select
import signal
import socket
import sys
import time
from ipaddress import IPv4Address
from pathlib import Path

from edgebasin.cloudlet.addresses import AGENT_PORT, DEFAULT_SERVICE_ADDRESS
from edgebasin.cloudlet.catalogue import load_catalogue
from edgebasin.cloudlet.control_channel import ControlChannel
from edgebasin.cloudlet.signed_messages import Message, digest
from edgebasin.cloudlet.stages import Site
from edgebasin.cloudlet.supervisor import Supervisor
from edgebasin.errors import EdgebasinError

log = logging.getLogger("agent")

_FIRST_INTERVAL = 0.5  # seconds between reports, until the controller says otherwise


class Agent:
    """Reports to the controller, and runs the stages that it orders."""

    def __init__(self, key: bytes, site: Site, description: Message) -> None:
        self._channel = ControlChannel(key)
        self._supervisor = Supervisor(site)
        self._description = description | {"programs": sorted(site.catalogue)}
        self._controller = (site.service_address, AGENT_PORT)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._interval = _FIRST_INTERVAL
        self._holding = ""

    def run(self) -> None:
        """Work until a signal ends the process; the stages end with it."""
        signals, wake = socket.socketpair()
        wake.setblocking(False)
        signal.set_wakeup_fd(wake.fileno())
        signal.signal(signal.SIGCHLD, lambda *_: None)
        next_report = 0.0
        try:
            while True:
                wait = min(next_report, self._supervisor.next_start()) - time.monotonic()
                ready = select.select([self._socket, signals], [], [], max(0.0, wait))[0]
                if signals in ready:
                    signals.recv(4096)
                news = self._socket in ready and self._listen()
                now = time.monotonic()
                if self._supervisor.tend(now) or news or now >= next_report:
                    self._report(now)
                    self._supervisor.trim_logs(now)
                    next_report = now + self._interval
        finally:
            self._supervisor.apply({}, time.monotonic())

    def _listen(self) -> bool:
        """Take one datagram. True if the controller is owed an answer."""
        try:
            message = self._channel.receive(self._socket.recv(65535))
        except OSError:
            return False
        match message:
            case {"orders": {"stages": dict(stages), "interval": float(interval)} as orders}:
                if not self._holding:
                    log.info("the controller has accepted this cloudlet")
                self._holding, self._interval = digest(orders), interval
                self._supervisor.apply(stages, time.monotonic())
        return message is not None

    def _report(self, now: float) -> None:
        status = {"holding": self._holding, "stages": self._supervisor.status(now)}
        with contextlib.suppress(OSError):  # no route yet, or the link is down: try again later
            for datagram in self._channel.report(self._description | status):
                self._socket.sendto(datagram, self._controller)


def _megahertz(text: str) -> float:
    value = float(text)
    if not 0 <= value < 1e15:
        raise argparse.ArgumentTypeError("must be a number of MHz, 0 or more")
    return value


def _parse_arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="edgebasin-agent", description="Make this host a cloudlet of the switch it is on."
    )
    add = parser.add_argument
    add("--key-file", type=Path, required=True, help="what `edgebasin agent-key DPID` printed")
    add("--name", help="the node's name, unless the controller's scenario gives one")
    add("--capacity", type=_megahertz, help="MHz on offer, unless the scenario says")
    add("--used", type=_megahertz, default=0.0, help="MHz of that which others take")
    add("--catalogue", type=Path, help="a JSON file of the programs that may run here")
    add("--logs", type=Path, default=Path("edgebasin-logs"), help="a folder for the VNFs' output")
    add(
        "--service-address",
        type=IPv4Address,
        default=DEFAULT_SERVICE_ADDRESS,
        help="the controller's address on the hosts' subnet (default: %(default)s)",
    )
    return parser.parse_args(argv)


def _read_key(path: Path) -> bytes:
    with contextlib.suppress(ValueError):
        if len(key := bytes.fromhex(path.read_text(encoding="utf-8-sig"))) == 32:
            return key
    raise EdgebasinError(f"{path}: not a key; make one with `edgebasin agent-key DPID`")


def main(argv: list[str] | None = None) -> None:
    """The `edgebasin-agent` command."""
    arguments = _parse_arguments(argv)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        key = _read_key(arguments.key_file)
        catalogue = load_catalogue(arguments.catalogue) if arguments.catalogue else {}
        arguments.logs.mkdir(parents=True, exist_ok=True)
    except EdgebasinError as error:
        sys.exit(f"edgebasin-agent: {error}")
    except OSError as error:
        sys.exit(f"edgebasin-agent: {error.filename}: {error.strerror}")
    site = Site(str(arguments.service_address), catalogue, arguments.logs.resolve())
    description = {"name": arguments.name, "capacity": arguments.capacity, "used": arguments.used}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    log.info("agent %d is calling the controller at %s", os.getpid(), site.service_address)
    with contextlib.suppress(KeyboardInterrupt):
        Agent(key, site, description).run()


if __name__ == "__main__":
    main()
