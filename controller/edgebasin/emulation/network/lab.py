"""A running network: private Open vSwitch, Mininet, the agents and a real controller.

Make one only inside `sandbox.run_isolated`, which is also what takes it down.
"""

import contextlib
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import mininet.log
from mininet.node import RemoteController

from edgebasin import compat
from edgebasin.api.client.rest import Client, Unreachable
from edgebasin.cloudlet.protocol.addresses import DEFAULT_SERVICE_ADDRESS
from edgebasin.control.discovery.liveness import SMALL_NETWORK
from edgebasin.control.openflow import framework
from edgebasin.control.settings import DEFAULT_API
from edgebasin.emulation.network import ovs_daemons
from edgebasin.emulation.network.blueprint import (
    AGENT_COMMAND,
    Naming,
    make_blueprint,
)
from edgebasin.emulation.network.cabling import build_network
from edgebasin.emulation.network.fork_server import ForkServer
from edgebasin.emulation.network.sandbox import SCRATCH
from edgebasin.model.connectivity import distinct_links
from edgebasin.model.problem import Scenario
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.interpreter import module_command
from edgebasin.support.locations import TOPOLOGIES
from edgebasin.support.timers import patience
from edgebasin.testbed import machine
from edgebasin.testbed.access import Testbed

# The very file that stock `mn --custom` takes, so both ways build the same network.
MN_CUSTOM = runpy.run_path(str(TOPOLOGIES / "mn.py"))
_CloudletHost: Any = MN_CUSTOM["CloudletHost"]


class _Controller(RemoteController):
    def checkListening(self) -> None:
        """It starts while Mininet builds, and the switches retry."""


class _Host(_CloudletHost):
    starts_agent = False
    fork_server: ForkServer

    def start_agent(self) -> None:
        """Fork it, with the arguments of the blueprint's command."""
        arguments = self.params["agent"][len(AGENT_COMMAND) :]
        self.agent = self.fork_server.start_agent(self.pid, arguments, self.params["agent_log"])


def controller_command(arguments: Sequence[str] = ()) -> list[str]:
    """The stock `ryu-manager` where that works, and else `edgebasin controller`."""
    manager = Path(sys.executable).with_name("ryu-manager")
    if framework.choose() == "ryu" and compat.is_repaired() and manager.exists():
        return [str(manager), *arguments, str(resources.files("edgebasin") / "app.py")]
    return module_command("edgebasin", "controller", *arguments)


