"""The oldest OS-Ken that setup.cfg allows, which runs on eventlet and not on threads."""

import os
import re
import sys
from pathlib import Path

from edgebasin.support.interpreter import code_command
from edgebasin.testbed import machine
from tests.integration.labs import ROOT, assert_clean, measure, running
from tests.scenarios import app, scenario


def test_the_controller_serves_a_slice_on_it():
    version = re.search(r"os-ken>=(\S+)", (ROOT / "setup.cfg").read_text())[1]
    os.environ["PYTHONPATH"] = str(Path(sys.prefix, f"os-ken-{version}"))
    found = machine.run(*code_command("import os_ken; print(os_ken.__version__)"))
    assert found.startswith(version), "`./run test` installs it"
    lab = running(scenario("a-b", app("one", "b", {"a": 5})), framework="os-ken")
    assert_clean(measure(lab, 1))
    assert "greened" not in lab.controller_log()
