"""The taps by which a report sees each packet of a transparent slice."""

import os
import socket
import subprocess
import threading
from collections import Counter
from types import SimpleNamespace

from edgebasin.support.linux import namespaces
from edgebasin.testbed.machine import wait_for
from edgebasin.testbed.observation.wiretap import Point, Wiretap

SINK = "10.0.0.2", 5683
SLICE = {"name": "one", "protocol": "udp", "port": SINK[1], "transparent": True}
SLICE |= {"sources": ["near"], "destination": "far", "stages": []}


def two_hosts():
    """This process's network, and another at the far end of a cable. Returns their processes."""
    far = subprocess.Popen(
        ["unshare", "--net", "sh", "-c", "echo; exec sleep inf"], stdout=subprocess.PIPE
    )
    far.stdout.readline()
    cable = f"link add near up type veth peer name far netns {far.pid}"
    namespaces.ip([cable, "addr add 10.0.0.1/8 dev near"])
    with namespaces.network_of(far.pid):
        namespaces.ip(["link set far up", f"addr add {SINK[0]}/8 dev far"])
    return {"near": os.getpid(), "far": far.pid}


def test_a_packet_sent_while_it_closes_is_not_seen_at_the_sink_alone():
    """The report would take such a packet for one that had skipped the chain."""
    pids, seen = two_hosts(), Counter()
    source, sink = socket.socket(type=socket.SOCK_DGRAM), namespaces.udp_socket(pids["far"])
    sink.bind(SINK)
    busy, resume = threading.Event(), threading.Event()

    def send():
        source.sendto(b"reading", SINK)
        assert sink.recv(100) == b"reading"

    def observe(sighting):
        seen[sighting.point] += 1
        if sighting.point is Point.SINK:
            busy.set()
            resume.wait()

    send()  # so that ARP is over
    wiretap = Wiretap(SimpleNamespace(pids=pids), [SLICE], "10.255.255.254", observe)
    send()
    wait_for(busy.is_set, "the first packet at the sink's tap")
    (closing := threading.Thread(target=wiretap.close)).start()
    wait_for(lambda: wiretap._closing, "the close to begin")
    send()
    resume.set()
    closing.join()
    assert seen == {Point.SOURCE: 2, Point.SINK: 2}
