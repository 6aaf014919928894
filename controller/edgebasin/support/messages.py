"""The wording that error and log messages share."""

import sys
from collections.abc import Iterable

from edgebasin.support.text import canonical


def say(text: str) -> None:
    """Tell the user on standard error, which leaves standard output to results."""
    print(text, file=sys.stderr, flush=True)


def quote(text: str) -> str:
    """A user's text inside a message: on one line, and not too long."""
    return repr(str(text) if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    """Such as "1 link" or "2,000 links"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(words: Iterable[str], last: str = "or", most: int = 12) -> str:
    """Such as "a, b or c"; empty if there are none."""
    *first, final = list(words) or [""]
    if len(first) >= most:
        return f"{', '.join(first[:most])} {last} {len(first) + 1 - most} more"
    return f"{', '.join(first)} {last} {final}" if first else final


def some(names: list[str], noun: str) -> str:
    """Such as "2 nodes (a and b)", with only the first few of many."""
    return f"{counted(len(names), noun)} ({listing(names, 'and', most=4)})"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` is most likely a misspelling or the beginning of."""
    import difflib  # only an error needs it

    folded = {canonical(choice).casefold(): choice for choice in choices}
    wanted = canonical(word).casefold()[:100]
    close = difflib.get_close_matches(wanted, folded, n=1, cutoff=cutoff)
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
