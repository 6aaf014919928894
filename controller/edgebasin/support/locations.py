"""Where the Mininet files and the example scenarios are, in a checkout or in an installation."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = _PACKAGE / "topologies"  # a wheel carries a copy; see setup.py

TOPOLOGIES = _INSTALLED if _INSTALLED.is_dir() else _PACKAGE.parents[1] / "topologies"
DEMO = TOPOLOGIES / "examples" / "demo.yaml"
