"""What a host offers besides MHz, as a command line states it and its agent reports it."""

import json
import math

MAX_BYTES = 250  # of the tags, and of the resources, since every report repeats them


def read_tags(text: str) -> list[str]:
    """From `gpu,trusted`. Raises ValueError."""
    tags = list(dict.fromkeys(_names(text)))
    _check_size(tags)
    return tags


def read_resources(text: str) -> dict[str, float]:
    """From `memory:4096,gpu:1`. Raises ValueError."""
    resources = {}
    for entry in _names(text):
        name, _, amount = (part.strip() for part in entry.rpartition(":"))
        if not name:
            raise ValueError(f"expected NAME:AMOUNT, such as memory:4096, not {entry!r}")
        if name in resources:
            raise ValueError(f"{name!r} is given twice")
        resources[name] = read_amount(amount)
    _check_size(resources)
    return resources


def read_amount(text: str) -> float:
    """A price, or how much there is of something. Raises ValueError."""
    try:
        amount = float(text)
    except ValueError:
        amount = math.nan
    if not 0 <= amount <= 1e12:
        raise ValueError(f"expected a number from 0 to 1e12, not {text!r}")
    return amount


def _names(text: str) -> list[str]:
    if not text.isprintable():
        raise ValueError(f"{text!r} holds a control character")
    return [name.strip() for name in text.split(",") if name.strip()]


def _check_size(value: object) -> None:
    if len(json.dumps(value)) > MAX_BYTES:
        raise ValueError(f"is longer than the {MAX_BYTES} bytes that an agent can report")
