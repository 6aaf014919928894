"""The dashboard at 250 nodes and 1,000 applications, in headless Chromium on a real emulation.

Run by hand, as root: .venv/bin/python -m tests.benchmarks.dashboard [--pictures FOLDER] [NETWORK]

Times are CPU time of the page's main thread, so other work on the machine disturbs them little.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

from edgebasin.emulation.network import sandbox
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.scenario.writing import batch_to_json
from edgebasin.testbed import machine
from edgebasin.testbed.machine import wait_for
from edgebasin.testbed.traffic.sending import Traffic
from tests.benchmarks.controller import cpu_seconds
from tests.integration.browsers import dashboard
from tests.integration.labs import running

APPLICATIONS = 1000
# These have the paper's chains and send packets. The rest only merge, and so need no processes.
WATCHED = 20
SCALE = 1.0
FRAMES, SECONDS_AT_REST = 40, 10
FRAME, RESPONSE = 1000 / 30, 100  # ms
_TWO_FRAMES = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def crowded(network):
    scenario = generate_scenario(Parameters(network, applications=APPLICATIONS), seed=1)
    watched, others = scenario.applications[:WATCHED], scenario.applications[WATCHED:]
    light = (replace(each, chain=(), aggregate="sum") for each in others)
    return replace(scenario, applications=(*watched, *light))


class Bench:
    def __init__(self, seen, pictures):
        self.seen, self.page, self.missed = seen, seen.page, []
        self._pictures = pictures
        self._devtools = self.page.context.new_cdp_session(self.page)
        self._devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_ms(self):
        metrics = self._devtools.send("Performance.getMetrics")["metrics"]
        return 1000 * next(each["value"] for each in metrics if each["name"] == "TaskDuration")

    def cost(self, act, times):
        """Milliseconds for each act and its frame, with whatever polling falls in between."""
        before = self.busy_ms()
        for turn in range(times):
            act(turn)
            self.page.evaluate(_TWO_FRAMES)
        return (self.busy_ms() - before) / times

    def report(self, what, value, unit, most):
        print(f"{what:58} {value:6.1f} {unit:2} (at most {most:.3g})", flush=True)
        if value > most:
            self.missed.append(what)

    def picture(self, name):
        if self._pictures:
            self.page.screenshot(path=self._pictures / f"{name}.png")

    def to_the_top(self):
        self.page.get_by_role("listbox").press("Home")
        self.seen.expect_title("Whole network")

    def walk(self, after_each=lambda: None):
        """The cost of choosing the next application with the arrow key."""
        self.to_the_top()
        self.page.keyboard.press("ArrowDown")
        self.seen.expect_title("app1")

        def step(turn):
            self.page.keyboard.press("ArrowDown")
            self.page.wait_for_selector(f".stage[aria-busy=false] [title=app{turn + 2}]")
            after_each()

        return self.cost(step, WATCHED - 1)

    def legibility(self, view):
        counts = {"overlaps": 0, "shown": 0, "streams": 0}

        def count():
            self.page.wait_for_selector(".label.rate b:text-matches('[0-9]')", state="attached")
            counts["overlaps"] += len(self.seen.overlapping_labels())
            counts["shown"] += sum(label["kind"] == "rate" for label in self.seen.labels())
            counts["streams"] += self.page.locator(".label.rate").count()

        self.walk(count)
        self.report(f"{view} view: labels that overlap, in all trees", counts["overlaps"], "", 0)
        hidden = 100 * (1 - counts["shown"] / counts["streams"])
        self.report(f"{view} view: rates with no room until zoomed in", hidden, "%", 25)
        self.picture(view.lower())

    def move_around(self, what):
        mouse = self.page.mouse
        mouse.move(680, 380)
        zooming = self.cost(lambda turn: mouse.wheel(0, 40 if turn // 10 % 2 else -40), FRAMES)
        self.report(f"{what}: a frame of zooming", zooming, "ms", FRAME)
        mouse.down()
        dragging = self.cost(lambda turn: mouse.move(680 + 3 * turn, 380 + turn), FRAMES)
        mouse.up()
        self.report(f"{what}: a frame of dragging", dragging, "ms", FRAME)
        self.seen.button("Fit").click()

    def rest(self, what):
        busy = self.cost(lambda _: self.page.wait_for_timeout(1000), SECONDS_AT_REST)
        self.report(f"{what}: the page at rest", busy / 10, "%", 10)


def controller_share(lab, wait):
    before, started = cpu_seconds(lab.controller.pid), time.monotonic()
    wait(SECONDS_AT_REST)
    return 100 * (cpu_seconds(lab.controller.pid) - before) / (time.monotonic() - started)


def measure(lab, scenario, pictures):
    with dashboard(lab) as seen:
        bench, page = Bench(seen, pictures), seen.page
        seen.wait_until(seen.streams, bool)  # only now is the default view settled
        page.get_by_role("radio", name="Map").check()
        bench.walk()  # so that the script is compiled
        with_few = bench.walk()
        print(f"Adding {APPLICATIONS - WATCHED} applications", flush=True)
        lab.client.request("POST", "/apply", batch_to_json(scenario))
        wait_for(lambda: lab.health()["slices"]["active"] == APPLICATIONS, lab.health, 900, 1)
        bench.to_the_top()
        page.get_by_text(f"{APPLICATIONS:,} applications").wait_for()
        with_all = bench.walk()
        bench.report("Map view: choosing an application", with_all, "ms", RESPONSE)
        bench.report(f"  against a list of {WATCHED}", with_all / with_few, "x", 1.5)
        bench.legibility("Map")
        bench.move_around("Map view")
        bench.rest("Map view")
        page.get_by_role("radio", name="Tree").check()
        bench.report("Tree view: choosing an application", bench.walk(), "ms", RESPONSE)
        bench.legibility("Tree")
        watched = controller_share(lab, lambda seconds: page.wait_for_timeout(1000 * seconds))

        page.keyboard.press("/")
        keys = [*"app99", *["Backspace"] * 5]
        typing = bench.cost(lambda turn: page.keyboard.press(keys[turn]), len(keys))
        bench.report("a key in the filter", typing, "ms", FRAME)
        bench.to_the_top()
        bench.rest("Whole network")
        bench.picture("network")
        bench.move_around("Whole network")
    unwatched = controller_share(lab, time.sleep)
    bench.report("the controller's added load, of one core", watched - unwatched, "%", 10)
    return bench.missed


def run(network, pictures):
    scenario = crowded(network)
    print(f"Building {network}, which takes minutes", flush=True)
    lab = running(replace(scenario, applications=scenario.applications[:WATCHED]), scale=SCALE)
    Traffic(lab.testbed, lab.testbed.details(), lab.health()["scale"]).start()
    return measure(lab, scenario, pictures)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="random:250")
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="keep screenshots here")
    options = parser.parse_args()
    machine.check_machine("python -m tests.benchmarks.dashboard")
    missed = sandbox.run_isolated(lambda: run(options.network, options.pictures))
    return f"missed: {'; '.join(missed)}" if missed else 0


if __name__ == "__main__":
    sys.exit(main())
