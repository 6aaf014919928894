"""The kernels without the JIT, and without Numba's private names."""

import os
import subprocess
import sys

import pytest

from edgebasin import plan
from edgebasin.planning.jit import compiler
from tests.unit.planning.instances import AGGREGATES, awkward_scenario, random_scenario


def sample_plans():
    """Small, but between them they enter every kernel."""
    scenarios = [awkward_scenario(seed, (3, 5), sources=4) for seed in range(12)]
    scenarios += [awkward_scenario(seed, (2, 3), 3, sources=2, chain=1) for seed in range(2)]
    scenarios += [
        random_scenario(1, 8, sources=(4, 4), chain=(2, 2), aggregate=each, capacity=(80, 200))
        for each in AGGREGATES
    ]
    plans = [plan(each, algorithm) for each in scenarios for algorithm in ("auto", "paper")]
    return repr([([each.steps for each in made.slices], bound_of(made)) for made in plans])


def bound_of(made):
    if made.algorithm == "auto" and made.slices:
        return f"{made.lower_bound:.9g}"
    return made.lower_bound


@pytest.fixture
def python(pytestconfig):
    def run(program, **variables):
        done = subprocess.run(
            [sys.executable, "-W", "error::RuntimeWarning", "-c", program],
            cwd=pytestconfig.rootpath,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_the_pinned_numba_is_tuned():
    """Otherwise the fallback would hide that planning has become slower."""
    assert compiler.TUNED


def test_the_kernels_make_the_same_plans_without_the_jit(python):
    program = """
import inspect
from edgebasin.planning.kernels.moves import dominates
from tests.unit.planning.test_compiler import sample_plans
assert inspect.isfunction(dominates)
print(sample_plans())
"""
    assert python(program, NUMBA_DISABLE_JIT="1") == sample_plans()


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.ccallback; del numba.core.caching.FunctionCache",
        "numba.njit = lambda f, j=numba.njit, **o: j(f, **o, **({'x': 1} if '_nrt' in o else {}))",
    ],
    ids=["a missing class", "an option that fails only when compiling"],
)
def test_kernels_still_compile_when_a_private_name_changes(python, tmp_path, change):
    program = f"""
import pathlib, numba, numpy as np
from edgebasin.planning.jit import kernel_cache
kernel_cache.directory = lambda: pathlib.Path({str(tmp_path)!r})
{change}
from edgebasin.planning.jit import compiler
from edgebasin.planning.kernels.rng import scrambled
table = np.arange(96, 0, -1, dtype=np.int32)
compiler.lower_to_sum(table, 0, table, 64, table, 64)
print(compiler.TUNED, kernel_cache.passed_trial(), table[0], table[31], 0 < scrambled(1) < 1)
assert scrambled.signatures
"""
    assert python(program) == "False False 64 2 True"
