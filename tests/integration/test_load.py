"""Service under load: enforced capacity, and sources whose rates change."""

import re
import time
from dataclasses import replace

import pytest
from mininet.topo import SingleSwitchTopo
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from edgebasin import Report
from edgebasin.model.problem import Function, Network
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from edgebasin.testbed.measurement import Measurement
from tests.integration import mininets
from tests.integration.browsers import dashboard
from tests.integration.labs import SCALE, assert_lossless, by_name, put, results, running
from tests.integration.test_api import call, plain_call
from tests.scenarios import app, scenario

FUNCTIONS = {
    "long": Function(100, 1, at="source"),
    "sieve": Function(10, 10, "filter", at="source"),
    "wall": Function(10, 10, "nftables", at="source"),
}
LONG = 1000 / SCALE  # ms, for an instance of `long` to serve a packet
MANY = max(10 * SCALE, 20)  # packets; at least half of what the queue of `sieve` holds


def world(*applications, **others):
    made = scenario("full-d idle-d x-d", *applications, functions=FUNCTIONS, **others)
    nodes = (replace(n, used=39_800) if n.id == "full" else n for n in made.network.nodes)
    return replace(made, network=Network(tuple(nodes), made.network.links))


def inline(application):
    return replace(application, name=f"{application.name}-inline", transparent=True)


def metrics(name):
    families = text_string_to_metric_families(plain_call("GET", "/metrics")[1])
    samples = (each for family in families for each in family.samples if each.name == name)
    return {each.labels["application"]: each.value for each in samples if "meter" not in str(each)}


def test_a_full_cloudlet_answers_later_and_an_overloaded_instance_drops_and_says_so():
    pairs = [app(node, "d", {node: 0.4}, "long") for node in ("full", "idle")]
    flood = app("flood", "d", {"x": 9}, "sieve")
    exact = app("exact", "d", {"x": 30}, "sieve")  # all that three instances can serve
    flooding = {"x": ((0, 9), (0.5 * patience(), 60))}
    stated = world(
        *(*pairs, *map(inline, pairs), flood, inline(replace(flood, chain=("wall",)))),
        *(exact, inline(replace(exact, chain=("wall",)))),
        traffic=dict.fromkeys(("flood", "flood-inline"), flooding),
    )
    lab = running(stated, "consolidated", enforce_capacity=True)
    measurement = Measurement(lab.testbed, lab.testbed.details(), seconds := 4 * patience())
    wait_for(lambda: metrics("edgebasin_stage_queue_packets")["flood"] > MANY, "a long queue")
    assert metrics("edgebasin_stage_utilisation")["flood"] > 0.1
    measurement.wait_until(seconds)
    entries = by_name(report := Report(measurement.finish()))

    for kind in ("", "-inline"):
        full, idle = (entries[node + kind] for node in ("full", "idle"))
        for entry in (full, idle, entries["exact" + kind]):
            assert_lossless(entry)
            assert entry["ok"], entry["problems"]
            assert entry["loads"][0]["dropped"] == 0
        # Each of the full cloudlet's two instances has half of its free MHz.
        assert full["latency_ms"]["p50"] > max(1.5 * LONG, idle["latency_ms"]["p50"] + LONG / 4)
        assert idle["latency_ms"]["p50"] > LONG
        assert idle["latency_ms"]["predicted"] == pytest.approx(LONG, rel=0.01)
        assert full["latency_ms"]["predicted"] == pytest.approx(1.55 * LONG, rel=0.01)
        assert entries["exact" + kind]["loads"][0]["utilisation"] > 0.97

        flooded = entries[name := "flood" + kind]
        ((load,), (stage,)) = flooded["loads"], call("GET", f"/v1/applications/{name}")[1]["stages"]
        assert load["offered"] > load["utilisation"] == 1
        assert load["dropped"] == stage["dropped"] == flooded["overflowed"] > 0
        assert metrics("edgebasin_dropped_packets_total")[name] == load["dropped"]
        # Both functions may drop, but these were not dropped on purpose.
        assert (flooded["dropped"], flooded["lost"]) == (0, load["dropped"] + flooded["policed"])
        said = " ".join(flooded["problems"])
        assert f"on x was overloaded, and dropped {load['dropped']:,} packet" in said
        assert "source x sent above its rate" in said
        assert [key for key, result in results(flooded).items() if result == "failed"] == [
            "delivery"
        ]
    assert re.search(r"load +sieve on x: 1 instance, 100% busy and offered 1\d\d%", str(report))
    assert {row["application"]: row["overflowed"] > 0 for row in report.rows()} == {
        name: name.startswith("flood") for name in entries
    }
    assert len(report.stage_rows()) == len(entries)

    samples = call("GET", "/v1/applications/flood/load")[1]["samples"]
    assert max(each["functions"][0]["queue"] or 0 for each in samples) > MANY
    with dashboard(lab) as seen:
        seen.choose("flood")
        expect(seen.figure("Queues")).to_contain_text(re.compile(r"0 packets.*sieve is 0% busy"))
        assert int(seen.figure("Queues").locator(".top").inner_text().split()[0]) > MANY
        expect(seen.figure("Queues").locator(".band")).to_be_visible()
        expect(seen.figure("Instances").locator("strong")).to_have_text("1")
        put(lab, replace(flood, sources={"x": 40}))
        expect(seen.figure("Instances")).to_contain_text("sieve 4")

        # The chart's latest sample may be older than the table, so both take the table's figure.
        def busier(route):
            detail = route.fetch().json()
            stages = [each | {"utilisation": 0.37} for each in detail["stages"]]
            drops = sorted(detail["drops"], key=lambda each: each["cause"])
            route.fulfill(json=detail | {"stages": stages, "drops": drops})

        seen.page.route("**/applications/flood", busier)
        expect(seen.figure("Queues")).to_contain_text("sieve is 37% busy")
        expect(seen.page.locator(".strain")).to_have_text("37% busy")
        rows = seen.table("Dropped packets")
        assert rows == sorted(rows), "whichever place dropped last"
        assert ["Queue of sieve on x", f"{entries['flood']['overflowed']:,}"] in rows
        seen.page.unroute_all(behavior="wait")


