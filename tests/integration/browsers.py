"""The dashboard in headless Chromium, inside a lab's namespaces."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from edgebasin.control.settings import DEFAULT_API
from edgebasin.support.timers import patience
from edgebasin.testbed.machine import wait_for
from tests.integration import chromium

# What Cytoscape holds, with each end named as the scenario names it.
_EDGES = """canvas => canvas._cyreg.cy.edges().map(edge => [
    edge.data("kind"), ...[edge.source(), edge.target()].map(end => end.id().replace("node ", ""))
])"""
_NODES = """canvas => canvas._cyreg.cy.nodes().map(node => (
    {...node.data(), ...node.renderedPosition(), id: node.id().replace("node ", "")}
))"""
_LABELS = """labels => labels.filter(label => label.style.visibility).map(
    label => ({...label.getBoundingClientRect().toJSON(), kind: label.classList[1]})
)"""

_BOXES = "all => all.map(each => each.getBoundingClientRect().toJSON())"


class Dashboard:
    def __init__(self, page):
        self.page = page
        self.requests, self.complaints = [], []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.complaints.append(error.stack))
        page.on("console", self._on_console)

    def _on_console(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(message.text)

    def choose(self, name):
        self.page.locator("[role=option]", has=self.page.get_by_text(name, exact=True)).click()
        self.expect_title(name)

    def expect_title(self, text):
        expect(self.page.locator(".stage[aria-busy=false] #title")).to_have_text(text)

    def field(self, label):
        return self.page.get_by_label(label, exact=True).and_(self.page.locator("input, select"))

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def table(self, name):
        rows = self.page.get_by_role("table", name=name, exact=True).locator("tr:has(td)")
        return rows.evaluate_all("r => r.map(row => [...row.cells].map(c => c.textContent.trim()))")

    def fact(self, term):
        return self.page.locator("dt", has_text=term).locator("+ dd")

    def figure(self, name):
        return self.page.get_by_role("figure", name=name, exact=True)

    def save(self, button, folder):
        """The file that a button of the Save menu downloads."""
        self.button("Save").click()
        with self.page.expect_download() as download:
            self.button(button).click()
        download.value.save_as(path := folder / download.value.suggested_filename)
        return path

    def click_between(self, a, b):
        nodes = self.nodes()
        place = {axis: (nodes[a][axis] + nodes[b][axis]) / 2 for axis in "xy"}
        self.page.locator(".canvas").click(position=place)

    def edges(self, *kinds, within=None):
        drawn = (within or self.page).locator(".canvas").evaluate(_EDGES)
        return {(a, b) for kind, a, b in drawn if kind in kinds}

    def streams(self, within=None):
        return self.edges("raw", "part", "done", within=within)

    def nodes(self, within=None):
        drawn = (within or self.page).locator(".canvas").evaluate(_NODES)
        return {node["id"]: node for node in drawn}

    def labels(self):
        """The boxes of the labels that show."""
        return self.page.locator(".label").evaluate_all(_LABELS)

    def overlapping_labels(self):
        labels = self.labels()
        return [
            (a, b)
            for index, a in enumerate(labels)
            for b in labels[:index]
            if min(a["right"], b["right"]) - max(a["left"], b["left"]) > 2
            and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 2
        ]

    def overlays(self):
        """How many notices and tools reach into the picture, where they could cover a node."""
        picture = self.page.locator(".picture").bounding_box()
        boxes = self.page.locator(".notices .notice, .tools").evaluate_all(_BOXES)
        top, bottom = picture["y"] + 0.5, picture["y"] + picture["height"] - 0.5
        return sum(box["bottom"] > top and box["top"] < bottom for box in boxes)

    def wait_until(self, look, holds):
        wait_for(lambda: holds(look()), lambda: f"the page to change from {look()}")

    def wait_to_see(self, look, wanted):
        wait_for(lambda: look() == wanted, lambda: f"the page to show {wanted}, not {look()}")


@contextmanager
def dashboard(lab=None, failures=(), url=None, **options):
    """`failures` are the statuses or network errors that the browser may log. Nothing else is."""
    url = url or (lab.client.url if lab else f"http://{DEFAULT_API}")
    expect.set_options(timeout=30_000 * patience())
    with sync_playwright() as playwright:
        browser = chromium.launch(playwright)
        seen = Dashboard(browser.new_page(viewport={"width": 1440, "height": 900}, **options))
        seen.page.set_default_timeout(30_000 * patience())
        seen.page.goto(url)
        try:
            yield seen
        except BaseException:
            print("The browser's console:", *seen.complaints, sep="\n")
            raise
    allowed = [re.compile(f"Failed to load resource: .*{failure}") for failure in failures]
    errors = [text for text in seen.complaints if not any(each.match(text) for each in allowed)]
    strays = [each for each in seen.requests if not each.startswith(f"{url}/")]
    assert not errors, errors
    assert not strays, strays
