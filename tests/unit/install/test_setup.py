"""What ./run setup installs, and the hook that lets the stock ryu-manager start."""

import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from edgebasin.support.interpreter import code_command, module_command
from edgebasin.testbed import machine

ROOT = Path(__file__).parents[3]


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True)


def needed_by(name, extras, found):
    for need in map(Requirement, metadata.requires(name) or ()):
        applies = not need.marker or any(need.marker.evaluate({"extra": e}) for e in ("", *extras))
        key = canonicalize_name(need.name), frozenset(need.extras)
        if applies and key not in found:
            found.add(key)
            needed_by(*key, found)
    return {name for name, _ in found}


def test_every_package_is_installed_at_its_locked_version():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = (Requirement(line) for line in lines if not line.startswith("#"))
    locked = {
        canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
        for pin in pins
        if not pin.marker or pin.marker.evaluate()
    }
    needed = needed_by("edgebasin", ("ryu", "test"), set()) | {"pip"}
    assert {"ryu", "llvmlite", "pluggy"} <= needed
    unlocked = {
        f"{n}=={metadata.version(n)}" for n in needed if locked.get(n) != metadata.version(n)
    }
    assert not unlocked, "constraints.txt lacks these"


def test_setup_installs_every_program_that_the_emulation_runs():
    installed = output(ROOT / "run", "packages").stdout.split()
    assert set(machine.PROGRAMS.values()) <= {*installed, "util-linux"}  # that one is essential


def test_the_stock_ryu_manager_starts_without_a_warning():
    done = output(Path(sys.executable).with_name("ryu-manager"), "--version")
    assert (done.stdout + done.stderr).strip() == "ryu-manager 4.34"


def test_the_hook_loads_nothing_heavy_into_other_programs():
    loaded = output(*code_command("import sys; print(*sys.modules)")).stdout.split()
    assert {name for name in loaded if name.startswith(("edgebasin", "eventlet", "ryu"))} == {
        "edgebasin",
        "edgebasin.compat",
    }


def test_a_child_imports_nothing_from_the_working_directory(tmp_path, monkeypatch):
    for name in ("edgebasin", "argparse", "runpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    monkeypatch.chdir(tmp_path)
    assert "--key-file" in output(*module_command("edgebasin.cloudlet.agent", "--help")).stdout


def test_ryu_starts_with_every_lock_greened():
    code = """if True:
        import _thread, gc
        from edgebasin.compat import repair_ryu
        repair_ryu()
        from ryu.cmd import manager
        manager.hub.patch(thread=True)
        print(sum(type(each) is _thread.RLock for each in gc.get_objects()))
    """
    # Eventlet keeps quiet if it sees this variable.
    environment = {key: value for key, value in os.environ.items() if key != "PYTEST_CURRENT_TEST"}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("0\n", "")
