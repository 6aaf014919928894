"""The VNFs that every cloudlet has. Each marks the readings that it handles."""

import inspect
import math
from collections import deque
from collections.abc import Callable, Mapping
from statistics import fmean, pstdev
from typing import Any

from edgebasin.cloudlet.programs import plain, readings
from edgebasin.cloudlet.vnf import Handler

# Given a datagram's value, if it has one: the fields to add to it, or None to drop it.
Policy = Callable[[float | None], dict[str, Any] | None]


def _placeholder() -> Policy:
    return lambda value: {}


def _filter(min: float = -math.inf, max: float = math.inf) -> Policy:
    if min > max:
        raise ValueError("min is above max")

    def judge(value: float | None) -> dict[str, Any] | None:
        return {} if value is None or (math.isfinite(value) and min <= value <= max) else None

    return judge


def _counter(every: float = 100) -> Policy:
    if every < 1:
        raise ValueError("every must be at least 1")
    seen = 0

    def count(value: float | None) -> dict[str, Any]:
        nonlocal seen
        seen += 1
        if seen % int(every) == 0:
            print(f"{seen} datagrams", flush=True)
        return {"count": seen}

    return count


def _anomaly(window: float = 50, deviations: float = 3) -> Policy:
    if not 2 <= window <= 10_000 or deviations <= 0:
        raise ValueError("window must be from 2 to 10,000, and deviations above 0")
    recent: deque[float] = deque(maxlen=int(window))

    def judge(value: float | None) -> dict[str, Any]:
        if value is None:
            return {}
        warm = len(recent) >= min(window, 10)
        if not (odd := not readings.is_number(value)):
            odd = warm and abs(value - fmean(recent)) > deviations * pstdev(recent)
            recent.append(value)
        if odd:
            print(f"anomaly: {value}", flush=True)
        return {"anomaly": True} if odd else {}

    return judge


BUILT_IN: Mapping[str, Callable[..., Policy]] = {
    "placeholder": _placeholder,
    "filter": _filter,
    "counter": _counter,
    "anomaly": _anomaly,
}
DROPPING = frozenset({"filter"})


def handler(program: str, function: str, options: Mapping[str, Any]) -> Handler:
    """One instance of a built-in program. Raises ValueError for options that it cannot use."""
    known = list(inspect.signature(BUILT_IN[program]).parameters)
    for name, value in options.items():
        if name not in known:
            raise ValueError(
                f"{program} has no option {name!r} (it has: {', '.join(known) or 'none'})"
            )
        if not readings.is_number(value):
            raise ValueError(f"option {name} of {program} must be a number, not {value!r}")
    policy, mark = BUILT_IN[program](**options), readings.token(function)

    def handle(datagram: bytes) -> bytes | None:
        bundle = readings.decode(datagram)
        if bundle is None:
            return _handle_plain(policy, datagram)
        added = policy(bundle.value) if bundle.summaries else {}
        if added is None:
            return None
        bundle.marks += mark
        bundle.extra |= added
        return bundle.encode(len(datagram))

    if BUILT_IN[program] is not _placeholder:
        return handle
    encoded = mark.encode()
    return lambda datagram: readings.marked(datagram, encoded) or handle(datagram)


def _handle_plain(policy: Policy, datagram: bytes) -> bytes | None:
    """Another sender's datagram goes on unchanged, unless it is a JSON object with room to grow."""
    bare, weight = plain.split_weight(datagram)
    value, fields = plain.read(bare)
    if (added := policy(value)) is None:
        return None
    grown = added and fields is not None and plain.with_fields(bare, fields | added)
    return plain.weighted(grown, weight) if grown else datagram
