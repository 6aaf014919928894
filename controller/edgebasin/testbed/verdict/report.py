"""The one judge: from an application's evidence to its entry in the report."""

from collections import Counter
from collections.abc import Mapping, Sequence

from edgebasin.cloudlet.programs import readings
from edgebasin.model.problem import Recording
from edgebasin.testbed.traffic.streams import Streams
from edgebasin.testbed.verdict import checks
from edgebasin.testbed.verdict import report_format as f
from edgebasin.testbed.verdict.agreement import agreement
from edgebasin.testbed.verdict.capacity import Timing, capacity, timing
from edgebasin.testbed.verdict.evidence import Evidence
from edgebasin.testbed.verdict.fates import Fate, fates
from edgebasin.testbed.verdict.findings import Check, conclude, problems_in
from edgebasin.testbed.verdict.loads import Crowds, Load, by_cloudlet, stage_loads
from edgebasin.testbed.verdict.rates import LinkRate, link_rates, rates


def judge(
    evidence: Evidence, recordings: Mapping[str, Recording], crowds: Crowds | None = None
) -> f.Entry:
    """It is `ok` if no check has failed. `recordings` are those that its sources replayed.

    `crowds` has the loads of the other applications too.
    """
    detail, streams = evidence.last, evidence.streams
    sources = fates(evidence)
    links, agreed = link_rates(evidence, sources), agreement(evidence)
    is_whole, results = agreed.is_capture_whole, list[Check]()
    loads = stage_loads(evidence)
    times = timing(evidence, loads, crowds or by_cloudlet([evidence]))
    if not (evidence.had_faults and evidence.first["send_to"]):
        results.append(conclude("slice", checks.slice_state(evidence)))
    if streams or evidence.programs:
        results.append(conclude("chain", checks.chain(evidence, sources, is_whole)))
        results.append(conclude("delivery", checks.delivery(evidence, sources, is_whole)))
        results += [conclude("contents", checks.contents(evidence, streams))] if streams else []
        results.append(conclude("evidence", agreed.findings))
        results += [conclude("rates", rates(evidence, links))] if detail["links"] else []
    if streams and any(stage["service"] for stage in detail["stages"]):
        results.append(conclude("capacity", capacity(evidence, times)))
    problems = problems_in(results)
    entry: f.Entry = {
        "name": detail["name"],
        "ok": not problems,
        "problems": problems,
        "checks": results,
        "state": detail["state"],
        "reason": detail["reason"],
        "chain": detail["chain"],
        "port": detail["port"],
        "protocol": detail["protocol"],
        "transparent": detail["transparent"],
        "unknown": [] if evidence.has_rates else ["links"],
        "sent": sum(each.sent for each in sources),
        "delivered": sum(each.delivered for each in sources),
        "dropped": sum(each.dropped for each in sources),
        "lost": sum(each.lost for each in sources),
        "duplicates": sum(each.duplicates for each in sources),
        "chain_violations": 0,
        "links": [_link(each, sources, evidence) for each in links],
        "max_gap_ms": None,
        "stages": detail["stages"],
        "plan": detail["plan"],
    }
    if not evidence.is_held:
        entry["unknown"] = ["links", "plan", "stages", "state"]
        entry["state"], entry["reason"] = (
            "unknown",
            "the switches no longer hold the slice last seen",
        )
        entry["plan"], entry["stages"] = None, []
    if detail["deadline"] is not None:
        entry["late"] = streams.sink.latencies.late if streams else None
    if streams:
        _add_timing(entry, evidence, streams)
        _add_sending(entry, evidence, streams)
        entry["replayed"] = [
            {
                "source": name,
                "file": each.file,
                "column": each.column,
                "values": len(source.recorded),
                "sent": source.account.sent,
            }
            for name, source in streams.sources.items()
            if (each := recordings.get(name))
        ]
    if evidence.sizes:
        entry["followed"] = [
            {
                "second": max(0.0, each["time"] - evidence.run.start / 1e6),
                "rates": each["followed"],
                "instances": each["instances"],
            }
            for each in evidence.sizes
        ]
    if any(stage["enforced"] for stage in detail["stages"]):
        _add_loads(entry, loads, times)
    if evidence.policed or evidence.overflowed:
        entry["policed"], entry["overflowed"] = (
            evidence.policed.total(),
            evidence.overflowed.total(),
        )
    if detail["transparent"] and (streams or evidence.programs):
        _add_two_way(entry, evidence, sources, is_whole)
    elif streams:
        _add_one_way(entry, evidence, streams, sources, is_whole)
    return entry


