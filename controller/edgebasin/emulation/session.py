"""What `edgebasin emulate` does, from the empty namespaces to the report."""

import signal
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from edgebasin.emulation import background_traffic, preflight, remote_control
from edgebasin.emulation.faults import Fault, inject
from edgebasin.emulation.network.lab import Lab
from edgebasin.model.problem import Scenario
from edgebasin.planning.api import kernels_compiled
from edgebasin.support.messages import counted
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.measurement import Measurement
from edgebasin.testbed.observation.capture import capturing
from edgebasin.testbed.traffic.end_programs import Commands
from edgebasin.testbed.verdict.report import Json

_RATE_WINDOW = 2.0  # seconds at the end of a run with faults, over which link rates are taken
_REPAIR_TIME = 1.0  # the least seconds between the last fault and that window


@dataclass(frozen=True)
class Options:
    """The options of `edgebasin emulate`, checked and with their defaults settled."""

    scale: float
    duration: float
    algorithm: str = "auto"
    size: int = 0
    faults: tuple[Fault, ...] = ()
    logs: Path | None = None
    api: socket.socket | None = None
    cli: bool = False
    keep: bool = False
    shared_process: bool = False
    capture: Path | None = None
    commands: Commands | None = None


class Output(NamedTuple):
    """Where progress, warnings and the report go."""

    say: Callable[[str], None]
    warn: Callable[[str], None]
    show: Callable[[Json], None]


def emulate(scenario: Scenario, options: Options, output: Output) -> bool:
    """Call this inside the sandbox. Returns whether the report was ok."""
    started, say = time.monotonic(), output.say
    lab = Lab(
        scenario,
        options.scale,
        algorithm=options.algorithm,
        logs=options.logs,
        api=options.api,
        shared_process=options.shared_process,
    )
    datapath = _datapath(lab)
    switches = len(scenario.network.nodes)
    say(f"Building {switches} switch{'es' * (switches != 1)} on Open vSwitch's {datapath} datapath")
    deliveries = remote_control.serve(lab) if options.api else None
    testbed = lab.start(say)
    testbed.deliveries = deliveries
    health = lab.health()
    # Every host has an agent, but one with no capacity is no cloudlet.
    cloudlets = sum(node["capacity"] > 0 for node in lab.client.get("/topology")["nodes"])
    say(
        f"The controller found {counted(health['links'], 'link')}"
        f" and {counted(cloudlets, 'cloudlet')}"
    )
    if not kernels_compiled():
        say("Compiling the planner; this happens once")
    details = testbed.provision(say)
    active = sum(detail["state"] == "active" for detail in details)
    say(
        f"{active:,} of {counted(len(details), 'slice')} active"
        f" after {time.monotonic() - started:.1f} s"
    )
    for warning in preflight.bandwidth_warnings(
        scenario.network, details, options.scale, options.size
    ):
        output.warn(warning)
    if options.api:
        host, port = options.api.getsockname()[:2]
        say(f"Dashboard and API: http://{f'[{host}]' if ':' in host else host}:{port}/")

    with capturing(testbed, details, options.capture, output.warn):
        ok = _run(lab, testbed, details, options, output)
    lab.stop_controller()  # or its log would close with the network's collapse
    return ok


def _run(
    lab: Lab, testbed: Testbed, details: list[Detail], options: Options, output: Output
) -> bool:
    ok, say = True, output.say
    if not options.cli or options.faults or options.commands:
        say(f"Sending for {options.duration:g} s; a rate of 1 is {options.scale:g} packets/s")
        report = _measure(lab, testbed, details, options, say) | {"datapath": _datapath(lab)}
        output.show(report)
        ok = report["ok"]
    try:
        if options.keep:
            budget = preflight.budget(lab.scenario) / options.scale
            allowances = background_traffic.Allowances(details, budget, output.warn)
            background_traffic.keep_streaming(testbed, allowances, options.size)
        if options.cli:
            _prompt(lab, options.keep)
        elif options.keep:
            say("The streams keep flowing. Press Ctrl-C to stop")
            signal.pause()
    finally:
        if "Traceback" in (log := lab.controller_log()):
            start = log.index("Traceback")
            output.warn(f"the controller met an internal error:\n{log[start : start + 2000]}")
    return ok


def _datapath(lab: Lab) -> str:
    return "kernel" if lab.blueprint["datapath"] == "kernel" else "userspace"


def _measure(
    lab: Lab, testbed: Testbed, details: list[Detail], options: Options, say: Callable[[str], None]
) -> Json:
    end = options.duration
    measurement = Measurement(
        testbed, details, end, options.size, options.commands, will_restart=bool(options.faults)
    )
    for fault in sorted(options.faults, key=lambda fault: fault.second):
        measurement.wait_until(fault.second)
        if fault.kind in ("vnf-kill", "controller-kill"):
            measurement.refresh()
        measurement.note_fault()
        inject(fault, lab, measurement.details)
        say(f"Fault: {fault}")
    if options.faults:
        measurement.wait_until(max(end - _RATE_WINDOW, measurement.elapsed + _REPAIR_TIME))
        end = measurement.restart_counting()
    if round(end - options.duration):
        say(f"Sending for {end:.1f} s in all, to measure the link rates after the last fault")
    measurement.wait_until(end)
    return measurement.finish() | {"faults": list(map(str, options.faults))}


def _prompt(lab: Lab, streaming: bool) -> None:
    import mininet.cli
    import mininet.log

    for node in lab.scenario.network.nodes:
        host = f"{lab.naming.host(node.id):5} {lab.naming.ip(node.id):12}" if node.host else ""
        print(f"  {lab.naming.switch(node.id):5} {host:18} {node.id}")
    first = "sh edgebasin trace APPLICATION SOURCE" if streaming else "streams"
    ends = next((link.ends for link in lab.scenario.network.links), None)
    cut = f"link {' '.join(end.replace(' ', '_') for end in ends)} down; " if ends else ""
    print(
        f"Try: {first}; sh edgebasin status; pingall; {cut}exit. Logs: {lab.logs}",
        flush=True,
    )
    mininet.log.setLogLevel("output")
    mininet.cli.CLI(lab.net)
