"""The page of `emulate --keep`: cutting links, watching latency and loss, editing and saving."""

import re
import subprocess
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

import edgebasin
from edgebasin.model.problem import Program
from edgebasin.testbed.machine import wait_for
from tests.integration.browsers import dashboard
from tests.integration.labs import EDGEBASIN
from tests.integration.test_api import call
from tests.integration.test_dashboard import town
from tests.scenarios import app


def samples(name):
    return call("GET", f"/v1/applications/{name}/delivery")[1]["samples"]


def wait_for_loss(name, share):
    """Until the last two seconds whose loss is known have lost that share."""

    def latest():
        return [s["lost"] / s["sent"] for s in samples(name) if s["lost"] is not None][-2:]

    wanted = pytest.approx([share] * 2, rel=0.07)
    wait_for(lambda: latest() == wanted, lambda: f"a loss of {share}, not {latest()}", every=0.3)


def test_a_class_cuts_links_and_watches_the_repair(tmp_path):
    first = replace(town(), catalogue={"own": Program(("cat",), str(tmp_path))})
    cameras, heat = *first.applications, app("heat", "c", {"b": 2, "x": 2}, "", "avg")
    edgebasin.save_scenario(replace(first, applications=(cameras, heat)), tmp_path / "town.yaml")
    log = tmp_path / "output.txt"
    command = [EDGEBASIN, "emulate", tmp_path / "town.yaml", "--keep", "--logs", tmp_path]
    command += ["--duration", "1", "--scale", "5"]
    with log.open("w") as output:
        emulation = subprocess.Popen(command, stdout=output, stderr=output)
    wait_for(lambda: "keep flowing" in log.read_text(), log.read_text, 120)
    cut = {"ends": ["c", "d"], "up": False}
    assert call("PUT", "/v1/links", cut, Origin="http://elsewhere.example")[0] == 403
    assert call("PUT", "/v1/links", cut, Content_Type="text/plain")[0] == 415
    assert call("PUT", "/v1/links", cut | {"ends": ["a", "d"]})[0] == 422

    with dashboard(failures=[404, 409]) as seen:
        page = seen.page

        def press(words):
            page.locator(".details").get_by_label(re.compile(words)).click()

        seen.expect_title("cameras")
        expect(page.locator(".totals")).to_contain_text(
            re.search(r"\d+ cloudlet", log.read_text())[0]
        )
        expect(seen.figure("Latency")).to_contain_text(re.compile(r"[\d.]+ m?s"))
        expect(seen.figure("Loss")).to_contain_text(re.compile(r"of [\d,]+ readings"))
        for name in ("cameras", "heat"):  # the readings of the second come merged
            wait_for_loss(name, 0)

        press("Cut c . d")
        seen.wait_until(seen.streams, lambda links: ("x", "d") in links)
        press("Cut a . m")
        expect(page.locator(".title .state")).to_have_text("degraded")
        wait_for_loss("cameras", 4 / 10)  # what a sends
        expect(seen.figure("Loss")).to_contain_text(re.compile(r"%[1-9][\d,]* of"))
        expect(seen.figure("Loss").locator(".lost")).to_be_visible()
        press("Restore (a . m|m . a)")
        expect(page.locator(".title .state")).to_have_text("active")
        wait_for_loss("cameras", 0)

        seen.button("Functions").click()
        seen.button("Edit function slow").click()
        seen.field("Delay").fill("40")
        seen.button("Apply the changes").click()
        wait_for(lambda: (samples("cameras")[-1]["latency"] or 0) > 40, "the delay", every=0.3)
        seen.button("Edit application").click()
        seen.field("Rate of source 1").fill("2")
        seen.button("Apply the changes").click()
        wait_for(lambda: abs(samples("cameras")[-1]["sent"] - 40) < 3, "the rate", every=0.3)

        # A new application's rate is right from the first time that it shows.
        seen.button("Add application").click()
        for label, text in (("Name", "new"), ("Destination", "d"), ("Source 1", "m")):
            seen.field(label).fill(text)
        seen.field("Rate of source 1").fill("5")
        seen.button("Add this application").click()
        seen.expect_title("new")
        live = page.locator("[aria-label=Sources] .live", has_text=re.compile("[1-9]"))
        assert float(live.inner_text()) == pytest.approx(5, rel=0.35)

        saved = edgebasin.load_scenario(file := seen.save("Save the scenario", tmp_path))
        assert (saved.catalogue, str(tmp_path) in file.read_text()) == (first.catalogue, False)
        assert seen.save("Save a picture as PDF", tmp_path).read_bytes().startswith(b"%PDF")

        web = {"name": "web", "destination": "d", "sources": {"x": 2}, "protocol": "tcp"}
        call("POST", "/v1/applications", web | {"chain": [], "replies": 0.2, "deadline": 0.001})
        seen.choose("web")
        expect(page.locator(".notices")).to_contain_text("answers have to stay within replies")
        expect(seen.figure("Latency").locator(".flag")).to_have_text("late")

        # An application under a deleted one's name has none of its past, however soon it comes.
        seen.choose("cameras")
        expect(seen.figure("Loss").locator(".lost")).to_be_visible()
        old, deleted = call("GET", "/v1/applications/cameras")[1], int(time.time())
        call("DELETE", "/v1/applications/cameras")
        flood = {"name": "cameras", "destination": "d", "sources": {"x": 20_000}, "chain": []}
        assert call("POST", "/v1/applications", flood)[1]["identity"] != old["identity"]
        assert all(each["time"] >= deleted for each in samples("cameras"))
        # It is also more than the emulation can carry.
        expect(page.locator(".notices")).to_contain_text(re.compile(r"at [\d.]+% .* carry"))
        assert all(each["time"] >= deleted for each in samples("cameras"))
        assert seen.edges("former") == set()
        assert seen.overlays() == 0
        seen.choose("Whole network")
        expect(page.locator(".details .notice")).to_contain_text(
            re.compile(r"some rates: (?=.*cameras [\d.]+%)(?=.*web [\d.]+%)(?!.*heat)")
        )
    emulation.terminate()

    assert saved.applications[:-1] == (replace(cameras, sources={"a": 2, "b": 6}), heat)
    assert saved.functions == {
        **first.functions,
        "slow": replace(first.functions["slow"], delay=40),
    }
    assert saved.network.nodes == first.network.nodes
    (gone,) = {*first.network.links} - {*saved.network.links}
    assert gone.ends == ("c", "d")
    assert len(edgebasin.plan(saved).slices) == 3
