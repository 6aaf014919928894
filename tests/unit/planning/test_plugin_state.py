"""What a plug-in keeps in its modules does not reach its next run."""

import importlib
import sys

import pytest

from edgebasin import compare, experiment, plan
from tests.scenarios import app, scenario

PAIR = scenario("a-b", app("x", "a", {"b": 2}, ""))
COUNTER = """\
import random, numpy
import tally
from loose import part
from edgebasin import Rejection
calls = []
drawn = random.random()

def count(scenario, seed, k=0):
    import late
    lists = calls, tally.calls, part.calls, late.calls
    for each in lists:
        each.append(1)
    yield Rejection("x", " ".join(str(len(each)) for each in lists))

def tell(scenario, seed):
    (found,) = count(scenario, seed)
    draws = drawn, random.random(), numpy.random.random(), random.Random(seed).random()
    raise ValueError(f"<{found.reason}> <{' '.join(map(str, draws))}>")
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "loose").mkdir()  # a package without __init__.py
    (tmp_path / "counter.py").write_text(COUNTER)
    for name in ("tally", "late", "loose/part"):
        (tmp_path / f"{name}.py").write_text("calls = []")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    for name in ("tally", "late", "loose", "loose.part", "counter", "offered"):
        sys.modules.pop(name, None)


def counts(*names):
    return [each.rejected[0].reason for each in compare(PAIR, names)]


def test_each_algorithm_of_a_comparison_starts_afresh_and_leaves_nothing(folder):
    assert plan(PAIR, "counter.py:count").rejected[0].reason == "1 1 1 1"
    libraries = sys.modules["numpy"], sys.modules["edgebasin"]
    names = "counter.py:count", "counter.py:count,k=1", "counter:count", "counter:count,k=1"
    assert counts(*names) == ["1 1 1 1"] * 4
    assert plan(PAIR, "counter.py:count").rejected[0].reason == "2 2 2 2"
    assert (sys.modules["numpy"], sys.modules["edgebasin"]) == libraries


def test_a_plug_in_that_seeds_when_it_is_imported_draws_the_same_beside_another(folder):
    for seed in (1, 2):
        (folder / f"seeded{seed}.py").write_text(
            f"import random, edgebasin\nrandom.seed({seed})\n"
            "def f(scenario):\n    yield edgebasin.Rejection('x', str(random.random()))"
        )
    assert counts("seeded1.py:f", "seeded2.py:f") == counts("seeded1.py:f") + counts("seeded2.py:f")


def test_a_module_that_the_caller_has_imported_keeps_its_settings(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    importlib.import_module("tally").calls += [1] * 6
    assert counts("counter.py:count") == ["1 7 1 1"]


def test_an_installed_plug_in_starts_afresh_too(folder, monkeypatch):
    (site := folder / "site-packages").mkdir()
    (site / "offered.py").write_text(
        "from edgebasin import Rejection\ncalls = []\n"
        "def f(scenario, k):\n    calls.append(1)\n    yield Rejection('x', str(len(calls)))"
    )
    monkeypatch.syspath_prepend(site)
    assert counts("offered:f,k=1", "offered:f,k=2") == ["1", "1"]


def test_runs_on_one_worker_share_neither_state_nor_random_numbers(folder):
    spec = {"parameters": {"network": "ring:4"}, "sweep": {"rate": [1, 2]}}
    spec |= {"seeds": [0, 1, 2**32], "algorithms": ["counter.py:tell"]}
    rows = experiment(spec, folder / "out", workers=1).rows()
    told = [[part.split(">")[0] for part in row["error"].split("<")[1:]] for row in rows]
    assert [state for state, _ in told] == ["1 1 1 1"] * 6
    draws = [numbers for _, numbers in told]
    assert draws[::2] == draws[1::2]  # a seed repeats
    assert len({number for each in draws for number in each.split()}) == 3 * 4
