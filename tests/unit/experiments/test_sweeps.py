"""The `experiment` command as users run it, with real worker processes."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

SPEC = """\
parameters: {applications: 3}
sweep: {size: [8, 12]}
seeds: 2
algorithms: [consolidated, "mine.py:dice"]
"""
PLUGINS = """\
import os, pathlib, random, time
from edgebasin.planning.api import plan
from edgebasin.model.plans import Slice, Step

HERE = pathlib.Path(__file__).parent

def dice(scenario):
    print("chatter")
    with (HERE / "calls").open("a") as calls:
        calls.write("x")
    while (HERE / "hold").exists() and len((HERE / "calls").read_text()) > 2:
        time.sleep(0.02)
    return plan(scenario, "consolidated", seed=random.randrange(10**6))

def raises(scenario):
    raise ValueError("no idea")

def dies(scenario):
    os._exit(3)

def hangs(scenario):
    time.sleep(200)

def cheats(scenario):
    return [Slice(app.name, (Step(0, app.destination, None),)) for app in scenario.applications]
"""
COMMAND = [sys.executable, "-m", "edgebasin", "experiment", "spec.yaml"]


def prepared(folder, spec=SPEC):
    (folder / "spec.yaml").write_text(spec)
    (folder / "mine.py").write_text(PLUGINS)
    return folder


def run(folder, *options):
    done = subprocess.run([*COMMAND, *options], cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def table(folder, name="runs.csv"):
    with (folder / "results" / "spec" / name).open() as file:
        return list(csv.DictReader(file))


def costs(folder):
    return [(row["size"], row["algorithm"], row["seed"], row["cost"]) for row in table(folder)]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = prepared(tmp_path_factory.mktemp("reference"))
    done = run(folder, "--workers", "2")
    assert done.returncode == 0, done.stderr
    assert "chatter" not in done.stdout
    return folder


def test_a_sweep_writes_rows_means_figures_and_versions(reference):
    rows = table(reference)
    assert len(rows) == 8
    assert all(row["status"] == "ok" and row["nodes"] == row["size"] for row in rows)
    point = {"size": "8", "algorithm": "consolidated"}
    own = [float(row["cost"]) for row in rows if row.items() >= point.items()]
    point["measure"] = "cost"
    [summary] = [row for row in table(reference, "summary.csv") if row.items() >= point.items()]
    assert float(summary["mean"]) == pytest.approx(sum(own) / 2)
    assert float(summary["ci95_low"]) < min(own) < max(own) < float(summary["ci95_high"])
    results = reference / "results" / "spec"
    manifest = json.loads((results / "manifest.json").read_text())
    assert (manifest["seeds"], manifest["spec"]) == ([0, 1], SPEC)
    assert {"edgebasin", "python", "numba"} <= manifest["versions"].keys()
    assert (results / "sweep-1.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda each: each.name)
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(reference, tmp_path, ending):
    prepared(tmp_path)
    (tmp_path / "hold").touch()
    (tmp_path / "calls").touch()
    journal = tmp_path / "results" / "spec" / "journal.jsonl"
    with subprocess.Popen(
        [*COMMAND, "--workers", "1"],
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as first:
        try:
            wait_until(lambda: (tmp_path / "calls").read_text() == "xxx")
            wait_until(lambda: journal.read_text().count("\n") == 5)
            [worker] = psutil.Process(first.pid).children()
            assert os.getsid(worker.pid) == os.getsid(0)  # or `nice` would not hold it back
        finally:
            first.send_signal(ending)
    assert first.returncode == {signal.SIGINT: 130, signal.SIGKILL: -9}[ending]
    wait_until(lambda: is_gone(worker))
    (tmp_path / "hold").unlink()
    with journal.open("a") as file:
        file.write('{"version": 1, "key": "cut sh')
    assert "5 of 8 runs" in run(tmp_path, "--workers", "1").stderr
    assert (tmp_path / "calls").read_text() == "xxx" + "xx"
    assert costs(tmp_path) == costs(reference)


def test_each_way_to_fail_costs_one_row(tmp_path, monkeypatch):
    monkeypatch.delenv("EDGEBASIN_PATIENCE", raising=False)
    names = ", ".join(f"'mine.py:{name}'" for name in ("raises", "dies", "hangs", "cheats"))
    prepared(tmp_path, f"seeds: 1\ntimeout: 3\nalgorithms: [{names}, unshared]")
    done = run(tmp_path, "--workers", "2")
    assert done.returncode == 0
    assert "Failed runs" in done.stdout
    *failed, last = table(tmp_path)
    assert last["status"] == "ok"
    causes = ["ValueError: no idea", "exit status 3", "timeout of 3 s", "invalid plan"]
    for row, cause in zip(failed, causes, strict=True):
        assert (row["status"], row["cost"]) == ("failed", "")
        assert cause in row["error"]


def test_a_dask_cluster_gives_the_same_costs(reference, tmp_path):
    prepared(tmp_path)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        address = cluster.scheduler_address
        done = run(tmp_path, "--scheduler", address)
        assert done.returncode == 0, done.stderr
        assert cluster.scheduler.n_tasks >= 8
        for nanny in cluster.workers.values():
            assert psutil.Process(nanny.pid).children() == []
    assert costs(tmp_path) == costs(reference)


def test_arrivals_give_acceptance_and_a_timeline(tmp_path):
    example = Path(__file__).parents[3] / "topologies/examples/experiments/arrivals.yaml"
    spec = example.read_text().replace(", paper, auto", "").replace("[2, 4, 8]", "[0.001, 8]")
    run(prepared(tmp_path, spec.replace("seeds: 5", "seeds: 1")), "--workers", "1")
    rows = [row for row in table(tmp_path) if row["algorithm"] == "consolidated"]
    assert float(rows[0]["acceptance"]) == 1 > float(rows[1]["acceptance"])
    assert table(tmp_path, "timeline.csv")[-1]["acceptance"] == rows[1]["acceptance"]
