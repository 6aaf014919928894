"""One run of the sources, from the first reading to the report."""

import math
import time

from edgebasin.api.client.rest import Unreachable
from edgebasin.cloudlet.protocol.addresses import loop_address
from edgebasin.testbed.access import Detail, Testbed
from edgebasin.testbed.observation.passages import Passages
from edgebasin.testbed.observation.readout import Readout, Window, read_switches, without_links
from edgebasin.testbed.observation.wiretap import Wiretap
from edgebasin.testbed.traffic.end_programs import Commands, EndPrograms
from edgebasin.testbed.traffic.source import microseconds
from edgebasin.testbed.traffic.streams import Traffic
from edgebasin.testbed.verdict import transparent_report
from edgebasin.testbed.verdict.report import RATE_TOLERANCE, Json, judge

REPORT_VERSION = 1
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
    ) -> None:
        """With `commands`, those programs take the place of transparent slices' test streams.

        With `will_restart`, the streams have no end until `restart_counting` gives them one.
        """
        self._testbed = testbed
        self._seconds = seconds
        self.details = details
        self._health = testbed.client.get("/health")
        self._links = testbed.client.get("/topology")["links"]
        self._described = time.monotonic()  # when the controller last answered
        self._last_fault: int | None = None
        self._before = self._read_switches()
        service = self._health["service_address"]
        two_way = [detail for detail in details if detail["transparent"] and detail["send_to"]]
        self._passages = Passages(two_way, loop_address(service))
        self._wiretap = Wiretap(testbed, two_way, service, self._passages.see) if two_way else None
        self._programs = EndPrograms(testbed, two_way, commands) if commands else None
        streamed = [detail for detail in details if not (commands and detail["transparent"])]
        self.traffic = Traffic(testbed, streamed, self._health, size)
        self.traffic.start(math.inf if will_restart else seconds)
        if self._programs:
            self._programs.start_clients(seconds, self._health["scale"])
        self._counting_since = self.traffic.started

    def _read_switches(self) -> Readout:
        return read_switches(self.details, self._links, self._testbed.scenario.network.dpids)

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
            self._health = self._testbed.client.get("/health")
            self._links = self._testbed.client.get("/topology")["links"]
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
        self._before = self._read_switches()
        self._counting_since = self._before.time
        window = max(_SHORTEST_WINDOW, self._before.took / RATE_TOLERANCE)
        end = max(self._seconds, self._counting_since - self.traffic.started + window, self.elapsed)
        self.traffic.stop_at(end)
        return end

    def finish(self, refresh: bool = True) -> Json:
        """Stop the sources, and return the report. `refresh` asks the controller once more."""
        traffic, scale = self.traffic, self._health["scale"]
        traffic.finish()
        results = self._programs.finish() if self._programs else {}
        missed = self._wiretap.close() if self._wiretap else 0
        self._passages.settle()
        is_fresh = refresh and self.refresh()
        seconds = max(traffic.stopped - self._counting_since, 1e-3)
        overrun = traffic.stopped - traffic.started - self._seconds
        window = Window(
            self._before,
            self._read_switches(),
            seconds,
            scale,
            traffic.started_at,
            traffic.stopped_at,
            self._last_fault,
            traffic.lag,
        )

        def entry(detail: Detail) -> Json:
            streams, programs = traffic.streams.get(detail["name"]), results.get(detail["name"])
            if programs and overrun > RATE_TOLERANCE * seconds:  # clients keep to the planned end
                detail = without_links(detail)
            if detail["transparent"] and (streams or programs):
                evidence = transparent_report.Evidence(self._passages, missed, streams, programs)
                return transparent_report.judge(self._testbed.scenario, detail, evidence, window)
            return judge(self._testbed.scenario, detail, streams, window)

        applications = list(map(entry, map(window.borne_out, self.details)))
        overloads = [f"{d['name']}: {warning}" for d in self.details for warning in d["warnings"]]
        stages = [stage for detail in self.details for stage in detail["stages"]]
        functions = [stage for stage in stages if stage["kind"] == "function"]
        sharing = {stage["node"] for stage in stages if stage["shared"]}
        warnings = [*self._health["warnings"], *overloads]
        if traffic.lag > 1:
            warnings.append(f"the sources fell {traffic.lag:.1f} s behind; try a lower --scale")
        if not is_fresh:
            warnings.append(
                "the controller did not answer at the end, so the cost, rules and processes are"
                f" as of {max(0.0, self._described - traffic.started):.1f} s into the run"
            )
        return {
            "version": REPORT_VERSION,
            "ok": all(application["ok"] for application in applications),
            "framework": self._health["framework"],
            "algorithm": self._health["algorithm"],
            "scale": scale,
            "duration": traffic.stopped - traffic.started,
            "switches": self._health["switches"],
            "processes": len(sharing) + sum(s["instances"] for s in functions if not s["shared"]),
            "instances": sum(stage["instances"] for stage in functions),
            "shared_processes": len(sharing),
            "aggregators": sum(s["kind"] == "aggregator" for s in stages),
            "rules": sum(detail["rules"] for detail in self.details),
            "cost": self._health["cost"],
            "warnings": warnings,
            "applications": applications,
        }
