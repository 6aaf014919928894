"""The releases' code is read from Git as `sudo ./run test` must: as root, in a user's checkout."""

import os
import subprocess

from tests.release import history


def test_root_reads_a_release_in_a_checkout_that_another_user_owns(tmp_path):
    checkout = tmp_path / "checkout"
    for name in ("controller/edgebasin/app.py", "topologies/mn.py"):
        (checkout / name).parent.mkdir(parents=True)
        (checkout / name).write_text(name)
    os.environ.pop("SUDO_UID", None)  # Git would trust that user's folders
    os.environ |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    git = ["git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for command in ("init --quiet", "add .", "commit --quiet --message All"):
        subprocess.run([*git, *command.split()], check=True)
    history.COMMITS["9.9.9"] = "HEAD"
    subprocess.run(["chown", "-R", "nobody", checkout], check=True)
    assert subprocess.run([*git, "log"], capture_output=True).returncode != 0

    history.unpack("9.9.9", tmp_path, checkout)
    assert (tmp_path / "edgebasin/app.py").read_text() == "controller/edgebasin/app.py"
    assert (tmp_path / "edgebasin/topologies/mn.py").read_text() == "topologies/mn.py"
