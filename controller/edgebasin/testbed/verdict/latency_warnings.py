"""What a run's latencies call for: late readings leave it ok, but never go unmentioned."""

from collections.abc import Iterator, Sequence

from edgebasin.support.messages import counted, some
from edgebasin.testbed.verdict.capacity import machine_warnings
from edgebasin.testbed.verdict.report_format import Entry
from edgebasin.testbed.verdict.scale_advice import RAISE

_SINGLY_UP_TO = 3  # applications with late readings; more share one warning


def latency_warnings(entries: Sequence[Entry]) -> Iterator[str]:
    """A few, however many applications there are."""
    late = [each for each in entries if each.get("late")]
    if len(late) > _SINGLY_UP_TO:
        names = some([each["name"] for each in late], "application")
        yield f"{names}: {_missed(late, 'their deadlines')}"
    else:
        for entry in late:
            deadline = f"the deadline of {entry['latency_ms']['deadline']:g} ms"
            yield f"{entry['name']}: {_missed([entry], deadline)}"
    yield from machine_warnings(entries)


def mean_ms(entries: Sequence[Entry], key: str) -> float:
    """One of the means in `latency_ms`, over all their readings. Some must have been delivered."""
    total = sum((each["latency_ms"].get(key) or 0.0) * each["delivered"] for each in entries)
    return total / sum(each["delivered"] for each in entries)


def _missed(entries: Sequence[Entry], deadline: str) -> str:
    late = sum(each["late"] or 0 for each in entries)
    readings = counted(sum(each["delivered"] for each in entries), "reading")
    slowest = max(each["latency_ms"]["max"] or 0.0 for each in entries)
    text = f"{late:,} of {readings} missed {deadline}, and the slowest took {slowest:,.1f} ms"
    causes = [
        f"{ms:,.1f} ms {why}"
        for key, why in (("queued", "for enforced capacity"), ("waiting", "to be combined"))
        if (ms := mean_ms(entries, key))
    ]
    if causes:
        text += f". On average they waited {' and '.join(causes)}. The planner does not count"
        text += f" such waits{RAISE}"
    return text
