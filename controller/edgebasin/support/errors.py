"""Errors that are the user's to mend. Their text is shown as it is, without a traceback."""

from collections.abc import Iterable
from typing import NamedTuple


class EdgebasinError(Exception):
    """Something that the user can put right; the message says what, and where.

    The base of the errors that Edgebasin raises on purpose: for a file that cannot be read, a
    scenario that is not valid, an unknown algorithm, or a plan that breaks the model
    (`InvalidPlan`). An application that does not fit is no error: it is in `Plan.rejected`.

    `str(error)` is meant to be shown as it is, and has one line for each problem. The `edgebasin`
    command prints it without a traceback and exits with status 1.

    Examples
    --------
    >>> try:
    ...     load_scenario("missing.yaml")
    ... except EdgebasinError as error:
    ...     print(error)
    missing.yaml: cannot be read: No such file or directory
    """


class Conflict(EdgebasinError):
    """The request is sound, but clashes with what is there."""


class Unavailable(EdgebasinError):
    """The server cannot do this just now."""


class Problem(NamedTuple):
    """One problem in a user's input."""

    field: str  # such as "applications[2].sources.park"; empty for the input as a whole
    message: str
    line: int | None = None


class InputError(EdgebasinError):
    """Every problem found in one file or request."""

    def __init__(self, problems: Iterable[Problem], origin: str = "") -> None:
        self.problems = tuple(problems)
        self.origin = origin
        super().__init__(self.problems, origin)

    def __str__(self) -> str:
        return "\n".join(self._describe(problem) for problem in self.problems)

    def _describe(self, problem: Problem) -> str:
        place = self.origin
        if problem.line is not None:
            place = f"{place}:{problem.line}" if place else f"line {problem.line}"
        return ": ".join(part for part in (place, problem.field, problem.message) if part)
