"""A timeline's part of a report, for people."""

import statistics
from collections.abc import Iterator, Sequence

from edgebasin.results.columns import columns
from edgebasin.results.numbers import rounded
from edgebasin.support.messages import counted
from edgebasin.testbed.verdict.latency_warnings import mean_ms
from edgebasin.testbed.verdict.report_format import Entry, RunReport


def result_of(entry: Entry) -> str:
    """Its checks in a few words, or why it had none."""
    doubts = [each for each in entry["checks"] if each["result"] == "not measurable"]
    if not entry["ok"]:
        return "NOT OK"
    if not entry["checks"]:
        return entry["reason"]
    if len(doubts) == len(entry["checks"]):
        return f"not measurable: {doubts[0]['reasons'][0]}"
    return "ok" + f"; not measurable: {', '.join(each['name'] for each in doubts)}" * bool(doubts)


def _is_timed(entry: Entry) -> bool:
    return bool(entry["delivered"]) and "latency_ms" in entry


def _row(entry: Entry, with_late: bool) -> tuple[str, ...]:
    timeline, setup = entry["timeline"], entry["timeline"]["setup_ms"]
    stated = (timeline["start"], timeline["duration"], timeline["value"])
    return (
        entry["name"],
        *("-" if each is None else f"{each:g}" for each in stated),
        entry["state"],
        "-" if setup is None else f"{setup:,.0f}",
        *(f"{n:,}" if entry["sent"] else "-" for n in (entry["sent"], entry["delivered"])),
        f"{entry['latency_ms']['mean']:,.1f}" if _is_timed(entry) else "-",
        *["-" if (late := entry.get("late")) is None else f"{late:,}"] * with_late,
        result_of(entry),
    )


def timeline_table(report: RunReport) -> str:
    """A row for each application, in the order of arrival."""
    entries = sorted(report["applications"], key=lambda each: each["timeline"]["start"])
    with_late = any(each.get("late") is not None for each in entries)
    measures = ("set-up ms", "sent", "delivered", "latency ms", *["late"] * with_late)
    titles = ("application", "start", "duration", "value", "state", *measures, "result")
    rows = [_row(each, with_late) for each in entries]
    return columns([titles, *rows], f"<>>><{'>' * len(measures)}<")


def _service(entries: Sequence[Entry]) -> Iterator[str]:
    """Of the applications that delivered something."""
    text = f"Latency: mean {mean_ms(entries, 'mean'):,.1f} ms"
    text += f", longest {max(each['latency_ms']['max'] or 0.0 for each in entries):,.1f} ms."
    if bound := [each for each in entries if each.get("late") is not None]:
        late = sum(each["late"] or 0 for each in bound)
        readings = counted(sum(each["delivered"] for each in bound), "reading")
        text += f" Late: {late:,} of {readings} with a deadline."
    yield text
    if known := [each for each in entries if each["latency_ms"].get("predicted")]:
        waiting = mean_ms(known, "waiting")
        yield (
            f"Model, for {counted(len(known), 'application')}:"
            f" mean {mean_ms(known, 'mean') - waiting:,.1f} ms"
            + " without the wait to be combined" * bool(waiting)
            + f"; queueing theory predicts {mean_ms(known, 'predicted'):,.1f} ms."
        )


def timeline_totals(report: RunReport) -> Iterator[str]:
    """What the policy earned, how long slices took to set up, and how well they served."""
    timelines = [each["timeline"] for each in report["applications"]]
    answered = [each for each in timelines if each["admitted"] is not None]
    admitted = sum(bool(each["admitted"]) for each in answered)
    unanswered = len(timelines) - len(answered)
    yield (
        f"Policy {report['policy']} admitted {admitted:,} of {len(answered):,}"
        + f" ({unanswered:,} more got no answer)" * bool(unanswered)
        + f", and earned {report['value']:,.10g} of the"
        f" {sum(each['value'] for each in answered):,.10g} on offer."
        f" Cost: {rounded(report['cost']['total'])}."
    )
    if setups := [each["setup_ms"] for each in timelines if each["setup_ms"] is not None]:
        yield f"Set-up: median {statistics.median(setups):,.0f} ms, longest {max(setups):,.0f} ms."
    if timed := list(filter(_is_timed, report["applications"])):
        yield from _service(timed)
