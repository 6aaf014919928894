import csv
import socket
from dataclasses import replace
from pathlib import Path

import pytest

from edgebasin.experiments import cluster, tables
from edgebasin.experiments.journal import Journal
from edgebasin.experiments.spec import load_spec
from edgebasin.scenario.parameters import Parameters
from edgebasin.support.errors import EdgebasinError, InputError

TIMED = "parameters: {arrival_rate: 2, holding_time: 1, applications: 100}\n"


@pytest.fixture
def spec(tmp_path):
    def spec(text):
        (tmp_path / "spec.yaml").write_text(text)
        return load_spec(tmp_path / "spec.yaml")

    return spec


def test_a_sweep_is_every_combination(spec):
    trials = spec("sweep: {sources: [4, [2, 6]], network: [ring:5, Abilene]}\nseeds: [7]").trials
    assert len(trials) == 2 * 2 * 4
    assert trials[-1].labels == {"sources": "2-6", "network": "Abilene", "algorithm": "auto"}
    assert trials[-1].run.parameters == Parameters("Abilene", sources=(2, 6))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sweep: {chian: [1]}", "did you mean 'chain'"),
        ("sweep: {chain: [1, 1]}", "twice"),
        ("sweep: {chain: [1]}\nparameters: {chain: 2}", "keep one"),
        ("parameters: {arrival_rate: 2}", "both"),
        ("parameters: {network: none.gml}", "cannot be read"),
        ("parameters: {network: Abilene, size: 5}", "size of its own"),
        ("sweep: {size: [ten]}", "sweep.size: 'ten' is not a size"),
        ("parameters: {applications: 50000, sources: 100}", "limit of 500,000 sources"),
        ("sweep: {rate: [1, 1e9]}", "sweep.rate: .* instances"),
        ("network: ring", "belongs under 'parameters'"),
        ("algorithms: [auto, Auto]", "twice"),
        ("reference: thorough", "unknown algorithm 'thorough'"),
        ("sweep: {algorithm.k: [1, 2]}", "no plug-in here has a parameter 'k'"),
        ("figure: {labels: {atuo: Ours}}", "did you mean 'auto'"),
        ("figure: {panels: [cost_ration]}", "did you mean 'cost_ratio'"),
        ("figure: {width: 0.1}", "at least 2.5"),
        ("labels: {auto: Ours}", "belongs under 'figure'"),
        ("algorithms: ['auto,k=1']", "takes no parameters"),
        ("algorithms: [papr]", "unknown algorithm"),
        ("algorithms: ['none.py:f']", "cannot load"),
        ("policies: [priced]", "policies: needs a timeline"),
        ("bound: true", "bound: needs a timeline"),
        ("parameters: {warm_up: 5}", "parameters.warm_up: needs a timeline"),
        (f"{TIMED}sweep: {{warm_up: [1, 50]}}", "sweep.warm_up: .* leaves nothing to measure"),
        (f"{TIMED}policies: [paper]", "list it under 'algorithms'"),
        (f"{TIMED}algorithms: [hindsight]", "list it under 'policies'"),
        (f"{TIMED}policies: [prized]", "Choose from priced, greedy, hindsight"),
        (f"{TIMED}policies: ['greedy,algorithm=papr']", "unknown algorithm"),
        (f"{TIMED}policies: ['hindsight,k=1']", "takes no parameters"),
        (f"{TIMED}policies: [greedy]\nsweep: {{policy.k: [1]}}", "no policy here has"),
        (f"{TIMED}sweep: {{load_period: [1]}}", "sweep.load_period: .* needs a load_profile"),
        ("parameters: {scenario: none.yaml}", "none.yaml: cannot be read"),
        ("parameters: {scenario: none.yaml, rate: 1}", "rate is for generated scenarios"),
        ("seeds: 100000\nsweep: {chain: [1, 2, 3]}", "limit"),
    ],
)
def test_a_wrong_spec_is_refused_before_anything_runs(spec, text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        spec(text)
    assert caught.value.problems[0].line


def test_a_changed_network_file_or_plugin_makes_new_runs(spec, tmp_path):
    def run(links, code):
        (tmp_path / "n.csv").write_text(links)
        (tmp_path / "p.py").write_text(code)
        text = "parameters: {network: n.csv}\nalgorithms: ['p:f']\nseeds: 1"
        return spec(text).trials[0].run

    first = run("a,b", "f = print")
    assert first.key() == run("a,b", "f = print").key() == replace(first, timeout=9).key()
    assert len({first.key(), run("a,c", "f = print").key(), run("a,b", "f = len").key()}) == 3


def test_a_changed_module_beside_a_plugin_makes_new_runs(spec, tmp_path):
    def key(name, code):
        (tmp_path / name).write_text(code)
        return spec("algorithms: ['top.py:f']\nseeds: 1").trials[0].run.key()

    (tmp_path / "middle.py").write_text("from deep import x")
    first = key("top.py", "def f(scenario):\n    import middle")
    assert key("unrelated.py", "x = 1") == first
    assert len({first, key("deep.py", "x = 1"), key("deep.py", "x = 2")}) == 3


def test_the_example_specs_load():
    folder = Path(__file__).parents[3] / "topologies" / "examples" / "experiments"
    assert [len(load_spec(path).trials) for path in sorted(folder.iterdir())] == [60, 60, 120]


def test_a_journal_has_one_writer_and_retries_what_failed(tmp_path):
    with Journal(tmp_path) as journal:
        journal.append("good", {"status": "ok"})
        journal.append("bad", {"status": "failed"})
        with pytest.raises(EdgebasinError, match="another experiment"), Journal(tmp_path):
            pass
    with Journal(tmp_path) as journal:
        assert (journal.is_done("good"), journal.is_done("bad")) == (True, False)


def test_an_absent_scheduler_gets_a_message(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(EdgebasinError, match="cannot reach a Dask scheduler"):
            next(cluster.run_on_cluster([], f"tcp://127.0.0.1:{unused.getsockname()[1]}"))


def test_names_stay_text_in_tables(tmp_path):
    tables.write_csv(tmp_path / "t.csv", ["name", "x"], [{"name": '=1+"1"', "x": -1.5}])
    with (tmp_path / "t.csv").open() as file:
        assert list(csv.reader(file))[1] == ['\'=1+"1"', "-1.5"]
    assert r"\<b>\|" in tables.markdown(["name"], [["<b>|"]])
