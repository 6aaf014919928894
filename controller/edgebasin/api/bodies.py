"""Reading the bodies of requests."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

from flask import Request
from werkzeug.exceptions import BadRequest, UnsupportedMediaType

from edgebasin.control.slices.registry import MAX_APPLICATIONS
from edgebasin.errors import InputError, Problem
from edgebasin.model.problem import Application, Function
from edgebasin.parsing.messages import quote, unknown
from edgebasin.scenario.applications import parse_application, parse_functions

_T = TypeVar("_T")


class Batch(NamedTuple):
    functions: dict[str, Function]
    applications: list[Application]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise BadRequest(f"the key {quote(key)} is given twice")
        content[key] = value
    return content


def json_object(request: Request) -> dict[str, Any]:
    # A browser cannot send this type to another origin without asking first.
    if request.mimetype != "application/json":
        raise UnsupportedMediaType("the body must have Content-Type: application/json")
    try:
        body = json.loads(request.get_data(), object_pairs_hook=_without_repeats)
    except RecursionError:
        raise BadRequest("the body is nested too deeply") from None
    except ValueError as error:
        raise BadRequest(f"the body is not JSON: {error}") from None
    if not isinstance(body, dict):
        raise BadRequest("the body must be a JSON object")
    return body


def relocated(problems: Iterable[Problem], old: str, new: str) -> list[Problem]:
    """The problems, with the start of each field changed from `old` to `new`."""
    return [
        problem._replace(field=f"{new}.{problem.field.removeprefix(old).lstrip('.')}".strip("."))
        for problem in problems
    ]


def batch(body: dict[str, Any]) -> Batch:
    problems = [
        Problem(key, unknown("key", key, Batch._fields)) for key in body if key not in Batch._fields
    ]

    def read(parse: Callable[[object], _T], data: object, place: str) -> _T | None:
        try:
            return parse(data)
        except InputError as error:
            problems.extend(relocated(error.problems, "", place))
            return None

    functions = read(parse_functions, body.get("functions", {}), "functions")
    entries = body.get("applications", [])
    if not isinstance(entries, list) or len(entries) > MAX_APPLICATIONS:
        problems.append(Problem("applications", f"must be a list of {MAX_APPLICATIONS} at most"))
        entries = []
    applications = [read(parse_application, e, f"applications[{i}]") for i, e in enumerate(entries)]
    if problems:
        raise InputError(problems[:100])
    return Batch(functions or {}, [each for each in applications if each])
