"""An emulation's report as Python gets it."""

from collections.abc import Mapping
from typing import Any, cast

from edgebasin.results import notebook
from edgebasin.results.numbers import rounded
from edgebasin.testbed.verdict.report_format import RunReport
from edgebasin.testbed.verdict.report_text import describe_report, summarise_report

_COUNTS = ("sent", "delivered", "dropped", "lost", "chain_violations")


def _not_measurable(entry: Mapping[str, Any]) -> str:
    checks = entry.get("checks", ())
    return ", ".join(each["name"] for each in checks if each["result"] == "not measurable")


def _under_load(entry: Mapping[str, Any]) -> dict[str, Any]:
    if "loads" not in entry:
        return {}
    return {
        "latency_predicted": entry.get("latency_ms", {}).get("predicted"),
        "utilisation": max(
            (u for e in entry["loads"] if (u := e["utilisation"]) is not None), default=None
        ),
        "overflowed": entry.get("overflowed", 0),
    }


class Report(dict[str, Any]):
    """What `emulate` returns: the keys of `edgebasin emulate --json`.

    `print` gives what the command prints, and a notebook shows a table.
    """

    def __init__(self, content: Mapping[str, Any]) -> None:
        super().__init__(content)

    @property
    def _typed(self) -> RunReport:
        """With the keys that a report of release 0.2 may lack."""
        blank = {"checks": [], "duplicates": 0, "stages": [], "plan": None}
        entries = [blank | each for each in self["applications"]]
        return cast(RunReport, self | {"applications": entries})

    @property
    def ok(self) -> bool:
        """Whether no check of any application has failed."""
        return bool(self["ok"])

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each application, as `pandas.DataFrame` takes them. Times are in ms.

        Where capacity is enforced, `utilisation` is that of its busiest stage.
        """
        return [
            {"algorithm": self["algorithm"], "application": each["name"]}
            | {key: each[key] for key in ("ok", "state", *_COUNTS)}
            | {
                f"latency_{key}": (each.get("latency_ms") or {}).get(key)
                for key in ("mean", "p50", "p95", "p99", "max", "planned")
            }
            | {"max_gap": each["max_gap_ms"], "problems": "; ".join(each["problems"])}
            | {"late": each.get("late"), "not_measurable": _not_measurable(each)}
            | _under_load(each)
            | ({"policy": self["policy"], **each["timeline"]} if "timeline" in each else {})
            for each in self["applications"]
        ]

    def link_rows(self) -> list[dict[str, Any]]:
        """A dict for each application on each link, with its `planned` and `measured` rate."""
        return [
            {"algorithm": self["algorithm"], "application": each["name"]} | link
            for each in self["applications"]
            for link in each["links"]
        ]

    def stage_rows(self) -> list[dict[str, Any]]:
        """A dict for each stage whose capacity was enforced, with its utilisation and drops."""
        return [
            {"algorithm": self["algorithm"], "application": each["name"]} | load
            for each in self["applications"]
            for load in each.get("loads", ())
        ]

    def __str__(self) -> str:
        return describe_report(self._typed)

    def __repr__(self) -> str:
        return f"<Report: {summarise_report(self._typed).splitlines()[-1].removesuffix('.')}>"

    def _repr_html_(self) -> str:
        counts = [key.replace("_", " ") for key in _COUNTS]
        rows = [
            (
                row["application"],
                *(f"{row[key]:,}" for key in _COUNTS),
                *(rounded(row[key]) for key in ("latency_mean", "max_gap")),
                row["problems"]
                or ("rejected" if row.get("admitted") is False else "ok")
                + f"; not measurable: {row['not_measurable']}" * bool(row["not_measurable"]),
            )
            for row in self.rows()
        ]
        headings = ("application", *counts, "latency (ms)", "longest gap (ms)", "result")
        return notebook.page(
            notebook.table([headings, *rows], "<>>>>>>><"),
            notebook.text(summarise_report(self._typed)),
        )
