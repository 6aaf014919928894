"""What a user does: the stock `ryu-manager` in one terminal, and a Mininet of their own."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import mininet.log
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from edgebasin.api.client.rest import Client, application_path
from edgebasin.emulation.network import ovs_daemons
from edgebasin.emulation.network.sandbox import SCRATCH
from edgebasin.support.linux import namespaces
from edgebasin.support.timers import patience
from edgebasin.testbed import machine
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import ROOT, SCALE, WAIT, edgebasin

RYU_MANAGER = [str(Path(sys.executable).with_name("ryu-manager")), str(ROOT / "controller/app.py")]
LOG = SCRATCH / "logs" / "controller.log"
DATAPATH = "kernel" if machine.has_kernel_datapath() else "user"
api = Client("127.0.0.1:8080")


def make_tmp_private():
    """`mn` tidies /tmp when it fails. What the test needs there stays in its place."""
    (real := SCRATCH / "tmp").mkdir()
    machine.run("mount", "--rbind", "/tmp", str(real))
    machine.run("mount", "-t", "tmpfs", "tmpfs", "/tmp")
    for needed in (ROOT, Path(sys.prefix), Path(os.environ["TEST_FOLDER"])):
        if needed.is_relative_to("/tmp") and not needed.exists():
            needed.mkdir(parents=True)
            machine.run("mount", "--rbind", str(real / needed.relative_to("/tmp")), str(needed))


def start_controller(*arguments, **settings):
    """In a folder of its own, which nothing else is told of."""
    make_tmp_private()
    (folder := SCRATCH / "terminal").mkdir()
    LOG.parent.mkdir()
    ovs_daemons.start_private(SCRATCH / "ovs", LOG.parent)
    environment = os.environ | {"EDGEBASIN_SCALE": str(SCALE)} | settings
    command = [RYU_MANAGER[0], *arguments, RYU_MANAGER[1]]
    process = ovs_daemons.start_daemon(command, LOG, env=environment, cwd=folder)
    wait_for_log("OpenFlow at", 60)
    return process


def wait_for_log(text, seconds=30):
    wait_for(lambda: text in LOG.read_text(), f"the log to say {text!r}", seconds)


class Terminal:
    """A Mininet prompt in another process."""

    def __init__(self, *command):
        self.output = SCRATCH / f"terminal-{id(self)}.log"
        with self.output.open("w") as output:
            streams = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output}
            self.process = subprocess.Popen(command, text=True, cwd="/", **streams)
        self._prompts = 0
        self._answer()

    def _answer(self):
        self._prompts += 1
        parts = lambda: self.output.read_text().split("mininet> ")  # noqa: E731
        wait_for(lambda: len(parts()) > self._prompts, self.output.read_text, 120)
        return parts()[self._prompts - 1]

    def type(self, line):
        print(line, file=self.process.stdin, flush=True)
        return self._answer()

    def exit(self):
        self.process.communicate("exit\n", timeout=60 * patience())


def connected(terminal):
    """On a slow machine, its switches must be patient too; that can be set once they connect."""
    if patience() > 1:
        idle = ("ovs-vsctl", "--columns=target", "find", "Controller", "is_connected=false")
        # `mn` also gives each switch a "ptcp:" listener, to which nothing connects.
        wait_for(lambda: '"tcp:' not in machine.run(*idle), "the switches to connect")
        ovs_daemons.wait_longer_for_controller(patience())
    return terminal


def mn(*arguments):
    switch = f"--switch=ovs,datapath={DATAPATH}"
    return connected(Terminal("/usr/bin/mn", "--controller=remote", switch, *arguments))


def script(name):
    return connected(Terminal("/usr/bin/python3", "-u", ROOT / "topologies" / name))


def network(topo=None, **options):
    """In this process, and not yet started."""
    mininet.log.setLogLevel("error")
    Mininet.inited = True  # or it would raise limits of the whole machine
    RemoteController.checkListening = lambda self: None
    net = Mininet(topo, partial(OVSSwitch, datapath=DATAPATH), controller=None, **options)
    net.addController("c0", RemoteController, ip="127.0.0.1", port=6653)
    return net


def start(net, links, offload=False):
    net.start()
    for host in () if offload else net.hosts:
        host.cmd("; ".join(f"ethtool -K {name} tx off" for name in host.intfNames()))
    wait_for(
        lambda: (h := api.get("/health"))["links"] == links and h["settled"] and h["switches"],
        "links",
    )
    ovs_daemons.wait_longer_for_controller(patience())
    return net


def succeeds(*arguments, **options):
    done = edgebasin(*arguments, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def streams(*arguments):
    return json.loads(succeeds("streams", "--json", "--duration", 1.5 * patience(), *arguments))


def serve(name, destination, sources, chain=(), **more):
    body = {"destination": destination, "sources": sources, "chain": list(chain), **more}
    api.request("PUT", application_path(name), body)
    return wait_for_slice(name)


def wait_for_slice(name, state="active", condition=lambda detail: True):
    def reached():
        detail = api.get(application_path(name))
        return detail["state"] == state and condition(detail) and detail

    return wait_for(reached, lambda: f"{name} to be {state}: {api.get(application_path(name))}")


def pings(host, address):
    """Within a few tries, since the first may go while a host is still being found."""
    return " 0 received" not in host.cmd(f"ping -c1 -i0.2 -w{WAIT} {address}")


def udp(host, port=0, family=socket.AF_INET):
    with namespaces.network_of(host.pid):
        made = socket.socket(family, socket.SOCK_DGRAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    made.bind(("", port))
    made.settimeout(10 * patience())
    return made


def received(sink):
    """What is waiting in the socket."""
    timeout, datagrams = sink.gettimeout(), []
    sink.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while True:
            datagrams.append(sink.recv(65535))
    sink.settimeout(timeout)
    return datagrams


def keep_sending(source, target, sink, *datagrams):
    """Send them again and again until the last arrives. Returns all that did."""
    arrived = []

    def attempt():
        for datagram in datagrams:
            with contextlib.suppress(OSError):  # while its own interface is down
                source.sendto(datagram, target)
        arrived.extend(received(sink))
        return datagrams[-1] in arrived

    wait_for(attempt, f"{datagrams[-1][:20]} to arrive at {target}")
    return set(arrived)
