"""Numbers as people write them."""

import re
import unicodedata

from edgebasin.support.messages import quote
from edgebasin.support.text import trim

_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?\.?(nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ _'\u2019,.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")


def is_plain_number(text: str) -> bool:
    """Whether `text` is a number as programs write one, such as `-1.5e3`."""
    return bool(_PLAIN.fullmatch(text))


def parse_number(text: str, decimal: str | None = None) -> float:
    """Read `1e3`, `6,5`, `40 000` or `1,234.5`; raise ValueError with a message otherwise.

    `40,000` could be two numbers, so it is refused unless the file's `decimal` mark is known.
    """
    if decimal != "," and _PLAIN.fullmatch(text):
        return float(text)
    tidy = unicodedata.normalize("NFKC", trim(text)).replace("\u2212", "-")
    if _NOT_FINITE.fullmatch(tidy):
        return float(tidy.replace(".", ""))
    if _AMBIGUOUS.fullmatch(tidy):
        mark = tidy[-4]
        if decimal is None and mark == ",":
            whole, fraction = tidy.replace(",", ""), tidy.replace(",", ".")
            raise ValueError(f"{text!r} is ambiguous: write {whole} or {fraction}")
        tidy = tidy if mark == (decimal or ".") else tidy.replace(mark, "")
    elif grouped := _GROUPED.fullmatch(tidy):
        tidy = tidy.replace(grouped[1], "")
    tidy = tidy.replace(",", ".")
    if not _PLAIN.fullmatch(tidy):
        raise ValueError(f"expected a number, not {quote(text)}")
    return float(tidy)
