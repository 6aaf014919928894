"""Runs the tutorial's commands. Each line of output that it shows must be among the real ones."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.integration.labs import ROOT


def commands(page):
    """Each command, with what is typed into it and the lines that the page shows for it."""
    found = []
    for block in re.findall(r"```console\n(.*?)```", page, re.DOTALL):
        for line in filter(None, block.splitlines()):
            if line.startswith("$ "):
                found.append((line[2:], [], []))
            elif line.startswith("mininet> "):
                found[-1][1].append(line.removeprefix("mininet> ") + "\n")
            else:
                found[-1][2].append(line)
    return found


def comparable(line, measured):
    """A plan's figures must be exact. Times and packet counts vary."""
    figures = r"\d[\d,.]*" if measured else r"[\d.]+ m?s$"
    return " ".join(re.sub(figures, "#", line.replace("mininet> ", "")).split())


def test_the_tutorial_works_as_written(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "topologies").symlink_to(ROOT / "topologies")
    activated = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    steps = commands((ROOT / "docs/tutorial.md").read_text("utf-8"))
    assert len(steps) > 5
    for command, typed, shown in steps:
        done = subprocess.run(
            ["bash", "-c", command.removeprefix("sudo ")],
            input="".join(typed),
            cwd=tmp_path,
            env=activated,
            capture_output=True,
            text=True,
            check=False,
        )
        output, measured = f"{done.stdout}\n{done.stderr}", command.startswith("sudo")
        assert done.returncode == 0, f"{command}\n{output}"
        assert "edgebasin:" not in output, output
        real = {comparable(line, measured) for line in output.splitlines()}
        assert not [line for line in shown if comparable(line, measured) not in real], output
    assert (tmp_path / "cameras.png").read_bytes().startswith(b"\x89PNG")
