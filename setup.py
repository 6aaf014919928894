"""Package metadata is in setup.cfg. This only puts a copy of topologies/ into the wheel."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithTopologies(build_py):
    def run(self) -> None:
        super().run()
        target, caches = Path(self.build_lib, "edgebasin", "topologies"), "__pycache__"
        shutil.copytree(
            "topologies", target, ignore=shutil.ignore_patterns(caches), dirs_exist_ok=True
        )


setup(cmdclass={"build_py": BuildWithTopologies})
