import json
from pathlib import Path

import pytest

from edgebasin import load_scenario


@pytest.fixture
def samples():
    return Path(__file__).with_name("samples")


@pytest.fixture
def gauges(samples):
    """A scenario with one application that just fits, and one that is cut off."""
    return load_scenario(samples / "scenario.yaml")


@pytest.fixture
def stored(samples):
    """Its optimal plan in version 1 of the format, which every release must read."""
    return json.loads((samples / "plan-v1.json").read_text())
