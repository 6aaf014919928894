"""Declaring routes, each with what the OpenAPI document says of it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from flask import current_app

# Every answer names the run of the server. A change that names another run is refused.
RUN_HEADER = "Edgebasin-Run"

_View = TypeVar("_View", bound=Callable[..., Any])


class Query(NamedTuple):
    """A parameter of the query string."""

    description: str
    required: bool = False
    choices: tuple[str, ...] = ()


class Operation(NamedTuple):
    """A route. Its `answer` is a type of `responses`, or the media types of a file."""

    method: str
    path: str
    view: Callable[..., Any]
    answer: type | tuple[str, ...] | None
    body: str | None  # the name of its schema
    statuses: tuple[int, ...]
    query: Mapping[str, Query]


class Routes(list[Operation]):
    """Routes that a server has all or none of."""

    def add(
        self,
        method: str,
        path: str,
        answer: type | tuple[str, ...] | None,
        body: str | None = None,
        statuses: tuple[int, ...] = (200,),
        **query: Query,
    ) -> Callable[[_View], _View]:
        """A decorator for the function that answers at `path`, below /v1."""

        def register(view: _View) -> _View:
            self.append(Operation(method, f"/v1{path}", view, answer, body, statuses, query))
            return view

        return register


def current_backend() -> Any:
    """What this request is for. Each module of routes knows its type."""
    return current_app.extensions["edgebasin"]
