"""The step of the VM's provisioning that needs no VM."""

import os
import re
import subprocess
from pathlib import Path

import pytest

PROVISION = Path(__file__).parents[3] / "vagrant/provision"


@pytest.mark.parametrize("end", [b"\r\n", b"\n"])
def test_a_copy_from_windows_is_made_fit_to_run(tmp_path, end):
    untouched = (".git/config", ".venv/a.py", "node_modules/a.js", "results/a.csv")
    kept = dict.fromkeys(untouched, b"a\r\n") | {"a.png": b"\x89\r\n\0"}
    files = {"run": b"#!/bin/sh%becho \\%b  ready%b" % (end, end, end), "a b.csv": b"a\r\n", **kept}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
        os.utime(tmp_path / name, (1000, 1000))
    function = re.search(r"(?ms)^repair_checkout\(\).*?^}", PROVISION.read_text())[0]
    script = f"set -euo pipefail; checkout=$1; {function}; repair_checkout; $1/run"
    assert subprocess.check_output(["bash", "-c", script, "-", tmp_path]) == b"ready\n"
    # In any other checkout, such line ends are meant.
    assert (tmp_path / "a b.csv").read_bytes() == (b"a\n" if end == b"\r\n" else b"a\r\n")
    assert {name: (tmp_path / name).read_bytes() for name in kept} == kept
    assert {(tmp_path / name).stat().st_mtime for name in files} == {1000}
