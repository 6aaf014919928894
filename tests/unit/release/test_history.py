"""The table of the releases' commits, and what happens without the history that it points into."""

import re
import subprocess

import pytest
import yaml

from tests.release import history, surface


def test_every_recording_has_a_commit():
    assert history.COMMITS.keys() == {folder.name for folder in surface.RELEASES}
    assert all(re.fullmatch("[0-9a-f]{40}", commit) for commit in history.COMMITS.values())


@pytest.mark.parametrize("is_repository", [True, False])
def test_missing_history_is_a_failure_that_says_what_to_do(tmp_path, is_repository):
    if is_repository:
        subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    with pytest.raises(AssertionError, match=r"git fetch --unshallow.* a full clone"):
        history.unpack("0.2.0", tmp_path, checkout=tmp_path)


def test_the_workflow_fetches_the_history_wherever_it_runs_the_upgrade_test():
    jobs = yaml.safe_load((history.ROOT / ".github/workflows/test.yml").read_text())["jobs"]
    for name in jobs.keys() - {"unit"}:
        assert jobs[name]["steps"][0]["with"]["fetch-depth"] == 0, name
