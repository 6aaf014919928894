"""The dashboard against a real emulation. No test may leave a console error or a stray request."""

import io
import os
import re
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from matplotlib.image import imread
from playwright.sync_api import expect

from edgebasin.api.client.rest import Client, application_path
from edgebasin.model.problem import Network
from edgebasin.scenario.saving import save_scenario
from edgebasin.scenario.writing import application_to_json
from edgebasin.testbed.machine import wait_for
from tests.integration import mininets
from tests.integration.browsers import dashboard
from tests.integration.labs import (
    EDGEBASIN,
    fault,
    links_of,
    running,
    start_streams,
    wait_for_slice,
)
from tests.scenarios import app, scenario

MARKUP = '<b>&"'
TOKEN = "a-token-of-the-test"
POSITIONS = {"a": (0, 2), "b": (0, 0), "m": (1, 1), "c": (2, 1), "x": (3, 0), "d": (4, 1)}
BEFORE_THE_CHAIN, AFTER_THE_CHAIN = (0xD5, 0x5E, 0x00), (0x00, 0x72, 0xB2)


def town():
    """Two streams merge on m, pass the chain on c, and reach d directly or else by x."""
    cameras = app("cameras", "d", {"a": 4, "b": 6}, "firewall slow")
    plain = scenario("a-m b-m m-c c-d c-x x-d", cameras, cloudlets="c")
    changes = {"b": {"label": MARKUP}, "c": {"used": 10_000}}
    nodes = (
        replace(node, position=POSITIONS[node.id], **changes.get(node.id, {}))
        for node in plain.network.nodes
    )
    return replace(plain, network=Network(tuple(nodes), plain.network.links))


def painted_between(seen, a, b):
    """The colour on the screen halfway between two nodes, where a stream has its arrow."""
    pixels = imread(io.BytesIO(seen.page.locator(".canvas").screenshot()))
    nodes = seen.nodes()
    x, y = (round((nodes[a][axis] + nodes[b][axis]) / 2) for axis in "xy")
    return tuple(round(255 * float(part)) for part in pixels[y, x, :3])


def live_as_planned(rows):
    return rows and all(
        live != "–" and abs(float(live) / float(planned) - 1) < 0.15  # noqa: RUF001
        for _, live, planned in rows
    )


def click_node(seen, name):
    node = seen.nodes()[name]
    seen.page.locator(".canvas").click(position={"x": node["x"], "y": node["y"]})


def test_the_tree_shows_with_live_rates_and_moves_when_a_link_fails():
    lab = running(town())
    detail, measurement = lab.testbed.detail("cameras"), start_streams(lab)
    with dashboard(lab) as seen:
        page = seen.page
        seen.wait_to_see(seen.streams, {("a", "m"), ("b", "m"), ("m", "c"), ("c", "d")})
        expect(page.locator(".title .state")).to_have_text("active")
        nodes = seen.nodes()
        roles = [nodes[name]["roles"] for name in "abmcxd"]
        assert roles == ["source", "source", "merge", "functions", "", "destination"]
        assert sorted("amcxd", key=lambda name: nodes[name]["x"]) == list("amcxd")
        assert nodes["a"]["y"] < nodes["m"]["y"] < nodes["b"]["y"]
        seen.wait_to_see(lambda: painted_between(seen, "m", "c"), BEFORE_THE_CHAIN)
        seen.wait_to_see(lambda: painted_between(seen, "c", "d"), AFTER_THE_CHAIN)
        expect(page.locator(".label[data-node=c]")).to_have_text(re.compile(r"firewall .1slow .3"))
        assert seen.table("Cloudlet load") == [["c", "", "25%"]]
        parts = ("compute", "transfer", "balance")
        assert seen.table("Cost by part") == [[p, "", f"{detail['cost'][p]:.2f}"] for p in parts]
        expect(seen.fact("Gap to the bound")).to_have_text("0% (optimal)")

        expect(page.locator(".label[data-node=b]")).to_have_text(MARKUP)
        seen.wait_until(lambda: seen.table("Links"), live_as_planned)
        planned = {name: rate for name, _, rate in seen.table("Links")}
        assert planned == {"a → m": "4", f"{MARKUP} → m": "6", "m → c": "10", "c → d": "10"}
        assert seen.table("VNFs") == [["firewall", "c", "1"], ["slow", "c", "3"]]
        expect(page.locator("[data-link='m → c']")).to_have_text(re.compile(r"^\d+\.\d / 10$"))
        assert sum(label["kind"] == "rate" for label in seen.labels()) == 4
        assert seen.overlapping_labels() == []

        fault(lab, "link-down:c,d")
        moved = wait_for_slice(lab, "cameras", condition=lambda d: ("x", "d") in links_of(d))
        seen.wait_to_see(seen.streams, links_of(moved))
        expect(page.locator(".notices")).to_contain_text("The tree moved")
        assert seen.overlays() == 0
        assert seen.edges("former") == {("c", "d")}
        expect(page.locator(".label.cut")).to_be_visible()
        expect(page.locator(".events .level-warning")).to_contain_text(re.compile("link .* down"))

        page.get_by_role("radio", name="Tree").check()
        seen.wait_to_see(lambda: len(seen.nodes()), len(moved["plan"]["steps"]))
        steps = seen.nodes()
        assert all(steps[a]["x"] < steps[b]["x"] for a, b in seen.streams())

        measurement.traffic.close()
        expect(page.locator("[aria-label=Links] .flag")).to_have_text(["no packets"] * 5)
        assert {live for _, live, _ in seen.table("Links")} == {"0"}

        seen.choose("Whole network")
        assert re.fullmatch(r"[cd] . [cd] down", seen.table("Links")[0][0])
        assert seen.streams() == set()

        seen.choose("cameras")
        page.get_by_role("radio", name="Map").check()
        fault(lab, "link-down:a,m")
        expect(page.locator(".label[data-node=a]")).to_contain_text("not served")
        assert seen.nodes()["a"]["roles"] == "source"


