"""Edge and cloud, and planned replies, by real packets."""

import contextlib
import re
import time
from dataclasses import replace

from mininet.topo import SingleSwitchTopo
from playwright.sync_api import expect

from edgebasin.scenario.loading import load_scenario
from edgebasin.testbed.machine import wait_for
from tests.integration import mininets
from tests.integration.browsers import dashboard
from tests.integration.labs import (
    ROOT,
    assert_clean,
    by_name,
    edgebasin,
    measure,
    results,
    running,
    udp,
)
from tests.scenarios import app, tcp

EXAMPLE = ROOT / "topologies/examples/edge-cloud.yaml"


def two_way(name, replies, sources, chain=""):
    return replace(app(name, "depot", sources, chain), transparent=True, replies=replies)


def test_the_example_runs_where_it_was_planned_and_replies_keep_to_their_rate():
    example = load_scenario(EXAMPLE)
    others = (
        two_way("feed", 2.5, {"north": 2, "south": 1}, "index"),
        two_way("log", 0.5, {"south": 4}),
        replace(tcp("upload", "depot", {"north": 4}, ""), replies=0.25),
    )
    lab = running(replace(example, applications=example.applications + others))
    detectors = [
        stage["node"]
        for name in ("crossing", "traffic-count")
        for stage in lab.testbed.detail(name)["stages"]
        if stage["function"] == "detect"
    ]
    assert detectors == ["depot", "cloud"]
    entries = by_name(report := measure(lab, 3))
    assert report["ok"], [entry["problems"] for entry in entries.values()]
    assert all(entry["sent"] == entry["delivered"] > 0 for entry in entries.values())
    for name, times in (("feed", 2.5), ("log", 0.5)):
        assert results(entries[name])["rates"] == "passed"
        for link in entries[name]["links"]:
            assert link["replies"]["planned"] == times * link["planned"]
            assert abs(link["reply_packets"] - times * link["packets"]) <= 3
    assert results(entries["upload"])["rates"] == "not measurable"

    # A stock socket that answers far too much gets no more through than its meter allows.
    detail = lab.testbed.detail("log")
    with udp(lab, "depot", detail["port"]) as server, udp(lab, "south") as client:
        client.sendto(b"ask", (detail["send_to"]["south"], detail["port"]))
        asker, start, got = server.recvfrom(99)[1], time.monotonic(), 0
        client.settimeout(0.002)
        for _ in range(300):
            server.sendto(b"answer", asker)
            with contextlib.suppress(TimeoutError):
                got += bool(client.recv(99))
        allowed = 1.1 * 0.5 * 4 * lab.health()["scale"] + 2
        assert 10 < got <= max(20, 2 * allowed) + allowed * (time.monotonic() - start) < 300
    wait_for(lambda: "depot replies faster" in str(lab.testbed.detail("log")), "a warning")

    with dashboard(lab) as seen:
        cloudlets = seen.page.locator(".cloudlets")
        expect(cloudlets.get_by_role("row", name=re.compile(r"cloud gpu · 0.01"))).to_be_visible()
        expect(cloudlets.get_by_role("row", name=re.compile(r"depot memory"))).to_contain_text("%")
        seen.button("Functions").click()
        seen.button("Edit function detect").click()
        expect(seen.field("Requires")).to_have_value("gpu")
        seen.field("Resources").fill("memory 1024")
        seen.button("Apply the changes").click()
        expect(seen.field("Resources")).to_have_attribute("aria-invalid", "true")
        seen.field("Resources").fill("memory: 1024")
        seen.button("Apply the changes").click()
        expect(seen.button("Edit function detect")).to_be_visible()
    detect = lab.client.get("/functions")["functions"]["detect"]
    assert (detect["requires"], detect["resources"]) == (["gpu"], {"memory": 1024})


def test_attach_gives_hosts_their_tags_resources_and_prices(tmp_path):
    mininets.start_controller()
    mininets.start(mininets.network(SingleSwitchTopo(3)), links=0)
    refused = edgebasin("attach", "--resources=h2=memory")
    assert "--resources: expected NAME:AMOUNT" in refused.stderr
    offers = ("--tags=h3=gpu,safe", "--resources=memory:512", "--compute-price=h3=0.5")
    mininets.succeeds("attach", *offers)
    (path := tmp_path / "app.yaml").write_text(
        "functions: {blur: {at: source}, detect: {requires: gpu, resources: {memory: 512}}}\n"
        "applications: [{name: cam, destination: h2, sources: {h1: 5}, chain: [blur, detect]}]"
    )
    mininets.succeeds("apply", path)
    stages = mininets.api.get("/applications/cam")["stages"]
    assert {each["function"]: each["node"] for each in stages} == {"blur": "h1", "detect": "h3"}
    assert_clean(mininets.streams())
    assert re.search(r"h3 +0.5 +gpu, safe +memory 512 of 512", mininets.succeeds("topology"))
    mininets.succeeds("attach", "--tags=h3=")
    cam = "/applications/cam"
    wait_for(lambda: "no cloudlet has the tag gpu" in mininets.api.get(cam)["reason"], "a reason")
