"""One report for a timeline, from the measurements of those of its applications that had one."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from edgebasin.api.contract.responses import ApplicationSummary, CostByPart, Health
from edgebasin.testbed.verdict import report_format as f
from edgebasin.testbed.verdict.findings import (
    Finding,
    conclude,
    failed,
    not_measurable,
    problems_in,
)
from edgebasin.testbed.verdict.latency_warnings import latency_warnings
from edgebasin.testbed.verdict.scale_advice import with_one_advice, without_advice

_ADVICE = re.compile(r"--duration (\d+)(?= would)")  # here, each application has its own


class Outcome(NamedTuple):
    """What became of one application: its own `report`, or else why there is none."""

    summary: ApplicationSummary  # as the controller last described it
    report: f.RunReport | None = None
    finding: Finding | None = None


def excuse_interruption(report: f.RunReport) -> None:
    """Streams that ended soon after a fault may not have had the time to resume."""
    (entry,) = report["applications"]
    for check in (each for each in entry["checks"] if each["name"] == "delivery"):
        if {text.endswith("did not resume") for text in check["reasons"]} == {True}:
            entry["problems"] = [text for text in entry["problems"] if text not in check["reasons"]]
            why = "it ended too soon after a fault to tell whether its streams would resume"
            check["result"], check["reasons"] = "not measurable", [why]
    entry["ok"] = not entry["problems"]


def _unmeasured(summary: ApplicationSummary, finding: Finding | None) -> f.Entry:
    schedule = summary["schedule"]
    if schedule["over"] and summary["state"] == "failed":
        finding = failed(f"the policy gave no valid answer: {summary['reason']}")
    elif schedule["admitted"] is not False:
        finding = finding or not_measurable("it lived too briefly to be measured")
    checks = [conclude("slice", [finding])] if finding else []
    problems = problems_in(checks)
    return {
        "name": summary["name"],
        "ok": not problems,
        "problems": problems,
        "checks": checks,
        "state": summary["state"],
        "reason": summary["reason"],
        "chain": summary["chain"],
        "port": summary["port"],
        "protocol": summary["protocol"],
        "transparent": summary["transparent"],
        "unknown": ["links", "plan", "stages"] if checks else [],
        "sent": 0,
        "delivered": 0,
        "dropped": 0,
        "lost": 0,
        "duplicates": 0,
        "chain_violations": 0,
        "links": [],
        "max_gap_ms": None,
        "stages": [],
        "plan": None,
    }


def _entry(outcome: Outcome) -> f.Entry:
    summary, report, schedule = outcome.summary, outcome.report, outcome.summary["schedule"]
    entry = report["applications"][0] if report else _unmeasured(summary, outcome.finding)
    for check in entry["checks"]:
        check["reasons"] = [_ADVICE.sub(r"\1 s of traffic", text) for text in check["reasons"]]
    if schedule["over"]:
        entry["state"], entry["reason"] = summary["state"], summary["reason"]
    entry["timeline"] = {
        "start": summary["start"],
        "duration": summary["duration"],
        "value": summary["value"],
        "admitted": schedule["admitted"],
        "cost": schedule["cost"] and schedule["cost"]["total"],
        "setup_ms": None if schedule["setup"] is None else 1000 * schedule["setup"],
        "seconds_sent": report["duration"] if report else 0.0,
    }
    return entry


def _total(costs: Sequence[CostByPart]) -> CostByPart:
    return {
        "compute": math.fsum(each["compute"] for each in costs),
        "transfer": math.fsum(each["transfer"] for each in costs),
        "balance": math.fsum(each["balance"] for each in costs),
        "total": math.fsum(each["total"] for each in costs),
    }


def timeline_report(
    outcomes: Sequence[Outcome], health: Health, speed: float, seconds: float
) -> f.RunReport:
    """Its sizes add up the slices that were measured, and its cost all that were admitted."""
    reports = [each.report for each in outcomes if each.report]
    single = {text for each in reports for text in latency_warnings(each["applications"])}
    single |= set(map(without_advice, single))
    entries = list(map(_entry, outcomes))
    admitted = [each.summary for each in outcomes if each.summary["schedule"]["admitted"]]
    stages = [stage for each in entries for stage in each["stages"]]
    sharing = {stage["node"] for stage in stages if stage["shared"]}
    own = (s["instances"] for s in stages if s["kind"] == "function" and not s["shared"])
    warnings = [*health["warnings"], *(text for each in reports for text in each["warnings"])]
    warnings = [*(text for text in warnings if text not in single), *latency_warnings(entries)]
    brief = [each for each in outcomes if not (each.report or each.finding)]
    if 2 * (count := sum(bool(e.summary["schedule"]["admitted"]) for e in brief)) > len(admitted):
        warnings.append(
            f"{count:,} of {len(admitted):,} admitted applications lived too briefly to be"
            " measured; try a lower --speed"
        )
    return {
        "version": f.VERSION,
        "ok": all(each["ok"] for each in entries),
        "framework": health["framework"],
        "algorithm": health["algorithm"],
        "scale": health["scale"],
        "duration": seconds,
        "switches": health["switches"],
        "processes": len(sharing) + sum(own),
        "instances": sum(each["instances"] for each in reports),
        "shared_processes": len(sharing),
        "aggregators": sum(each["aggregators"] for each in reports),
        "rules": sum(each["rules"] for each in reports),
        "cost": _total([cost for each in admitted if (cost := each["schedule"]["cost"])]),
        "warnings": list(dict.fromkeys(with_one_advice(warnings))),
        "applications": entries,
        "policy": health["policy"],
        "speed": speed,
        "value": math.fsum(each["value"] for each in admitted),
    }
