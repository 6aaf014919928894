"""What a plug-in can import, and the parameters that it takes."""

import importlib
import subprocess
import sys
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgebasin import EdgebasinError, Rejection, compare, plan, save_scenario
from edgebasin.planning.plugin_names import importable_name, split_parameters, with_parameters
from edgebasin.support.interpreter import module_command
from tests.scenarios import app, scenario

PAIR = scenario("a-b", app("x", "a", {"b": 2}, ""))
CODE = """\
import helpers
from edgebasin import Rejection

def tell(scenario, k=0, mode=None):
    import late
    yield Rejection("x", f"{helpers.OWNER} {late.OWNER} {k!r} {mode!r}")

def needs(scenario, k): ...
"""


@pytest.fixture
def folders(tmp_path, monkeypatch):
    for owner in ("ann", "b,k=1"):
        (tmp_path / owner).mkdir()
        (tmp_path / owner / "mine.py").write_text(CODE)
        for name in ("helpers", "late"):
            (tmp_path / owner / f"{name}.py").write_text(f"OWNER = {owner[0]!r}")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    for name in ("helpers", "late", "mine", "ann", "ann.mine"):
        sys.modules.pop(name, None)


def told(algorithm):
    return plan(PAIR, algorithm).rejected[0].reason


@pytest.mark.parametrize(
    ("start", "name"),
    [(".", "ann/mine.py"), (".", "ann.mine"), ("ann", "mine"), ("ann", "mine.py")],
)
def test_a_command_finds_the_modules_beside_a_plug_in(folders, start, name):
    save_scenario(PAIR, folders / "s.yaml")
    command = module_command("edgebasin", "plan", folders / "s.yaml")
    command += ["--algorithm", f"{name}:tell,k=3"]
    done = subprocess.run(command, cwd=start, capture_output=True, text=True)
    assert done.stdout.startswith("Rejected x: a a 3 None"), done.stderr


def test_two_plug_ins_and_the_caller_each_keep_their_own_helpers(folders, monkeypatch):
    (folders / "helpers.py").write_text("OWNER = 'caller'")
    monkeypatch.syspath_prepend(folders)
    own, path = importlib.import_module("helpers"), list(sys.path)
    names = ["ann/mine.py:tell", "b,k=1/mine.py:tell,k=2", "ann/mine.py:tell,k=1"]
    reasons = [each.rejected[0].reason for each in compare(PAIR, names)]
    assert reasons == ["a a 0 None", "b b 2 None", "a a 1 None"]
    assert (sys.modules["helpers"], sys.path) == (own, path)


def test_a_file_beside_a_plug_in_shadows_no_library(folders):
    (folders / "ann/colorsys.py").write_text("raise SystemExit")
    (folders / "ann/helpers.py").write_text("from colorsys import ONE_THIRD as OWNER")
    assert told("ann/mine.py:tell").startswith("0.33")


def test_parameters_are_typed_as_they_are_written(folders):
    assert told("ann/mine.py:tell,k=1e-3, mode=true") == "a a 0.001 True"
    assert told('ann/mine.py:tell,k=fast,mode="1,2"') == "a a 'fast' '1,2'"


def echo(scenario, seed, k=0):
    return Rejection("x", f"{seed} {k}")


def test_a_partial_is_named_with_its_parameters():
    made = plan(PAIR, partial(echo, k=2), seed=5)
    assert (made.algorithm, made.rejected[0].reason) == ("echo,k=2", "5 2")
    assert importable_name(partial(echo, k="a b")) == f'{__file__}:echo,k="a b"'
    with pytest.raises(EdgebasinError, match="only numbers, text"):
        importable_name(partial(echo, k=[1]))


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("tell,mod=1", "unknown parameter 'mod'; did you mean 'mode'"),
        ("tell,k", "expected NAME=VALUE, not 'k'"),
        ("tell,k=1,k=2", "k is given twice"),
        ("tell,seed=1", "Edgebasin itself sets seed"),
        ("needs", "add ,k=VALUE"),
        ("absent", "unknown name 'absent'; expected tell or needs"),
    ],
)
def test_a_wrong_parameter_is_explained(folders, ending, message):
    with pytest.raises(EdgebasinError, match=message):
        plan(PAIR, f"ann/mine.py:{ending}")


values = st.one_of(
    st.booleans(),
    st.integers(-(10**14), 10**14),
    st.floats(-1e14, 1e14),
    st.text('a1 ,="\\:./-é\n'),
    st.sampled_from(["true", "1", "other.py:f", "nan"]),
)


@settings(derandomize=True, deadline=None)
@given(
    st.sampled_from(["shy", "m:f", "a,b=c/m.py:f"]), st.dictionaries(st.sampled_from("kqz"), values)
)
def test_any_parameters_survive_in_a_name(name, parameters):
    assert repr(split_parameters(with_parameters(name, parameters))) == repr((name, parameters))
