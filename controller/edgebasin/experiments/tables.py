"""Results as CSV and Markdown."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from edgebasin.experiments import estimates
from edgebasin.experiments.estimates import grouped, select
from edgebasin.experiments.runner import Row
from edgebasin.experiments.statistics import Estimate
from edgebasin.plotting.style import amount
from edgebasin.results.measures import MEASURES
from edgebasin.support.text import one_line

# An underscore inside a word is no markup, and the report is read in a terminal too.
_MARKUP = re.compile(r"[\\|<*`\[&~$#]|(?<![^\W_])_|_(?![^\W_])")


def run_columns(labels: Sequence[str], rows: Sequence[Row]) -> list[str]:
    """Those of runs.csv."""
    timed = ("warm_up", "measured") if any("warm_up" in row for row in rows) else ()
    return list(dict.fromkeys([*labels, "seed", "status", "nodes", *MEASURES, *timed, "error"]))


def write_results(folder: Path, rows: Sequence[Row], point: Sequence[str], reference: str) -> None:
    """Write runs.csv, summary.csv and paired.csv. The columns in `point` tell scenarios apart."""
    labels = [*point, "algorithm"]
    write_csv(folder / "runs.csv", run_columns(labels, rows), rows)
    summary, paired = [*labels, *estimates.SUMMARY_COLUMNS], [*labels, *estimates.PAIRED_COLUMNS]
    write_csv(folder / "summary.csv", summary, estimates.summary_rows(rows, labels))
    write_csv(folder / "paired.csv", paired, estimates.paired_rows(rows, point, reference))


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Write these columns of the rows, so that no text becomes a spreadsheet's formula."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would take it for a formula
    return value


def escaped(text: str) -> str:
    """A user's text as one line of Markdown that shows just that text."""
    return _MARKUP.sub(r"\\\g<0>", one_line(text))


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A table that reads well in a terminal too."""
    table = [[escaped(str(cell)) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.ljust, row, widths)) for row in table)
    return "\n".join(f"| {line} |" for line in lines)


def shown(found: Estimate | None, percent: bool = False, signed: bool = False) -> str:
    """An estimate as "value (low to high)", or "-" if there is none."""
    if found is None:
        return "-"
    is_fine = percent and 0 < max(abs(each or 0) for each in found) < 0.01

    def number(value: float) -> str:
        digits = 1 + is_fine
        rounded = round(100 * value, digits) + 0.0  # the sum turns -0.0 into 0.0
        text = f"{rounded:.{digits}f}" if percent else amount(value)
        return f"+{text}" if signed and value > 0 else text

    value, low, high = found
    interval = "" if low is None or high is None else f" ({number(low)} to {number(high)})"
    return number(value) + ((" points" if signed else "%") if percent else "") + interval


def failed_runs(rows: Iterable[Row]) -> list[Sequence[object]]:
    """A table of the algorithms that failed, with its headings; empty if none did."""
    groups = grouped(select(rows, status="failed"), ["algorithm"])
    lines = [(name, len(group), group[0]["error"]) for (name,), group in groups.items()]
    return [("algorithm", "runs", "first error"), *lines] if lines else []


def failures(rows: Iterable[Row]) -> str:
    """A Markdown section on the failed runs; empty if there are none."""
    table = failed_runs(rows)
    return f"\n## Failed runs\n\n{markdown(table[0], table[1:])}\n" if table else ""
