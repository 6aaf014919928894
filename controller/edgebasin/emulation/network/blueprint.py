"""What Mininet is to build for a scenario. Names and addresses come from a node's place alone."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

from edgebasin.cloudlet.programs import catalogue
from edgebasin.cloudlet.protocol.keyfile import network_key
from edgebasin.cloudlet.protocol.signed_messages import agent_key
from edgebasin.model.connectivity import distinct_links
from edgebasin.model.problem import Link, Network, Scenario
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.interpreter import module_command
from edgebasin.testbed import machine

MAX_SWITCHES = 500
AGENT_COMMAND = module_command("edgebasin.cloudlet.agent")
_FASTEST = 1000  # Mbit/s; Mininet shapes nothing above this
_QUEUE_FRAMES = 1000  # that may wait for a link, as in Mininet
_SMALLEST_FRAME = 42  # bytes: an empty UDP datagram, which a virtual cable does not pad


class Naming:
    """Node i, counted from 1, is switch si with host hi at 10.0.0.i."""

    def __init__(self, network: Network) -> None:
        self._nodes = network.nodes
        self._numbers = {node.id: number for number, node in enumerate(network.nodes, start=1)}

    def for_prompt(self) -> dict[str, dict[str, str]]:
        """The switch and host of each node, under its id and any label that only it has.

        Spaces in a name may also be written as underscores. Without a host, both are the switch.
        """
        labels = Counter(node.label for node in self._nodes)
        named = [(n.label, n) for n in self._nodes if n.label and labels[n.label] == 1]
        named += [(node.id, node) for node in self._nodes]
        return {
            name: {
                "switch": self.switch(n.id),
                "host": (self.host if n.host else self.switch)(n.id),
            }
            for name, n in [*((name.replace(" ", "_"), n) for name, n in named), *named]
        }

    def switch(self, node: str) -> str:
        """The Mininet name of the node's switch."""
        return f"s{self._numbers[node]}"

    def host(self, node: str) -> str:
        """The Mininet name of the node's host."""
        return f"h{self._numbers[node]}"

    def pids(self, by_host: Mapping[str, int]) -> dict[str, int]:
        """Processes by Mininet's names of the hosts, under their nodes' names and addresses."""
        nodes = [node for node in self._numbers if self.host(node) in by_host]
        pids = {node: by_host[self.host(node)] for node in nodes}
        return {self.ip(node): pid for node, pid in pids.items()} | pids

    def ip(self, node: str) -> str:
        """The host's IPv4 address."""
        return str(IPv4Address("10.0.0.0") + self._numbers[node])

    def mac(self, node: str) -> str:
        """The host's MAC address."""
        return self._numbers[node].to_bytes(6, "big").hex(":")


def _netem_limit(delay: float, rate: float | None) -> int:
    """netem's queue holds the frames that are on the wire too, and by default only 1,000 in all."""
    on_the_wire = (rate or _FASTEST) * 1e3 * delay / (8 * _SMALLEST_FRAME)
    return _QUEUE_FRAMES + math.ceil(on_the_wire)


def shaping(links: Sequence[Link]) -> list[dict[str, Any]]:
    """Each link's options for Mininet; or, as "held", its delay and bandwidth for `delay_line`."""
    rates = [link.bandwidth if (link.bandwidth or 0) <= _FASTEST else None for link in links]
    netem = any(link.delay for link in links) and machine.has_queueing("netem")
    # Switches in user space send through one socket, which one full htb queue would block for all.
    htb = any(rates) and machine.has_kernel_datapath() and machine.has_queueing("htb")

    def shape(delay: float | None, rate: float | None) -> dict[str, Any]:
        if (delay and not netem) or (rate and not htb):
            return {"shaping": {}, "held": [delay or 0, rate or 0]}
        options: dict[str, Any] = {"bw": rate} if rate else {}
        if delay:
            options |= {"delay": f"{delay:f}ms", "max_queue_size": _netem_limit(delay, rate)}
        return {"shaping": options, "held": None}

    return [shape(link.delay, rate) for link, rate in zip(links, rates, strict=True)]


def _write_catalogue(scenario: Scenario, path: Path) -> None:
    path.write_text(catalogue.catalogue_text(catalogue.commands_of(scenario.catalogue)))
    catalogue.load_catalogue(path)  # one clear error now, not one in each agent's log


def make_blueprint(
    scenario: Scenario,
    path: Path,
    state: Path,
    logs: Path,
    key: bytes | None = None,
    shared_process: bool = False,
    enforce_capacity: bool = False,
) -> dict[str, Any]:
    """Also writes the agents' keys and catalogue under `state`, whose own key is the default."""
    network, key = scenario.network, key or network_key(state)
    if not 0 < len(network.nodes) <= MAX_SWITCHES:
        raise EdgebasinError(
            f"the emulation takes 1 to {MAX_SWITCHES} nodes, not {len(network.nodes)}"
        )
    naming, agents = Naming(network), state.resolve() / "agents"
    agents.mkdir(mode=0o700, parents=True, exist_ok=True)
    _write_catalogue(scenario, agents / "catalogue.json")
    hosts = []
    for node in (node for node in network.nodes if node.host):
        name = naming.host(node.id)
        key_file, own_logs = agents / f"{name}.key", logs.resolve() / name
        key_file.write_text(agent_key(key, network.dpids[node.id]).hex())
        own_logs.mkdir(parents=True, exist_ok=True)
        agent = [
            *AGENT_COMMAND,
            *(f"--key-file={key_file}", f"--name={node.id}", f"--logs={own_logs}"),
            *(f"--capacity={node.capacity}", f"--used={node.used}"),
            f"--catalogue={agents / 'catalogue.json'}",
            *["--shared-process"] * shared_process,
            *["--enforce-capacity"] * enforce_capacity,
        ]
        hosts.append(
            {
                "name": name,
                "switch": naming.switch(node.id),
                "ip": f"{naming.ip(node.id)}/8",
                "mac": naming.mac(node.id),
                "agent": agent,
                "agent_log": str(own_logs / "agent.log"),
            }
        )
    links = distinct_links(network)
    return {
        "scenario": str(path.resolve()),
        "datapath": "kernel" if machine.has_kernel_datapath() else "user",
        "switches": [
            {"name": naming.switch(node), "dpid": f"{dpid:016x}"}
            for node, dpid in network.dpids.items()
        ],
        "hosts": hosts,
        "names": naming.for_prompt(),
        "delay_line": module_command("edgebasin.cloudlet.programs.delay_line"),
        "links": [
            {"ends": [naming.switch(end) for end in link.ends], **shape}
            for link, shape in zip(links, shaping(links), strict=True)
        ],
    }
