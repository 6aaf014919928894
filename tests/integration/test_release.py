"""What an earlier release's running controller answered and stored. See tests/release."""

import json
import os
import signal
import sqlite3
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

import edgebasin
from edgebasin.cloudlet.programs import readings
from edgebasin.emulation.network import lab as labs
from edgebasin.support.timers import patience
from edgebasin.testbed.traffic.sending import Traffic
from tests.integration.labs import (
    WAIT,
    assert_lossless,
    by_name,
    put,
    running,
    start_streams,
    vnf_pids,
    wait_for_flow,
    wait_for_slice,
    wait_until_settled,
)
from tests.release import history, surface
from tests.release.record import plant_lab, plant_surface
from tests.scenarios import app, scenario

releases = pytest.mark.parametrize("release", surface.RELEASES, ids=lambda folder: folder.name)
# 0.1.0 needs Python 3.11, so nobody upgrades from it on 3.10.
RUNNABLE = [
    each for each in surface.RELEASES if each.name != "0.1.0" or sys.version_info >= (3, 11)
]


@releases
def test_routes_answers_metrics_and_reports_keep_their_keys(release):
    (lab := plant_lab()).start()
    now = plant_surface(lab)
    for name, lines in json.loads((release / "live.json").read_text()).items():
        assert not set(lines) - set(now[name]), name


def test_reports_of_both_kinds_of_slice_keep_their_keys():
    now, recordings = surface.report_json(), list(surface.HERE.glob("*/reports.json"))
    assert recordings  # 0.1.0 had one kind, which is in its live.json
    for path in recordings:
        for name, lines in json.loads(path.read_text()).items():
            assert not set(lines) - set(now[name]), (path, name)


@releases
def test_a_controller_carries_on_from_a_stored_database(release):
    lab = plant_lab()
    with closing(sqlite3.connect(lab.state / "controller.db")) as database:
        database.executescript((release / "edited.sql").read_text("utf-8"))
    lab.start()
    details = [wait_for_slice(lab, name) for name in ("cameras", "São's heat")]
    wait_until_settled(lab)
    listed = lab.client.get("/applications")["applications"]
    assert [each["name"] for each in listed] == ["cameras", "São's heat", "too big"]
    assert lab.client.get("/functions")["functions"]["firewall"]["demand"] == 75
    wait_for_flow(measurement := start_streams(lab, details=details))
    for entry in by_name(measurement.finish()).values():
        assert_lossless(entry)


def running_release(release, folder, world):
    """A lab whose controller and agents are the release's own. Later ones are today's."""
    history.unpack(release.name, folder)
    command = [*labs.controller_command()[:-1], str(folder / "edgebasin/app.py")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        patch.setenv("NUMBA_DISABLE_JIT", "1")  # or it would compile kernels that it does not use
        patch.setattr(labs, "controller_command", lambda arguments: command)
        patch.setattr(labs, "ForkServer", lambda: None)
        patch.delattr(labs._Host, "start_agent")
        return running(world, algorithm="consolidated", scale=40 / patience())


@pytest.mark.parametrize("release", RUNNABLE, ids=lambda folder: folder.name)
def test_a_running_controller_is_upgraded_under_traffic_and_no_reading_is_lost(release, tmp_path):
    world = scenario(
        "a-b:0.1 b-c:0.1 c-d d-a c-e",
        app("joined", "c", {"a": 5, "b": 3, "e": 2}),
        app("averaged", "a", {"c": 4, "d": 6, "e": 3}, aggregate="avg"),
        app("bare", "e", {"a": 5}, chain=""),
    )
    lab = running_release(release, tmp_path, world)
    assert lab.health()["version"] == release.name
    assert "1 received" in lab.host("a").cmd(f"ping -c1 -W{WAIT} 10.0.0.5")
    wait_until_settled(lab)
    newer_keys = {"transparent": False, "protocol": "udp", "delay": None, "deadline": None}
    details = [newer_keys | detail for detail in lab.testbed.details()]
    flowing = SimpleNamespace(traffic=Traffic(lab.testbed, details, lab.health()["scale"]).start())
    wait_for_flow(flowing, more=30)
    processes = vnf_pids(lab)

    lab.stop_controller(signal.SIGTERM)
    (lab.logs / "controller.log").write_text("")  # where it complained that it could not compile
    lab.start_controller()
    wait_until_settled(lab)
    assert lab.health()["version"] == edgebasin.__version__
    assert vnf_pids(lab) == processes
    assert "1 received" in lab.host("a").cmd(f"ping -c1 -W{WAIT} 10.0.0.5")
    put(lab, app("late", "d", {"b": 5}))  # which the release's agents must run
    wait_for_flow(late := start_streams(lab, details=[wait_for_slice(lab, "late")]))
    assert_lossless(late.finish()["applications"][0])

    wait_for_flow(flowing, more=30)
    flowing.traffic.drain()
    for name, streams in flowing.traffic.streams.items():
        marks = "".join(map(readings.token, streams.detail["chain"]))
        assert dict(streams.sink.marks) == {marks: streams.sent}, name
        assert all(account.adds_up for account in streams.sink.accounts), name
        assert not streams.sink.wrong_values
