"""What the integration tests share: starting a lab, acting on it, and looking into it."""

import os
import re
import socket
import subprocess
import sys
from collections import Counter
from pathlib import Path

from edgebasin.api.client.rest import application_path
from edgebasin.control.steering.pipeline import Cookie
from edgebasin.emulation.faults import inject, parse_fault
from edgebasin.emulation.network.lab import Lab
from edgebasin.scenario.writing import application_to_json
from edgebasin.support.linux import namespaces
from edgebasin.support.timers import patience
from edgebasin.testbed import ovs
from edgebasin.testbed.machine import wait_for
from edgebasin.testbed.measurement import Measurement

ROOT = Path(__file__).parents[2]
EDGEBASIN = str(Path(sys.executable).with_name("edgebasin"))
SCALE = 10.0 / patience()  # a slow machine sends as many packets, over a longer time
# Able to read, as the checkout or its Python may be in root's home.
MAY_READ = ("--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search")
AS_NOBODY = ("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", *MAY_READ)
WAIT = round(5 * patience())  # seconds, for an answer that should come at once
# Packets of a flood. A pause lets the switch catch up, so that it is the meter that drops; but on a
# slow machine each pause also refills the meter.
BETWEEN_PAUSES = round(100 * patience())


def edgebasin(*arguments, **options):
    command = [EDGEBASIN, *map(str, arguments)]
    limit = 240 * patience()
    done = subprocess.run(command, capture_output=True, text=True, timeout=limit, **options)
    assert "Traceback" not in done.stderr, done.stderr  # an emulation passes on its controller's
    return done


def running(scenario, algorithm="auto", framework="ryu", scale=SCALE, **options):
    """A lab in which the scenario's applications are served, or cannot be."""
    os.environ["EDGEBASIN_FRAMEWORK"] = framework
    lab = Lab(scenario, scale, algorithm=algorithm, **options)
    lab.start().provision()
    assert lab.health()["framework"] == framework
    return lab


def start_streams(lab, size=0, details=None):
    return Measurement(lab.testbed, details or lab.testbed.details(), size=size)


def measure(lab, seconds=1.5, size=0):
    seconds *= patience()
    measurement = Measurement(lab.testbed, lab.testbed.details(), seconds, size)
    measurement.wait_until(seconds)
    return measurement.finish()


def by_name(report):
    return {entry["name"]: entry for entry in report["applications"]}


def results(entry):
    return {check["name"]: check["result"] for check in entry["checks"]}


def assert_lossless(entry):
    assert entry["sent"] == entry["delivered"] > 0, (entry["problems"], entry["checks"])
    assert entry["chain_violations"] == entry["duplicates"] == 0
    assert (results(entry)["chain"], results(entry)["contents"]) == ("passed", "passed"), entry
    assert results(entry)["evidence"] != "failed", entry["problems"]
    assert (
        entry["answered"] == entry["sent"] if entry["transparent"] else entry["aggregate"]["exact"]
    )


def assert_clean(report):
    assert report["ok"], [entry["problems"] for entry in report["applications"]]
    assert report["applications"]
    for entry in report["applications"]:
        assert_lossless(entry)
        assert results(entry)["evidence"] == "passed"


def wait_for_flow(measurement, name=None, sources=None, more=10):
    """Until `more` further readings of each source have reached its sink."""

    def counts():
        return [
            source.account.delivered
            for key, streams in measurement.traffic.streams.items()
            for node, source in streams.sources.items()
            if name in (None, key) and (sources is None or node in sources)
        ]

    before = counts()
    assert before
    wait_for(
        lambda: all(now >= then + more for now, then in zip(counts(), before, strict=True)),
        "readings to arrive",
    )


def fault(lab, text):
    details = lab.testbed.details() if text.startswith("vnf-kill") else ()
    inject(parse_fault(f"{text}@0", lab.scenario), lab, details)


def put(lab, application):
    return lab.client.request(
        "PUT", application_path(application.name), application_to_json(application)
    )


