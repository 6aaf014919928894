"""Numbers, keywords and names as people write them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?\.?(nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ _'\u2019,.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u00ad\u200e\u200f"))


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


def trim(text: str) -> str:
    """`text` without the spaces around it and the invisible marks that pasting leaves."""
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def canonical(name: str) -> str:
    """One spelling for names that look the same, such as an accent composed or apart."""
    return " ".join(unicodedata.normalize("NFKC", trim(name)).split())


def keyword(text: str) -> str:
    """A keyword in any letter case, with spaces, hyphens or underscores between its words."""
    return canonical(text).lower().replace("-", "_").replace(" ", "_")


def is_printable(text: str) -> bool:
    return text.isprintable() or not any(
        unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text
    )


def quote(text: str) -> str:
    """A user's text inside a message: on one line, and not too long."""
    return repr(str(text) if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(words: Iterable[str], last: str = "or", most: int = 12) -> str:
    """Such as "a, b or c"."""
    *first, final = words
    if len(first) >= most:
        return f"{', '.join(first[:most])} {last} {len(first) + 1 - most} more"
    return f"{', '.join(first)} {last} {final}" if first else final


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a misspelling or the beginning of."""
    folded = {canonical(choice).casefold(): choice for choice in choices}
    wanted = canonical(word).casefold()[:100]
    close = difflib.get_close_matches(wanted, folded, n=1)
    close = close or [name for name in folded if len(wanted) > 2 and name.startswith(wanted)]
    return folded[close[0]] if close else None


def unknown(what: str, word: str, choices: Iterable[str]) -> str:
    """The message for a name that is not among `choices`."""
    choices = list(choices)
    message = f"unknown {what} {quote(word)}"
    if match := nearest(word, choices):
        return f"{message}; did you mean {quote(match)}?"
    if 0 < len(choices) <= 12:
        return f"{message}; expected {listing(choices)}"
    return message
