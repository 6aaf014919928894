"""What a chain of three inline functions costs a TCP transfer.

Run by hand, as root: .venv/bin/python -m tests.benchmarks.inline
"""

import json
import statistics
import subprocess
from itertools import pairwise

from edgebasin.emulation.network import sandbox
from edgebasin.model.problem import Function
from edgebasin.testbed import machine
from tests.integration.labs import on, output, running, wait_for_port
from tests.scenarios import scenario, tcp

TRIALS, SECONDS, TARGET = 5, 3, 0.5
UNLIMITED = 1e6  # a rate that no meter holds back
STATEFUL = {"policy": "drop", "rules": "ct state established accept\ntcp dport 5201 accept"}


def line(nodes):
    return " ".join(map("-".join, pairwise(nodes)))


def compare():
    """Five switches, three of them crossed twice for a function, against a line of eight."""
    functions = {
        "firewall": Function(30_000, UNLIMITED, "nftables", STATEFUL),  # one to a cloudlet
        "placeholder": Function(30_000, UNLIMITED),
    }
    chained = tcp("chained", "e", {"a": UNLIMITED}, "firewall placeholder firewall", port=5201)
    links = f"{line('abcde')} {line('stuvwxyz')}"
    lab = running(scenario(links, chained, cloudlets="b c d", functions=functions))
    detail = lab.testbed.detail("chained")
    assert len(detail["links"]) + 1 + len(detail["stages"]) == 8
    runs = {("a", "e", 5201): [], ("s", "z", 5202): []}
    for _, server, port in runs:
        on(lab, server, "iperf3", "-s", "-p", port, stdout=subprocess.DEVNULL)
    for _ in range(TRIALS):
        for (client, server, port), speeds in runs.items():
            wait_for_port(lab, server, port)
            command = ("iperf3", "-J", "-c", lab.naming.ip(server), "-p", port, "-t", SECONDS)
            result = json.loads(output(on(lab, client, *command, stdout=subprocess.PIPE)))
            speeds.append(result["end"]["sum_received"]["bits_per_second"] / 1e6)
    through, plain = map(statistics.median, runs.values())
    print(
        f"through three functions {through:.0f} Mbit/s; ordinary traffic over eight switches"
        f" {plain:.0f} Mbit/s; ratio {through / plain:.2f} (target {TARGET})"
    )


if __name__ == "__main__":
    machine.check_machine("python -m tests.benchmarks.inline")
    sandbox.run_isolated(compare)