def wait_for_slice(lab, name, state="active", condition=lambda detail: True):
    def reached():
        detail = lab.testbed.detail(name)
        return detail if detail["state"] == state and condition(detail) else None

    return wait_for(reached, lambda: f"{name} to be {state}: {lab.testbed.detail(name)}")


def wait_until_settled(lab):
    def doing():
        listed = lab.client.get("/applications")["applications"]
        return f"the controller to settle: {[(a['name'], a['state'], a['reason']) for a in listed]}"

    wait_for(lambda: lab.health().get("settled"), doing, 60)


def wait_for_log(lab, text):
    wait_for(lambda: text in lab.controller_log(), f"the log to say {text!r}")


def links_of(detail):
    return {(link["from"], link["to"]) for link in detail["links"]}


def flows(lab, node, *selection):
    """The switch's flows as Open vSwitch prints them, without counters."""
    dump = ovs.ofctl("dump-flows", lab.naming.switch(node), *selection)
    dump = dump.replace("reset_counts ", "")  # which only says how a flow came to be there
    lines = (line.strip() for line in dump.splitlines() if "cookie=" in line)
    return sorted(re.sub(r" (duration|n_packets|n_bytes)=[^,]+,", "", line) for line in lines)


def switch_contents(lab):
    """Every flow, group and meter of every switch."""
    contents = {}
    for node in lab.scenario.network.by_id:
        switch = lab.naming.switch(node)
        groups = re.findall(r"group_id=.*", ovs.ofctl("dump-groups", switch))
        meters = re.findall(r"meter=\d+.*\n.*", ovs.ofctl("dump-meters", switch))
        contents[node] = flows(lab, node) + sorted(groups) + sorted(meters)
    return contents


def cookies(lab):
    """The slices' flows that the switches hold, as (node, cookie)."""
    return Counter(
        (node, Cookie.unpack(cookie))
        for node in lab.scenario.network.by_id
        for line in flows(lab, node)
        if (cookie := int(re.match(r"cookie=(\w+)", line)[1], 16))
    )


def generations_in_switches(lab):
    return {cookie.generation for _, cookie in cookies(lab)}


def vnf_pids(lab):
    return children_of({host.agent.pid for host in lab.net.hosts})


def worker_pids(lab):
    return children_of({lab.controller.pid})


def children_of(parents):
    """As the kernel lists them."""
    pids = set()
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            parent = int(stat.read_text().rpartition(")")[2].split()[1])
        except OSError:
            continue
        if parent in parents:
            pids.add(int(stat.parent.name))
    return pids


def publisher_of(publishers, received, sent):
    """A function that has each `mosquitto_pub -l` publish until a condition holds."""

    def publish_until(condition):
        def round_trip():
            for topic, publisher in publishers.items():
                print(len(sent), file=publisher.stdin, flush=True)
                sent.append(f"{topic} {len(sent)}")
            return condition()

        wait_for(round_trip, "the condition")
        wait_for(lambda: received.read_text().count("\n") >= len(sent), "the messages")

    return publish_until


def udp_socket(pid):
    with namespaces.network_of(pid):
        return socket.socket(type=socket.SOCK_DGRAM)


def udp(lab, node, port=0):
    made = udp_socket(lab.testbed.pid(node))
    made.bind(("", port))
    made.settimeout(10 * patience())
    return made


def raw(lab, node):
    """A socket that sends and sees whole frames on the host's cable."""
    with namespaces.network_of(lab.testbed.pid(node)):
        made = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    made.bind((lab.host(node).defaultIntf().name, 0))
    made.settimeout(10 * patience())
    return made


def on(lab, node, *command, **options):
    """Start a program on the node's host."""
    with namespaces.network_of(lab.testbed.pid(node)):
        return subprocess.Popen(list(map(str, command)), text=True, **options)


def wait_for_port(lab, node, port):
    def listening():
        return on(
            lab, node, "ss", "-Hltun", f"sport = {port}", stdout=subprocess.PIPE
        ).communicate()[0]

    wait_for(listening, f"a server on port {port}")


def output(process):
    text = process.communicate(timeout=60 * patience())[0]
    assert process.returncode == 0, text
    return text
