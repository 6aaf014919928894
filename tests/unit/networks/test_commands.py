import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from edgebasin.cli.main import app
from edgebasin.planning.api import plan
from edgebasin.scenario.generating import generate_scenario
from edgebasin.scenario.loading import load_scenario
from edgebasin.scenario.parameters import Parameters
from edgebasin.support.errors import EdgebasinError

SAMPLES = Path(__file__).parent / "samples"


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_json_of_a_network_is_itself_a_network_file(tmp_path):
    printed = run("network", "topozoo/Abilene", "--json", "--price", "0.1-0.3")
    data = json.loads(printed)
    assert (len(data["nodes"]), len(data["links"])) == (11, 14)
    (tmp_path / "n.json").write_text(printed)
    assert run("network", tmp_path / "n.json", "--json") == printed


def test_the_summary_says_what_was_merged_and_dropped(tmp_path):
    (tmp_path / "n.csv").write_text("from,to\na,b\nb,a\nc,c\n")
    summary = run("network", tmp_path / "n.csv")
    assert "components  2" in summary
    assert "merged 1 parallel link" in summary
    assert "dropped 1 self-loop (c)" in summary


def test_listing():
    assert run("network", "--list", "abilene").split() == ["sndlib/abilene", "topozoo/Abilene"]


@pytest.mark.parametrize("name", ["s.yaml", "s.json"])
def test_generate_writes_what_the_function_makes(tmp_path, name):
    options = ["--seed", 4, "--applications", 3, "--sources", "2-3", "--rate", "1e-1..2"]
    run("generate", "waxman:20", *options, "-o", tmp_path / name)
    parameters = Parameters("waxman:20", applications=3, sources=(2, 3), rate=(0.1, 2))
    assert load_scenario(tmp_path / name) == generate_scenario(parameters, 4)


@pytest.mark.parametrize("sample", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_a_scenario_generated_on_any_format_plans(tmp_path, sample):
    (tmp_path / "s.yaml").write_text(run("generate", sample), encoding="utf-8")
    assert len(plan(load_scenario(tmp_path / "s.yaml"), "consolidated").slices) == 1


def test_generate_refuses_wrong_options_and_spares_its_input(tmp_path):
    with pytest.raises(EdgebasinError, match="--rate: must be above 0"):
        run("generate", "--rate", "0")
    (tmp_path / "n.csv").write_text("a,b")
    with pytest.raises(EdgebasinError, match="own file"):
        run("generate", tmp_path / "n.csv", "-o", tmp_path / "n.csv")
    assert (tmp_path / "n.csv").read_text() == "a,b"
