"""`edgebasin doctor` on a machine with real problems, made in the test's own namespaces."""

import os
import re
import shutil
import socket
import subprocess

import pytest

from edgebasin.testbed import machine
from tests.integration.labs import AS_NOBODY, EDGEBASIN


def doctor(*prefix, **environment):
    """The exit status, and for each subject its verdict, detail and remedy."""
    done = subprocess.run(
        [*prefix, EDGEBASIN, "doctor"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert not done.stderr
    rows = re.findall(r"^(ok|note|FAIL) +(.+?)  +(.+)(?:\n +\$ (.+))?", done.stdout, re.MULTILINE)
    assert all(remedy for verdict, _, _, remedy in rows if verdict != "ok")
    return done.returncode, {subject: (verdict, *rest) for verdict, subject, *rest in rows}


def hide(path):
    machine.run("mount", "--bind", "/dev/null", path)


def test_a_machine_that_is_set_up_passes_and_a_taken_port_is_noted():
    with socket.create_server(("127.0.0.1", 6653)):
        status, found = doctor()
    assert status == 0
    for subject in ("Planner", "Framework", "ryu-manager", "Mininet", "Programs", "Namespaces"):
        assert found[subject][0] == "ok"
    assert ("kernel" if machine.has_kernel_datapath() else "userspace") in found["Datapath"][1]
    assert (found["Link delay"][0] == "ok") == machine.has_queueing("netem")
    assert found["Ports"][0] == "note"
    assert found["Ports"][2].endswith(":6653")


def test_every_problem_is_named_at_once_with_its_remedy(tmp_path):
    hide(shutil.which("ovs-vswitchd"))
    hide(shutil.which("mnexec"))
    (tmp_path / "numba.py").write_text("raise ImportError('built for another NumPy')")
    status, found = doctor(
        PYTHONPATH=str(tmp_path), EDGEBASIN_SCALE="fast", EDGEBASIN_FRAMEWORK="ryu"
    )
    assert status == 1
    assert {subject for subject, row in found.items() if row[0] == "FAIL"} == {
        "Programs",
        "Planner",
        "Settings",
    }
    assert re.search("apt-get install .* openvswitch-switch mininet$", found["Programs"][2])
    assert "built for another NumPy" in found["Planner"][1]
    assert found["Planner"][2].endswith("pip install --force-reinstall numba")
    assert found["Settings"][2] == "unset EDGEBASIN_SCALE"


def test_a_container_without_privileges_is_told_so():
    status, found = doctor("setpriv", "--bounding-set=-sys_admin", "--inh-caps=-sys_admin")
    assert status == 1
    assert found["Namespaces"][0] == "FAIL"
    assert "--privileged" in found["Namespaces"][1]


@pytest.mark.parametrize("root", [True, False])
def test_sbin_must_be_on_the_path_of_root_only(root):
    status, found = doctor(*(() if root else AS_NOBODY), PATH="/usr/bin:/bin")
    if root:
        assert (status, found["Programs"][2][:11]) == (1, "export PATH")
    else:
        assert (status, found["Programs"][0]) == (0, "ok")
        assert found["Kernel"][2].startswith("sudo ")
