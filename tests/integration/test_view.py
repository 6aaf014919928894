"""`edgebasin view` in a browser: as an unprivileged user, with no framework and no Mininet."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import urllib.request
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import expect

import edgebasin
from edgebasin.cli.view import DEFAULT_PORT
from edgebasin.model.problem import Recording
from edgebasin.planning.api import warm_up
from edgebasin.scenario.saving import save_scenario
from edgebasin.support.timers import patience
from tests.integration import labs
from tests.integration.browsers import dashboard
from tests.integration.test_dashboard import click_node, town

PLUGIN = """
from edgebasin import Rejection

def refuse(scenario):
    return [Rejection(each.name, "not <b>today</b>") for each in scenario.applications]
"""
EXAMPLES = Path(__file__).parents[2] / "topologies/examples"
LECTURE = {"width": 1280, "height": 800}
DIRECT = {("a", "m"), ("b", "m"), ("m", "c"), ("c", "d")}
DETOUR = DIRECT - {("c", "d")} | {("c", "x"), ("x", "d")}


def timed_town():
    """With keys that an edit must keep."""
    timed = replace(town().applications[0], start=2.5, duration=60, attributes={"tier": 2})
    return replace(town(), applications=(timed,))


@contextmanager
def viewing(folder, *options, scenario=None):
    """The process, which runs in `folder`, and its address."""
    warm_up()  # the user then copies the compiled kernels
    save_scenario(scenario or timed_town(), folder / "town.yaml")
    for package in ("ryu", "os_ken", "eventlet", "mininet"):
        (folder / f"{package}.py").write_text("raise ImportError('not installed')")
    folder.chmod(0o777)
    places = dict.fromkeys(("HOME", "TMPDIR", "PYTHONPATH"), str(folder))
    command = [*labs.AS_NOBODY, labs.EDGEBASIN, "view", "town.yaml", *options]
    environment = os.environ | places | {"NUMBA_CACHE_DIR": "/proc/self/cwd/cache"}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process, re.search(r"http://127.0.0.1:\d+", process.stdout.readline())[0]
        finally:
            process.terminate()


def test_a_student_edits_compares_and_saves(tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    options = ("--algorithm", "auto", "--algorithm", "own.py:refuse")
    with (
        viewing(tmp_path, *options) as (process, url),
        dashboard(url=url, failures=[422, 404]) as seen,
    ):
        page, total = seen.page, seen.page.locator(".details .total")
        seen.wait_to_see(seen.streams, DIRECT)
        expect(seen.fact("Gap to the bound")).to_have_text("0% (optimal)")
        assert seen.table("VNFs") == [["firewall", "c", "1"], ["slow", "c", "3"]]
        expect(page.locator(".live, .chart, .unsaved")).to_have_count(0)
        for term, fact in (("Start", "2.5 s"), ("Duration", "60.0 s"), ("tier", "2")):
            expect(seen.fact(term)).to_have_text(fact)

        seen.click_between("c", "d")
        page.get_by_role("group", name="The chosen link").get_by_text("Take away").click()
        seen.wait_to_see(seen.streams, DETOUR)
        page.get_by_label("Links taken away").get_by_text("Put back").click()
        seen.wait_to_see(seen.streams, DIRECT)
        page.get_by_role("table", name="Links").get_by_label(re.compile("Take away c . d")).click()
        seen.wait_to_see(seen.streams, DETOUR)

        seen.button("Functions").click()
        expect(seen.button("Delete function slow")).to_be_disabled()
        seen.button("Delete function ids").click()
        seen.button("Delete").click()
        expect(seen.button("Edit function ids")).to_have_count(0)
        seen.button("Edit function slow").click()
        seen.field("Throughput").fill("0")
        seen.button("Apply the changes").click()
        expect(seen.field("Throughput")).to_have_accessible_description(re.compile("above 0"))
        seen.field("Throughput").fill("2")
        seen.button("Apply the changes").click()
        expect(page.locator(".label[data-node=c]")).to_have_text(re.compile(r"slow .5"))
        seen.button("New function").click()
        seen.field("Name").fill("nat")
        seen.field("Options").fill('{"level": 2}')
        seen.button("Add this function").click()
        expect(seen.button("Edit function nat")).to_be_visible()

        seen.button("Edit application").click()
        seen.field("Rate of source 1").fill("8")
        seen.field("Function 1").select_option("nat")
        seen.button("Apply the changes").click()
        seen.wait_to_see(lambda: seen.table("VNFs"), [["nat", "c", "1"], ["slow", "c", "7"]])
        for name in ("extra", "mistake"):
            seen.button("Add application").click()
            for label, text in (("Name", name), ("Destination", "x"), ("Source 1", "a")):
                seen.field(label).fill(text)
            seen.button("Add this application").click()
            seen.expect_title(name)
        seen.button("Delete application").click()
        seen.button("Delete").click()
        seen.expect_title("Whole network")
        expect(seen.fact("planned")).to_have_text("2")

        saved = edgebasin.load_scenario(seen.save("Save the scenario", tmp_path))
        expect(page.locator(".unsaved")).to_have_count(0)
        assert [each.name for each in saved.applications] == ["cameras", "extra"]
        edited = saved.applications[0]
        assert (edited.start, edited.duration, edited.attributes) == (2.5, 60, {"tier": 2})
        assert (saved.functions["nat"].options, "ids" in saved.functions) == ({"level": 2}, False)
        names = ("auto", "paper", "consolidated", "unshared")
        plans = {name: edgebasin.plan(saved, name) for name in names}
        costs = {name: f"{plan.cost.total:.2f}" for name, plan in plans.items()}
        expect(total).to_have_text(costs["auto"])
        assert costs["unshared"] != costs["auto"]
        seen.field("Algorithm").select_option("unshared")
        expect(total).to_have_text(costs["unshared"])
        assert seen.save("Save a picture as PNG", tmp_path).read_bytes().startswith(b"\x89PNG")

        seen.button("Compare").click()
        seen.wait_to_see(
            lambda: {row[0]: row[5:6] for row in seen.table("Costs by algorithm")},
            {name: [cost] for name, cost in costs.items()} | {"own.py:refuse": ["0.00"]},
        )
        seen.choose("cameras")
        expect(seen.figure("own.py:refuse")).to_contain_text("Not <b>today</b>")
        assert [seen.streams(seen.figure(name)) for name in ("auto", "own.py:refuse")] == [
            DETOUR,
            set(),
        ]
        ends = {n: each["roles"] for n, each in seen.nodes(seen.figure("own.py:refuse")).items()}
        assert [ends[name] for name in "abd"] == ["source", "source", "destination"]
        drawn = seen.save("Save a picture as SVG", tmp_path)
        assert (drawn.name, "<svg" in drawn.read_text()) == ("cameras-compared.svg", True)
        page.get_by_role("radio", name="paper").click()
        expect(seen.field("Algorithm")).to_have_value("paper")

        # A change that was not saved outlasts Ctrl-C, and the user's own file is as it was.
        seen.button("Compare").click()
        page.get_by_label("Links taken away").get_by_text("Put back").click()
        expect(page.locator(".unsaved")).to_be_visible()
        page.close()
        process.send_signal(signal.SIGINT)
        kept = process.communicate(timeout=30 * patience())[0].split()[-1]
    assert (process.returncode, os.stat(kept).st_uid) == (0, 65534)  # noqa: PTH116
    assert edgebasin.load_scenario(kept) == replace(saved, network=town().network)
    assert edgebasin.load_scenario(tmp_path / "town.yaml") == timed_town()


def test_a_port_that_is_taken_is_avoided_or_named(tmp_path):
    with socket.create_server(("127.0.0.1", DEFAULT_PORT)):
        with viewing(tmp_path, "--algorithm", "unshared") as (_, url):
            assert not url.endswith(str(DEFAULT_PORT))
            assert "cameras" in labs.edgebasin("status", "--api", url).stdout
        refused = labs.edgebasin("view", tmp_path / "town.yaml", "--port", DEFAULT_PORT)
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "is in use. Stop the program that uses it, or give another with --port" in refused.stderr


def test_the_forms_say_what_they_will_do_and_lose_nothing(tmp_path):
    plain = edgebasin.load_scenario(EXAMPLES / "deadline.yaml")
    nodes = [replace(n, label="Main gate") if n.id == "gate" else n for n in plain.network.nodes]
    alarm, archive = plain.applications
    scenario = replace(
        plain,
        network=replace(plain.network, nodes=tuple(nodes)),
        applications=(alarm, replace(archive, port=7000)),
    )
    with (
        viewing(tmp_path, scenario=scenario) as (_, url),
        dashboard(url=url, failures=[404, 409]) as seen,
    ):
        page, keys, preview = seen.page, seen.page.keyboard, seen.page.locator(".preview")
        page.set_viewport_size(LECTURE)

        def stored(path):
            return page.request.get(f"{url}/v1/{path}").json()

        def change_elsewhere(path, **changes):
            assert page.request.put(f"{url}/v1/{path}", data=stored(path) | changes).ok

        def expect_fault(label, words):
            expect(seen.field(label)).to_have_accessible_description(re.compile(words))

        # Typing goes on after a click on the map, although n and e are shortcuts.
        seen.wait_until(seen.streams, bool)
        seen.button("Add application").click()
        seen.expect_title("Preview")
        click_node(seen, "control")
        click_node(seen, "gate")
        expect(seen.field("Source 1")).to_have_value("Main gate")
        keys.type("new")
        expect(seen.field("Name")).to_have_value("new")
        seen.field("Rate of source 1").fill("1,500")
        seen.field("Port").fill("7000")
        expect_fault("Rate of source 1", "a number")
        seen.field("Rate of source 1").fill("7,5")
        expect_fault("Port", "belongs to application .archive")
        for label, text in (("Port", ""), ("Deadline in ms", "20"), ("Value", "2")):
            seen.field(label).fill(text)
        expect(preview).to_contain_text("It would displace alarm.")
        cost = preview.locator(".total").inner_text()
        assert stored("applications/alarm")["state"] == "planned"
        page.locator(".canvas").click(position={"x": 5, "y": 5})
        keys.press("Enter")
        seen.expect_title("new")
        expect(page.locator(".events")).to_contain_text("the change displaces alarm")
        expect(page.locator(".details .total")).to_have_text(cost)
        assert stored("applications/alarm")["state"] == "rejected"
        assert stored("applications/new")["sources"] == {"gate": 7.5}
        seen.choose("Whole network")
        expect(seen.fact("Value admitted")).to_have_text("3 of 4")

        # An edit outlasts another panel, and asks before it overwrites a newer change.
        seen.choose("archive")
        seen.button("Edit application").click()
        for number, node in enumerate(("satellite", "fibre", "control"), 2):
            seen.button("Add a source").click()
            seen.field(f"Source {number}").fill(node)
        page.get_by_role("radio", name="2-way UDP").click()
        numbers = {"Start in s": "3", "Duration in s": "9", "Elastic": "2", "Replies": "0,5"}
        for label, text in numbers.items():
            seen.field(label).fill(text)
        seen.field("Destination").focus()
        expect(preview).to_have_attribute("aria-busy", "false")
        expect(preview).to_contain_text(re.compile("Cost if changed|rejected"))
        expect(preview).to_be_in_viewport(ratio=1)
        assert page.locator(".title p").evaluate("p => p.scrollWidth <= p.clientWidth")
        seen.button("Functions").click()
        seen.button("Edit function decode").click()
        typed = {"Delay": "1,5", "Requires": "gpu", "Resources": "memory: 0,5", "Program": "filtr"}
        for label, text in typed.items():
            seen.field(label).fill(text)
        page.get_by_role("radio", name="source").click()
        seen.button("Edit application").click()
        expect(seen.field("Elastic")).to_have_value("2")
        change_elsewhere("applications/archive", value=4)
        seen.button("Apply the changes").click()
        seen.button("Keep editing").click()
        assert stored("applications/archive")["value"] == 4
        seen.button("Apply the changes").click()
        seen.button("Overwrite").click()
        seen.expect_title("archive")
        now = stored("applications/archive")
        assert [now[key] for key in ("start", "duration", "elastic", "replies")] == [3, 9, 2, 0.5]

        # So does a function's.
        change_elsewhere("functions/decode", demand=61)
        seen.button("Functions").click()
        seen.button("Edit function decode").click()
        seen.button("Apply the changes").click()
        expect_fault("Program", "No catalogue has this program.*filter")
        seen.field("Program").fill("")
        seen.button("Apply the changes").click()
        seen.button("Overwrite").click()
        expect(seen.button("Edit function decode")).to_be_visible()
        wanted = {"delay": 1.5, "requires": ["gpu"], "resources": {"memory": 0.5}, "at": "source"}
        assert stored("functions/decode") == {"demand": 60, "throughput": 40} | wanted

        # Esc keeps a draft, and both leaving the page and Cancel ask first.
        seen.button("Edit application").click()
        seen.field("Value").fill("8")
        page.locator(".canvas").click(position={"x": 5, "y": 5})
        keys.press("Escape")
        expect(page.locator(".editor")).to_have_count(0)
        leave = "!dispatchEvent(new Event('beforeunload', {cancelable: true}))"
        assert page.evaluate(leave)
        seen.button("Edit application").click()
        expect(seen.field("Value")).to_have_value("8")
        page.request.delete(f"{url}/v1/applications/archive")
        expect(page.get_by_role("option", name="archive")).to_have_count(0)
        seen.button("Apply the changes").click()
        expect(page.get_by_role("dialog")).to_contain_text("archive has been deleted meanwhile")
        seen.button("Keep editing").click()
        seen.button("Cancel").click()
        seen.button("Discard").click()
        expect(page.locator(".editor")).to_have_count(0)
        assert not page.evaluate(leave)


def test_a_timeline_plays_as_it_is_simulated(tmp_path):
    scenario = edgebasin.load_scenario(EXAMPLES / "timeline.yaml")
    greedy, priced = (edgebasin.simulate(scenario, name) for name in ("greedy", "priced"))
    first = min(each.start for each in scenario.applications)
    end = max(each.end for each in scenario.applications)
    with (
        viewing(tmp_path, "--policy", "greedy", scenario=scenario) as (_, url),
        dashboard(url=url, failures=[409]) as seen,
    ):
        page, value = seen.page, seen.figure("Value so far")
        listed = page.locator("[role=option]:has(.state) .name")

        def expect_instant(run, time):
            admitted = [row for row in run.rows() if row["admitted"] and row["start"] <= time]
            running = {r["application"] for r in admitted if time < r["start"] + r["duration"]}
            earned = sum(row["value"] for row in admitted)
            expect(value.locator("strong")).to_have_text(f"{earned:g}")
            seen.wait_to_see(lambda: set(listed.all_inner_texts()), running)
            loads = page.locator(".cloudlets").inner_text()
            assert bool(re.search(r"[1-9]\d*%", loads)) == bool(running)

        page.route("**/v1/layout", lambda route: None)  # the loads must not wait for the map
        page.reload()
        seen.field("Time").fill("300")
        expect_instant(greedy, first + 0.3 * (end - first))
        page.unroute("**/v1/layout")
        page.reload()
        seen.field("Time").fill("300")
        seen.field("Policy").select_option("priced")
        expect_instant(priced, first + 0.3 * (end - first))
        seen.field("Speed").select_option("50")
        seen.button("Play").click()
        expect(seen.field("Time")).to_have_value("1000")
        expect_instant(priced, end)
        expect(value).to_contain_text(f"{priced.share:.0%} of the bound")

        seen.field("Speed").select_option("0.1")
        seen.button("Play").click()  # from the beginning
        seen.button("Pause").click()
        expect(seen.button("Play")).to_be_visible()
        page.get_by_role("radio", name="All").click()
        page.get_by_role("option").filter(has_text="scheduled").first.click()
        expect(page.locator(".notices")).to_contain_text("It arrives at")
        expect(seen.field("Time")).to_be_visible()
        seen.button("Timeline").click()
        expect(seen.field("Algorithm")).to_have_value("auto")
        expect(value).to_have_count(0)


def test_a_saved_scenario_is_emulated_from_another_folder(tmp_path):
    (home := tmp_path / "home").mkdir()
    for name in ("own-vnf.yaml", "thin.py"):
        shutil.copy(EXAMPLES / name, home)
    (home / "data").mkdir()
    (home / "data/heat.csv").write_text("21\n22\n")
    own = edgebasin.load_scenario(home / "own-vnf.yaml")
    first = own.applications[0]
    recording = Recording(str(home / "data/heat.csv"))
    scenario = replace(own, replay={first.name: dict.fromkeys(first.sources, recording)})
    save_scenario(scenario, home / "data/copy.yaml")
    assert edgebasin.load_scenario(home / "data/copy.yaml") == scenario
    with (
        viewing(home, "--algorithm", "unshared", scenario=scenario) as (_, url),
        urllib.request.urlopen(f"{url}/v1/scenario") as answer,
    ):
        (home / "saved.yaml").write_bytes(answer.read())

    moved = home.rename(tmp_path / "moved")
    assert edgebasin.load_scenario(moved / "data/copy.yaml") == edgebasin.load_scenario(
        moved / "saved.yaml"
    )
    done = labs.edgebasin("emulate", moved / "saved.yaml", "--json", "--duration=2", cwd="/")
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads(done.stdout)["applications"][0]["replayed"][0]["sent"] > 0
