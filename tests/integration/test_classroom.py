"""The page of `demo --keep`: cutting links, watching latency and loss, editing and saving."""

import re
import subprocess
from dataclasses import replace

import pytest
from playwright.sync_api import expect

import edgebasin
from edgebasin.emulation.machine import wait_for
from edgebasin.locations import DEMO
from tests.integration.browsers import dashboard
from tests.integration.labs import EDGEBASIN
from tests.integration.test_api import call


def samples(name):
    return call("GET", f"/v1/applications/{name}/delivery")[1]["samples"]


def wait_for_loss(name, share):
    """Until the last two seconds whose loss is known have lost that share."""

    def latest():
        return [s["lost"] / s["sent"] for s in samples(name) if s["lost"] is not None][-2:]

    wanted = pytest.approx([share] * 2, rel=0.07)
    wait_for(lambda: latest() == wanted, lambda: f"a loss of {share}, not {latest()}", every=0.3)


def test_a_class_cuts_links_and_watches_the_repair(tmp_path):
    log = tmp_path / "demo.txt"
    command = [EDGEBASIN, "demo", "--keep", "--duration", "1", "--scale", "5", "--logs", tmp_path]
    with log.open("w") as output:
        demo = subprocess.Popen(command, stdout=output, stderr=output)
    wait_for(lambda: "keep flowing" in log.read_text(), log.read_text, 120)
    cut = {"ends": ["Houston", "Atlanta"], "up": False}
    assert call("PUT", "/v1/links", cut, Origin="http://elsewhere.example")[0] == 403
    assert call("PUT", "/v1/links", cut, Content_Type="text/plain")[0] == 415
    assert call("PUT", "/v1/links", cut | {"ends": ["Houston", "Seattle"]})[0] == 422

    with dashboard() as seen:
        page = seen.page

        def press(words):
            page.locator(".details").get_by_label(re.compile(words)).click()

        seen.expect_title("cameras")
        expect(page.locator(".totals")).to_contain_text(
            re.search(r"\d+ cloudlets", log.read_text())[0]
        )
        expect(seen.figure("Latency")).to_contain_text(re.compile(r"[\d.]+ ms"))
        expect(seen.figure("Loss")).to_contain_text(re.compile(r"of [\d,]+ readings"))
        for name in ("cameras", "power-grid", "seismic", "weather"):  # three of them are merged
            wait_for_loss(name, 0)

        press("Cut Seattle . Sunnyvale")
        seen.wait_until(seen.streams, lambda links: ("Seattle", "Denver") in links)
        press("Cut Seattle . Denver")
        expect(page.locator(".title .state")).to_have_text("degraded")
        wait_for_loss("cameras", 6 / 22)  # what Seattle sends
        expect(seen.figure("Loss")).to_contain_text(re.compile(r"%[1-9][\d,]* of"))
        expect(seen.figure("Loss").locator(".lost")).to_be_visible()
        press("Restore .*Denver")
        expect(page.locator(".title .state")).to_have_text("active")
        wait_for_loss("cameras", 0)

        seen.button("Functions").click()
        seen.button("Edit function ids").click()
        seen.field("Delay").fill("40")
        seen.button("Apply the changes").click()
        wait_for(lambda: (samples("cameras")[-1]["latency"] or 0) > 40, "the delay", every=0.3)
        seen.button("Edit application").click()
        seen.field("Rate of source 1").fill("2")
        seen.button("Apply the changes").click()
        wait_for(lambda: abs(samples("cameras")[-1]["sent"] - 90) < 4, "the rate", every=0.3)

        # A new application's rate is right from the first time that it shows.
        seen.button("Add application").click()
        for label, text in (("Name", "new"), ("Destination", "Denver"), ("Source 1", "Houston")):
            seen.field(label).fill(text)
        seen.field("Rate of source 1").fill("5")
        seen.button("Add this application").click()
        seen.expect_title("new")
        live = page.locator("[aria-label=Sources] .live", has_text=re.compile("[1-9]"))
        assert float(live.inner_text()) == pytest.approx(5, rel=0.35)

        saved = edgebasin.load_scenario(seen.save("Save the scenario", tmp_path))
        assert seen.save("Save a picture as PDF", tmp_path).read_bytes().startswith(b"%PDF")
    demo.terminate()

    first = edgebasin.load_scenario(DEMO)
    cameras, *others = first.applications
    edited = replace(cameras, sources={**cameras.sources, "Seattle": 2})
    assert saved.applications[:-1] == (edited, *others)
    assert saved.functions == {**first.functions, "ids": replace(first.functions["ids"], delay=40)}
    assert saved.network.nodes == first.network.nodes
    (gone,) = {*first.network.links} - {*saved.network.links}
    assert set(gone.ends) == {"Seattle", "Sunnyvale"}
    assert len(edgebasin.plan(saved).slices) == 5
