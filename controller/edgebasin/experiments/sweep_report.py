"""A sweep's report: the means, and each algorithm against the reference."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edgebasin.experiments import tables
from edgebasin.experiments.estimates import SHARES, estimate, grouped, paired, select
from edgebasin.experiments.runner import Row
from edgebasin.experiments.spec import Spec
from edgebasin.experiments.tables import shown
from edgebasin.support.messages import counted

FAILED = "Failed runs"
_SEE_BELOW = "These intervals can overlap although one algorithm always wins: see below."
HEADINGS = {
    "acceptance": "acceptance",
    "admission_gap": "fewer than bound",
    "admitted_value": "value",
    "value_share": "share of bound",
    "cost": "cost",
    "cost_per_application": "cost of each",
    "gap": "above bound",
    "delay_mean": "mean delay (ms)",
    "link_utilisation_max": "fullest link",
    "cpu_seconds": "CPU seconds",
}
_WITH_REJECTIONS = (
    "acceptance",
    "admission_gap",
    "admitted_value",
    "value_share",
    "cost_per_application",
)
_COMPARED = {
    "acceptance": ("Acceptance", ""),
    "admitted_value": ("Value", ""),
    "cost": ("Cost", " Only seeds on which both admit the same applications count."),
    "cost_per_application": (
        "Cost of each admitted application",
        " An algorithm can lower this by rejecting the expensive ones.",
    ),
}


class Section(NamedTuple):
    """A heading, a paragraph and a table whose first row holds its headings. All is plain text.

    `text` describes the table, as a caption would. `asides` are for the reader of the report only.
    """

    title: str
    text: str
    table: Sequence[Sequence[object]]
    asides: Sequence[str] = ()

    @property
    def paragraph(self) -> str:
        """All that the report says above the table."""
        return "\n".join([self.text, *self.asides])


def _has_rejections(rows: list[Row]) -> bool:
    is_online = any("warm_up" in row for row in rows)
    return is_online or any(row.get("acceptance") not in (1, None) for row in rows)


def shown_measures(rows: list[Row]) -> list[str]:
    """Those that say something about these runs."""
    has_rejections = _has_rejections(rows)
    return [
        measure
        for measure in HEADINGS
        if has_rejections or measure not in _WITH_REJECTIONS
        if measure == "cpu_seconds"
        or any(
            row.get(measure) if "delay" in measure else row.get(measure) is not None for row in rows
        )
    ]


def compared_measures(spec: Spec, rows: list[Row]) -> list[str]:
    """Those on which the algorithms are set against the reference."""
    if len(spec.algorithms) < 2:
        return []
    has_values = any(row.get("admitted_value") is not None for row in rows)
    compared = [measure for measure in _COMPARED if has_values or measure != "admitted_value"]
    return compared if _has_rejections(rows) else ["cost"]


def sections(spec: Spec, rows: list[Row]) -> Iterator[Section]:
    """The means first, under the sweep's name."""
    labels, measures = [*spec.swept, "algorithm"], shown_measures(rows)
    means = [
        [*point, *(_mean(group, key) for key in measures)]
        for point, group in grouped(rows, labels).items()
    ]
    has_intervals = len(spec.seeds) > 1
    text = (
        f"Means over {counted(len(spec.seeds), 'seed')}, with 95% confidence intervals."
        if has_intervals
        else "One seed, so there are no confidence intervals."
    )
    text += "\nFailed runs are left out, and cost covers the admitted applications only."
    text += "".join(f"\n{line}" for line in _remarks(spec, rows))
    compared = compared_measures(spec, rows)
    asides = [f"Warning: {each}." for each in spec.warnings]
    if compared and has_intervals:
        asides.append(_SEE_BELOW)
    yield Section(spec.name, text, [[*labels, *map(HEADINGS.get, measures)], *means], asides)
    for measure in compared:
        if lines := list(_paired_lines(spec, rows, measure)):
            title, caveat = _COMPARED[measure]
            text = (
                "Each run is compared with the reference's run on the same scenario.\n"
                "p is the sign test's p-value for the wins and losses."
            ) * (measure == compared[0])
            text = f"{text}\n{caveat.strip() * (len(compared) > 1)}".strip()
            headings = [*labels, "difference", *["ratio"] * (measure not in SHARES)]
            headings += ["wins", "ties", "losses", "p"]
            yield Section(f"{title} against {spec.reference}", text, [headings, *lines])
    if failed := tables.failed_runs(rows):
        yield Section(FAILED, "", failed)


def _remarks(spec: Spec, rows: list[Row]) -> Iterator[str]:
    if any(warm_ups := {row["warm_up"] for row in rows if "warm_up" in row}):
        ends = dict.fromkeys(f"{each:.6g}" for each in (min(warm_ups), max(warm_ups)))
        when = " to ".join(ends) + ", depending on the point" * (len(ends) > 1)
        yield f"The warm-up, whose arrivals are not measured, ends at second {when}."
    if spec.trials[0].run.file and len(spec.seeds) > 1:
        yield "All seeds have the same scenario, so intervals cover only chance in the algorithms."


def _mean(runs: list[Row], measure: str) -> str:
    """It says so if only some of the runs have the measure."""
    text = shown(estimate(runs, measure), percent=measure in (*SHARES, "gap"))
    having = sum(row.get(measure) is not None for row in runs)
    return f"{text}, {counted(having, 'seed')}" if 0 < having < len(runs) else text


def _paired_lines(spec: Spec, rows: list[Row], measure: str) -> Iterator[list[object]]:
    for point, group in grouped(rows, spec.swept).items():
        base = select(group, algorithm=spec.reference)
        for name in (each for each in spec.algorithms if each != spec.reference):
            if found := paired(select(group, algorithm=name), base, measure):
                difference = shown(found.difference, measure in SHARES, signed=True)
                outcomes = found.wins, found.ties, found.losses, f"{found.p_value:.2g}"
                ratio = [shown(found.ratio, percent=True)] * (measure not in SHARES)
                yield [*point, name, difference, *ratio, *outcomes]


def markdown(found: Sequence[Section]) -> str:
    """The report without its pictures."""
    blocks = []
    for index, section in enumerate(found):
        headings, *lines = section.table
        heading = f"{'##' if index else '#'} {tables.escaped(section.title)}"
        blocks += [heading, section.paragraph, tables.markdown(headings, lines)]
    return "\n\n".join(filter(None, blocks)) + "\n"
