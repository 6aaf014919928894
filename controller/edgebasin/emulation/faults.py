"""Breaking a running network on purpose: `--fault KIND[:TARGET]@SECONDS`."""

import contextlib
import math
import os
import signal
from collections.abc import Sequence
from typing import Any, NamedTuple

from edgebasin.emulation.network.lab import Lab
from edgebasin.model.problem import Scenario
from edgebasin.parsing.problems import Problems
from edgebasin.scenario.applications import node_names
from edgebasin.support.errors import EdgebasinError, InputError
from edgebasin.support.linux import namespaces
from edgebasin.support.messages import quote, unknown
from edgebasin.testbed import machine
from edgebasin.testbed.access import Detail

# Each kind, and the form of its target.
KINDS = {
    "link-down": "A,B",
    "link-up": "A,B",
    "link-blackhole": "A,B",
    "move": "NODE,TO",
    "switch-down": "NODE",
    "switch-up": "NODE",
    "agent-kill": "NODE",
    "agent-start": "NODE",
    "vnf-kill": "[APPLICATION,]FUNCTION",
    "controller-kill": "",
    "controller-start": "",
}


class Fault(NamedTuple):
    """Something to break or restore, and when."""

    second: float
    kind: str
    target: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind}{':' * bool(self.target)}{','.join(self.target)}@{self.second:g}"


def parse_fault(text: str, scenario: Scenario) -> Fault:
    """Read one `--fault`. Raises EdgebasinError for what the scenario does not have."""
    try:
        what, at, when = text.rpartition("@")
        kind, _, target = what.partition(":")
        if not at:
            raise ValueError("it needs a time, as in link-down:A,B@2")
        if kind not in KINDS:
            raise ValueError(unknown("fault", kind, KINDS))
        return Fault(_seconds(when), kind, _target(kind, target, scenario))
    except ValueError as error:
        raise EdgebasinError(f"--fault {text}: {error}") from None


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= (seconds := float(text.removesuffix("s"))) < math.inf:
            return seconds
    raise ValueError(f"{quote(text)} is not a number of seconds")


def _splits(text: str) -> list[tuple[str, str]]:
    """Every way to read `text` as two names, which may hold commas themselves."""
    return [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ","]


def _node(name: str, scenario: Scenario) -> str:
    problems = Problems()
    node = node_names(scenario.network).resolve(name, (), problems)
    try:
        problems.raise_any()
    except InputError as error:
        raise ValueError(error.problems[0].message) from None
    return str(node)


def _target(kind: str, text: str, scenario: Scenario) -> tuple[str, ...]:
    if kind == "vnf-kill":
        return _vnf(text, scenario)
    if not KINDS[kind]:
        if text:
            raise ValueError(f"{kind} takes no target")
        return ()
    if KINDS[kind] == "NODE":
        node = _node(text, scenario)
        if kind.startswith("agent") and not scenario.network.by_id[node].host:
            raise ValueError(f"{quote(node)} has no host")
        return (node,)
    what = (
        "a node and the switch that its host moves to" if kind == "move" else "the link's two ends"
    )
    problem = ValueError(f"name {what}, as in {kind}:A,B@2")
    for ends in _splits(text):
        try:
            a, b = (_node(end, scenario) for end in ends)
        except ValueError as error:
            problem = error
            continue
        if kind == "move" and not scenario.network.by_id[a].host:
            raise ValueError(f"{quote(a)} has no host")
        if kind != "move" and b not in scenario.network.neighbours[a]:
            raise ValueError(f"there is no link between {quote(a)} and {quote(b)}")
        return a, b
    raise problem


def _vnf(text: str, scenario: Scenario) -> tuple[str, ...]:
    """Words that each name an application, a function or a node; with none, any VNF will do."""
    chains = {application.name: application.chain for application in scenario.applications}
    known = [
        *chains,
        *(name for chain in chains.values() for name in chain),
        *scenario.network.by_id,
    ]
    if not any(chains.values()):
        raise ValueError("the scenario has no VNF")
    for words in [(text,) if text else (), *_splits(text)]:
        if all(word in known for word in words):
            return words
    wrong = next((word for word in map(str.strip, text.split(",")) if word not in known), text)
    raise ValueError(unknown("application or function", wrong, dict.fromkeys(known)))


def inject(fault: Fault, lab: Lab, details: Sequence[Detail] = ()) -> None:
    """Carry out the fault now. `vnf-kill` finds its process in `details`."""
    match (fault.kind, *fault.target):
        case ("link-down", a, b):
            _cut_link(lab, a, b)
        case ("link-blackhole", a, b):
            for end in lab.link_ends(a, b):  # a queue with no room; the carrier stays up
                machine.run("tc", "qdisc", "replace", "dev", end, "root", "pfifo", "limit", "0")
        case ("link-up", a, b):
            _restore_link(lab, a, b)
        case ("move", node, to):
            _move_host(lab.host(node), lab.switch(to))
        case ("switch-down", node):
            machine.run("ovs-vsctl", "--if-exists", "del-br", lab.naming.switch(node))
        case ("switch-up", node):
            lab.switch(node).start(lab.net.controllers)
        case ("agent-kill", node):
            lab.host(node).agent.kill()
            lab.host(node).agent.wait()
        case ("agent-start", node) if lab.host(node).agent.poll() is not None:
            lab.host(node).start_agent()
        case ("vnf-kill", *words):
            os.kill(_victim(words, details), signal.SIGKILL)
        case ("controller-kill",):
            lab.stop_controller()
        case ("controller-start",) if not lab.controller:
            lab.start_controller()


def _move_host(host: Any, switch: Any) -> None:
    """Pull the far end of the host's cable out of its switch, and plug it into another."""
    cable = host.defaultIntf().link
    end = cable.intf2 if cable.intf1.node is host else cable.intf1
    end.node.detach(end)
    end.node.delIntf(end)
    port = switch.newPort()
    name = f"{switch.name}-eth{port}"
    machine.run("ip", "link", "set", end.name, "down")
    machine.run("ip", "link", "set", end.name, "name", name, "up")
    end.name, end.node = name, switch
    switch.addIntf(end, port=port, moveIntfFn=lambda *_: None)
    machine.run("ovs-vsctl", "add-port", switch.name, name)


def _cut_link(lab: Lab, a: str, b: str) -> None:
    """In one command, since Open vSwitch stops forwarding for a moment at each change."""
    try:
        namespaces.ip([f"link set {end} down" for end in lab.link_ends(a, b)])
    except OSError as error:
        raise EdgebasinError(f"cannot cut the link between {a} and {b}: {error}") from None


def _restore_link(lab: Lab, a: str, b: str) -> None:
    for end in lab.switch(a).connectionsTo(lab.switch(b))[0]:
        if "qdisc pfifo " in machine.run("tc", "qdisc", "show", "dev", end.name, "root"):
            machine.run("tc", "qdisc", "del", "dev", end.name, "root")
            lab.switch(a).TCReapply(end)
        machine.run("ip", "link", "set", end.name, "up")


def _victim(words: Sequence[str], details: Sequence[Detail]) -> int:
    for detail in details:
        for stage in (stage for stage in detail["stages"] if stage["kind"] == "function"):
            if {detail["name"], stage["function"], stage["node"]}.issuperset(words):
                for pid in stage["pids"]:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(pid, 0)
                        return int(pid)
    raise EdgebasinError(f"--fault vnf-kill:{','.join(words)}: no such VNF is running")
