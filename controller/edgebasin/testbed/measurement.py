"""One run of the sources: gathering the evidence, from the first reading to the report."""

import math
import time

from edgebasin.api.client.rest import Unreachable
from edgebasin.support.linux.timestamps import microseconds
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.observation.course import Course, Sent
from edgebasin.testbed.observation.passages import Passages
from edgebasin.testbed.observation.points import Sighting
from edgebasin.testbed.observation.readout import read_switches
from edgebasin.testbed.observation.wiretap import Wiretap
from edgebasin.testbed.succession import Succession
from edgebasin.testbed.traffic.deliveries import Histories
from edgebasin.testbed.traffic.end_programs import Commands, EndPrograms
from edgebasin.testbed.traffic.sending import Traffic
from edgebasin.testbed.verdict import report_format
from edgebasin.testbed.verdict.evidence import ChainFunction, Evidence, Run
from edgebasin.testbed.verdict.fates import dropped_on_purpose
from edgebasin.testbed.verdict.latency_warnings import latency_warnings
from edgebasin.testbed.verdict.loads import by_cloudlet
from edgebasin.testbed.verdict.rates import MARGIN, TOLERANCE
from edgebasin.testbed.verdict.report import judge
from edgebasin.testbed.verdict.scale_advice import LOWER, with_one_advice

_SHORTEST_WINDOW = 1.0  # seconds


