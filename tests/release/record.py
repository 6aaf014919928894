"""Record what this version promises: `sudo .venv/bin/python -m tests.release.record`.

Run it once, at a release. A recording is never made again or edited.
"""

import json
import signal
import sqlite3
from contextlib import closing

import edgebasin
from edgebasin import gym
from edgebasin.emulation.network import sandbox
from edgebasin.emulation.network.lab import Lab
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import SCALE, measure, wait_for_slice, wait_until_settled
from tests.release import surface

FOLDER = surface.HERE / edgebasin.__version__


def write(name, value):
    (FOLDER / name).write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n", "utf-8")


def plant_lab(path=surface.PLANT, **settings):
    """A controller that takes its applications from the scenario file itself."""
    lab = Lab(edgebasin.load_scenario(path), SCALE)
    lab.start_controller = lambda start=lab.start_controller: start(
        environment={"EDGEBASIN_SCENARIO": str(path), **settings}
    )
    return lab


def plant_surface(lab):
    wait_for(lambda: lab.health()["slices"]["active"] == 3, "three slices", 120)
    wait_until_settled(lab)
    wait_for(lambda: all(None not in k["measured"] for k in links(lab)), "the links' rates")
    return surface.live_json(lab, measure(lab))


def links(lab):
    return lab.client.get("/topology")["links"]


def record_database(lab, name):
    lab.stop_controller(signal.SIGTERM)
    with closing(sqlite3.connect(lab.state / "controller.db")) as database:
        pragmas = (
            f"PRAGMA {pragma} = {database.execute(f'PRAGMA {pragma}').fetchone()[0]};"
            for pragma in ("application_id", "user_version")
        )
        (FOLDER / name).write_text("\n".join([*pragmas, *database.iterdump(), ""]), "utf-8")


def record_controller():
    (lab := plant_lab()).start()
    write("live.json", plant_surface(lab))
    lab.host("roof").cmd("ping -c1 -W5 10.0.0.3")
    wait_until_settled(lab)
    record_database(lab, "serving.sql")
    lab.start_controller()
    wait_until_settled(lab)
    for name in ("retired", "preview"):
        lab.client.request("DELETE", f"/applications/{name}")
    lab.client.request("PUT", "/functions/firewall", {"demand": 75, "throughput": 40})
    wait_until_settled(lab)
    record_database(lab, "edited.sql")


def record_timeline():
    (lab := plant_lab(surface.REGION, EDGEBASIN_POLICY="priced")).start()
    for name in ("crossing", "web"):
        wait_for_slice(lab, name)
    wait_until_settled(lab)
    record_database(lab, "timeline.sql")


def record_plans():
    generated = {
        "mesh": ["random:30", "--seed=1", "--applications=4"],
        "crowded": ["waxman:12", "--seed=2", "--applications=12", "--capacity=400-900"],
    }
    for name, arguments in generated.items():
        (FOLDER / f"{name}.yaml").write_text(surface.printed("generate", *arguments))
    for path in (surface.PLANT, surface.REGION, *sorted(FOLDER.glob("*.yaml"))):
        for algorithm in surface.ALGORITHMS:
            text = surface.printed("plan", path, "--json", "--algorithm", algorithm)
            (FOLDER / f"{path.stem}.{algorithm}.plan.json").write_text(text)


if __name__ == "__main__":
    FOLDER.mkdir()
    record_plans()
    write("python.json", surface.python_names())
    write("features.json", gym.FEATURES)
    write("commands.json", surface.commands())
    write("offline.json", surface.offline_json(FOLDER / "plant.auto.plan.json"))
    write("reports.json", surface.report_json())
    (FOLDER / "mixed.report.json").write_text(
        surface.mixed_report().replace(f"{surface.HERE}/", "")
    )
    sandbox.run_isolated(record_controller)
    sandbox.run_isolated(record_timeline)
