"""Slices that follow their traffic, on real switches."""

import time
from dataclasses import replace

from playwright.sync_api import expect

from edgebasin.model.problem import Function, Network
from edgebasin.support.timers import patience
from edgebasin.testbed.measurement import Measurement
from edgebasin.testbed.verdict.report import judge
from tests.integration.browsers import dashboard
from tests.integration.labs import (
    assert_lossless,
    edgebasin,
    results,
    running,
    udp,
    wait_for_flow,
    wait_for_slice,
)
from tests.integration.test_transparent import STRICT
from tests.scenarios import app, scenario, tcp

SCALE = 4
FUNCTIONS = {
    "f": Function(100, 10, requires=("open",)),
    "strict": Function(100, 10, "nftables", STRICT, at="destination"),
}
ROOM = {"small": 100, "large": 400, "d": 2000}


def world(*applications, **others):
    links = "a-small small-d a-large:2 large-d:2 b-d"
    elastic = (replace(each, elastic=4.0) for each in applications)
    made = scenario(links, *elastic, functions=FUNCTIONS, **others)
    nodes = (
        replace(node, capacity=ROOM.get(node.id, 0), tags=("open",) * (node.id != "d"))
        for node in made.network.nodes
    )
    prices = replace(made.prices, balance=0)
    return replace(made, network=Network(tuple(nodes), made.network.links), prices=prices)


def instances(detail):
    return sum(stage["instances"] for stage in detail["stages"])


def test_slices_grow_and_shrink_without_losing_a_reading_or_a_connection():
    # On a slow machine, the queues must fill slowly enough for the slices to grow first.
    scale, begin, end = SCALE / patience(), patience(), 5 * patience()
    rush = ((begin, 16), (end, 3))
    stated = world(
        app("moves", "d", {"a": 6}, "f"),
        tcp("stays", "d", {"a": 4, "b": 4}, "strict"),
        traffic={"moves": {"a": ((begin, 24), (end, 6))}, "stays": {"a": rush, "b": rush}},
    )
    lab = running(stated, scale=scale, enforce_capacity=True)
    measurement = Measurement(lab.testbed, before := lab.testbed.details())
    grown = wait_for_slice(lab, "moves", condition=lambda detail: instances(detail) == 3)
    assert [stage["node"] for stage in (*before[0]["stages"], *grown["stages"])] == [
        "small",
        "large",
    ]
    wait_for_slice(lab, "stays", condition=lambda detail: instances(detail) >= 3)
    for name in ("moves", "stays"):
        wait_for_slice(lab, name, condition=lambda detail: instances(detail) == 1)
    wait_for_flow(measurement)
    gathered = measurement.gather()

    for evidence in gathered:
        entry = judge(evidence, {})
        assert_lossless(entry)
        assert entry["ok"], entry["problems"]
        sizes = [sum(each["instances"].values()) for each in entry["followed"]]
        assert sizes[0] == sizes[-1] == 1 and max(sizes) >= 3
        assert entry["followed"][1]["second"] > begin
    moves, stays = gathered
    links = {link["to"]: link for link in judge(moves, {})["links"]}
    assert links["small"]["packets"] + links["large"]["packets"] == moves.streams.sent
    assert links["small"]["packets"] and links["large"]["check"] == "passed"
    # This firewall drops a connection that it has not seen begin.
    assert [source["instances"] for source in judge(stays, {})["sources"]] == [[1], [1]]
    assert stays.last["stages"][0]["pids"] == before[1]["stages"][0]["pids"]
    # The generations that are gone count too.
    blind = [each._replace(packets={}, is_read=True) for each in moves.stints]
    assert results(judge(replace(moves, stints=blind), {}))["rates"] == "failed"


def test_a_stock_sender_is_followed_as_far_as_there_is_room_and_policed_beyond_its_multiple():
    lab = running(world(app("stock", "d", {"a": 15}, "f")), scale=SCALE)
    (detail,) = lab.testbed.details()
    with udp(lab, "a") as source, udp(lab, "d", detail["port"]) as sink:

        def send(rate, until):
            """Returns how many it sent, and how many arrived."""
            began, sent, got = time.monotonic(), 0, 0
            while not until(seconds := time.monotonic() - began):
                assert seconds < 30 * patience(), lab.testbed.detail("stock")
                while sent < seconds * rate * SCALE:
                    sent += bool(source.sendto(b"21.5", (detail["send_to"]["a"], detail["port"])))
                sink.settimeout(0.05)
                got += drained(sink)
            sink.settimeout(0.5 * patience())
            return sent, got + drained(sink)

        def now():
            return lab.testbed.detail("stock")

        sent, got = send(60, lambda seconds: seconds > 4 and "no room" in now()["reason"])
        assert got == sent
        assert (now()["sources"], now()["followed"]) == ({"a": 15}, {"a": 40})
        sent, got = send(150, lambda _: now()["drops"])
        assert got < sent and "4 times its declared rate" in now()["drops"][0]["message"]
    assert "source a sends more than 40, and there is no room" in edgebasin("status").stdout
    with dashboard(lab) as seen:
        seen.choose("stock")
        expect(seen.page.get_by_text("(declared 15)")).to_be_visible()


def drained(sink):
    count = 0
    try:
        while sink.recv(99):
            count += 1
    except TimeoutError:
        pass
    return count
