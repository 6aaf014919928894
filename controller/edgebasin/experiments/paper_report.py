"""Our ratios beside those that Li et al. print, and what the runs show of the differences."""

import statistics
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from edgebasin.experiments import tables
from edgebasin.experiments.estimates import estimate, grouped, paired, select
from edgebasin.experiments.runner import Row
from edgebasin.experiments.statistics import Estimate, ratio
from edgebasin.experiments.tables import markdown, shown
from edgebasin.plotting.style import amount
from edgebasin.support.messages import counted, listing

BASE, HEAVY = 1, 5  # factors on the paper's source rates; the second only serves the explanation

Terms = Mapping[str | int, int]  # an algorithm, or a swept value: its weight in a sum of costs


@dataclass(frozen=True)
class Claim:
    """A ratio of costs that the paper prints, and how to compute it from our runs."""

    figure: int
    text: str
    printed: float
    above: Terms
    below: Terms


CLAIMS = (
    Claim(3, "paper / unshared, one application", 0.416, {"paper": 1}, {"unshared": 1}),
    Claim(3, "paper / consolidated, one application", 0.756, {"paper": 1}, {"consolidated": 1}),
    Claim(4, "paper / unshared, batch", 0.453, {"paper": 1}, {"unshared": 1}),
    Claim(4, "paper / consolidated, batch", 0.803, {"paper": 1}, {"consolidated": 1}),
    Claim(5, "L = 3 / L = 7", 0.402, {3: 1}, {7: 1}),
    Claim(7, "K = 4 / K = 8", 0.487, {4: 1}, {8: 1}),
    Claim(9, "β = 1000 / β = 3000", 0.804, {1000: 1}, {3000: 1}),
    Claim(9, "second rise in β / first rise", 0.901, {3000: 1, 2000: -1}, {2000: 1, 1000: -1}),
)


def measured(claim: Claim, rows: list[Row]) -> Estimate | None:
    """The claim's ratio over the seeds for which every run that it needs succeeded."""
    above, below = [], []
    for group in grouped(select(rows, figure=claim.figure, status="ok"), ["seed"]).values():
        costs = {
            row["value"] or row["algorithm"]: row["cost"]
            for row in group
            if row["algorithm"] == "paper" or not row["value"]
        }
        if costs.keys() >= {*claim.above, *claim.below}:
            above.append(sum(weight * costs[term] for term, weight in claim.above.items()))
            below.append(sum(weight * costs[term] for term, weight in claim.below.items()))
    return ratio(above, below) if sum(below) else None


def write_report(rows: list[Row], folder: Path) -> None:
    """Write the Markdown report that sets our ratios beside the paper's claims."""
    size = max(row["size"] for row in rows)
    base, heavy = (select(rows, size=size, rates=factor) for factor in (BASE, HEAVY))
    one, batch = select(base, figure=3), select(base, figure=4)
    parts = [
        "# The evaluation of Li et al., run again",
        _wrapped(
            f"Ratios of mean cost at {size} nodes, with 95% confidence intervals:"
            f" {_seeds(one)} for one application, and {_seeds(batch)} for a batch of"
            f" {batch[0]['applications']:,}. The paper has 20 networks of 250 nodes and a batch of"
            " 1,000. A printed figure agrees if it lies in our interval. Nothing was tuned."
        ),
        _claims(base, heavy),
        "## Cost and running time",
        _costs(one + batch),
        *_rejections(rows),
    ]
    if all(row["status"] == "ok" for row in one + select(heavy, figure=3)):
        parts += ["## Why they differ", *map(_wrapped, _reasons(one, heavy))]
    pictures = "".join(f"\n![Figure {n}](figure-{n:02}.png)\n" for n in range(3, 11))
    text = "\n\n".join(parts) + "\n" + tables.failures(rows) + pictures
    (folder / "report.md").write_text(text, encoding="utf-8")


def _seeds(rows: list[Row]) -> str:
    return counted(len({row["seed"] for row in rows}), "network")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  " if text.startswith("- ") else "")