def test_an_application_is_previewed_added_and_deleted():
    lab, name = running(town()), f"{MARKUP} 50%/#?"

    def names():
        return [each["name"] for each in lab.client.get("/applications")["applications"]]

    with dashboard(lab, failures=[422, 404]) as seen:
        page, faults = seen.page, seen.page.locator(".fault")
        seen.wait_until(seen.streams, bool)
        seen.button("Add application").click()
        seen.button("Add this application").click()
        expect(faults).to_have_count(3)
        expect(seen.field("Name")).to_be_focused()

        seen.field("Name").fill("cameras")
        click_node(seen, "d")
        click_node(seen, "a")
        expect(seen.field("Destination")).to_have_value("d")
        seen.field("Rate of source 1").fill("-1")
        seen.button("Add this application").click()
        expect(seen.field("Name")).to_have_accessible_description(re.compile("Another application"))
        expect(seen.field("Rate of source 1")).to_have_accessible_description(re.compile("above 0"))

        seen.field("Name").fill(name)
        seen.field("Rate of source 1").fill("5")
        seen.button("Add a source").click()
        seen.field("Source 2").fill("no where.1")
        seen.button("Add this application").click()
        expect(seen.field("Source 2")).to_have_accessible_description(re.compile("Unknown node"))
        expect(faults).to_have_count(1)

        seen.field("Source 2").fill(MARKUP)
        seen.button("Add a function").click()
        seen.field("Function 1").select_option("slow")
        expect(seen.fact("Tree")).to_have_text("4 links, 3 VNF instances")
        previewed, cost = seen.streams(), page.locator(".preview .total").inner_text()
        assert names() == ["cameras"]

        seen.choose("cameras")
        seen.button("Add application").click()
        expect(seen.field("Name")).to_have_value(name)
        seen.button("Add this application").click()
        seen.expect_title(name)
        detail = wait_for_slice(lab, name)
        assert (detail["sources"], detail["chain"]) == ({"a": 5, "b": 5}, ["slow"])
        assert (links_of(detail), f"{detail['plan']['cost']:.2f}") == (previewed, cost)

        page.reload()
        seen.expect_title(name)
        expect(page.locator(".events")).to_contain_text(f"slice {name} is active")
        assert page.locator("b:not(.label > b, .vnf > b, .sample > b)").count() == 0

        seen.button("Delete application").click()
        seen.button("Cancel").click()
        question = page.get_by_role("dialog")
        expect(question).to_have_count(0)
        seen.button("Delete application").click()
        expect(question).to_contain_text(f"Delete “{name}”?")
        page.keyboard.press("Escape")
        expect(question).to_have_count(0)
        assert name in names()

        # Neither the question nor the events pass to another application of that name.
        seen.button("Delete application").click()
        expect(question).to_be_visible()
        lab.client.request("DELETE", application_path(name))
        lab.client.request(
            "POST", "/applications", application_to_json(app(name, "moon", {"a": 1}))
        )
        expect(question).to_have_count(0)
        expect(page.locator(".notices")).to_contain_text("moon has not been discovered")
        expect(page.locator(".events li", has_text="was requested")).to_have_count(1)
        expect(page.locator(".events")).not_to_contain_text(re.compile("is active|was deleted"))
        seen.button("Delete application").click()
        seen.button("Delete").click()
        seen.expect_title("Whole network")
        assert names() == ["cameras"]
        expect(page.locator("[role=option]")).to_have_count(2)


