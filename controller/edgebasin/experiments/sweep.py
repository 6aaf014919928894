"""Running a user's own experiment, and writing its tables, figures and report."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from edgebasin.experiments import charts, estimates, latex, sweep_report, tables
from edgebasin.experiments.arrivals import SAMPLED
from edgebasin.experiments.runner import ExecutionOptions, Row, run_trials, write_manifest
from edgebasin.experiments.runs import BOUND
from edgebasin.experiments.spec import Spec, load_spec
from edgebasin.experiments.sweep_figures import sweep_pictures
from edgebasin.results import notebook
from edgebasin.support.errors import EdgebasinError
from edgebasin.support.messages import counted

log = logging.getLogger(__name__)

_MOST_SHOWN = 4  # figures in a notebook


class Sweep:
    """What `experiment` returns. Each of its tables is a list of dicts, for `pandas.DataFrame`.

    `print` gives the report, and a notebook shows that with the figures. `pictures` has them under
    the names of their files, which are in `folder`.
    """

    def __init__(self, spec: Spec, rows: list[Row], folder: Path) -> None:
        self.folder, self._spec, self._rows = folder, spec, rows
        self._labels = [*spec.swept, "algorithm"]
        self._samples = [row | sample for row in rows for sample in row.get("timeline", ())]
        self._sections = list(sweep_report.sections(spec, rows))
        self.pictures = sweep_pictures(spec, rows, self._samples)

    def rows(self) -> list[Row]:
        """A row for each run, as in runs.csv."""
        columns = tables.run_columns(self._labels, self._rows)
        return [{key: row.get(key) for key in columns} for row in self._rows]

    def summary_rows(self) -> list[Row]:
        """The mean of each measure at each point, with its interval, as in summary.csv."""
        return estimates.summary_rows(self._rows, self._labels)

    def paired_rows(self) -> list[Row]:
        """Each algorithm against the reference, for each point and measure, as in paired.csv."""
        return estimates.paired_rows(self._rows, self._spec.swept, self._spec.reference)

    def timeline_rows(self) -> list[Row]:
        """For arrivals, the samples of each run, as in timeline.csv."""
        columns = [*self._labels, "seed", *SAMPLED]
        return [{key: sample[key] for key in columns} for sample in self._samples]

    def _write(self) -> None:
        folder, spec = self.folder, self._spec
        tables.write_results(folder, self._rows, spec.swept, spec.reference)
        write_manifest(
            folder, experiment=spec.name, spec=spec.text, seeds=spec.seeds, reference=spec.reference
        )
        (folder / "timeline.csv").unlink(missing_ok=True)  # an earlier spec's
        if timeline := self.timeline_rows():
            tables.write_csv(folder / "timeline.csv", list(timeline[0]), timeline)
        (folder / "tables.tex").write_text(latex.latex(spec, self._sections), encoding="utf-8")
        for stale in (*folder.glob("sweep-*.p[nd][gf]"), *folder.glob("timeline-*.p[nd][gf]")):
            stale.unlink()
        for name, picture in self.pictures.items():
            for path in charts.files(folder, name):
                picture.save(path)
        figures = "".join(f"\n![{name}]({name}.png)\n" for name in self.pictures)
        (folder / "report.md").write_text(f"{self}{figures}", encoding="utf-8")

    def __str__(self) -> str:
        return sweep_report.markdown(self._sections)

    def __repr__(self) -> str:
        return f"<Sweep of {counted(len(self._rows), 'run')}, in {self.folder}>"

    def _repr_html_(self) -> str:
        parts = list(map(notebook.image, list(self.pictures.values())[:_MOST_SHOWN]))
        for each in self._sections:
            table = notebook.table(each.table, "<" * len(each.table[0]))
            parts += [notebook.section(each.title, each.paragraph), table]
        return notebook.page(*parts)


def _rows(spec: Spec, execution: ExecutionOptions) -> list[Row]:
    """A row for each run. Those of a timeline get their warm-up, and the bound that they share."""
    rows, failed, waiting = list[Row](), list[str](), 0
    for (_, run), row in zip(spec.trials, run_trials(spec.trials, execution), strict=True):
        if row["algorithm"] != BOUND:
            timed = {"warm_up": run.warm_up} | row | {"value_bound": None}
            rows.append(row if run.warm_up is None else timed)
            continue
        for each in rows[waiting:]:  # a bound follows the runs on its timeline
            each["value_bound"] = row.get("value_bound") if each["status"] == "ok" else None
        failed += [row["error"]] if "error" in row else []
        waiting = len(rows)
    if failed:
        log.warning("no bound was proven for %s: %s", counted(len(failed), "timeline"), failed[0])
    return rows


def experiment(
    spec: str | Path | Mapping[str, Any],
    output: str | Path | None = None,
    *,
    reference: str | Callable[..., object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
) -> Sweep:
    """Run a sweep over parameters, seeds and algorithms or policies, and write the results.

    The runs happen in other processes. Each goes to disk as it ends, so the same call resumes.

    Parameters
    ----------
    spec : str, Path or dict
        An experiment's file, or a dict with its keys; docs/experiments.md describes them. A dict
        may list a function among its algorithms, or a class among its policies, if that is in a
        file of its own.
    output : str or Path, optional
        The results' folder: by default results/NAME, or results/sweep for a dict.
    reference : str or callable, optional
        The algorithm that the others are set against, in place of the spec's.
    workers : int, optional
        How many runs go side by side: by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to run on instead.
    fresh : bool
        Whether to repeat the runs that the folder holds already.

    Returns
    -------
    Sweep
        A run that fails is a row with the status "failed" and its error.

    Raises
    ------
    EdgebasinError
        If the spec is not valid, before anything runs; or if the folder cannot be written.

    Examples
    --------
    >>> sweep = experiment({"sweep": {"size": [25, 50]}, "algorithms": ["paper", "auto"]})
    >>> pandas.DataFrame(sweep.paired_rows())
    """
    checked = load_spec(spec if isinstance(spec, Mapping) else Path(spec), reference)
    folder = Path("results", checked.name) if output is None else Path(output)
    try:
        rows = _rows(checked, ExecutionOptions(folder, workers, scheduler, fresh))
        estimates.add_gaps(rows, checked.swept)
        sweep = Sweep(checked, rows, folder)
        sweep._write()
    except OSError as error:
        raise EdgebasinError(f"{error.filename or folder}: {error.strerror}") from None
    return sweep
