"""An emulation's report, for people."""

from collections.abc import Iterator
from pathlib import Path

from edgebasin.control.discovery.order_book import StageLimits
from edgebasin.results.columns import columns
from edgebasin.results.numbers import rounded
from edgebasin.support.messages import counted, listing
from edgebasin.testbed.traffic.end_programs import Ending
from edgebasin.testbed.verdict.findings import RESULTS
from edgebasin.testbed.verdict.report_format import Entry, LinkEntry, RunReport
from edgebasin.testbed.verdict.timeline_text import timeline_table, timeline_totals

_LINK_TABLES_UP_TO = 12  # applications; beyond that, only for those with a problem
_Facts = Iterator[tuple[str, str]]


def _replays(entry: Entry) -> _Facts:
    for each in entry.get("replayed", ()):
        column = "" if each["column"] is None else f", column {each['column']}"
        text = f"{each['source']} sent {each['sent']} from {Path(each['file']).name}{column}"
        again = "; it started over" * (each["sent"] > each["values"])
        yield "replay", f"{text}, which has {counted(each['values'], 'value')}{again}"


def _traffic(entry: Entry) -> _Facts:
    for each in entry.get("traffic", ()):
        text = f"{each['source']} sent at {rounded(each['mean'])} on average"
        text += f", and declares {rounded(each['declared'])}"
        missed = f"; the run ended before {counted(each['steps_missed'], 'step')}"
        yield "traffic", text + missed * bool(each["steps_missed"])


def _followed(entry: Entry) -> _Facts:
    for each in entry.get("followed", ()):
        rates = (f"{source} at {rounded(rate)}" for source, rate in each["rates"].items())
        sizes = [f"{counted(n, 'instance')} of {name}" for name, n in each["instances"].items()]
        text = f"from {each['second']:.1f} s: {listing(rates, 'and', most=4)}"
        yield "followed", "; ".join([text, *sizes])


def _loads(entry: Entry) -> _Facts:
    for each in entry.get("loads", ()):
        text = f"{each['function']} on {each['node']}: {counted(each['instances'], 'instance')}"
        if each["utilisation"] is not None:
            text += f", {each['utilisation']:.0%} busy"
        text += f" and offered {each['offered']:.0%}" * (each["offered"] > 1.005)
        text += f", {each['mean_ms']:.1f} ms a packet" if each["mean_ms"] else ""
        yield "load", f"{text}, {each['dropped']} dropped"


def _readings(entry: Entry) -> _Facts:
    parts = [f"{entry['sent']} sent", f"{entry['delivered']} delivered"]
    if entry["transparent"]:
        parts[0] += f" over {entry['protocol'].upper()}"
        parts += [f"{entry['answered']} answered"]
        parts += [f"{entry['dropped']} stopped on purpose"] * bool(entry["dropped"])
    for drop in entry.get("dropped_by", ()):
        parts.append(f"{drop['readings']} dropped on purpose by {drop['function']}")
    parts += [f"{entry['lost']} lost"] * bool(entry["lost"])
    yield (
        "readings",
        ", ".join(parts + [f"{entry['duplicates']} twice"] * bool(entry["duplicates"])),
    )


def _passed(functions: list[str]) -> str:
    return f"passed {' > '.join(functions) or 'no function'}"


def _one_way(entry: Entry) -> _Facts:
    for chain in entry["chains"]:
        yield "chain", f"{chain['readings']} {_passed(chain['passed'])}"
    if entry["delivered"]:
        at_sink, at_sources = (rounded(entry["aggregate"][key]) for key in ("value", "true"))
        yield entry["aggregate"]["kind"], f"{at_sink} at the sink, {at_sources} at the sources"
    if entry["anomalies"]:
        yield "anomalies", f"{counted(entry['anomalies'], 'datagram')} flagged"


def _outcome(program: Ending) -> str:
    ending = "" if not program["status"] else f"exited with status {program['status']}"
    return ": ".join(filter(None, [ending, program["output"]])) or "no output"


