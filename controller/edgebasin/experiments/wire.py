"""Model against wire: one scenario emulated under each algorithm."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

from edgebasin.emulation import preflight
from edgebasin.emulation.from_python import emulate
from edgebasin.experiments import charts, tables
from edgebasin.experiments.estimates import select
from edgebasin.experiments.runner import Row, write_manifest
from edgebasin.experiments.runs import ALGORITHMS
from edgebasin.plotting import style
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import say
from edgebasin.testbed import machine

_TOTALS = (
    "algorithm",
    "status",
    "planned",
    "measured",
    "worst_link",
    "processes",
    "rules",
    "error",
    "not_measurable",
)
_LINKS = ("algorithm", "application", "from", "to", "planned", "measured")


def run_wire(scenario: Path, folder: Path, duration: float | None = None) -> list[Row]:
    """The emulations take turns, since side by side they would disturb each other's rates."""
    loaded = preflight.load(scenario)
    machine.check_machine(shlex.join(sys.argv))
    folder.mkdir(parents=True, exist_ok=True)
    totals: list[Row] = []
    links: list[Row] = []
    for number, algorithm in enumerate(ALGORITHMS, 1):
        say(f"emulating with {algorithm} ({number} of {len(ALGORITHMS)})")
        try:
            report = emulate(loaded, algorithm, duration=duration, logs=folder / "logs" / algorithm)
        except EdgebasinError as error:
            if number == 1:  # the others would fare no better
                raise
            totals.append({"algorithm": algorithm, "status": "failed", "error": str(error)})
            continue
        (folder / f"{algorithm}.json").write_text(json.dumps(report, indent=2), encoding="utf-8")
        own = report.link_rows()
        links += own
        totals.append(_total(algorithm, report, own))
    tables.write_csv(folder / "runs.csv", _TOTALS, totals)
    tables.write_csv(folder / "links.csv", _LINKS, links)
    write_manifest(folder, experiment="wire", scenario=str(scenario), duration=duration)
    _draw([row for row in totals if "rules" in row], links, charts.files(folder, "wire"))
    (folder / "report.md").write_text(_report(totals), encoding="utf-8")
    return totals


def _total(algorithm: str, report: dict[str, Any], links: list[Row]) -> Row:
    judged = [link for link in links if link["check"] != "not measurable"]
    errors = (abs(link["measured"] / link["planned"] - 1) for link in judged if link["planned"])
    problems = (
        f"{application['name']}: {problem}"
        for application in report["applications"]
        for problem in application["problems"]
    )
    return {
        "algorithm": algorithm,
        "status": "ok" if report["ok"] else "failed",
        "error": "" if report["ok"] else f"{next(problems, 'it failed')}; see {algorithm}.json",
        "planned": sum(link["planned"] for link in links),
        "measured": sum(link["measured"] for link in links),
        "worst_link": max(errors, default=None),
        "not_measurable": len(links) - len(judged),
        "processes": report["processes"],
        "rules": report["rules"],
    }


def _draw(totals: list[Row], links: list[Row], paths: list[Path]) -> None:
    names = [row["algorithm"] for row in totals]
    looks = charts.looks(names)
    colours, rows = [looks[name]["color"] for name in names], range(len(names))
    with style.figure(3.3, *paths, layout="constrained") as figure:
        panels = figure.subplot_mosaic("ab;ac;ad", width_ratios=(1, 1), height_ratios=(1.5, 1, 1))
        each = panels["a"]
        each.axline((0, 0), slope=1, color=style.FAINT, lw=1, zorder=0)
        for name in names:
            own = select(links, algorithm=name)
            points = ([link[key] for link in own] for key in ("planned", "measured"))
            each.plot(*points, ls="", ms=5, mfc="none", mew=0.8, label=name, **looks[name])
        each.set(title="Rate of each application on each link", xlabel="planned", ylabel="measured")
        each.set(xlim=(0, None), ylim=(0, None))
        each.legend(loc="upper left")
        for key, shift, look in (
            ("planned", -0.2, {"color": "white", "edgecolor": style.MUTED, "linewidth": 0.6}),
            ("measured", 0.2, {"color": colours}),
        ):
            lengths = [row[key] for row in totals]
            bars = panels["b"].barh([row + shift for row in rows], lengths, 0.36, **look)
            panels["b"].bar_label(bars, [f"{n:,.1f} {key}" for n in lengths], padding=3, size=6)
        for panel, key in (("c", "processes"), ("d", "rules")):
            bars = panels[panel].barh(rows, [row[key] for row in totals], 0.7, color=colours)
            panels[panel].bar_label(bars, padding=3, size=6)
        titles = {"b": "Traffic over all links", "c": "VNF processes", "d": "OpenFlow rules"}
        for panel, title in titles.items():
            axes = panels[panel]
            axes.set(title=title, xticks=[], ylim=(len(names) - 0.5, -0.5))
            axes.set_yticks(rows, names)
            axes.tick_params(length=0)
            axes.spines["bottom"].set_visible(False)
            axes.margins(x=0.35)


def _report(totals: list[Row]) -> str:
    lines = [
        (
            row["algorithm"], f"{row['planned']:,.1f}", f"{row['measured']:,.1f}",
            "-" if row["worst_link"] is None else f"{row['worst_link']:.1%}",
            row["not_measurable"], row["processes"], row["rules"],
        )
        for row in totals
        if "rules" in row
    ]  # fmt: skip
    header = ["algorithm", "planned", "measured", "worst link", "links not measurable"]
    header += ["VNF processes", "rules"]
    return (
        "# Model and wire\n\nTraffic is the sum of the rates on all links, in the scenario's unit."
        f"\n\n{tables.markdown(header, lines)}\n{tables.failures(totals)}\n![wire](wire.png)\n"
    )