class Lab:
    """A scenario's network and its controller, which can be started and stopped apart."""

    def __init__(
        self,
        scenario: Scenario,
        scale: float,
        *,
        algorithm: str = "auto",
        logs: Path | None = None,
        api: socket.socket | None = None,
        shared_process: bool = False,
        enforce_capacity: bool = False,
        poisson: bool = False,
    ) -> None:
        """`api` is a socket from outside the sandbox on which the controller should also serve."""
        self.scenario = scenario
        self.naming = Naming(scenario.network)
        self.state = SCRATCH / "state"
        self.logs = logs or SCRATCH / "logs"
        self.controller: subprocess.Popen[bytes] | None = None
        self._api, self._poisson = api, poisson
        self.logs.mkdir(parents=True, exist_ok=True)
        whole, described = SCRATCH / "scenario.json", SCRATCH / "network.json"
        whole.write_text(json.dumps(scenario_to_json(scenario)))
        # The applications follow by the API once the whole network has been discovered.
        described.write_text(json.dumps(scenario_to_json(replace(scenario, applications=()))))
        self.blueprint = make_blueprint(
            scenario, whole, self.state, self.logs, None, shared_process, enforce_capacity
        )
        self.environment = {  # the controller's, over the user's own
            "EDGEBASIN_SCENARIO": str(described),
            "EDGEBASIN_STATE": str(self.state),
            "EDGEBASIN_ALGORITHM": algorithm,
            "EDGEBASIN_SCALE": repr(scale),
            "EDGEBASIN_API": DEFAULT_API,
            "EDGEBASIN_SERVICE_ADDRESS": DEFAULT_SERVICE_ADDRESS,
            "EVENTLET_NO_GREENDNS": "yes",  # it looks up no names, and so starts sooner
        }
        self.client = Client(DEFAULT_API)
        self.net: Any = None

    def start(self, say: Callable[[str], None] | None = None) -> Testbed:
        """Start everything, and wait until the controller has discovered the network.

        `say` hears how a large network is getting on.
        """
        ovs_daemons.start_database(SCRATCH / "ovs", self.logs)
        self.start_controller()
        self._build_network()
        if say and len(self.net.switches) > SMALL_NETWORK:
            say("The hosts and links are in place; starting the switches")
        ovs_daemons.start_switch_daemon(self.logs)
        self.net.start()
        self.wait_for_discovery(("switches",), say)
        is_large = len(self.net.switches) > SMALL_NETWORK
        ovs_daemons.wait_longer_for_controller(patience() * (10 if is_large else 1))
        # Until the switches have their rules, reports would only get in the controller's way.
        self.wait_for_discovery(("switches", "links"), say)
        ovs_daemons.enlarge_port_queues()
        self._start_agents()
        self.wait_for_discovery(say=say)
        return self.testbed

    def start_controller(
        self, arguments: Sequence[str] = (), environment: Mapping[str, str] | None = None
    ) -> None:
        """Start it with further arguments and variables, without waiting for it."""
        variables = {**os.environ, **self.environment, **(environment or {})}
        inherited = [self._api.fileno()] if self._api else []
        if inherited:
            variables["EDGEBASIN_API_FD"] = str(inherited[0])
        self.controller = ovs_daemons.start_daemon(
            controller_command(arguments),
            self.logs / "controller.log",
            env=variables,
            pass_fds=inherited,
        )

    def stop_controller(self, number: int = signal.SIGKILL) -> int | None:
        """Returns its exit status."""
        controller, self.controller = self.controller, None
        if not controller:
            return None
        controller.send_signal(number)
        return controller.wait(30 * patience())

    def start_network(self) -> None:
        """Build and start the Mininet network, with its agents, on a running Open vSwitch."""
        self._build_network()
        self.net.start()
        self._start_agents()

    def _build_network(self) -> None:
        _Host.fork_server = ForkServer()
        mininet.log.setLogLevel("error")
        controller = _Controller("c0", ip="127.0.0.1", port=6653)
        self.net = build_network(MN_CUSTOM["ScenarioTopo"](self.blueprint, _Host), controller)

    def _start_agents(self) -> None:
        for host in self.net.hosts:
            host.start_agent()

    @property
    def testbed(self) -> Testbed:
        """The network, as measurements see it."""
        pids = self.naming.pids({host.name: host.pid for host in self.net.hosts})
        testbed = Testbed(self.scenario, pids, self.client)
        testbed.poisson = self._poisson
        return testbed

    def controller_log(self) -> str:
        """All that the controller has printed, over all its starts."""
        return (self.logs / "controller.log").read_text(errors="replace")

    def health(self) -> dict[str, Any]:
        """Empty while the controller is starting. Raises if it has ended by itself."""
        if self.controller and self.controller.poll() is not None:
            last_lines = "\n".join(self.controller_log().splitlines()[-6:])
            raise EdgebasinError(f"the controller has exited. Its log ends with:\n{last_lines}")
        with contextlib.suppress(Unreachable):
            return dict(self.client.get("/health"))
        return {}

    def wait_for_discovery(
        self,
        kinds: Sequence[str] = ("switches", "links", "cloudlets"),
        say: Callable[[str], None] | None = None,
    ) -> None:
        """Until the controller has all that there are of these kinds."""
        network = self.scenario.network
        totals = {
            "switches": len(network.nodes),
            "links": len(distinct_links(network)),
            "cloudlets": sum(node.host for node in network.nodes),
        }
        wanted = {kind: totals[kind] for kind in kinds}

        def progress() -> str:
            health = self.health()
            found = ", ".join(
                f"{health.get(kind, 0)} of {all} {kind.replace('cloudlets', 'agents')}"
                for kind, all in wanted.items()
            )
            return f"the controller to discover the network (it has {found})"

        limit, every = 40 + len(network.nodes), 0.05 + len(network.nodes) / 500
        machine.wait_for(
            lambda: wanted.items() <= self.health().items(), progress, limit, every, say
        )

    def host(self, node: str) -> Any:
        """The node's Mininet host."""
        return self.net[self.naming.host(node)]

    def switch(self, node: str) -> Any:
        """The node's Mininet switch."""
        return self.net[self.naming.switch(node)]

    def link_ends(self, a: str, b: str) -> tuple[str, str]:
        """The names of the interfaces, a's first."""
        near, far = self.switch(a).connectionsTo(self.switch(b))[0]
        return near.name, far.name
