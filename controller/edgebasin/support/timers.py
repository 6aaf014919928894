"""How long things may take."""

import contextlib
import os

from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import quote


def patience() -> float:
    """By how much a slow machine, such as a VM without acceleration, stretches every time-out."""
    text = os.environ.get("EDGEBASIN_PATIENCE") or "1"
    with contextlib.suppress(ValueError):
        if 1 <= float(text) <= 1000:
            return float(text)
    raise EdgebasinError(f"EDGEBASIN_PATIENCE must be a number from 1 to 1000, not {quote(text)}")