def test_the_keyboard_reaches_everything_in_a_long_list_and_on_a_map_without_coordinates():
    lab = running(scenario("a-b b-c", app("first", "c", {"a": 2}, "firewall")))
    waiting = [application_to_json(app(f"w{n}", "moon", {"a": 1})) for n in range(1, 301)]
    lab.client.request("POST", "/apply", {"applications": waiting})

    with dashboard(lab, failures=[404]) as seen:
        page, keys = seen.page, seen.page.keyboard

        def tab_to(target):
            for _ in range(30):
                keys.press("Tab")
                if target.evaluate("element => element === document.activeElement"):
                    return
            raise AssertionError(f"Tab does not reach {target}")

        seen.wait_to_see(seen.streams, {("a", "b"), ("b", "c")})
        tab_to(page.get_by_role("listbox"))
        keys.press("End")
        seen.expect_title("w300")
        expect(page.get_by_role("option", selected=True)).to_be_in_viewport()
        expect(page.locator(".notices")).to_contain_text("moon has not been discovered")
        assert page.get_by_role("option").count() < 40
        keys.press("/")
        keys.type("w29/w3")
        expect(seen.field("Filter applications")).to_have_value("w3")
        seen.field("Filter applications").clear()
        expect(page.get_by_role("option").first).to_have_attribute("aria-setsize", "302")
        expect(page.get_by_role("option", selected=True)).to_be_in_viewport()
        keys.type("w30")
        page.get_by_role("listbox").focus()
        keys.press("/")
        keys.type("active")
        expect(page.get_by_role("option")).to_have_count(1)
        keys.press("ArrowDown")
        seen.expect_title("first")

        def span():
            a, c = (seen.nodes()[name] for name in "ac")
            return round(abs(complex(a["x"] - c["x"], a["y"] - c["y"])))

        tab_to(page.get_by_role("application"))
        fitted, left = span(), seen.nodes()["a"]["x"]
        keys.press("ArrowLeft")
        seen.wait_until(lambda: seen.nodes()["a"]["x"], lambda x: x > left)
        keys.press("+")
        seen.wait_until(span, lambda now: now > 1.3 * fitted)
        keys.press("0")
        seen.wait_to_see(span, fitted)

        keys.press("n")
        expect(seen.field("Name")).to_be_focused()
        keys.press("Escape")
        expect(seen.button("Add application")).to_be_focused()
        keys.press("Enter")
        expect(seen.field("Name")).to_be_focused()
        keys.type("typed")
        for label, text in (("Destination", "a"), ("Source 1", "c")):
            tab_to(seen.field(label))
            keys.type(text)
        tab_to(page.get_by_role("radio", name="sum"))
        keys.press("ArrowRight")
        keys.press("Enter")
        seen.expect_title("typed")
        assert wait_for_slice(lab, "typed")["aggregate"] == "avg"

        tab_to(seen.button("Delete application"))
        keys.press("Enter")
        expect(seen.button("Cancel")).to_be_focused()
        keys.press("Tab")
        keys.press("Enter")
        seen.expect_title("Whole network")
        expect(page.get_by_role("listbox")).to_be_focused()


def test_back_retraces_the_choices_and_any_name_can_be_opened_and_deleted():
    lab = running(scenario("a-b", *(app(name, "b", {"a": 2}, "") for name in ("..", ".", "plain"))))
    with dashboard(lab, failures=[404]) as seen:
        page = seen.page
        seen.expect_title(".")
        seen.choose("..")
        seen.wait_to_see(seen.streams, {("a", "b")})
        # Without an emulation behind it, the page offers no cut and claims no measurement.
        expect(page.locator("[aria-label=Links] button, .chart, #compare")).to_have_count(0)
        seen.choose("plain")
        seen.button("Edit application").click()
        seen.expect_title("Preview")
        for title in ("plain", "..", "."):
            page.go_back()
            seen.expect_title(title)
        page.go_forward()
        seen.expect_title("..")
        seen.button("Delete application").click()
        seen.button("Delete").click()
        seen.expect_title("Whole network")
    assert [each["name"] for each in lab.client.get("/applications")["applications"]] == [
        ".",
        "plain",
    ]