def _link(link: LinkRate, sources: Sequence[Fate], evidence: Evidence) -> f.LinkEntry:
    entry: f.LinkEntry = {
        "from": link.ends[0],
        "to": link.ends[1],
        "planned": link.planned,
        "expected": link.expected,
        "measured": 0.0 if link.is_cut else link.rate,
        "detoured": link.rate if link.is_cut else 0.0,
        "packets": 0 if link.is_cut else link.packets,
        "check": link.result,
        "duration_needed": link.duration_needed,
    }
    if link.offered != link.expected:
        entry["offered"] = link.offered
    if evidence.last["transparent"]:
        implying = () if evidence.passages.proxies else sources  # no packet goes the whole way
        crossing = [(each, link.sources.count(each.name)) for each in implying]
        entry["reply_packets"] = 0 if link.is_cut else link.reply_packets
        if replies := evidence.last.get("replies", 0.0):
            measured = 0.0 if link.is_cut else link.reply_rate
            entry["replies"] = {"planned": link.planned * replies, "measured": measured}
        entry["due"] = {
            "requests": sum(each.requests.whole_way * times for each, times in crossing),
            "replies": sum(each.replies.whole_way * times for each, times in crossing),
        }
    return entry


def _add_timing(entry: f.Entry, evidence: Evidence, streams: Streams) -> None:
    """`planned` is a mean over the same readings as `mean`, and leaves out `waiting`."""
    latencies, plan, run = streams.sink.latencies, entry["plan"], evidence.run
    count, delays = max(1, latencies.count), plan["delays"] if plan else {}
    planned = sum(delays.get(name, 0) * s.account.delivered for name, s in streams.sources.items())
    measured = {
        "mean": latencies.total / count / 1000,
        **{f"p{percent}": latencies.percentile(percent) / 1000 for percent in (50, 95, 99)},
        "max": latencies.most / 1000,
        "waiting": latencies.waiting / count / 1000,
        "planned": planned / count if plan else None,
    }
    limits = {"planned_max": evidence.last["delay"] if plan else None}
    limits["deadline"] = evidence.last["deadline"]
    entry["latency_ms"] = (measured if latencies.count else dict.fromkeys(measured)) | limits
    # A stream that never came back has a gap up to the end of the run.
    gaps = (
        max(a.longest_gap, run.end - (a.last_arrival or run.start)) for a in streams.sink.accounts
    )
    entry["max_gap_ms"] = max(gaps) / 1000


def _add_sending(entry: f.Entry, evidence: Evidence, streams: Streams) -> None:
    if any(source.is_poisson for source in streams.sources.values()):
        entry["poisson"] = True
    if stepping := {name: each.steps for name, each in streams.sources.items() if each.steps}:
        entry["traffic"] = [
            {
                "source": name,
                "declared": (declared := evidence.first["sources"][name]),
                "mean": declared * evidence.share_sent(name),
                "steps_missed": sum(second >= evidence.seconds for second, _ in steps),
            }
            for name, steps in stepping.items()
        ]


