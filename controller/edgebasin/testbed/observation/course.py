"""Keeping up with elastic slices during a run, since each size takes its counters with it."""

import contextlib
import math
import threading
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from edgebasin.api.contract.responses import Generation, TopologyAnswer
from edgebasin.control.steering.pipeline import Cookie
from edgebasin.support.errors import EdgebasinError
from edgebasin.testbed import ovs
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.observation.readout import switches_of

_LOOK_EVERY = 0.2  # seconds
_IN_TIME = 0.5  # seconds before its removal, by which a generation's counters have stood still

Sent = Mapping[str, float]  # by source, in seconds at a rate of 1


class Stint(NamedTuple):
    """One generation's part of a run."""

    generation: Generation
    seconds: float
    sent: Sent
    packets: Mapping[Cookie, int]  # as last read, if it has been replaced
    is_read: bool  # so late that its counts cannot have gone on


class Course:
    """Watches from a thread of its own, until it is closed. Times are in seconds since 1970."""

    def __init__(
        self,
        testbed: Testbed,
        details: Sequence[Detail],
        topology: TopologyAnswer,
        sent: Callable[[str], Sent],
    ) -> None:
        """`sent` gives what an application's sources have sent so far."""
        self._testbed, self._dpids, self._sent = testbed, switches_of(topology), sent
        self._generations: dict[str, dict[int, Generation]] = {}
        self._samples: dict[str, list[tuple[float, Sent]]] = {}
        self._packets = Counter[Cookie]()
        self._seen: dict[int, float] = {}  # when a replaced generation was last on the switches
        self._gone: dict[int, float] = {}
        for detail in (each for each in details if each.get("generations")):
            self._generations[detail["name"]], self._samples[detail["name"]] = {}, []
            self._note(detail)
        self._closing = threading.Event()
        # Apart, so that a slow answer leaves no gap in what the sources have sent.
        jobs = (self._sample, self._look) if self._generations else ()
        self._threads = [threading.Thread(target=self._run, args=(j,), daemon=True) for j in jobs]
        self._sample()
        for thread in self._threads:
            thread.start()

    def _run(self, job: Callable[[], None]) -> None:
        while not self._closing.wait(_LOOK_EVERY):
            job()

    def _sample(self) -> None:
        for name, samples in self._samples.items():
            samples.append((time.time(), self._sent(name)))

    def _note(self, detail: Detail) -> None:
        for each in detail["generations"]:
            self._generations[detail["name"]].setdefault(each["generation"], each)

    def _look(self) -> None:
        with contextlib.suppress(EdgebasinError):  # the controller or a switch may be down
            for name in self._generations:
                self._note(self._testbed.detail(name))
        with contextlib.suppress(EdgebasinError):
            self._read_replaced()

    def _read_replaced(self) -> None:
        replaced = (each for own in self._generations.values() for each in [*own.values()][:-1])
        if not (draining := [each for each in replaced if each["generation"] not in self._gone]):
            return
        ends = {link["to"] for each in draining for link in each["links"]}
        began = time.time()
        counts = ovs.packet_counts({self._dpids[end] for end in ends if end in self._dpids}).packets
        self._packets |= counts
        present = {cookie.generation for cookie in counts}
        for number in (each["generation"] for each in draining):
            if number in present:
                self._seen[number] = began
            else:
                self._gone[number] = time.time()

    def close(self, details: Sequence[Detail]) -> None:
        """Once the streams have ended and the counts are up to date. `details` are the last."""
        self._closing.set()
        for thread in self._threads:
            thread.join()
        self._sample()
        for detail in (each for each in details if each["name"] in self._generations):
            self._note(detail)
        self._read_replaced()

    def _sent_by(self, name: str, moment: float) -> Sent:
        samples = self._samples[name]
        place = min(max(1, bisect_left(samples, moment, key=lambda s: s[0])), len(samples) - 1)
        (then, before), (now, after) = samples[place - 1 : place + 1]
        share = min(max((moment - then) / max(now - then, 1e-6), 0.0), 1.0)
        return {
            source: before[source] + share * (n - before[source]) for source, n in after.items()
        }

    def stints(self, name: str, start: float, end: float) -> list[Stint]:
        """The generations that served in that time. Empty unless the slice is elastic."""
        generations = list(self._generations.get(name, {}).values())
        times = [-math.inf, *(each["time"] for each in generations[1:]), math.inf]
        stints = []
        for each, (since, until) in zip(generations, pairwise(times), strict=False):
            if since < end and until > start:
                before = self._sent_by(name, max(since, start))
                after = self._sent_by(name, until if until < end else math.inf)
                number, sent = each["generation"], {s: n - before[s] for s, n in after.items()}
                unseen = self._gone.get(number, -math.inf) - self._seen.get(number, 0)
                seconds = min(until, end) - max(since, start)
                stints.append(Stint(each, seconds, sent, self._packets, unseen <= _IN_TIME))
        return stints
