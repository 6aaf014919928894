"""A planning worker, over the socket that the controller gives it."""

import socket
import threading

from edgebasin.control.slices import jobs, worker
from edgebasin.control.slices.jobs import Job
from tests.scenarios import app, scenario

SCENARIO = scenario("a-b", app("one", "b", {"a": 5}))


def test_a_repair_does_not_wait_for_the_kernels_to_compile_and_a_request_does(monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(worker.api, "kernels_compiled", compiled.is_set)
    monkeypatch.setattr(worker.api, "warm_up", compiled.wait)
    ours, theirs = socket.socketpair()
    ours.settimeout(60)
    threading.Thread(target=worker.serve, args=(theirs,), daemon=True).start()
    with ours, ours.makefile("rb") as answers:
        for urgent in (True, False, True):
            jobs.send(ours, Job(SCENARIO, "unshared", 1.0, urgent))
        assert jobs.receive(answers).plans[0].algorithm == worker.STAND_IN
        compiled.set()
        assert [jobs.receive(answers).plans[0].algorithm for _ in range(2)] == ["unshared"] * 2


def test_a_plug_in_that_raises_is_an_error_in_words(tmp_path):
    (tmp_path / "mine.py").write_text("def broken(*given, **named): return 1 / 0")
    result = worker.carry_out(Job(SCENARIO, f"{tmp_path}/mine.py:broken", 1.0))
    assert not result.plans
    assert "division by zero" in result.error