def _two_way(entry: Entry) -> _Facts:
    for name, way in (("requests", entry["requests"]), ("replies", entry["replies"])):
        for chain in way["chains"]:
            yield name, f"{counted(chain['packets'], 'packet')} {_passed(chain['passed'])}"
        for drop in way["dropped_by"]:
            yield name, f"{counted(drop['packets'], 'packet')} dropped by {drop['function']}"
        if not way["delivered"]:
            yield name, "none was seen to arrive"
    for source in entry["sources"]:
        if source["blocked"]:
            yield "blocked", f"{source['name']}, by {source['filtered_by']}"
        if program := source.get("program"):
            yield "client", f"{source['name']}: {_outcome(program)}"
    if server := entry.get("server"):
        yield "server", _outcome(server)


def _timing(entry: Entry) -> _Facts:
    ms = {key: value or 0.0 for key, value in entry["latency_ms"].items()}
    spread = ", ".join(f"{key} {ms[key]:.1f}" for key in ("p50", "p95", "p99", "max") if key in ms)
    gap = f"longest gap {entry['max_gap_ms']:.0f} ms"
    yield "latency", f"mean {ms['mean']:.1f} ms, {spread} ms; {gap}"
    if entry["plan"] and (ms["planned_max"] or "late" in entry):
        text = f"mean {ms['mean'] - ms['waiting']:.1f} ms, planned {ms['planned']:.1f} ms"
        text += f", and {ms['waiting']:.1f} ms more waiting to be combined" * bool(ms["waiting"])
        yield "delay", f"{text}; the slowest source is planned at {ms['planned_max']:.1f} ms"
    if "predicted" in ms:
        none = f"no prediction, since {entry.get('unpredictable', 'the slice changed')}"
        theory = f"queueing theory predicts {ms['predicted']:.1f} ms" if ms["predicted"] else none
        yield "model", f"mean {ms['mean'] - ms['waiting']:.1f} ms; {theory}"
    if "late" in entry:
        yield "deadline", f"{ms['deadline']:g} ms; {entry['late']} of {entry['delivered']} late"


def _limits(limits: StageLimits) -> str:
    cores, mhz = limits["cores"], limits["core_mhz"]
    parts = [f"{cores * mhz:,.6g} MHz ({cores * 100:.3g}% of a {mhz:,g} MHz core)"] * bool(cores)
    parts += [f"{limits['memory']:,g} MiB"] * bool(limits["memory"])
    return (
        "; ".join(filter(None, [" and ".join(parts), limits["problem"]])) or "only its cloudlet's"
    )


def _facts(entry: Entry) -> _Facts:
    yield from _replays(entry)
    yield from _traffic(entry)
    yield from _followed(entry)
    yield from _readings(entry) if "latency_ms" in entry else ()
    yield from _one_way(entry) if "chains" in entry else ()
    yield from _two_way(entry) if "requests" in entry else ()
    yield from _timing(entry) if entry["delivered"] else ()
    yield from _loads(entry)
    for stage in entry["stages"]:
        place = f"{stage['function']} on {stage['node']}"
        if len(handled := stage["handled"] or []) > 1:
            yield "shared", f"{place}: its instances handled {', '.join(map(str, handled))}"
        if limits := stage.get("limits"):
            yield "limits", f"{place}: {_limits(limits)}"
        if restarts := stage["restarts"]:
            yield "restarts", f"{place}, {counted(restarts, 'time')}: it {stage['last_crash']}"
    named = (
        (r, [each["name"] for each in entry["checks"] if each["result"] == r]) for r in RESULTS
    )
    results = [f"{result}: {', '.join(names)}" for result, names in named if names]
    yield "checks", "; ".join(results) or "not listed"


def _link_row(link: LinkEntry) -> list[str]:
    is_two_way = "reply_packets" in link
    remarks: list[str] = [link["check"]] if link.get("check", "passed") != "passed" else []
    remarks += ["not yet combined: no agent at the merge"] * (link["expected"] != link["planned"])
    remarks += [f"{rounded(link['offered'])} offered"] if "offered" in link else []
    if replies := link.get("replies"):
        remarks += [
            f"replies {rounded(replies['measured'])} of {rounded(replies['planned'])} planned"
        ]
    remarks += [f"cut; {rounded(link['detoured'])} took its detour"] * bool(link["detoured"])
    return [
        f"{link['from']} {'<->' if is_two_way else '->'} {link['to']}",
        *map(rounded, (link["planned"], link["measured"])),
        *(map(str, (link["packets"], link["reply_packets"])) if is_two_way else ()),
        "; ".join(remarks),
    ]


