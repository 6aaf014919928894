"""What a planning worker does with a job."""

import threading
from functools import cache

from edgebasin.control.slices import worker
from edgebasin.control.slices.jobs import Job
from tests.scenarios import app, scenario

SCENARIO = scenario("a-b", app("one", "b", {"a": 5}))


def test_a_repair_does_not_wait_for_the_kernels_to_compile_and_a_request_does(monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(worker.api, "kernels_compiled", compiled.is_set)
    monkeypatch.setattr(worker.api, "warm_up", compiled.wait)
    monkeypatch.setattr(worker, "_warming", cache(worker._warming.__wrapped__))

    def algorithm(urgent):
        return worker.take(id, Job(SCENARIO, "unshared", 1.0, urgent)).plans[0].algorithm

    assert algorithm(urgent=True) == worker.STAND_IN
    # Compiling ends only once somebody waits for it.
    warming, _ = worker._warming()
    monkeypatch.setattr(warming, "join", lambda: compiled.set() or threading.Thread.join(warming))
    assert algorithm(urgent=False) == "unshared"
    assert compiled.is_set()
    assert algorithm(urgent=True) == "unshared"


def test_a_plug_in_that_raises_is_an_error_in_words(tmp_path):
    (tmp_path / "mine.py").write_text("def broken(*given, **named): return 1 / 0")
    result = worker.carry_out(Job(SCENARIO, f"{tmp_path}/mine.py:broken", 1.0))
    assert not result.plans
    assert "division by zero" in result.error