def _claims(base: list[Row], heavy: list[Row]) -> str:
    lines = []
    for claim in CLAIMS:
        ours = measured(claim, base)
        agreement = {True: "yes", False: "no", None: "-"}[_agrees(claim, base)]
        what_if = shown(measured(claim, heavy), percent=True)
        cells = f"{claim.printed:.1%}", shown(ours, percent=True), agreement, what_if
        lines.append((claim.figure, claim.text, *cells))
    return markdown(["figure", "ratio", "printed", "ours", "agrees", f"rates x{HEAVY}"], lines)


def _costs(rows: list[Row]) -> str:
    lines = []
    for (figure, count, name), group in grouped(
        rows, ["figure", "applications", "algorithm"]
    ).items():
        paper = select(rows, figure=figure, algorithm="paper")
        against = None if name == "paper" else paired(group, paper, "cost")
        cost, gap, time = (estimate(group, key) for key in ("cost", "gap", "cpu_seconds"))
        of_paper = shown(against.ratio if against else None, percent=True)
        outcomes = f"{against.wins}/{against.ties}/{against.losses}" if against else "-"
        seconds = amount(time.value) if time else "-"
        lines.append((count, name, shown(cost), of_paper, outcomes, shown(gap, True), seconds))
    header = ["applications", "algorithm", "cost", "of paper's", "wins/ties/losses"]
    return markdown([*header, "above bound", "CPU seconds"], lines)


def _rejections(rows: list[Row]) -> list[str]:
    groups = grouped(select(rows, status="ok"), ["figure", "size", "algorithm"])
    short = [
        f"{name} admitted {_mean(group, 'acceptance'):.1%} in Figure {figure} at {size} nodes"
        for (figure, size, name), group in groups.items()
        if _mean(group, "acceptance") < 1
    ]
    note = f"Cost covers the admitted applications only, and {'; '.join(short)}."
    return [_wrapped(note)] if short else []


def _mean(rows: list[Row], measure: str) -> float:
    return statistics.fmean(row[measure] for row in rows)


def _agrees(claim: Claim, rows: list[Row]) -> bool | None:
    ours = measured(claim, rows)
    if ours is None or ours.low is None or ours.high is None:
        return None
    return ours.low <= claim.printed <= ours.high


def _agreement(rows: list[Row]) -> str:
    agreeing = [f"{claim.printed:.1%}" for claim in CLAIMS if _agrees(claim, rows)]
    return (
        f"our intervals hold the printed {listing(agreeing, 'and')}" if agreeing else "none agree"
    )


def _reasons(rows: list[Row], heavy_rows: list[Row]) -> list[str]:
    paper, unshared = select(rows, algorithm="paper"), select(rows, algorithm="unshared")
    compute, transfer, balance = (
        _mean(paper, f"cost_{part}") / _mean(paper, "cost")
        for part in ("compute", "transfer", "balance")
    )
    instances = _mean(paper, "instances")
    growth = _mean(select(heavy_rows, figure=3, algorithm="paper"), "instances") / instances
    return [
        f"- With the stated parameters, the paper's plan for one application is {compute:.0%}"
        f" compute, {transfer:.0%} transfer and {balance:.0%} balance. A source sends 2 to 10 and"
        " an instance handles 30 to 80, so one instance nearly always serves the merged stream.",
        f"- Against the baselines: `unshared` runs {_mean(unshared, 'instances'):.1f} instances"
        f" where `paper` runs {instances:.1f}, so sharing saves more than is printed."
        " `consolidated` shares just as well, and can lose only on transfer and balance.",
        "- Sources: more of them add little but transfer. Even a cost wholly proportional"
        " to K would give 50%, which is still above the printed 48.7%.",
        "- Chain length: transfer does not grow with L. Even a cost wholly proportional to L would"
        " give 42.9%, which is still above the printed 40.2%.",
        "- Balance: a fixed plan's cost is linear in β, so two equal rises in β add the same"
        " unless the plan changes. The printed 80.4% implies that balance is 22% of the cost.",
        f"- The column 'rates x{HEAVY}' asks what heavier streams would do. `paper` then runs"
        f" {growth:.1f} times the instances, and {_agreement(heavy_rows)}. That is a probe, not a"
        " reproduction. The paper states no GT-ITM settings, so the networks may differ too.",
    ]
