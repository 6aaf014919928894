"""Where compiled kernels are kept, and that loading them is all that a later run does."""

import gc
import subprocess
import sys
from pathlib import Path

import pytest

from edgebasin.planning import api
from edgebasin.planning.jit import kernel_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Finds the cache's folder anew, for an installation in `tmp_path`."""
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels/heap.py").write_text("first")
    monkeypatch.setattr(kernel_cache, "SOURCES", tmp_path / "kernels")
    monkeypatch.setattr(kernel_cache, "directory", kernel_cache.directory.__wrapped__)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return kernel_cache.directory


def test_a_change_to_any_kernel_replaces_the_cache(folder):
    old = folder()
    kernel_cache.mark_complete()
    assert kernel_cache.is_complete()
    (kernel_cache.SOURCES / "heap.py").write_text("second")
    assert not kernel_cache.is_complete()
    kernel_cache.mark_complete()
    assert not old.exists()


def test_kernels_for_the_generic_processor_serve_any_machine(folder, tmp_path, monkeypatch):
    def folder_on(flags):
        (tmp_path / "cpuinfo").write_text(f"flags : {flags}\n")
        return folder()

    def path(*parts):
        return tmp_path / "cpuinfo" if parts == ("/proc/cpuinfo",) else Path(*parts)

    monkeypatch.setattr(kernel_cache, "Path", path)
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    native = {folder_on("sse2"), folder_on("avx2")}
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    generic = {folder_on("sse2"), folder_on("avx2")}
    assert (len(native), len(generic - native), len(generic)) == (2, 1, 1)


def test_a_package_that_cannot_be_written_uses_the_home_folder(folder, tmp_path):
    (kernel_cache.SOURCES / "__pycache__").touch()  # permissions would not stop root
    assert folder().is_relative_to(tmp_path / "home")


def test_a_chosen_folder_starts_from_the_installed_kernels(folder, tmp_path, monkeypatch):
    (folder() / "kernels").mkdir()
    (folder() / "kernels/heap.nbc").write_text("code")
    kernel_cache.mark_complete()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert folder().is_relative_to(tmp_path / "chosen")
    assert (folder() / "kernels/heap.nbc").read_text() == "code"
    assert kernel_cache.is_complete()


def test_no_plan_starts_the_compiler_after_the_warm_up(pytestconfig):
    api.warm_up()
    assert gc.isenabled()
    program = """
import sys
from edgebasin import plan
from tests.unit.planning.instances import awkward_scenario, random_scenario
for algorithm in ("auto", "paper"):
    plan(random_scenario(0, 30, sources=(18, 18)), algorithm)
    for seed in range(20):
        plan(awkward_scenario(seed, (4, 6), 1 + seed % 4, sources=5), algorithm)
assert "numba.np.linalg" not in sys.modules  # which only the compiler imports
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=pytestconfig.rootpath)
