import json
import subprocess
import sys

import pytest

from edgebasin.cloudlet import agent
from edgebasin.cloudlet.programs.catalogue import Command, load_catalogue
from edgebasin.support.errors import EdgebasinError

PROGRAMS = {
    "thin": {"command": "python3 'thin out.py'"},
    "São": {"command": ["a"], "directory": "b"},
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_catalogue_is_read_relative_to_its_own_folder(tmp_path, encoding):
    path = tmp_path / "catalogue.json"
    path.write_text(json.dumps({"version": 1, "programs": PROGRAMS}, ensure_ascii=False), encoding)
    assert load_catalogue(path) == {
        "thin": Command(["python3", "thin out.py"], str(tmp_path)),
        "São": Command(["a"], str(tmp_path / "b")),
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{\n,", "catalogue.json:2: not JSON"),
        ("[]", "programs: must map names"),
        ('{"version": 2, "programs": {}}', "version: only version 1"),
        ('{"programs": {"filter": {"command": "a"}}}', "programs.filter: .* built-in"),
        (
            '{"programs": {"a": {"command": []}, "b": {"comand": "x"}}}',
            "programs.a: .*\n.*programs.b",
        ),
        ('{"programs": {"a": {"command": "x", "drops": 1}}}', "programs.a: drops must be true or"),
        ('{"programs": {"a": {"command": "\'x"}}}', "programs.a: No closing quotation"),
    ],
)
def test_a_faulty_catalogue_names_the_place(tmp_path, text, words):
    (tmp_path / "catalogue.json").write_text(text)
    with pytest.raises(EdgebasinError, match=words):
        load_catalogue(tmp_path / "catalogue.json")


@pytest.mark.parametrize(("content", "words"), [(None, "No such file"), (b"\xffabc", "not a key")])
def test_the_agent_says_what_is_wrong_with_its_key(tmp_path, content, words):
    if content:
        (tmp_path / "key").write_bytes(content)
    with pytest.raises(SystemExit, match=f"edgebasin-agent: {tmp_path}/key: {words}"):
        agent.main([f"--key-file={tmp_path}/key"])


def test_what_runs_on_a_host_needs_only_the_standard_library():
    code = (
        "import pkgutil, sys; before = set(sys.modules); import edgebasin.cloudlet as c\n"
        "found = pkgutil.walk_packages(c.__path__, f'{c.__name__}.')\n"
        "[__import__(m.name) for m in found if not m.name.endswith('__main__')]\n"
        "print(*{m.split('.')[0] for m in sys.modules.keys() - before} - sys.stdlib_module_names)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "edgebasin\n"


def test_a_catalogue_of_the_first_release_may_have_its_own_nftables(tmp_path):
    path = tmp_path / "catalogue.json"
    path.write_text('{"version": 1, "programs": {"nftables": {"command": "mine"}}}')
    assert load_catalogue(path)["nftables"].argv == ["mine"]
    path.write_text('{"programs": {"nftables": {"command": "mine", "inline": true}}}')
    with pytest.raises(EdgebasinError, match="belongs to a built-in program"):
        load_catalogue(path)
