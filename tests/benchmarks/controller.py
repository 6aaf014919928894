"""The controller's targets, on real switches.

Run by hand, as root: .venv/bin/python -m tests.benchmarks.controller [NAME ...]
"""

import json
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import networkx

from edgebasin import to_graph
from edgebasin.emulation import preflight
from edgebasin.emulation.network import sandbox
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.loading import load_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.scenario.writing import batch_to_json, scenario_to_json
from edgebasin.testbed import machine
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import (
    EDGEBASIN,
    ROOT,
    fault,
    links_of,
    measure,
    put,
    running,
    start_streams,
    udp,
    wait_for_flow,
    wait_for_slice,
    wait_until_settled,
)

TRIALS = 10


def generated(switches, applications, **parameters):
    return generate_scenario(
        Parameters(f"random:{switches}", applications=applications, **parameters), seed=1
    )


def show(what, milliseconds, target):
    median, most = statistics.median(milliseconds), max(milliseconds)
    print(f"{what}: median {median:.0f} ms, most {most:.0f} ms (target {target})", flush=True)


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def false_alarms(log):
    """How many links and cloudlets the controller took for failed, in a run with no fault."""
    return sum(map(log.count, (" is down", " is lost")))


def time_command(what, *arguments):
    """Run a command that emulates, and print its time, its memory and its report's outcome."""
    with tempfile.TemporaryDirectory() as logs, tempfile.TemporaryFile("w+") as output:
        free, started = [machine.available_memory()], time.monotonic()
        command = [EDGEBASIN, *arguments, "--json", f"--logs={logs}"]
        process = subprocess.Popen(command, stdout=output)
        while process.poll() is None:
            free.append(machine.available_memory())
            time.sleep(0.2)
        output.seek(0)
        report = json.load(output)
        assert process.returncode == 0, [
            a["problems"] for a in report["applications"] if not a["ok"]
        ]
        print(
            f"{what}: {time.monotonic() - started:.0f} s, {(free[0] - min(free)) / 2**30:.1f} GiB,"
            f" {outcome(report)},"
            f" {false_alarms(Path(logs, 'controller.log').read_text())} false alarms",
            flush=True,
        )


def time_emulate(switches, applications):
    path = sandbox.SCRATCH / "generated.json"
    path.write_text(json.dumps(scenario_to_json(generated(switches, applications))))
    time_command(f"{switches} switches, {applications} applications", "emulate", path)


def whole_runs():
    """The demo, and ten applications on 100 switches, as whole commands."""
    time_command("demo", "demo")
    time_emulate(100, 10)


def outcome(report):
    entries = report["applications"]
    sent, delivered = (sum(entry[key] for entry in entries) for key in ("sent", "delivered"))
    links = [link for entry in entries for link in entry["links"]]
    judged = [link for link in links if link["check"] != "not measurable"]
    error = max((abs(link["measured"] / link["planned"] - 1) for link in judged), default=0)
    return (
        f"ok {report['ok']}, {delivered} of {sent} readings at scale {report['scale']:g},"
        f" {len(judged)} of {len(links)} links measurable, the worst {error:.1%} off its plan"
    )


def budget():
    """Whether the emulation carries its budget of link crossings, and multiples of it."""
    for switches, applications in ((10, 4), (100, 10), (250, 10)):
        scenario = generated(switches, applications)
        for multiple in (1, 2):
            scale = round(multiple * preflight.budget(scenario) / preflight.work(scenario), 1)
            report = sandbox.run_isolated(
                lambda scenario=scenario, scale=scale: measure(running(scenario, scale=scale), 5)
            )
            print(f"{switches} switches, {multiple} budgets: {outcome(report)}", flush=True)


def first_reading():
    """From the PUT to the first datagram at the sink, with a source knocking every 2 ms."""
    scenario = generated(50, 1 + 3 * TRIALS)
    lab = running(replace(scenario, applications=scenario.applications[:1]))
    times, merged = [], []
    for port, application in enumerate(scenario.applications[1:], start=5000):
        wait_until_settled(lab)
        source = udp(lab, next(iter(application.sources)))
        sink = udp(lab, application.destination, port)
        sink.settimeout(0.002)
        started = time.monotonic()
        put(lab, replace(application, port=port))
        for _ in range(5000):
            source.sendto(b"21.5", ("10.255.255.253", port))
            try:
                sink.recv(100)
                break
            except TimeoutError:
                continue
        (times if application.aggregate == "sum" else merged).append(
            1000 * (time.monotonic() - started)
        )
    show("request to first reading, 50 switches", times + merged, "100 ms")
    show("of those, with sum, where no aggregator has a batch to fill", times, "100 ms")


def streaming_lab(switches, sources, period):
    """One `sum` application, each of whose sources sends every `period` seconds."""
    parameters = {"aggregate": "sum", "rate": (5, 5), "sources": (sources, sources), "degree": 4}
    return running(generated(switches, 1, **parameters), scale=1 / period / 5)


