"""A planner's progress on standard error: nothing while it is quick, then a bar or plain lines."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TYPE_CHECKING

from edgebasin.planning.context import Progress

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_REDRAWS = 0.1


@contextmanager
def shown_progress() -> Iterator[Progress]:
    """Also sends what a plug-in prints to standard error, so that the plan stays parseable."""
    with redirect_stdout(sys.stderr), ExitStack() as on_exit:
        yield _Display(on_exit).report


class _Display:
    def __init__(self, on_exit: ExitStack) -> None:
        self._on_exit = on_exit
        self._on_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + _QUIET_SECONDS * (1 if self._on_terminal else 2)
        self._bar: rich.progress.Progress | None = None

    def report(self, phase: str, done: int, total: int) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        if self._on_terminal:
            self._due = now + _SECONDS_BETWEEN_REDRAWS
            bar = self._bar = self._bar or self._open_bar()
            bar.update(
                bar.task_ids[0], description=phase, completed=done, total=total, refresh=True
            )
        else:
            self._due = now + _SECONDS_BETWEEN_LINES
            print(f"{phase}: {done:,} of {total:,}", file=sys.stderr)

    def _open_bar(self) -> "rich.progress.Progress":
        from rich import console, progress

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
        )
        bar.add_task("")
        return self._on_exit.enter_context(bar)
