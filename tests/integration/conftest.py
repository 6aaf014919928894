"""Every integration test runs in namespaces of its own, so none can disturb the machine or another.

The test's body runs in a forked process there. Without root, Mininet or Open vSwitch the tests
fail, and so does any test that leaves a traceback in the controller's log. None is ever skipped.
"""

import inspect

import pytest

from edgebasin.emulation.network import sandbox
from edgebasin.support.timers import patience
from edgebasin.testbed import machine


def pytest_itemcollected(item):
    seconds = float(item.config.getini("timeout")) * patience()
    item.add_marker(pytest.mark.timeout(seconds))


@pytest.fixture(autouse=True)
def name_the_tests_folder(tmp_path, monkeypatch):
    """For helpers that hide /tmp, and for finding the logs that commands leave there."""
    monkeypatch.setenv("TEST_FOLDER", str(tmp_path))


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    machine.check_machine("./run test")
    test = pyfuncitem.obj
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}

    def logs():
        """Where a lab keeps it, and wherever a command put one in the test's folder."""
        folders = (sandbox.SCRATCH / "logs", pyfuncitem.funcargs["tmp_path"])
        return [log.read_text() for folder in folders for log in folder.rglob("controller.log")]

    def body():
        try:
            test(**arguments)
            assert not any("Traceback" in log for log in logs()), "the controller logged one"
        except BaseException:
            for log in logs():
                start = log.find("Traceback")
                lines = log[start:].splitlines()[:60] if start >= 0 else log.splitlines()[-60:]
                print("The controller's log:", *lines, sep="\n")
            raise

    sandbox.run_isolated(body)
    return True
