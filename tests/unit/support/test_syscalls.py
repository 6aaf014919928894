"""The calls that some builds of Python lack."""

import os
import re
import select
import signal
import subprocess
from pathlib import Path

import pytest

import edgebasin
from edgebasin.support.linux import syscalls

# Of what a system's Python 3.11 has on Linux, conda-forge's lacks these.
LACKING = (
    r"\bos\.(pidfd_open|memfd_create|copy_file_range|P_PIDFD|MFD_|RWF_)|signal\.pidfd_send_signal"
    r"|select\.EPOLLEXCLUSIVE|fcntl\.F_\w*SEAL|socket\.(TCP_NOTSENT_LOWAT|IPV6_DONTFRAG)"
)


def test_the_source_uses_nothing_that_conda_forges_python_lacks():
    sources = list(Path(edgebasin.__file__).parent.rglob("*.py"))
    assert sources
    assert [path for path in sources if re.search(LACKING, path.read_text())] == []


def test_a_process_is_signalled_and_awaited_by_its_descriptor():
    with subprocess.Popen(["sleep", "60"]) as child:
        handle = syscalls.open_process(child.pid)
        assert not select.select([handle], [], [], 0)[0]
        syscalls.signal_process(handle, signal.SIGTERM)
        assert select.select([handle], [], [], 30)[0]
    assert child.returncode == -signal.SIGTERM
    with pytest.raises(ProcessLookupError):
        syscalls.signal_process(handle, signal.SIGTERM)
    os.close(handle)


def test_a_file_in_memory_is_not_inherited():
    with os.fdopen(syscalls.memory_file(), "wb", buffering=0) as file:
        file.write(b"key")
        assert Path(f"/dev/fd/{file.fileno()}").read_bytes() == b"key"
        assert not os.get_inheritable(file.fileno())
