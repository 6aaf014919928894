"""The code of each release, taken from Git's history."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Commits, since a clone may have no tags.
COMMITS = {
    "0.1.0": "35cac72d10d476bce863a49af871be1e37772f8d",
    "0.2.0": "da25e4c4036d8ff663eff055723cb8a61e1a090e",
    "0.3.0": "e1bd0ac891ff61f07c68504484583063459a47f5",
}
# The package was controller/ itself in 0.1.0.
PACKAGE_FOLDERS = {"0.1.0": "controller"}


def unpack(version, folder, checkout=ROOT):
    """Writes the release's package to folder/edgebasin, laid out as in its wheel."""
    package = PACKAGE_FOLDERS.get(version, "controller/edgebasin")
    for source, target in ((package, "edgebasin/"), ("topologies", "edgebasin/topologies/")):
        # Git searches only among its user's own folders, but opens any repository that is named.
        git = ["git", f"--git-dir={checkout / '.git'}"]
        command = [*git, "archive", f"--prefix={target}", f"{COMMITS[version]}:{source}"]
        done = subprocess.run(command, capture_output=True)
        assert done.returncode == 0, (
            f"The code of {version} is commit {COMMITS[version]}, which Git cannot read in "
            f"{checkout}. In a shallow clone, run `git fetch --unshallow`. In a copy without "
            f"history, such as an sdist, run this test in a full clone instead.\n"
            f"{done.stderr.decode(errors='replace')}"
        )
        subprocess.run(["tar", "-x", "-C", folder], input=done.stdout, check=True)