def test_the_page_asks_for_the_token_and_outlasts_the_controller():
    os.environ["EDGEBASIN_TOKEN"] = TOKEN
    lab = running(scenario("a-b", app("first", "b", {"a": 2}, "firewall")))
    # 404: the page may be asking for the application just as it is deleted.
    with dashboard(lab, failures=[401, 404, "net::ERR_"]) as seen:
        page, alert = seen.page, seen.page.get_by_role("alert")
        seen.field("Token").fill("not-the-right-token")
        expect(alert).to_have_count(0)
        seen.button("Connect").click()
        expect(alert).to_contain_text("not the controller's token")
        seen.field("Token").fill(TOKEN)
        seen.button("Connect").click()
        seen.expect_title("first")
        page.reload()
        seen.wait_to_see(seen.streams, {("a", "b")})
        assert not any(TOKEN in url for url in seen.requests)

        lab.controller.send_signal(signal.SIGSTOP)
        expect(alert).to_contain_text("The controller is unreachable")
        lab.controller.send_signal(signal.SIGCONT)
        expect(alert).to_have_count(0)

        lab.stop_controller()
        expect(alert).to_contain_text("The controller is unreachable")
        expect(seen.button("Add application")).to_be_disabled()
        assert seen.streams() == {("a", "b")}
        lab.start_controller()
        expect(page.locator("#connection")).to_have_text("Live")
        # The new controller numbers its events from 1 again.
        lab.client.request("DELETE", "/applications/first")
        expect(page.locator(".events")).to_contain_text("application first was deleted")
        expect(page.locator(".notices")).to_contain_text("No application is called")


@contextmanager
def on_view(shown, path):
    """A client of `edgebasin view`, which always has the same port."""
    save_scenario(shown, path)
    command = [EDGEBASIN, "view", path, "--no-browser", "--port=8091"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stdout if "http://" in line)
            yield Client("127.0.0.1:8091")
        finally:
            process.kill()


def links_down(client):
    return [link["ends"] for link in client.get("/topology")["links"] if not link["up"]]


def test_neither_another_run_nor_a_slip_of_the_hand_changes_the_wrong_link(tmp_path):
    ring = "a-b b-c c-d d-e e-a"
    first = scenario(ring, app("same", "c", {"a": 2}, ""))
    greedy = app("greedy", "b", {"d": 1, "e": 100_000}, "firewall")
    second = scenario(ring, app("same", "d", {"a": 3}, ""), greedy)
    with ExitStack() as running_first:
        client = running_first.enter_context(on_view(first, tmp_path / "first.yaml"))
        with dashboard(url=client.url, failures=[412, "net::ERR_"]) as seen:
            page, keys = seen.page, seen.page.keyboard
            failure = page.get_by_role("alert").filter(has=seen.button("Dismiss"))
            scissors = page.get_by_role("table", name="Links").get_by_label(re.compile("Take away"))
            seen.wait_to_see(seen.streams, {("a", "b"), ("b", "c")})

            # The tab misses the start of the next run, whose uptime and generation tell nothing.
            page.route("**/v1/health", lambda route: route.abort())
            uptime = client.get("/health")["uptime"]
            running_first.close()
            with on_view(second, tmp_path / "second.yaml"):
                wait_for(lambda: client.get("/health")["uptime"] > uptime, "a longer uptime")
                scissors.first.click()
                expect(failure).to_contain_text("restarted, so nothing was changed")
                assert links_down(client) == []
                seen.button("Delete application").click()
                expect(page.get_by_role("dialog")).to_be_visible()
                page.unroute("**/v1/health")
                expect(page.get_by_role("dialog")).to_have_count(0)
                seen.wait_to_see(seen.streams, {("a", "e"), ("e", "d")})
                assert seen.edges("former") == set()
                expect(failure).to_have_count(0)

                page.route("**/v1/links", lambda route: route.abort(), times=1)
                scissors.first.click()
                expect(failure).to_contain_text("Edgebasin does not answer")
                expect(failure).to_have_count(0)

                seen.choose("greedy")
                expect(page.locator(".notices .tone-barred")).to_be_visible()
                roles = {"a": "", "b": "destination", "c": "", "d": "source", "e": "source"}
                seen.wait_to_see(lambda: {n: e["roles"] for n, e in seen.nodes().items()}, roles)
                assert seen.overlays() == 0

                # However slow a double click is, its second press does nothing.
                seen.choose("Whole network")
                changes = []
                page.on("request", lambda r: r.method == "PUT" and changes.append(r.post_data_json))
                scissors.first.click()
                expect(scissors).to_have_count(4)
                scissors.first.hover()
                expect(scissors.first).to_be_enabled()
                page.mouse.down(click_count=2)
                page.mouse.up(click_count=2)
                # Nor does a click that is too soon for the rows to have been read again.
                scissors.evaluate_all("([one, other]) => (one.click(), other.click())")
                expect(scissors).to_have_count(3)
                assert len(changes) == len(links_down(client)) == 2
                for left in (1, 0):
                    page.get_by_label(re.compile("^Put back")).first.click()
                    expect(scissors).to_have_count(5 - left)

                seen.choose("same")
                seen.wait_to_see(seen.streams, {("a", "e"), ("e", "d")})
                expect(scissors.first).to_be_enabled()
                scissors.first.focus()
                keys.down("Enter")
                seen.wait_until(seen.streams, lambda links: ("b", "c") in links)
                expect(page.get_by_role("complementary", name="Details")).to_be_focused()
                expect(scissors.first).to_be_enabled()
                scissors.first.focus()
                keys.down("Enter")  # which is still held
                keys.up("Enter")
                seen.choose("Whole network")
                assert (len(changes), len(links_down(client))) == (5, 1)


