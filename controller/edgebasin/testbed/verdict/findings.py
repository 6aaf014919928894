"""What a check can find, and how that becomes its result."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypedDict

Result = Literal["failed", "not measurable", "passed"]
RESULTS: tuple[Result, ...] = ("failed", "not measurable", "passed")  # each overrules the next


class Finding(NamedTuple):
    """One thing that a check saw, or could not see."""

    result: Result
    text: str


class Check(TypedDict):
    """A check's result, and the findings that decided it."""

    name: str
    result: Result
    reasons: list[str]


def failed(text: str) -> Finding:
    """Something is wrong."""
    return Finding("failed", text)


def not_measurable(text: str) -> Finding:
    """There is too little evidence to tell."""
    return Finding("not measurable", text)


def passed(text: str) -> Finding:
    """Evidence that all is well, unless another finding says otherwise."""
    return Finding("passed", text)


def conclude(name: str, findings: Iterable[Finding]) -> Check:
    """A check that has found nothing has not passed."""
    found = list(dict.fromkeys(findings)) or [not_measurable("there was nothing to judge it by")]
    result = min((each.result for each in found), key=RESULTS.index)
    return {"name": name, "result": result, "reasons": [t for r, t in found if r == result]}


def problems_in(checks: Iterable[Check]) -> list[str]:
    """The reasons of those that failed."""
    return [text for each in checks if each["result"] == "failed" for text in each["reasons"]]