def _add_loads(entry: f.Entry, loads: Mapping[int, Load], times: Timing | None) -> None:
    entry["loads"] = [
        {
            "function": each.stage["function"],
            "node": each.stage["node"],
            "instances": each.stage["instances"],
            "packets": each.arrived,
            "offered": each.offered,
            "utilisation": each.utilisation,
            "dropped": each.dropped,
            "instance_ms": each.instance_ms,
            "cloudlet_ms": each.cloudlet_ms,
            "mean_ms": each.mean_ms,
        }
        for each in loads.values()
    ]
    if "latency_ms" in entry:
        entry["latency_ms"]["predicted"] = times.predicted if times else None
        entry["latency_ms"]["queued"] = times.queued if times else None
    if times and times.unpredictable:
        entry["unpredictable"] = times.unpredictable


def _add_one_way(
    entry: f.Entry, evidence: Evidence, streams: Streams, sources: Sequence[Fate], is_whole: bool
) -> None:
    sink, kind = streams.sink, evidence.first["aggregate"]
    wrong = checks.wrong_chains(evidence, is_whole)
    entry["chain_violations"] = wrong.total()
    is_known = is_whole or all(each.marks for each in evidence.chain)
    right = Counter(
        {tuple(evidence.first["chain"]): (entry["delivered"] - wrong.total()) * is_known}
    )
    entry["chains"] = [{"passed": list(way), "readings": n} for way, n in (right + wrong).items()]
    entry["dropped_by"] = [
        {"function": each.name, "readings": sum(s.filtered[False][position] for s in sources)}
        for position, each in enumerate(evidence.chain)
        if each.may_drop
    ]
    arrived = [each.arrived for each in sink.accounts if each.arrived]
    truths = [each.truth for each in sink.accounts if each.truth]
    entry["anomalies"] = sink.flagged
    entry["aggregate"] = {
        "kind": kind,
        "value": readings.combine(kind, arrived) if arrived else None,
        "true": readings.combine(kind, truths) if truths else None,
        "exact": bool(arrived) and all(a.adds_up for a in sink.accounts) and not sink.wrong_values,
    }


def _direction(evidence: Evidence, is_reply: bool, is_whole: bool) -> f.DirectionEntry:
    tallies, kept = evidence.tallies(is_reply).values(), Counter[int]()
    right, wrong = checks.chains(evidence, is_reply) if is_whole else (checks.Chains(),) * 2
    for tally in tallies:
        kept.update({p: each.kept - each.made for p, each in tally.visits.items()})
    return {
        "sent": sum(each.sent for each in tallies),
        "delivered": sum(each.delivered for each in tallies),
        "chain_violations": wrong.total(),
        "chains": [{"passed": list(way), "packets": n} for way, n in (right + wrong).most_common()],
        "dropped_by": [
            {"function": evidence.name(p), "packets": n} for p, n in sorted((+kept).items())
        ],
    }


def _add_two_way(
    entry: f.Entry, evidence: Evidence, sources: Sequence[Fate], is_whole: bool
) -> None:
    ways = [_direction(evidence, is_reply, is_whole) for is_reply in (False, True)]
    entry["requests"], entry["replies"] = ways
    entry["chain_violations"] = sum(way["chain_violations"] for way in ways)
    entry["answered"] = sum(each.answered for each in sources)
    entry["sources"] = []
    for fate in sources:
        filters = (evidence.name(position) for way in fate.filtered.values() for position in way)
        source: f.SourceEntry = {
            "name": fate.name,
            "requests": fate.requests.whole_way,
            "replies": fate.replies.whole_way,
            "filtered_by": next(filters, None),
            "instances": [len(checks.instances(fate, p)) for p in range(len(evidence.chain))],
            "blocked": fate.is_blocked,
        }
        if evidence.programs:
            source["program"] = evidence.programs.clients.get(fate.name)
        if evidence.streams:
            source |= {"sent": fate.sent, "delivered": fate.delivered, "dropped": fate.dropped}
            source |= {
                "answered": fate.answered,
                "broken": evidence.streams.clients[fate.name].broken,
            }
        entry["sources"].append(source)
    if evidence.programs:
        entry["server"] = evidence.programs.server