class Measurement:
    """Starts at once. Whatever the caller does before `finish` happens to running streams."""

    def __init__(
        self,
        testbed: Testbed,
        details: list[Detail],
        seconds: float = math.inf,
        size: int = 0,
        commands: Commands | None = None,
        will_restart: bool = False,
        histories: Histories | None = None,
        succession: Succession | None = None,
        speed: float = 1.0,
    ) -> None:
        """With `commands`, those programs take the place of transparent slices' test streams.

        With `will_restart`, the streams have no end until `restart_counting` gives them one. In
        a `succession`, the slices are new, and other measurements run beside this one. The
        scenario's `traffic` is played at `speed`.
        """
        self._testbed, self._seconds = testbed, seconds
        self._first = self.details = details
        self._health, self._topology = testbed.health(), testbed.topology()
        self._described = time.monotonic()  # when the controller last answered
        self._is_fresh = True  # whether it did at the end
        self._last_fault: int | None = None
        self._chains = {each["name"]: tuple(map(self._function, each["chain"])) for each in details}
        self._passages = passages = {
            each["name"]: Passages(each, self._translating(each["chain"])) for each in details
        }
        served, scale = [each for each in details if each["send_to"]], self._health["scale"]

        def observe(seen: Sighting) -> None:
            passages[seen.application].see(seen)

        self.wiretap = (
            succession.watch(served, observe)
            if succession
            else Wiretap(testbed.pids, served, self._health["service_address"], observe)
        )
        self._start_counting(is_unused=bool(succession))
        own = [each for each in served if commands and each["transparent"]]
        self._programs = EndPrograms(testbed, own, commands) if commands else None
        streamed = (each for each in served if not (commands and each["transparent"]))
        self.traffic = Traffic(
            testbed,
            streamed,
            scale,
            size,
            histories,
            servers=succession.servers if succession else None,
        )
        for streams in self.traffic.streams.values():
            for source in streams.sources.values():
                source.steps = tuple((second / speed, rate) for second, rate in source.steps)
        self._course = Course(testbed, served, self._topology, self._sent)
        self.traffic.start(math.inf if will_restart else seconds)
        if self._programs:
            self._programs.start_clients(seconds, scale)
        self._counting_since = self.traffic.started

    def _sent(self, name: str) -> Sent:
        if not (streams := self.traffic.streams.get(name)):
            return {}
        return {node: each.account.sent / streams.scale for node, each in streams.sources.items()}

    def _function(self, name: str) -> ChainFunction:
        testbed, known = self._testbed, self._testbed.scenario.functions.get(name)
        lowers_rate = bool(known and known.ratio < 1)
        conduct = (testbed.may_drop(name), testbed.marks(name), lowers_rate)
        return ChainFunction(name, *conduct, known.throughput if known else math.inf)

    def _translating(self, chain: list[str]) -> set[int]:
        functions = enumerate(map(self._testbed.scenario.functions.get, chain))
        return {position for position, each in functions if each and each.translates}

    def _start_counting(self, is_unused: bool = False) -> None:
        self._before = read_switches(self.details, self._topology, is_unused)
        for passages in self._passages.values():
            passages.count_from(microseconds())

    @property
    def elapsed(self) -> float:
        """Seconds since the sources started."""
        return time.monotonic() - self.traffic.started

    def wait_until(self, second: float) -> None:
        """Sleep until that second of the run."""
        time.sleep(max(0.0, second - self.elapsed))

    def note_fault(self) -> None:
        """From now on, the question is whether the streams resume."""
        self._last_fault = microseconds()

    def refresh(self) -> bool:
        """Learn the slices' present shape. False if there is no controller to ask."""
        try:
            self.details = self._testbed.details_of(detail["name"] for detail in self.details)
            self._health, self._topology = self._testbed.health(), self._testbed.topology()
        except Unreachable:
            return False
        self._described = time.monotonic()
        return True

    def restart_counting(self) -> float:
        """Measure link rates from now on, in the slices as they are now.

        Returns the second at which the streams end. That is later than planned if the time left
        is too short to measure a rate.
        """
        self.refresh()
        self._start_counting()
        self._counting_since = self._before.time
        window = max(_SHORTEST_WINDOW, MARGIN * self._before.took / TOLERANCE)
        end = max(self._seconds, self._counting_since - self.traffic.started + window, self.elapsed)
        self.traffic.stop_at(end)
        return end

    def _dropped(self, name: str) -> int:
        may_drop = {position for position, each in enumerate(self._chains[name]) if each.may_drop}
        drops = dropped_on_purpose(self._passages[name], may_drop) if may_drop else {}
        return sum(each.total() for each in drops.values())

    def gather(self, refresh: bool = True) -> list[Evidence]:
        """Stop the sources, and see what they left. `refresh` asks the controller once more."""
        traffic, pids = self.traffic, self._testbed.pids
        traffic.drain(self._dropped)
        endings = self._programs.finish() if self._programs else {}
        for passages in self._passages.values():
            passages.ended = microseconds()
        traffic.stop()
        for name, streams in traffic.streams.items():
            if refresh and streams.completed + self._dropped(name) < streams.sent:
                self._testbed.recount(name)
        self._is_fresh = refresh and self.refresh()
        after = read_switches(self.details, self._topology)
        if self._is_fresh and not all(after.admits(d) for d in self.details if "followed" in d):
            self._is_fresh = self.refresh()  # it has just been resized
            after = read_switches(self.details, self._topology)
        self._course.close(self.details)
        missed = self.wiretap.close()
        traffic.close()  # only now, since closing a connection sends packets
        seconds = max(traffic.stopped - self._counting_since, 1e-3)
        overrun = traffic.stopped - traffic.started - self._seconds
        run = Run(
            scale=self._health["scale"],
            start=traffic.started_at,
            end=traffic.stopped_at,
            last_fault=self._last_fault,
            lag=traffic.lag,
            before=self._before,
            after=after,
            seconds=seconds,
            missed=missed,
            clients_ended_early=overrun > TOLERANCE * seconds,  # they keep to the planned end
        )

        def evidence(first: Detail, last: Detail) -> Evidence:
            name = first["name"]
            ends = traffic.streams.get(name), endings.get(name)
            stints = self._course.stints(name, (end := run.end / 1e6) - seconds, end)
            sizes = [each.generation for each in self._course.stints(name, run.start / 1e6, end)]
            seen = (self._passages[name], *ends, sizes, stints)
            return Evidence(run, first, last, self._chains[name], pids, *seen)

        return list(map(evidence, self._first, self.details))

    def finish(self, refresh: bool = True) -> report_format.RunReport:
        """`gather` the evidence, and judge it."""
        replay, traffic = self._testbed.scenario.replay, self.traffic
        crowds = by_cloudlet(gathered := self.gather(refresh))
        entries = [judge(each, replay.get(each.first["name"], {}), crowds) for each in gathered]
        stages = [stage for detail in self.details for stage in detail["stages"]]
        functions = [stage for stage in stages if stage["kind"] == "function"]
        sharing = {stage["node"] for stage in stages if stage["shared"]}
        warnings = [
            *self._health["warnings"],
            *(f"{each['name']}: {text}" for each in self.details for text in each["warnings"]),
            *latency_warnings(entries),
        ]
        if traffic.lag > 1:
            warnings.append(f"the sources fell {traffic.lag:.1f} s behind{LOWER}")
        if not self._is_fresh:
            warnings.append(
                "the controller did not answer at the end, so the cost, rules and processes are"
                f" as of {max(0.0, self._described - traffic.started):.1f} s into the run"
            )
        return {
            "version": report_format.VERSION,
            "ok": all(entry["ok"] for entry in entries),
            "framework": self._health["framework"],
            "algorithm": self._health["algorithm"],
            "scale": self._health["scale"],
            "duration": traffic.stopped - traffic.started,
            "switches": self._health["switches"],
            "processes": len(sharing) + sum(s["instances"] for s in functions if not s["shared"]),
            "instances": sum(stage["instances"] for stage in functions),
            "shared_processes": len(sharing),
            "aggregators": len(stages) - len(functions),
            "rules": sum(detail["rules"] for detail in self.details),
            "cost": self._health["cost"],
            "warnings": with_one_advice(warnings),
            "applications": entries,
        }
