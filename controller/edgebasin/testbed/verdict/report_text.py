"""An emulation's report, for people."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edgebasin.results.columns import columns
from edgebasin.results.numbers import rounded
from edgebasin.support.messages import counted

Json = dict[str, Any]
_LINK_TABLES_UP_TO = 12  # applications; beyond that, only for those with a problem


def _delay(latency: Json) -> str:
    text = (
        f"mean {latency['mean'] - latency['waiting']:.1f} ms, planned {latency['planned']:.1f} ms"
    )
    if latency["waiting"]:
        text += f", and {latency['waiting']:.1f} ms more waiting to be combined"
    text += f"; the slowest source is planned at {latency['planned_max']:.1f} ms"
    return text + ("" if latency["deadline"] is None else f", deadline {latency['deadline']:g} ms")


def _facts(entry: Json) -> Iterator[tuple[str, str]]:
    readings = f"{entry['sent']} sent, {entry['delivered']} delivered"
    for drop in entry["dropped_by"]:
        readings += f", {drop['readings']} dropped on purpose by {drop['function']}"
    yield "readings", readings + (f", {entry['lost']} lost" if entry["lost"] > 0 else "")
    for chain in entry["chains"]:
        yield "chain", f"{chain['readings']} passed {' > '.join(chain['passed']) or 'no function'}"
    aggregate = entry["aggregate"]
    if entry["delivered"]:
        at_sink, at_sources = rounded(aggregate["value"]), rounded(aggregate["true"])
        yield aggregate["kind"], f"{at_sink} at the sink, {at_sources} at the sources"
        yield from _timing(entry)
    if entry["anomalies"]:
        yield "anomalies", f"{counted(entry['anomalies'], 'datagram')} flagged"


def _replays(entry: Json) -> Iterator[tuple[str, str]]:
    for each in entry.get("replayed", ()):
        column = "" if each["column"] is None else f", column {each['column']}"
        text = f"{each['source']} sent {each['sent']} from {Path(each['file']).name}{column}"
        again = "; it started over" * (each["sent"] > each["values"])
        yield "replay", f"{text}, which has {counted(each['values'], 'value')}{again}"


def _timing(entry: Json) -> Iterator[tuple[str, str]]:
    latency = entry["latency_ms"]
    yield (
        "latency",
        f"mean {latency['mean']:.1f} ms, max {latency['max']:.1f} ms;"
        f" longest gap {entry['max_gap_ms']:.0f} ms",
    )
    if entry["plan"] and (latency["planned_max"] or latency["deadline"] is not None):
        yield "delay", _delay(latency)


def _processes(entry: Json) -> Iterator[tuple[str, str]]:
    for stage in entry["stages"]:
        place = f"{stage['function']} on {stage['node']}"
        if len(stage["handled"] or ()) > 1:
            yield (
                "shared",
                f"{place}: its instances handled {', '.join(map(str, stage['handled']))}",
            )
        if stage["restarts"]:
            yield (
                "restarts",
                f"{place}, {counted(stage['restarts'], 'time')}: it {stage['last_crash']}",
            )


def _outcome(program: Json) -> str:
    ending = "" if not program["status"] else f"exited with status {program['status']}"
    return ": ".join(filter(None, [ending, program["output"]])) or "no output"


def _two_way_facts(entry: Json) -> Iterator[tuple[str, str]]:
    if "server" not in entry:
        text = f"{entry['sent']} sent over {entry['protocol'].upper()}"
        text += f", {entry['delivered']} delivered, {entry['answered']} answered"
        text += f", {entry['dropped']} stopped on purpose" * bool(entry["dropped"])
        yield "readings", text + (f", {entry['lost']} lost" if entry["lost"] > 0 else "")
    for way in ("requests", "replies"):
        for chain in entry[way]["chains"] or [{"packets": 0, "passed": ["the chain"]}]:
            passed = " > ".join(chain["passed"]) or "no function"
            yield way, f"{counted(chain['packets'], 'packet')} passed {passed}"
        for drop in entry[way]["dropped_by"]:
            yield way, f"{counted(drop['packets'], 'packet')} dropped by {drop['function']}"
    for source in entry["sources"]:
        if source["blocked"]:
            yield "blocked", f"{source['name']}, by {source['filtered_by']}"
        if source.get("program"):
            yield "client", f"{source['name']}: {_outcome(source['program'])}"
    if entry.get("server"):
        yield "server", _outcome(entry["server"])
    if entry["delivered"]:
        yield from _timing(entry)


def _two_way_links(links: list[Json]) -> str:
    rows = [
        (
            f"{link['from']} <-> {link['to']}",
            *map(rounded, (link["planned"], link["measured"])),
            *map(str, (link["packets"], link["reply_packets"])),
            _detour(link),
        )
        for link in links
    ]
    return columns(
        [("link", "planned", "measured", "requests", "replies", ""), *rows], "<>>>><", "  "
    )


def _unknowns(entry: Json) -> Iterator[tuple[str, str]]:
    if "plan" in entry["unknown"]:
        yield "links", f"unknown: {entry['reason']}"
    elif entry["unknown"]:
        cause = "the slice or its links changed" + ", or the clients ended," * ("server" in entry)
        yield "links", f"unknown: {cause} while packets were counted"


def _detour(link: Json) -> str:
    return f"cut; {rounded(link['detoured'])} took its detour" if link["detoured"] else ""


def _application(entry: Json, with_links: bool) -> Iterator[str]:
    yield f"{entry['name']}: {'ok' if entry['ok'] else 'NOT OK'}"
    yield from (f"  ! {problem}" for problem in entry["problems"])
    if "stages" in entry:
        facts = _two_way_facts(entry) if "replies" in entry else _facts(entry)
        yield columns([*_replays(entry), *facts, *_processes(entry), *_unknowns(entry)], "<<", "  ")
    if entry["links"] and with_links and "replies" in entry:
        yield _two_way_links(entry["links"])
    elif entry["links"] and with_links:
        rows = [("link", "planned", "measured", "")]
        for link in entry["links"]:
            remark = "not yet combined: no agent at the merge" * (
                link["expected"] != link["planned"]
            )
            rows.append(
                (
                    f"{link['from']} -> {link['to']}",
                    rounded(link["planned"]),
                    rounded(link["measured"]),
                    _detour(link) or remark,
                )
            )
        yield columns(rows, "<>><", "  ")
    yield ""


def describe_report(report: Json) -> str:
    """An emulation's report: each application's measurements, then whether all was as planned."""
    applications = report["applications"]
    lines = [""]
    for entry in applications:
        lines += _application(entry, len(applications) <= _LINK_TABLES_UP_TO or not entry["ok"])
    return "\n".join([*lines, summarise_report(report)])


def summarise_report(report: Json) -> str:
    """The report's closing lines."""
    applications, lines = report["applications"], []
    sent, delivered, violations = (
        sum(each[key] for each in applications) for key in ("sent", "delivered", "chain_violations")
    )
    ways = [each[way] for each in applications for way in ("requests", "replies") if way in each]
    totals = [f"{delivered} of {sent} readings delivered"] if sent or not ways else []
    if ways:
        totals.append(f"{counted(sum(way['delivered'] for way in ways), 'packet')} checked")
    lines.append(
        f"{'OK' if report['ok'] else 'NOT OK'}: {', '.join(totals)}, "
        f"{counted(violations, 'chain violation')}.\n"
        f"VNF processes: {report['processes']}. Flow rules for slices: {report['rules']}. "
        f"Cost: {rounded(report['cost']['total'])} ({report['algorithm']})."
    )
    if report["shared_processes"]:
        lines.append(
            f"The built-in programs on each cloudlet shared one process;"
            f" the plan has {counted(report['instances'], 'instance')}."
        )
    lines.append(f"Scale: a rate of 1 is {report['scale']:g} packets/s.")
    return "\n".join(lines)
