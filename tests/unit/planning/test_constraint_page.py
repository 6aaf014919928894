"""The changes that docs/constraints.md shows do what it says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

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


def test_the_changes_apply_and_every_planner_keeps_the_new_constraint(tmp_path):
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
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True)
    assert output.splitlines() == ["1.0 1.0", "2.0 2.0", "1", "1", "1"]
