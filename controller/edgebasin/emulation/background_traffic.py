"""Keeping every slice's sources going while the user looks around, new slices included."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from edgebasin.emulation import preflight
from edgebasin.scenario.applications import parse_functions
from edgebasin.support.errors import EdgebasinError
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.traffic.streams import Traffic

_STREAM_KEYS = ("name", "destination", "sources", "port", "protocol", "transparent", "send_to")
_LEAST_ROOM = 0.02  # of the budget, so that a newcomer always sends something


class Allowances:
    """The part of its rate at which each application sends. A newcomer never slows the others."""

    def __init__(self, first: Sequence[Detail], budget: float, warn: Callable[[str], None]) -> None:
        """The `first` send at their full rates. `budget` is link crossings at a scale of 1."""
        self._budget = budget
        self._warn = warn
        self._granted = {each["name"]: (each["sources"], 1.0) for each in first}

    def apply(self, details: Sequence[Detail]) -> list[Detail]:
        """The details, with the rates at which the sources are to send."""
        parts = {
            each["name"]: granted[1]
            for each in details
            if (granted := self._granted.get(each["name"])) and granted[0] == each["sources"]
        }
        used = sum(preflight.slice_work(each) * parts.get(each["name"], 0) for each in details)
        for detail in (each for each in details if each["name"] not in parts):
            work = preflight.slice_work(detail)
            room = max(self._budget - used, _LEAST_ROOM * self._budget)
            parts[detail["name"]] = part = min(1.0, room / work)
            self._granted[detail["name"]] = (detail["sources"], part)
            used += work * part
            if part < 1:
                self._warn(
                    f"{detail['name']} is more than the emulation can carry beside the others,"
                    f" so its sources send at {100 * part:.2g}% of their rates"
                )
        return [
            each
            | {"sources": {s: rate * parts[each["name"]] for s, rate in each["sources"].items()}}
            for each in details
        ]


def keep_streaming(testbed: Testbed, allowances: Allowances, size: int) -> None:
    """Returns at once; the streams last as long as the process."""
    threading.Thread(target=_follow, args=(testbed, allowances, size), daemon=True).start()


def _follow(testbed: Testbed, allowances: Allowances, size: int) -> None:
    traffic: Traffic | None = None
    generations, shape = None, None
    while True:
        # The controller may be down, or a slice deleted under us; the next look will tell.
        with contextlib.suppress(EdgebasinError):
            listed = testbed.client.get("/applications")["applications"]
            served = {each["name"]: each["generation"] for each in listed if each["generation"]}
            if served != generations:
                details = allowances.apply([testbed.detail(name) for name in served])
                # The user may have edited them, and what they drop or hold is not lost.
                functions = parse_functions(testbed.client.get("/functions")["functions"])
                testbed.scenario = replace(testbed.scenario, functions=functions)
                wanted = [
                    [*map(each.get, _STREAM_KEYS), *map(functions.get, each["chain"])]
                    for each in details
                ]
                health = testbed.client.get("/health")
                if wanted != shape:
                    if traffic:
                        traffic.close()
                    traffic, shape = None, None
                    traffic, shape = Traffic(testbed, details, health, size).start(), wanted
                generations = served
        time.sleep(1)