def _application(entry: Entry, with_links: bool) -> Iterator[str]:
    caveat = ", but nothing was delivered" * (not _has_delivered(entry))
    yield f"{entry['name']}: {f'ok{caveat}' if entry['ok'] else 'NOT OK'}"
    yield from (f"  ! {problem}" for problem in entry["problems"])
    for check in (each for each in entry["checks"] if each["result"] == "not measurable"):
        yield from (f"  ? {reason}" for reason in check["reasons"])
    yield columns(list(_facts(entry)), "<<", "  ")
    if entry["links"] and with_links:
        counts = ["requests", "replies"] * entry["transparent"]
        rows = [["link", "planned", "measured", *counts, ""], *map(_link_row, entry["links"])]
        yield columns(rows, f"<>>{'>' * len(counts)}<", "  ")
    yield ""


def _has_delivered(entry: Entry) -> bool:
    return bool(entry["requests"]["delivered"] if "server" in entry else entry["delivered"])


def _is_notable(entry: Entry, report: RunReport) -> bool:
    """Whether a timeline's table says too little of it."""
    has_more = any(key in entry for key in ("traffic", "followed", "loads"))
    return not entry["ok"] or (has_more and len(report["applications"]) <= _LINK_TABLES_UP_TO)


def describe_report(report: RunReport) -> str:
    """An emulation's report: each application's measurements, then whether all was as planned."""
    applications = report["applications"]
    lines = [""]
    for entry in (
        each for each in applications if "policy" not in report or _is_notable(each, report)
    ):
        lines += _application(entry, len(applications) <= _LINK_TABLES_UP_TO or not entry["ok"])
    lines += [timeline_table(report), ""] if "policy" in report else []
    return "\n".join([*lines, summarise_report(report)])


def summarise_report(report: RunReport) -> str:
    """The report's closing lines. The last is the verdict."""
    lines = [
        f"VNF processes: {report['processes']}. Flow rules for slices: {report['rules']}. "
        f"Cost: {rounded(report['cost']['total'])} ({report['algorithm']})."
    ]
    if "policy" in report:
        lines = list(timeline_totals(report))
    if report["shared_processes"]:
        lines.append(
            f"The built-in programs on each cloudlet shared one process;"
            f" the plan has {counted(report['instances'], 'instance')}."
        )
    lines.append(f"Scale: a rate of 1 is {report['scale']:g} packets/s.")
    return "\n".join([*lines, _verdict(report)])


def _verdict(report: RunReport) -> str:
    entries = [each for each in report["applications"] if "timeline" not in each or each["checks"]]
    sent, delivered, violations = (
        sum(each[key] for each in entries) for key in ("sent", "delivered", "chain_violations")
    )
    ways = [e[way] for e in entries for way in ("requests", "replies") if "requests" in e]
    totals = [f"{delivered} of {sent} readings delivered"] if sent or not ways else []
    if ways:
        checked = sum(chain["packets"] for way in ways for chain in way["chains"])
        totals.append(f"{counted(checked, 'packet')} checked")
    text = ", ".join([*totals, counted(violations, "chain violation")])
    silent = [each["name"] for each in entries if not _has_delivered(each)]
    for result in ("failed", "not measurable"):
        names = [c["name"] for each in entries for c in each["checks"] if c["result"] == result]
        text += f". {result.capitalize()}: {', '.join(dict.fromkeys(names))}" * bool(names)
    if not report["ok"]:
        return f"NOT OK: {text}."
    if len(silent) == len(entries):
        return f"NOTHING DELIVERED, though no check failed: {text}."
    caveat = f", but nothing was delivered for {listing(silent, 'and', most=3)}" * bool(silent)
    return f"OK{caveat}: {text}."
