"""The values of a parsed document, before a field type has said what they mean."""

from typing import Any

Place = tuple[str | int, ...]  # keys and list indexes, from the top of the document


class PlainScalar(str):
    """A scalar written without quotes, which may therefore be a number, a truth value or null."""

    __slots__ = ()


class ParsedMapping(dict[str, Any]):
    """A mapping that remembers the keys that it was given twice."""

    repeated: tuple[str, ...] = ()

    @classmethod
    def of(cls, pairs: list[tuple[str, Any]]) -> "ParsedMapping":
        """The mapping of these pairs, in which the last value of a repeated key wins."""
        table = cls(pairs)
        if len(table) < len(pairs):
            unseen, repeated = set(table), []
            for key, _ in pairs:
                if key not in unseen:
                    repeated.append(key)
                unseen.discard(key)
            table.repeated = tuple(repeated)
        return table


def is_null(value: object) -> bool:
    """Whether this is JSON's null, or one of YAML's ways to write it."""
    return value is None or (
        type(value) is PlainScalar and value in ("", "~", "null", "Null", "NULL")
    )