def longest_gap(lab, break_it):
    measurement = start_streams(lab)
    wait_for_flow(measurement, more=30)
    break_it()
    measurement.note_fault()
    wait_for_flow(measurement, more=150)
    entries = measurement.finish(refresh=False)["applications"]
    assert all(entry["ok"] for entry in entries), [entry["problems"] for entry in entries]
    return max(entry["max_gap_ms"] for entry in entries)


def has_way_round(lab, without_node=None, without_link=()):
    """Whether the sources can still reach the destination."""
    (application,), neighbours = lab.scenario.applications, lab.scenario.network.neighbours
    reached = [application.destination]
    for node in reached:
        ways = (other for other in neighbours[node] if {node, other} != set(without_link))
        reached += [other for other in ways if other != without_node and other not in reached]
    return without_node != application.destination and set(application.sources) <= set(reached)


def used_link(lab, rng):
    links = sorted(links_of(wait_for_slice(lab, "app1")))
    return ",".join(rng.choice([k for k in links if has_way_round(lab, without_link=k)]))


def cut():
    """The longest gap in any stream. Each source sends every 5 ms, which is the gap at rest."""
    lab, rng = streaming_lab(20, 4, 0.005), random.Random(1)
    show("no fault, 20 switches", [longest_gap(lab, lambda: None) for _ in range(TRIALS)], "none")
    for stopped in (False, True):
        gaps = []
        for _ in range(TRIALS):
            wait_until_settled(lab)
            link = used_link(lab, rng)

            def cut_it(link=link, stopped=stopped):
                if stopped:
                    os.kill(lab.controller.pid, signal.SIGSTOP)
                fault(lab, f"link-down:{link}")

            gaps.append(longest_gap(lab, cut_it))
            os.kill(lab.controller.pid, signal.SIGCONT)
            fault(lab, f"link-up:{link}")
            lab.wait_for_discovery()
        show(f"cut link, controller {'stopped' if stopped else 'running'}", gaps, "50 ms")


def cut_under_load():
    """What a cut adds to the longest gap in any of five slices, at parts of the packet budget."""

    def trials(share):
        parameters = {"aggregate": "sum", "rate": (5, 5), "sources": (3, 3), "degree": 4}
        scenario, rng, resting, added = generated(20, 5, **parameters), random.Random(1), [], []
        scale = share * preflight.budget(scenario) / preflight.work(scenario)
        lab, period = running(scenario, scale=scale), 1000 / 5 / scale
        bridges = {frozenset(link) for link in networkx.bridges(to_graph(scenario.network))}
        measurement = start_streams(lab)
        wait_for_flow(measurement)
        sinks = [streams.sink for streams in measurement.traffic.streams.values()]
        arrivals = [each for sink in sinks for each in sink.accounts]

        def excess(event):
            for each in arrivals:
                each.longest_gap = 0
            event()
            time.sleep(1.5)  # in which the controller has moved the slices too
            wait_for_flow(measurement, more=1)
            return max(each.longest_gap for each in arrivals) / 1000 - period

        for _ in range(2 * TRIALS):
            wait_until_settled(lab)
            used = {frozenset(way) for each in lab.testbed.details() for way in links_of(each)}
            link = ",".join(rng.choice(sorted(map(sorted, used - bridges))))
            resting.append(excess(lambda: None))
            added.append(excess(lambda k=link: fault(lab, f"link-down:{k}")))
            fault(lab, f"link-up:{link}")
            lab.wait_for_discovery()
            time.sleep(2)  # after which the slices move back
        measurement.note_fault()
        wait_for_flow(measurement)
        assert measurement.finish(refresh=False)["ok"]
        for what, gaps in (("no fault", resting), ("a cut link", added)):
            load = f"{share:.0%} of the budget, {15_000 / period:.0f} readings/s: {what} adds"
            show(load, gaps, f"50 ms in 19 of 20; {sum(each < 50 for each in gaps)} were")

    for share in (0.5, 1):
        sandbox.run_isolated(lambda share=share: trials(share))


