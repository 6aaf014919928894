"""Inline stages with real processes. Their patch panels need root, so these only keep a record."""

import contextlib
import os
import signal

import pytest

from edgebasin.cloudlet.stages import inline_stage
from edgebasin.support.linux import namespaces
from edgebasin.support.linux.interfaces import Uplink
from edgebasin.testbed.machine import wait_for
from tests.unit.cloudlet.bench import Bench, isolated

A, B, C = (f"12:00:00:01:00:0{number}" for number in range(3))
PORT, UPLINK = 61000, Uplink("eth0", 2, 1500)


@pytest.fixture
def panels(monkeypatch):
    """Those that are open, by MAC."""
    found = {}

    class Panel:
        def __init__(self, mac, position):
            self.mac, self.position, self.moves = mac, position, []
            self.namespace, self.gate = os.pipe()
            found[mac] = self

        @contextlib.contextmanager
        def moving_in(self, uplink):
            os.read(0, 1)  # until the test opens the gate
            yield
            print(f"{self.mac} is on {uplink.name}", flush=True)

        def plug_into(self, uplink):
            self.moves.append(uplink.name)

        def close(self):
            del found[self.mac]

    monkeypatch.setattr(inline_stage, "PatchPanel", Panel)
    monkeypatch.setattr(namespaces, "obstacle", lambda: "")
    monkeypatch.setattr(namespaces, "show_in_sysfs", lambda: print("prepared", flush=True))
    return found


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path, inline=True, idle="echo running; exec tail -f /dev/null")
    made.supervisor.follow(UPLINK)
    return made


def order(bench, *macs, **others):
    stated = {"instances": len(macs), "peer": 7102, "wires": list(macs)} | others
    bench.receive({PORT: bench.message("idle", **stated)})
    return bench.status(PORT).get("pids")


def let_in(bench, *panels):
    for panel in panels:
        os.write(panel.gate, b"1")
    wait_for(lambda: not bench.status(PORT)["starting"], "the instances to be ready")


@isolated
def test_an_instance_is_prepared_then_plugged_in_and_only_then_ready(bench, panels, tmp_path):
    order(bench, A)
    assert (bench.status(PORT)["starting"], bench.status(PORT)["handled"]) == (True, [0])
    assert not bench.tend_at(bench.now)
    let_in(bench, panels[A])
    assert bench.status(PORT)["warming"]
    wait_for(lambda: bench.tend_at(bench.now + 0.1), "news, which makes the agent report")
    assert "warming" not in bench.status(PORT)
    bench.await_output(PORT, "running")
    assert (tmp_path / "one.f.log").read_text() == f"prepared\n{A} is on eth0\nrunning\n"
    assert panels[A].position == 2


@isolated
def test_instances_come_and_go_by_their_macs_until_something_else_changes(bench, panels):
    a, b = order(bench, A, B)
    let_in(bench, panels[A], panels[B])
    c, kept = order(bench, C, B)
    let_in(bench, panels[C])
    assert (kept, panels.keys()) == (b, {B, C})
    bench.await_end(a)
    assert {b, c}.isdisjoint(order(bench, C, B, options={"strict": True}))
    bench.await_end(b, c)
    bench.receive({PORT: None})
    assert not panels


@isolated
def test_an_instance_follows_a_new_uplink_alive_and_keeps_its_panel_after_a_crash(bench, panels):
    (pid,), panel = order(bench, A), panels[A]
    let_in(bench, panel)
    for uplink in (UPLINK, *[Uplink("eth1", 3, 1500)] * 2):
        bench.supervisor.follow(uplink)
    assert (panel.moves, bench.status(PORT)["pids"]) == (["eth1"], [pid])
    os.kill(pid, signal.SIGKILL)
    bench.await_crash()
    bench.tend_at(bench.supervisor.next_start())
    let_in(bench, panel)
    bench.await_output(PORT, f"{A} is on eth1")
    assert panels == {A: panel}


@isolated
def test_an_inline_order_says_what_the_cloudlet_lacks(tmp_path, panels, monkeypatch):
    bench = Bench(tmp_path, idle="true")

    def error():
        order(bench, A)
        return bench.status(PORT)["error"]

    assert error() == "no interface leads to the switch"
    bench.supervisor.follow(UPLINK)
    assert error() == "program 'idle' is not inline on this cloudlet"
    monkeypatch.setattr(namespaces, "obstacle", lambda: "it is not root")
    assert error() == "it is not root"
    assert not panels
