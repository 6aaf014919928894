"""Results as CSV and Markdown."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from edgebasin.experiments.results import MEASURES
from edgebasin.experiments.runner import Row
from edgebasin.experiments.statistics import Estimate, mean
from edgebasin.plotting.style import amount


def grouped(rows: Iterable[Row], columns: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by their values in `columns`, in the order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return dict(groups)


def select(rows: Iterable[Row], **wanted: object) -> list[Row]:
    """The rows that have all the given values."""
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def estimate(rows: Iterable[Row], measure: str) -> Estimate | None:
    """The mean over the rows that have the measure; a failed run has none."""
    values = [row[measure] for row in rows if row.get(measure) is not None]
    return mean(values) if values else None


def write_results(folder: Path, rows: Sequence[Row], labels: Sequence[str]) -> None:
    """runs.csv has a row for each run, and summary.csv one for each point and measure."""
    columns = [*labels, "seed", "status", "nodes", *MEASURES, "error"]
    write_csv(folder / "runs.csv", list(dict.fromkeys(columns)), rows)
    summary = []
    for point, group in grouped(rows, labels).items():
        for measure in MEASURES:
            if found := estimate(group, measure):
                value, margin = found
                summary.append(
                    dict(zip(labels, point, strict=True))
                    | {
                        "measure": measure,
                        "runs": sum(row.get(measure) is not None for row in group),
                        "mean": value,
                        "ci95_low": None if margin is None else value - margin,
                        "ci95_high": None if margin is None else value + margin,
                    }
                )
    columns = [*labels, "measure", "runs", "mean", "ci95_low", "ci95_high"]
    write_csv(folder / "summary.csv", columns, summary)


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


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table that reads well in a terminal too."""
    table = [[re.sub(r"([\\|<*`\[])", r"\\\1", str(c)) for c in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(map(str.ljust, row, widths)) for row in table)
    return "\n".join(f"| {line} |" for line in lines)


def shown(found: Estimate | None, percent: bool = False) -> str:
    """An estimate as "value ± margin", or "-" if there is none."""
    if found is None:
        return "-"
    value, margin = found
    if percent:
        return f"{value:.1%}" + ("" if margin is None else f" ± {100 * margin:.1f}")
    return amount(value) + ("" if margin is None else f" ± {amount(float(f'{margin:.2g}'))}")


def failures(rows: Iterable[Row]) -> str:
    """A Markdown section on the failed runs; empty if there are none."""
    groups = grouped(select(rows, status="failed"), ["algorithm"])
    lines = [(name, len(group), group[0]["error"]) for (name,), group in groups.items()]
    table = markdown(["algorithm", "runs", "first error"], lines)
    return f"\n## Failed runs\n\n{table}\n" if lines else ""
