"""The taps by which a report sees each packet of a slice."""

import os
import socket
import subprocess
import threading

from edgebasin.support.linux import namespaces
from edgebasin.testbed.machine import wait_for
from edgebasin.testbed.observation.points import Point
from edgebasin.testbed.observation.wiretap import Wiretap
from tests.integration.labs import udp_socket

SINK, SERVICE = ("10.0.0.2", 5683), "10.255.255.254"
SLICE = {"name": "one", "protocol": "udp", "port": SINK[1], "transparent": True, "stages": []}
SLICE |= {"sources": ["near"], "destination": "far", "send_to": {"near": SINK[0]}}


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


def sender(pids):
    source, sink = socket.socket(type=socket.SOCK_DGRAM), udp_socket(pids["far"])
    sink.bind(SINK)

    def send():
        source.sendto(b"reading", SINK)
        assert sink.recv(100) == b"reading"

    send()  # so that ARP is over
    return send


def test_a_packet_sent_while_it_closes_is_not_seen_at_the_sink_alone():
    """The report would take such a packet for one that had skipped the chain."""
    pids, seen, busy, resume = two_hosts(), [], threading.Event(), threading.Event()
    send = sender(pids)

    def observe(sighting):
        seen.append(sighting.point)
        busy.set()
        resume.wait()

    wiretap = Wiretap(pids, [SLICE], SERVICE, observe)
    send()
    wait_for(busy.is_set, "the first packet")
    (closing := threading.Thread(target=wiretap.close)).start()
    wait_for(wiretap._closing.is_set, "the close to begin")
    send()
    resume.set()
    closing.join()
    assert seen == [Point.SOURCE, Point.SINK] * 2


def test_other_traffic_takes_no_room_however_many_ports_the_slices_have():
    pids, seen = two_hosts(), []
    send = sender(pids)
    others = [SLICE | {"name": str(port), "port": port} for port in range(20_000, 22_000, 2)]
    wiretap = Wiretap(pids, [SLICE, *others], SERVICE, seen.append)
    for tap in wiretap.taps.values():
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
    with socket.socket(type=socket.SOCK_DGRAM) as flood:
        flood.bind(("", 5000))
        for _ in range(2000):
            flood.sendto(b"other", (SINK[0], 5201))
    send()
    assert set(wiretap.close().values()) == {0}
    assert [each.payload for each in seen] == [b"reading"] * 2