def test_a_policy_and_the_page_on_a_mininet_of_the_users_own():
    mininets.start_controller(EDGEBASIN_POLICY="greedy")
    prompt = mininets.mn("--topo=linear,3")
    mininets.succeeds("attach", "--capacity=h1=0", "--capacity=h3=0")
    ends = {"sources": {"h1": 5}, "destination": "h3", "chain": ["firewall"]}
    applications = [
        {"name": "brief", **ends, "duration": 0.5, "value": 2},
        {"name": "huge", **ends, "sources": {"h1": 2000}, "chain": ["vast"], "value": 7},
        {"name": "later", **ends, "start": 3600},
    ]
    functions = {"firewall": {"demand": 50}, "vast": {"demand": 100_000}}
    mininets.api.request("POST", "/apply", {"functions": functions, "applications": applications})
    with dashboard() as seen:
        page = seen.page
        seen.button("Add application").click()
        for label, text in (("Name", "mine"), ("Destination", "h3"), ("Source 1", "h1")):
            seen.field(label).fill(text)
        seen.field("Rate of source 1").fill("5")
        seen.button("Add this application").click()
        seen.expect_title("mine")
        seen.wait_until(seen.streams, lambda drawn: {("s1", "s2"), ("s2", "s3")} <= drawn)
        expect(page.locator(".details button, .chart")).to_have_count(0)
        with subprocess.Popen([EDGEBASIN, "streams", "--duration=120"]) as sending:
            try:
                seen.wait_until(lambda: seen.table("Links"), live_as_planned)
            finally:
                sending.terminate()

        for name, state, term, fact in (
            ("brief", "ended", "The policy's answer", "admitted"),
            ("huge", "rejected", "The policy's answer", "rejected"),
            ("later", "scheduled", "Arrives", re.compile(r"\d\d:\d\d:\d\d")),
        ):
            seen.choose(name)
            expect(page.locator(".title .state")).to_have_text(state)
            expect(seen.fact(term)).to_have_text(fact)
            roles = {node["roles"] for node in seen.nodes().values()}
            assert roles == {"source", "destination", ""}
        seen.choose("Whole network")
        expect(seen.fact("Value earned")).to_have_text("3 of 10")

        port = mininets.api.get("/applications/mine")["port"]
        prompt.type(f"h2 echo 1 | socat -u - UDP:10.0.0.3:{port}")
        expect(page.get_by_role("alert").locator("code")).to_have_text("edgebasin status")
        assert "`" not in page.locator("body").inner_text()
        prompt.type("link s1 s2 down")
        seen.wait_until(lambda: seen.edges("down"), bool)