def test_attach_enforces_capacity_for_a_stock_sender_and_for_streams(tmp_path):
    mininets.start_controller()
    net = mininets.start(mininets.network(SingleSwitchTopo(2)), 0)
    mininets.succeeds("attach", "--enforce-capacity", "--capacity=100")
    mininets.api.request("PUT", "/functions/long", {"demand": 100, "throughput": 2})
    detail = mininets.serve("one", "h2", {"h1": 2}, ["long"])
    source, sink = mininets.udp(net["h1"]), mininets.udp(net["h2"], detail["port"])
    target = (detail["send_to"]["h1"], detail["port"])
    mininets.keep_sending(source, target, sink, b"first")
    started = time.monotonic()
    for number in range(10):
        source.sendto(b"%d" % number, target)
    while sink.recv(99) != b"9":
        pass
    assert time.monotonic() - started > 10 * 0.05 + 0.05  # the instance, and then all its MHz

    (tmp_path / "rates.csv").write_text("second,rate\n0,0\n0.5,1\n")
    (path := tmp_path / "one.yaml").write_text(
        "functions: {long: {demand: 100, throughput: 2}}\n"
        "applications: [{name: one, destination: h2, sources: {h1: 2}, chain: [long]}]\n"
        "traffic: {one: {h1: rates.csv}}\n"
    )
    sink.close()
    (entry,) = mininets.streams(path, "--poisson")["applications"]
    assert_lossless(entry)
    assert entry["poisson"]
    assert 0.2 < entry["traffic"][0]["mean"] < 1.4
    assert entry["latency_ms"]["p50"] > 100
