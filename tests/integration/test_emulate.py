"""`edgebasin emulate` and `demo`, as a user runs them."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from edgebasin import EdgebasinError, emulate, load_scenario, plan
from edgebasin.api.client.rest import Client
from edgebasin.model.problem import Function, Program
from edgebasin.scenario.writing import scenario_to_json
from edgebasin.testbed import machine
from edgebasin.testbed.machine import wait_for
from tests.integration.labs import EDGEBASIN, ROOT, assert_clean, edgebasin
from tests.integration.mininets import Terminal
from tests.scenarios import app, scenario

CAMERAS = ROOT / "topologies/examples/cameras.yaml"


def written(folder, content):
    path = folder / "scenario.json"
    path.write_text(json.dumps(content if isinstance(content, dict) else scenario_to_json(content)))
    return path


def test_the_demo_delivers_every_reading_at_the_planned_rates():
    done = edgebasin("demo", "--json", "--duration", 3)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert_clean(report)
    assert len({entry["aggregate"]["kind"] for entry in report["applications"]}) == 4
    links = [link for entry in report["applications"] for link in entry["links"]]
    assert len(links) > 10
    for link in links:
        assert link["measured"] == pytest.approx(link["planned"], rel=0.1)


def test_streams_resume_after_each_kind_of_fault():
    faults = ["link-down:square,control@1", "vnf-kill:cameras,ids@2", "link-up:square,control@2.5"]
    faults += ["controller-kill@3.5"]
    done = edgebasin(
        "emulate", CAMERAS, "--json", "--duration=6", *(f"--fault={f}" for f in faults)
    )
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    assert (report["ok"], report["faults"]) == (True, faults)
    assert report["applications"][0]["max_gap_ms"] > 0


def test_a_report_without_a_controller_has_the_tree_that_was_in_use(tmp_path):
    path = written(tmp_path, scenario("a-b:0.1 b-c:0.1 a-x:1 x-c:1", app("one", "c", {"a": 5}, "")))

    def links(*faults):
        done = edgebasin(
            "emulate", path, "--json", "--duration=7", *(f"--fault={f}" for f in faults)
        )
        report = json.loads(done.stdout)
        assert report["ok"]
        assert "the controller did not answer at the end" in report["warnings"][-1]
        return {
            (link["from"], link["to"]): (link["measured"] > 0, link["detoured"] > 0)
            for link in report["applications"][0]["links"]
        }

    direct, by_detour = (True, False), (False, True)
    repaired = links("link-down:a,b@0.2", "controller-kill@4")
    assert repaired == {("a", "x"): direct, ("x", "c"): direct}
    detoured = links("controller-kill@0.2", "link-down:a,b@0.5")
    assert detoured == {("a", "b"): by_detour, ("b", "c"): direct}


@pytest.mark.parametrize(
    ("program", "step", "seconds", "tolerance"),
    [("ovs-vsctl", "--if-exists del-br", 3, 0.5), ("ovs-ofctl", "-O *dump-flows", 1.1, 0.25)],
    ids=["fault", "counters"],
)
def test_link_rates_are_measured_even_if_a_step_runs_late(
    program, step, seconds, tolerance, tmp_path
):
    (slow := tmp_path / program).write_text(
        f'#!/bin/sh\ncase "$*" in {step.replace(" ", "?")}*) sleep {seconds};; esac\n'
        f'exec {shutil.which(program)} "$@"\n'
    )
    slow.chmod(0o755)
    os.environ["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    path = written(tmp_path, scenario("a-b b-c c-x", app("one", "c", {"a": 5}, "")))
    done = edgebasin("emulate", path, "--json", "--duration=3", "--fault=switch-down:x@0.2")
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    rates = [link["measured"] for link in report["applications"][0]["links"]]
    assert rates == pytest.approx([5, 5], rel=tolerance)
    assert report["duration"] > 5
    assert f"Sending for {report['duration']:.1f} s in all" in done.stderr


def test_a_stream_that_does_not_resume_is_not_ok():
    done = edgebasin("emulate", CAMERAS, "--duration=3", "--fault=switch-down:park@0.5")
    assert done.returncode == 1
    assert "! the streams from park" in done.stdout
    assert "NOT OK" in done.stdout


def test_a_plug_in_algorithm_runs_unchanged(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import edgebasin\n"
        "def place(scenario):\n"
        "    return edgebasin.plan(scenario, algorithm='consolidated').slices\n"
    )
    done = edgebasin(
        "emulate", CAMERAS, "--json", "--duration=1", "--algorithm=mine:place", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["applications"][0]["plan"]["algorithm"] == "mine:place"


def footprint():
    processes = {int(path.name) for path in Path("/proc").glob("[0-9]*")}
    return processes, socket.if_nameindex(), sorted(Path("/run").rglob("*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_it_keeps_running_until_stopped_and_then_leaves_nothing(number, tmp_path):
    before = footprint()
    process = subprocess.Popen(
        [EDGEBASIN, "emulate", CAMERAS, "--keep", "--duration=0.5"],
        stderr=subprocess.PIPE,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
    )
    assert "Dashboard and API: http://127.0.0.1:8080/\n" in process.stderr
    assert "The streams keep flowing. Press Ctrl-C to stop\n" in process.stderr
    assert Client().get("/applications/cameras/trace?source=park")["stops_at"] is None
    assert len(footprint()[0] - before[0]) > 10
    # A terminal sends Ctrl-C to the whole group; `kill -9` hits the one process.
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_for(lambda: footprint() == before, lambda: f"{footprint()} to be {before} again")
    assert not list(tmp_path.iterdir())


def test_each_thing_that_is_missing_or_wrong_gets_one_clear_message(tmp_path):
    def complaint(*arguments, **options):
        done = edgebasin("emulate", *arguments, **options)
        assert (done.returncode != 0, done.stdout, done.stderr.count("\n")) == (True, "", 1), done
        return done.stderr

    sound = scenario_to_json(scenario("a-b c", app("one", "b", {"a": 5})))
    for change, words in (
        ({"sources": {"aa": 5}}, "unknown node 'aa'"),
        ({"chain": ["idz"]}, "unknown function 'idz'; did you mean 'ids'?"),
        ({"sources": {"c": 5}}, "source 'c' is unreachable"),
    ):
        applications = [sound["applications"][0] | change]
        assert words in complaint(written(tmp_path, sound | {"applications": applications}))
    assert "1472 bytes at most" in complaint(CAMERAS, "--size=1473")
    assert "no link between" in complaint(CAMERAS, "--fault=link-down:park,control@1")
    with socket.create_server(("127.0.0.1", 8099)):
        assert "port 8099 on 127.0.0.1, for the API, is in use" in complaint(CAMERAS, "--api=8099")

    tools = tmp_path / "bin"
    tools.mkdir()
    for program, package in machine.PROGRAMS.items():
        if package != "openvswitch-switch":
            (tools / program).symlink_to(machine.run("sh", "-c", f"command -v {program}").strip())
    lacking = complaint(CAMERAS, env=os.environ | {"PATH": str(tools)})
    assert "Open vSwitch. Try: sudo apt-get install openvswitch-switch" in lacking

    # Not root, though still able to read a checkout that is root's.
    as_nobody = ["setpriv", "--reuid=65534", "--inh-caps=+dac_read_search"]
    as_nobody += ["--ambient-caps=+dac_read_search", EDGEBASIN, "demo"]
    done = subprocess.run(as_nobody, capture_output=True, text=True, check=False)
    assert done.stderr == f"edgebasin: Mininet needs root. Try: sudo {EDGEBASIN} demo\n"


def test_the_prompt_knows_the_scenarios_names(tmp_path):
    network = {"links": [["New York", "Denver"]]}
    prompt = Terminal(EDGEBASIN, "emulate", written(tmp_path, {"network": network}), "--cli")
    assert "from 10.0.0.2" in prompt.type("New_York ping -c 1 -w 20 Denver")
    prompt.type('link "New York" Denver down')
    assert " 0 received" in prompt.type("Denver ping -c 1 -W 0.3 New_York")
    prompt.exit()


def test_python_emulates_with_a_plug_in_and_stays_as_it_was(tmp_path):
    (tmp_path / "beside.py").write_text("from edgebasin import plan")
    (tmp_path / "mine.py").write_text(
        "import beside\ndef relay(scenario, to):\n    return beside.plan(scenario, to)"
    )

    def state():
        namespaces = {each.name: each.readlink() for each in Path("/proc/self/ns").iterdir()}
        files = sorted(os.listdir("/proc/self/fd"))  # noqa: PTH208
        return namespaces, files, dict(os.environ), signal.getsignal(signal.SIGINT), footprint()

    def interrupt(line):
        if line.startswith("Sending"):
            raise KeyboardInterrupt

    cameras, before = load_scenario(CAMERAS), state()
    report = emulate(cameras, f"{tmp_path}/mine.py:relay,to=unshared", duration=1)
    assert_clean(report)
    assert report["cost"]["total"] == pytest.approx(plan(cameras, "unshared").cost.total)
    [row] = report.rows()
    assert row["sent"] == row["delivered"] > 0
    assert f"OK: {row['sent']} of {row['sent']} readings delivered" in str(report)
    assert {link["to"] for link in report.link_rows()} >= {"control"}
    assert state() == before
    with pytest.raises(KeyboardInterrupt):
        emulate(cameras, duration=100, progress=interrupt)
    assert state() == before
    with pytest.raises(EdgebasinError, match="no link between"):
        emulate(cameras, faults=["link-down:park,control@1"])


def test_too_high_a_rate_is_warned_of_and_scaled_down(tmp_path):
    path = written(tmp_path, scenario("a-b", app("one", "b", {"a": 1e6}, "")))
    done = edgebasin("emulate", path, "--json", "--duration=1")
    assert "more than the emulation can carry" in done.stderr
    report = json.loads(done.stdout)
    assert report["scale"] < 0.01
    assert report["applications"][0]["delivered"] > 100


def test_a_short_run_says_what_duration_would_measure_its_links_and_that_one_does(tmp_path):
    path = written(tmp_path, scenario("a-m b-m m-d", app("one", "d", {"a": 1, "b": 2}, "", "min")))
    short = edgebasin("emulate", path, "--scale=5", "--duration=0.4")
    assert short.returncode == 0, short.stdout
    assert short.stdout.endswith("Not measurable: rates.\n")
    advice = re.search(r"\? the rate .* (--duration \d+) would measure it", short.stdout)[1]
    enough = edgebasin("emulate", path, "--scale=5", *advice.split())
    assert re.search(r"\nOK: (\d+) of \1 readings delivered, 0 chain violations.\n$", enough.stdout)


def test_readings_that_miss_their_deadline_are_counted_and_warned_of(tmp_path):
    code = "import time; from edgebasin.cloudlet import vnf"
    code += "; vnf.serve(lambda datagram: time.sleep(0.06) or datagram)"
    world = scenario(
        "a-b",
        replace(app("one", "b", {"a": 1}, "mine"), deadline=50),
        functions={"mine": Function(50, 100, "slow")},
        catalogue={"slow": Program(("python3", "-c", code), "/")},
    )
    done = edgebasin("emulate", written(tmp_path, world), "--json", "--duration=1")
    (entry,) = json.loads(done.stdout)["applications"]
    assert (done.returncode, entry["late"]) == (0, entry["sent"])
    assert (
        f"one: {entry['sent']} of {entry['sent']} readings missed the deadline of 50 ms"
        in done.stderr
    )
    ms = entry["latency_ms"]
    assert 60 <= ms["p50"] <= ms["p95"] <= ms["p99"] <= ms["max"]
