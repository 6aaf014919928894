"""How much of a timeline to leave unmeasured. It starts on an idle network, which admits more."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edgebasin.model.problem import Application
from edgebasin.plotting.style import amount
from edgebasin.scenario import timelines
from edgebasin.scenario.parameters import Parameters
from edgebasin.support.errors import EdgebasinError

_MISSING_LOAD = 0.05  # of the steady load, which has yet to build up when a timeline has settled
_HOLDING_TIMES = (
    3  # what that takes with exponential ones; never fewer, as fixed ones come in waves
)
_NEGLIGIBLE = 0.01  # of the measured time


class Extent(NamedTuple):
    """A timeline in seconds: when it begins, when its load has built up, and its last arrival."""

    first: float
    settled: float
    last: float

    def warm_up(self, stated: float | None, is_automatic: bool) -> float:
        """The stated one if there is one. An automatic one leaves at least half to measure."""
        if stated and stated >= self.last:
            raise EdgebasinError(
                f"a warm-up of {stated:g} s leaves nothing to measure: the arrivals end at about"
                f" second {amount(self.last)}"
            )
        if stated is not None or not is_automatic:
            return stated or 0.0
        return min(self.settled, (self.first + self.last) / 2)


def drawn_extent(parameters: Parameters) -> Extent:
    """What to expect of the timelines that are drawn from these parameters."""
    settling = max(
        timelines.build_up_time(parameters, _MISSING_LOAD),
        _HOLDING_TIMES * (parameters.holding_time or 0.0),
    )
    first, last = (timelines.expected_start(parameters, n) for n in (0, parameters.applications))
    return Extent(first, first + settling, last)


def listed_extent(applications: Sequence[Application]) -> Extent:
    """That of a scenario's own timeline. What stays for ever has no steady load to wait for."""
    starts = [each.start for each in applications] or [0.0]
    stays = [each.duration for each in applications if each.duration is not None]
    settling = _HOLDING_TIMES * math.fsum(stays) / len(stays) if stays else 0.0
    return Extent(min(starts), min(starts) + settling, max(starts))


def warnings(points: Sequence[tuple[Extent, float, float | None]]) -> Iterator[str]:
    """At most one of each kind, for each point's extent, its warm-up and the one that was stated.

    A stated 0 asks for the whole timeline, and gets none.
    """
    checked = [(extent, used) for extent, used, stated in points if stated != 0]
    short = [
        (extent, used)
        for extent, used in checked
        if extent.settled - max(used, extent.first) > _NEGLIGIBLE * (extent.last - used)
    ]
    if short:
        extent, used = max(short, key=lambda each: each[0].settled - each[1])
        is_brief = 2 * extent.settled > extent.first + extent.last
        more = f", and add applications: they end at about second {amount(extent.last)}" * is_brief
        cause = f"a warm-up of {used:.4g} s is too short" if used else "there is no warm-up"
        yield (
            f"{cause}, so acceptance can come out too high: the load builds up"
            f" until second {amount(extent.settled)}. Set the parameter warm_up to that"
            f"{more}. To measure from the start on purpose, set it to 0"
        )
    if brief := [each for each in checked if 2 * each[1] > each[0].first + each[0].last]:
        extent, used = min(brief, key=lambda each: each[0].last - each[1])
        yield (
            f"the run is too short for a warm-up of {used:.4g} s, which takes more than half of"
            f" it: the arrivals end at about second {amount(extent.last)}. Add applications"
        )
