"""The planning workers, as real processes."""

import os
import queue
import signal

import psutil
import pytest

from edgebasin.control.slices.jobs import Job
from edgebasin.control.slices.worker_pool import WorkerPool
from edgebasin.support.timers import Timers
from edgebasin.testbed.machine import wait_for
from tests.scenarios import app, scenario

SCENARIO = scenario("a-b", app("one", "b", {"a": 5}))
DIED = "the planning worker died"
PLUGINS = """
import os, threading
from edgebasin import Rejection

def who(scenario):
    return [Rejection("one", str(os.getpid()))]

def hang(scenario):
    threading.Event().wait()

def crash(scenario):
    os._exit(3)
"""


class Controller:
    """The part of one that the pool sees: a loop, and a clock of its own."""

    def __init__(self, plugins):
        self.plugins, self.inbox, self.now = plugins, queue.Queue(), 0.0
        self.strangers = set(psutil.Process().children())
        self.pool = WorkerPool(self.inbox.put, lambda: self.now, Timers())

    def submit(self, plugin, urgent=False):
        results = []
        job = Job(SCENARIO, f"{self.plugins}:{plugin}", 0.1, urgent)
        self.last_run = self.pool.submit(job, results.append)
        return results

    def result(self, results):
        while not results:
            self.inbox.get(timeout=240)()
        return results[0]

    def who(self, urgent=False):
        """The id of the process that takes a job."""
        return int(self.result(self.submit("who", urgent)).plans[0].rejected[0].reason)

    def tick(self, later=1.0):
        self.now += later
        self.pool.tick(self.now)

    def workers(self):
        return {each.pid for each in set(psutil.Process().children()) - self.strangers}


@pytest.fixture
def controller(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # so that a worker has no kernels to load
    monkeypatch.delenv("EDGEBASIN_PATIENCE", raising=False)
    (tmp_path / "mine.py").write_text(PLUGINS)
    made = Controller(tmp_path / "mine.py")
    yield made
    made.pool.stop()
    assert not made.workers()


def test_a_spare_is_started_only_beside_a_long_job_and_takes_an_urgent_one(controller):
    controller.tick()
    [first] = controller.workers()
    assert controller.who() == first
    controller.tick(60)
    assert controller.workers() == {first}

    long = controller.submit("hang")
    wait_for(lambda: controller.last_run.started, "the job to start")
    controller.tick(0.3)
    assert controller.workers() == {first}
    controller.tick()
    [spare] = controller.workers() - {first}
    assert controller.who(urgent=True) == spare
    controller.tick()
    assert controller.workers() == {first, spare}
    assert not long


def test_an_urgent_job_does_not_wait_for_a_spare(controller):
    long = controller.submit("hang")
    [first] = controller.workers()
    assert controller.who(urgent=True) != first
    assert not long


def test_a_worker_that_dies_costs_only_the_job_that_it_had(controller):
    assert controller.result(controller.submit("crash")).error == DIED
    idle = controller.who()
    os.kill(idle, signal.SIGKILL)
    wait_for(lambda: controller.tick() or controller.workers() - {idle}, "a new worker", 60)
    assert {controller.who()} == controller.workers()


def test_a_job_that_is_cancelled_takes_its_worker_with_it_and_never_answers(controller):
    hung = controller.who()
    results = controller.submit("hang")
    controller.pool.cancel(controller.last_run)
    assert not psutil.pid_exists(hung)
    assert controller.who() != hung
    assert not results
