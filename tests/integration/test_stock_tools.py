"""The stock `ryu-manager` in one terminal, and Debian's own `mn` in another."""

import json
import os
import re
import socket
import subprocess

import pytest

from edgebasin.api.client.rest import Client
from edgebasin.emulation.network import ovs_daemons
from edgebasin.emulation.network.lab import Lab
from edgebasin.emulation.network.sandbox import SCRATCH
from edgebasin.support.timers import patience
from edgebasin.testbed import machine
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import ROOT, SCALE, assert_clean, measure, wait_for_log
from tests.integration.mininets import RYU_MANAGER, start_controller
from tests.scenarios import app, scenario

CAMERAS = "topologies/examples/cameras.yaml"


def first_terminal(*arguments, **settings):
    """The second is in the checkout, which is another folder than the controller's."""
    start_controller(*arguments, **settings)
    os.chdir(ROOT)
    os.environ["EDGEBASIN_STATE"] = str(SCRATCH / "state")


def mn(*arguments, typed=""):
    command = ["/usr/bin/mn", "--controller", "remote", *arguments]
    done = subprocess.run(command, input=typed, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("arguments", [(), ("--observe-links", "ryu.topology.switches")])
def test_a_controller_with_no_scenario_learns_everything_from_the_network(arguments):
    first_terminal(*arguments)
    topo = ("--custom", "topologies/mn.py", "--topo", f"edgebasin,{CAMERAS}")
    output = mn(*topo, typed="streams 2 --json\npingall\nsh .venv/bin/edgebasin topology\nexit\n")
    assert '{"version"' in output, output
    assert_clean(json.JSONDecoder().raw_decode(output[output.index('{"version"') :])[0])
    assert "0% dropped (12/12 received)" in output
    assert "park - square" in output


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_mininet_can_read_the_hello_that_its_probe_of_the_port_may_print(framework):
    """`mn` probes with telnet, which prints the hello only if it arrives before telnet quits."""
    os.environ["EDGEBASIN_FRAMEWORK"] = framework
    lab = Lab(scenario("a-b"), SCALE)
    lab.start_controller()
    wait_for_log(lab, "OpenFlow at")
    script = """
from mininet.node import Node
shell = Node("c0", inNamespace=False)
print(shell.cmd("head -c 8 </dev/tcp/127.0.0.1/6653").encode().hex())
"""
    for _ in range(5):
        command = ["/usr/bin/python3", "-c", script]
        hello = subprocess.check_output(command, text=True, timeout=30 * patience())
        assert re.fullmatch("04000008[0-9a-f]{8}", hello.strip())
        assert bytes.fromhex(hello).isascii()


def test_a_scenario_gives_the_controller_prices_and_applications():
    first_terminal(EDGEBASIN_SCENARIO=str(ROOT / CAMERAS))
    wait_for(lambda: Client().get("/health")["slices"]["waiting"] == 1, "the application to wait")
    output = mn(
        "--custom", "topologies/mn.py", "--topo", f"edgebasin,{CAMERAS}", "--test=streams,2"
    )
    assert "cameras: ok" in output
    assert "pier -> square" in output


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_openflow_over_tls_lets_in_only_switches_with_a_certificate(framework, tmp_path):
    os.environ["EDGEBASIN_FRAMEWORK"] = framework
    for name in ("controller", "switch", "stranger"):
        files = ("-keyout", f"{tmp_path}/{name}.key", "-out", f"{tmp_path}/{name}.pem")
        machine.run("openssl", "req", "-x509", "-nodes", "-subj", f"/CN={name}", *files)
    lab = Lab(scenario("a-b", app("one", "b", {"a": 5})), SCALE)
    ovs_daemons.start_private(SCRATCH / "ovs", lab.logs)
    lab.start_controller(
        [
            f"--ctl-privkey={tmp_path}/controller.key",
            f"--ctl-cert={tmp_path}/controller.pem",
            f"--ca-certs={tmp_path}/switch.pem",
        ]
    )
    wait_for_log(lab, "OpenFlow over TLS")
    lab.start_network()

    def connect_as(name):
        files = (f"{name}.key", f"{name}.pem", "controller.pem")
        machine.run("ovs-vsctl", "set-ssl", *(f"{tmp_path}/{file}" for file in files))
        for switch in lab.net.switches:
            machine.run("ovs-vsctl", "set-controller", switch.name, "ssl:127.0.0.1:6653")

    connect_as("stranger")
    wait_for(lambda: "unknown ca" in (lab.logs / "ovs.log").read_text(), "the refusal")
    assert lab.health()["switches"] == 0
    connect_as("switch")
    lab.wait_for_discovery()
    lab.testbed.provision()
    assert_clean(measure(lab, 1))


def test_a_port_in_use_a_faulty_certificate_or_a_damaged_database_gets_one_message(tmp_path):
    def complaint(*arguments):
        settings = os.environ | {"EDGEBASIN_STATE": str(tmp_path)}
        done = subprocess.run(
            [*RYU_MANAGER, *arguments],
            cwd=ROOT,
            env=settings,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 1
        assert "Traceback" not in done.stderr
        return done.stderr.splitlines()[-1]

    for port, purpose in ((6653, "OpenFlow"), (8080, "the API")):
        with socket.create_server(("127.0.0.1", port), reuse_port=True):
            assert f"port {port} on 127.0.0.1, for {purpose}, is in use" in complaint()
    assert "TLS needs both" in complaint("--ctl-cert=README.md")
    assert "cannot use LICENSE and run for TLS" in complaint(
        "--ctl-cert=LICENSE", "--ctl-privkey=run"
    )
    database = tmp_path / "controller.db"
    database.write_bytes(damaged := b"SQLite format 3\0" + bytes(range(256)) * 20)
    assert f"the database {database} is damaged" in complaint()
    assert database.read_bytes() == damaged
