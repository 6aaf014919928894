"""Every integration test runs in namespaces of its own, so none can disturb the machine or another.

The test's body runs in a forked process there. Nothing is skipped: without root, Mininet or Open
vSwitch, the tests fail.
"""

import inspect

import pytest

from edgebasin.emulation import machine, sandbox


def pytest_itemcollected(item):
    seconds = float(item.config.getini("timeout")) * machine.patience()
    item.add_marker(pytest.mark.timeout(seconds))


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    machine.check_machine("./run test")
    test = pyfuncitem.obj
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}

    def body():
        try:
            test(**arguments)
        except BaseException:
            log = sandbox.SCRATCH / "logs" / "controller.log"
            if log.exists():
                print("The controller's log:", *log.read_text().splitlines()[-60:], sep="\n")
            raise

    sandbox.run_isolated(body)
    return True
