"""Names and keywords as people type and paste them."""

import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u00ad\u200e\u200f"))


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
    """Whether `text` is free of control characters, line breaks and lone surrogates."""
    return text.isprintable() or not any(
        unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text
    )


def one_line(text: str) -> str:
    """`text` with spaces for what cannot be printed, and could forge a line or drive a terminal."""
    return "".join(each if each.isprintable() else " " for each in text)
