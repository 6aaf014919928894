"""The one place that decodes a user's JSON, and the ways in which that fails."""

import json
from collections.abc import Callable
from typing import Any

_MOST_DIGITS = 400


class JsonError(ValueError):
    """JSON that cannot be decoded. As itself: in an unknown encoding."""


class JsonDepthError(JsonError):
    """Lists or objects are nested deeper than the interpreter can follow."""


class JsonSyntaxError(JsonError):
    """The text stops being JSON at `line` and `column`, for `reason`."""

    def __init__(self, error: json.JSONDecodeError) -> None:
        super().__init__(str(error))
        self.reason, self.line, self.column = error.msg, error.lineno, error.colno

    def describe(self) -> str:
        """The message for a file, to follow its name and the line."""
        return f"not valid JSON at column {self.column}: {self.reason.removesuffix(' at')}"


def _whole_number(digits: str) -> int | float:
    """One beyond any float is infinite, as 1e999 is, and is refused in its place like that."""
    return int(digits) if len(digits) <= _MOST_DIGITS else float(digits)


def decode_json(
    source: str | bytes,
    mapping: Callable[[list[tuple[str, Any]]], Any] | None = None,
    number: Callable[[str], Any] | None = None,
) -> Any:
    """The value in strict JSON text, or in its UTF-8, UTF-16 or UTF-32 bytes. Raises JsonError.

    `mapping` makes each object from its pairs, and `number` each number from its text.
    """
    try:
        return json.loads(
            source,
            object_pairs_hook=mapping,
            parse_int=number or _whole_number,
            parse_float=number,
            parse_constant=number,
        )
    except json.JSONDecodeError as error:
        raise JsonSyntaxError(error) from None
    except RecursionError:
        raise JsonDepthError("nested too deeply") from None
    except ValueError as error:
        raise JsonError(str(error)) from None
