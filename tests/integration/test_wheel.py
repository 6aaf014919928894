"""The package as pip's users get it: an sdist, the wheel made from that, and a new environment."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator

from edgebasin.planning.jit import kernel_cache
from tests.integration.labs import ROOT, assert_clean

INSTALLED_AS = {"controller/edgebasin": "edgebasin", "topologies": "edgebasin/topologies"}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(folder):
    """From a copy, since what an earlier build left could hide a file that is not declared."""
    leavings = (".*", "__pycache__", "*.egg-info", "*.box", "build", "dist", "node_modules")
    source = shutil.copytree(ROOT, folder / "source", ignore=shutil.ignore_patterns(*leavings))
    # One file is enough to show whether this folder would be packed.
    (source / "node_modules/flatted").mkdir(parents=True)
    (source / "node_modules/flatted/flatted.py").touch()
    code = f"from setuptools import build_meta; build_meta.build_sdist({str(folder)!r})"
    run(sys.executable, "-c", code, cwd=source)
    (sdist,) = folder.glob("*.tar.gz")
    options = ["--no-deps", "--no-build-isolation", "--no-cache-dir", "--wheel-dir", folder]
    run(sys.executable, "-m", "pip", "wheel", *options, sdist)
    (wheel,) = folder.glob("*.whl")
    return source, sdist, wheel


def lend_compiled_kernels(venv):
    """Saves compiling them again. Sound, as the sources and the locked Numba are the same."""
    (sources,) = venv.glob("lib/*/site-packages/edgebasin/planning/kernels")
    code = "from edgebasin.planning.jit import kernel_cache; print(kernel_cache.directory())"
    cache = Path(run(venv / "bin/python", "-I", "-c", code).strip())
    subfolder = UserProvidedCacheLocator.get_suitable_cache_subpath
    shutil.copytree(
        kernel_cache.directory() / subfolder(kernel_cache.SOURCES / "any.py"),
        cache / subfolder(sources / "any.py"),
    )


@pytest.fixture
def release(tmp_path):
    """A fixture, because a test's body has no network for pip."""
    source, sdist, wheel = build(tmp_path)
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python"]
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", wheel)
    if kernel_cache.is_complete():
        lend_compiled_kernels(venv)
    return source, sdist, wheel, venv


def test_the_wheel_is_whole_and_its_demo_runs_on_os_ken(release, tmp_path):
    source, sdist, wheel, venv = release
    wanted = {
        f"{package}/{path.relative_to(source / folder)}"
        for folder, package in INSTALLED_AS.items()
        for path in (source / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == wanted, "setup.cfg must list every data file"
    with tarfile.open(sdist) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert {
        "run",
        "constraints.txt",
        "package-lock.json",
        "eslint.config.cjs",
        "tsconfig.json",
        "LICENSE",
        "vagrant/Vagrantfile",
        "controller/app.py",
    } <= names
    assert not any("node_modules" in name for name in names)

    os.chdir(tmp_path)
    os.environ.pop("EDGEBASIN_FRAMEWORK", None)
    command = venv / "bin/edgebasin"
    report = json.loads(run(command, "demo", "--duration", "2", "--json", "--logs", "logs"))
    assert_clean(report)
    assert len(report["applications"]) >= 3
    assert "on OS-Ken" in Path("logs/controller.log").read_text()
    assert "Ryu is not installed" in run(command, "doctor")
    assert "usage" in run(venv / "bin/edgebasin-agent", "--help")