def mend():
    """The longest gap in any stream after faults that no switch can see. Sources send at 10 ms."""
    lab, rng = streaming_lab(50, 3, 0.01), random.Random(1)

    def stage_node():
        return rng.choice(wait_for_slice(lab, "app1")["stages"])["node"]

    def transit_node():
        nodes = {node for link in links_of(wait_for_slice(lab, "app1")) for node in link}
        return rng.choice(sorted(node for node in nodes if has_way_round(lab, node)))

    for kind, mending, choose in (
        ("link-blackhole", "link-up", lambda: used_link(lab, rng)),
        ("switch-down", "switch-up", transit_node),
        ("agent-kill", "agent-start", stage_node),
        ("vnf-kill", None, lambda: "app1"),
    ):
        gaps = []
        for _ in range(TRIALS // 2):
            wait_until_settled(lab)
            target = choose()
            gaps.append(longest_gap(lab, lambda text=f"{kind}:{target}": fault(lab, text)))
            if mending:
                fault(lab, f"{mending}:{target}")
                lab.wait_for_discovery()
                time.sleep(2)  # after which the slice may move back
        show(f"{kind}, 50 switches", gaps, "3000 ms")


def move():
    """A source's host is unplugged, and plugged into a switch drawn at random."""
    lab, rng, gaps = streaming_lab(50, 3, 0.01), random.Random(1), []
    (application,) = lab.scenario.applications
    for _ in range(TRIALS):
        wait_until_settled(lab)
        source, to = rng.choice(list(application.sources)), rng.choice(lab.scenario.network.nodes)
        gaps.append(longest_gap(lab, lambda text=f"move:{source},{to.id}": fault(lab, text)))
    show("a source that moves, 50 switches", gaps, "1,000 ms")


def latency():
    """Measured latency beside planned delay, in the example whose deadline changes the way."""
    lab = running(load_scenario(ROOT / "topologies/examples/deadline.yaml"))
    wait_until_settled(lab)
    for entry in measure(lab, 10)["applications"]:
        ms = entry["latency_ms"]
        print(
            f"{entry['name']}: ok {entry['ok']}, planned {ms['planned']:.1f} ms, measured"
            f" {ms['mean'] - ms['waiting']:.1f} ms, most {ms['max']:.1f} (target: within 5 ms)"
        )


def idle():
    """A quiet minute at 250 switches, then a dry run of 1,000 applications."""
    scenario = generated(250, 1000)
    lab = running(replace(scenario, applications=scenario.applications[:1]))
    wait_until_settled(lab)
    before = cpu_seconds(lab.controller.pid)
    time.sleep(60)
    share = (cpu_seconds(lab.controller.pid) - before) / 60
    alarms = false_alarms(lab.controller_log())
    print(f"idle: {alarms} false alarms, {share:.1%} of a core (target 10%)", flush=True)
    started = time.monotonic()
    planned = lab.client.request("POST", "/dry-run", batch_to_json(scenario))
    seconds, count = time.monotonic() - started, len(planned["slices"])
    alarms = false_alarms(lab.controller_log())
    print(f"planning {count} slices in {seconds:.1f} s: {alarms} false alarms")


def install(switches, applications):
    """A lab with that many slices from one request, and the seconds that they took."""
    scenario = generated(switches, applications)
    lab = running(replace(scenario, applications=()), shared_process=True)
    wait_until_settled(lab)
    lab.scenario, started = scenario, time.monotonic()
    lab.client.request("POST", "/apply", batch_to_json(scenario))
    wait_for(
        lambda: lab.health()["slices"]["active"] == applications, lambda: lab.health(), 600, 0.5
    )
    return lab, time.monotonic() - started


def thousand(switches=250):
    """Installing 100 and 1,000 slices; then one more request, and a cut of the busiest link."""
    hundred = sandbox.run_isolated(lambda: install(switches, 100)[1])
    lab, seconds = install(switches, 1000)
    print(
        f"1,000 slices on {switches} switches: {seconds:.1f} s, {seconds / hundred:.1f} times"
        f" as long as 100 (target 12); {lab.health()['rules']} rules,"
        f" {false_alarms(lab.controller_log())} false alarms",
        flush=True,
    )
    times = []
    for number, application in enumerate(lab.scenario.applications[:5]):
        wait_until_settled(lab)
        started = time.monotonic()
        put(lab, replace(application, name=f"late{number}"))
        wait_for_slice(lab, f"late{number}")
        times.append(1000 * (time.monotonic() - started))
    show("a further request is served", times, "1,000 ms")

    users = Counter(frozenset(way) for each in lab.testbed.details() for way in links_of(each))
    ends, crossings = users.most_common(1)[0]

    def load():
        (link,) = (k for k in lab.client.get("/topology")["links"] if set(k["ends"]) == ends)
        return sum(link["planned"])

    started = time.monotonic()
    fault(lab, f"link-down:{','.join(ends)}")
    wait_for(lambda: not load(), "the slices to leave the link", 120, 0.5)
    seconds = time.monotonic() - started
    print(f"{crossings} crossings of a cut link moved in {seconds:.1f} s (target 10)")


def largest():
    """The paper's largest experiment as a whole command, and a tenth of it."""
    for applications, target in ((100, "60 s"), (1000, "300 s and 6 GiB")):
        time_emulate(250, applications)
        print(f"(target {target})")


BENCHMARKS = {
    each.__name__: each
    for each in (
        whole_runs,
        budget,
        first_reading,
        cut,
        cut_under_load,
        mend,
        move,
        latency,
        idle,
        thousand,
        largest,
    )
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= BENCHMARKS.keys():
        sys.exit(f"choose from {', '.join(BENCHMARKS)}")
    machine.check_machine("python -m tests.benchmarks.controller")
    for name in sys.argv[1:] or BENCHMARKS:
        sandbox.run_isolated(BENCHMARKS[name])
