"""The changes that docs/constraints.md shows do what it says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import edgebasin

PAGE = Path(__file__).parents[3] / "docs" / "constraints.md"
PROGRAM = """
import edgebasin
from edgebasin.scenario.loading import scenario_from_json

links = [{"ends": ["a", "c"], "loss": 0.1}, ["a", "b"], ["b", "c"]]
for most in (1, 0.01):
    application = {"destination": "c", "sources": {"a": 5}, "max_loss": most}
    scenario = scenario_from_json({"network": {"links": links}, "applications": [application]})
    made = edgebasin.plan(scenario)
    print(made.cost.total, made.lower_bound)
for algorithm in ("paper", "consolidated", "unshared"):
    print(len(edgebasin.plan(scenario, algorithm).rejected))
"""
ROUND_TRIP = """
import json, pathlib
from edgebasin.api.live import controller_routes
from edgebasin.viewer import routes, workbench
from tests.scenarios import scenario
from tests.unit.simulation import Simulation

world = scenario("a-b")
core = Simulation(world, pathlib.Path()).settle().core
core.loop.call = lambda work: work()  # the simulation runs on this thread
bench = workbench.Workbench(world, pathlib.Path("world.yaml"), ["consolidated"])
for app in (controller_routes.create_app(core, world), routes.create_app(bench)):
    client, path = app.test_client(), "/v1/applications/one"
    client.put(path, json={"destination": "b", "sources": {"a": 5}, "max_loss": 0.25})
    status = client.put(path, json=client.get(path).json | {"deadline": 9}).status_code
    (listed,) = client.get("/v1/applications").json["applications"]
    schemas = client.get("/v1/openapi.json").json["components"]["schemas"]
    described = [name for name, each in schemas.items() if "max_loss" in each["properties"]]
    print(json.dumps([status, listed["deadline"], listed.get("max_loss"), sorted(described)]))
bench.close()
"""


@pytest.fixture
def run_changed(tmp_path):
    """Runs a program on a copy of the package that has the page's changes. Returns its lines."""
    package = tmp_path / "edgebasin"
    ignored = shutil.ignore_patterns("__pycache__", "static")
    shutil.copytree(Path(edgebasin.__file__).parent, package, ignore=ignored)
    changes = re.findall(r"^--- (\S+)\n((?:(?!--- )[-+ ].*\n)+)", PAGE.read_text(), re.MULTILINE)
    for name, lines in changes:
        old, new = (
            "".join(line[1:] for line in lines.splitlines(keepends=True) if line[0] != sign)
            for sign in "+-"
        )
        text = (package / name).read_text()
        assert text.count(old) == 1, (name, old)
        (package / name).write_text(text.replace(old, new))
    assert len({name for name, _ in changes}) == 6
    path = os.pathsep.join([str(tmp_path), str(PAGE.parents[1])])
    options = {"env": os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": path}, "cwd": tmp_path}
    return lambda program: subprocess.check_output(
        [sys.executable, "-c", program], text=True, **options
    ).splitlines()


def test_the_changes_apply_and_every_planner_keeps_the_new_constraint(run_changed):
    assert run_changed(PROGRAM) == ["1.0 1.0", "2.0 2.0", "1", "1", "1"]


def test_the_new_key_survives_a_get_and_a_put_on_a_controller_and_on_view(run_changed):
    described = ["Application", "ApplicationDetail", "ApplicationSummary"]
    assert list(map(json.loads, run_changed(ROUND_TRIP))) == [[200, 9, 0.25, described]] * 2
