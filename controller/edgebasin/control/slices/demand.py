"""The rate to plan for one source of an elastic application, from the count of its packets.

It rises as soon as the source has sent more than chance or a hiccup could explain. It falls once
the source has stayed well below it for a hold-off, and only to a rate that nothing in that time
would have raised again.
"""

import math
from typing import NamedTuple

from edgebasin.support.rounding import significant
from edgebasin.support.timers import Timers

_SIGMAS = 4  # of a Poisson count, by which a source must be above its rate
_HICCUP = 0.3  # seconds' worth of packets that a sender or a switch may hold up, and then release
_DRIFT = 1.01  # between the sender's clock and ours
_LEAST_RISE = 1.1
_PROBE = 4  # times its rate, for a source whose own cannot be measured
_WELL_BELOW = 0.8
_WORTH_CORRECTING = 0.95
_TELLING = 30  # packets, from which a rate can be told well enough
_SAMPLES, _SPACING = 64, 0.25  # with more, older ones are thinned to this share of their age apart
_RELAPSE = 3  # hold-offs after a fall, within which a rise doubles the next one


class _Sample(NamedTuple):
    time: float
    packets: int


class Demand:
    """It does no I/O. Rates are in the scenario's unit, which is `scale` packets a second."""

    def __init__(
        self, declared: float, elastic: float, planned: float, scale: float, timers: Timers
    ) -> None:
        self.declared, self.elastic, self.scale, self._timers = declared, elastic, scale, timers
        self.wanted = planned
        self.proven = 0.0  # the source has surely sent this much, since `wanted` last fell
        self._has_sent = planned != declared
        self._hold_off = timers.shrink_after
        self._samples: list[_Sample] = []  # at which the count had changed
        self._reading: int | None = None  # the meter's own count
        self._calm = _Sample(0.0, 0)  # since when it has been well below `wanted`
        self._calm_peak = 0.0  # as `proven`, in that time
        self._fell = -math.inf
        self._rose: float | None = None  # until the hasty estimate of that time has been checked

    def begin_again(self) -> None:
        """Its meter is another, or has been reset."""
        self._reading = None

    def note(self, reading: int, asked: float, now: float) -> None:
        """Take the meter's count, which is from some time between `asked` and `now`."""
        before, self._reading = self._reading, reading
        self._has_sent |= reading > 0
        if before is None or reading < before or not self._has_sent:
            self._restart([_Sample(asked, 0)])
            self._rose = self._rose and asked
            return
        latest = _Sample(asked, self._samples[-1].packets + reading - before)
        if reading > before:
            self._rise_if_above(latest, now)
            self._keep(latest)
        self._fall_if_below(latest)

    def _restart(self, samples: list[_Sample]) -> None:
        self._samples, self._calm, self._calm_peak = samples, samples[-1], 0.0

    def _keep(self, latest: _Sample) -> None:
        self._samples.append(latest)
        if len(self._samples) > _SAMPLES:
            kept = self._samples[:1]
            for each in self._samples[1:]:
                if each.time - kept[-1].time >= _SPACING * (latest.time - each.time):
                    kept.append(each)
            self._samples = kept

    def _within_range(self, rate: float) -> float:
        least, most = self.declared / self.elastic, self.declared * self.elastic
        return min(significant(max(rate, least), 3, math.ceil), most)

    def _rise_if_above(self, latest: _Sample, now: float) -> None:
        """The square root of a Poisson count has a standard deviation of 1/2, whatever its mean."""
        surely = 0.0
        for time, count in self._samples:
            root = max(0.0, math.sqrt(latest.packets - count) - _SIGMAS / 2)
            rate = root**2 / ((now - time) * _DRIFT + _HICCUP) / self.scale
            surely = max(surely, rate)
            if time >= self._calm.time:
                self._calm_peak = max(self._calm_peak, rate)
        surely = min(surely, self.declared * self.elastic)
        self.proven = max(self.proven, surely)
        if surely <= self.wanted:
            return

        def excess(since: _Sample) -> float:
            due = self.wanted * self.scale * (latest.time - since.time)
            return math.sqrt(latest.packets - since.packets) - math.sqrt(due)

        change = max(self._samples, key=excess)  # when it most likely began
        # That was between two samples, so the time up to the next may make the rate seem lower.
        starts = [each for each in self._samples if each.time >= change.time]
        since = max(starts[:2], key=lambda each: self._mean(each, latest))
        packets, seconds = latest.packets - since.packets, latest.time - since.time
        # Aim high: a small shortfall would fill a queue before it could be told from noise.
        rate = (packets + 1.5 * math.sqrt(packets)) / seconds / self.scale
        self._samples = starts
        self._raise(max(rate, surely, self.wanted * _LEAST_RISE), latest, now)

    def note_held_back(self, now: float) -> None:
        """It is sending only as fast as a queue lets it, unless it is calm."""
        if not self._samples or now > self._calm.time + _HICCUP:
            return
        if self.wanted < self.declared * self.elastic:
            self.proven, self._samples = self.wanted * _DRIFT, self._samples[-1:]
            self._raise(_PROBE * self.wanted, self._samples[0], now)

    def _raise(self, rate: float, latest: _Sample, now: float) -> None:
        self.wanted = self._within_range(rate)
        if now < self._fell + _RELAPSE * self._hold_off:
            self._hold_off = min(2 * self._hold_off, self._timers.longest_shrink_after)
        elif now > self._fell + _RELAPSE * self._timers.longest_shrink_after:
            self._hold_off = self._timers.shrink_after
        self._fell = min(self._fell, now - _RELAPSE * self._hold_off)  # one relapse counts once
        self._calm, self._calm_peak, self._rose = latest, 0.0, now

    def _fall_if_below(self, latest: _Sample) -> None:
        window = max(1.0, _TELLING / (self.wanted * self.scale))
        earlier = (each for each in reversed(self._samples) if each.time <= latest.time - window)
        since = next(earlier, None)
        if not since or self._mean(since, latest) >= _WELL_BELOW * self.wanted:
            self._calm, self._calm_peak = latest, 0.0
        calm, hold_off = latest.time - self._calm.time, max(self._hold_off, 2 * window)
        if calm >= hold_off:
            if self._lower(self._calm, latest, self._calm_peak):
                self._fell = latest.time
        elif self._rose and latest.time >= self._rose + hold_off and calm < window:
            self._lower(self._samples[0], latest, self.proven)

    def _mean(self, since: _Sample, latest: _Sample) -> float:
        return (latest.packets - since.packets) / (latest.time - since.time) / self.scale

    def _lower(self, since: _Sample, latest: _Sample, peak: float) -> bool:
        """To what it has sent in that time, if that is worth a new plan."""
        mean = self._mean(since, latest)
        noise = mean / math.sqrt(max(1, latest.packets - since.packets))
        is_as_declared = _WELL_BELOW * self.declared <= mean <= self.declared * _DRIFT + 2 * noise
        if is_as_declared and peak <= self.declared:
            rate = self.declared
        else:
            rate = self._within_range(max(mean + noise, peak))
        self._rose = None
        if is_lower := rate < _WORTH_CORRECTING * self.wanted:
            self.wanted, self.proven = rate, peak
            self._samples = [since, *(each for each in self._samples if each.time > since.time)]
        self._calm, self._calm_peak = latest, 0.0
        return is_lower
