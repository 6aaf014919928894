"""Calls in real child processes."""

import os
import queue
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import psutil
import pytest

from edgebasin.support.children import Child, ChildDied, ChildTimedOut, call_once
from edgebasin.support.errors import InputError
from edgebasin.testbed.machine import wait_for
from tests.unit.support import callees


@pytest.fixture(autouse=True)
def environment(monkeypatch, pytestconfig):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath), prepend=os.pathsep)
    monkeypatch.delenv("EDGEBASIN_PATIENCE", raising=False)


@pytest.fixture
def child():
    with closing(Child()) as made:
        yield made


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_one_process_answers_every_call_and_outlives_a_users_error(child):
    pid = child.call(os.getpid)
    assert pid != os.getpid()
    assert child.call(bytes.upper, b"x" * 5_000_000) == b"X" * 5_000_000
    with pytest.raises(InputError, match=r"mine\.yaml: size: is too large"):
        child.call(callees.refuse)
    assert child.call(os.getpid) == pid


@pytest.mark.parametrize(
    ("call", "status", "printed"),
    [
        ((os._exit, 3), 3, ""),
        ((sys.exit, 4), 4, ""),
        ((signal.raise_signal, signal.SIGTERM), -signal.SIGTERM, ""),
        ((divmod, 1, 0), 1, "ZeroDivisionError"),
        ((threading.Lock,), 1, "cannot pickle"),
    ],
    ids=["crash", "exit", "signal", "bug", "unpicklable answer"],
)
def test_a_death_in_a_call_fails_only_that_call(child, capfd, call, status, printed):
    with pytest.raises(ChildDied) as caught:
        child.call(*call)
    assert caught.value.status == status
    assert printed in capfd.readouterr().err
    assert child.call(abs, -2) == 2


def test_a_death_between_calls_fails_none_and_the_next_process_is_set_up_too():
    with closing(Child(callees.mark, {"MARK": "given,"})) as child:
        os.kill(child.call(os.getpid), signal.SIGKILL)
        wait_for(lambda: not child.is_running, "its death", 60)
        assert child.call(os.getenv, "MARK") == "given, set up"


def test_a_hang_is_ended_at_the_stretched_limit_with_all_that_it_started(child, monkeypatch):
    monkeypatch.setenv("EDGEBASIN_PATIENCE", "20")
    pids = []
    child.call(callees.count, 0, listener=print)  # loading is not to count
    with pytest.raises(ChildTimedOut, match="limit of 2 s"):
        child.call(callees.hang_with_a_helper, limit=0.1, listener=pids.extend)
    assert len(pids) == 2
    wait_for(lambda: all(map(has_ended, pids)), "both to end", 60)
    assert child.call(abs, -2) == 2


def test_the_limit_also_holds_for_a_process_that_does_not_read(child):
    os.kill(child.call(os.getpid), signal.SIGSTOP)
    with pytest.raises(ChildTimedOut):
        child.call(len, bytes(5_000_000), limit=0.1)


def test_prints_and_reads_stay_out_of_the_channel_and_of_the_results(child, capfd):
    assert child.call(callees.chatter) == ""
    assert capfd.readouterr() == ("", "noise\n")


def test_messages_come_in_order_before_the_result(child):
    heard = []
    assert child.call(callees.count, 3, listener=heard.append) == "done"
    assert heard == [0, 1, 2]


@pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError])
def test_an_interruption_is_passed_on_and_the_child_may_tidy_up(child, tmp_path, capfd, error):
    def interrupt(pid):
        assert os.getpgid(pid) != os.getpgid(0)  # or the terminal's Ctrl-C would come twice
        raise error

    with pytest.raises(error):
        child.call(callees.tidy_up_when_interrupted, tmp_path / "note", listener=interrupt)
    assert (tmp_path / "note").read_text() == "tidy"
    assert not child.is_running
    assert capfd.readouterr().err == ""


def test_another_thread_can_end_one_call_or_all(child):
    begun = queue.Queue()
    with ThreadPoolExecutor(1) as thread:
        for end in (child.kill, child.close):
            call = thread.submit(child.call, callees.hang_with_a_stray_fork, listener=begun.put)
            stray = begun.get(timeout=60)
            try:
                end()
                assert call.exception(timeout=60).status == -signal.SIGKILL
            finally:
                os.kill(stray, signal.SIGKILL)
    with pytest.raises(ChildDied):
        child.call(abs, -2)


def test_a_single_call_leaves_no_process_and_no_open_file():
    files = psutil.Process().num_fds()
    assert not psutil.pid_exists(call_once(os.getpid))
    assert psutil.Process().num_fds() <= files


def test_a_busy_child_and_its_helper_do_not_outlive_a_killed_parent():
    program = """
from edgebasin.support.children import Child
from tests.unit.support import callees
Child().call(callees.hang_with_a_helper, listener=lambda pids: print(*pids, flush=True))
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        pids = [int(word) for word in parent.stdout.readline().split()]
        parent.kill()
    assert len(pids) == 2
    wait_for(lambda: all(map(has_ended, pids)), "both to end", 60)


def test_under_eventlet_other_threads_run_during_a_call():
    program = """
import eventlet
eventlet.monkey_patch()
import os, queue, pytest
from edgebasin.support.children import Child, ChildDied, ChildTimedOut
from tests.unit.support import callees

child, begun = Child(), queue.Queue()
assert child.call(bytes.upper, b"x" * 5_000_000) == b"X" * 5_000_000
pytest.raises(ChildDied, child.call, os.system, "kill $PPID")
pytest.raises(ChildTimedOut, child.call, callees.hang, limit=0.1, listener=id)
closer = eventlet.spawn(lambda: begun.get() and child.close())
pytest.raises(ChildDied, child.call, callees.hang, listener=begun.put)
closer.wait()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
