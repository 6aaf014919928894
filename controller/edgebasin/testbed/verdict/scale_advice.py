"""What a run's warnings advise about --scale, which must not point both ways."""

from collections.abc import Sequence

LOWER = "; try a lower --scale"
RAISE = ", which shrink as --scale grows"
_NEITHER = (
    "changing --scale trades one delay for another: a lower one lengthens the waits, and a higher"
    " one loads the machine more. Use an idle or faster machine, or run fewer applications at once"
)


def without_advice(warning: str) -> str:
    """Only what it found."""
    return warning.removesuffix(LOWER).removesuffix(RAISE)


def with_one_advice(warnings: Sequence[str]) -> list[str]:
    """If some say to raise the scale and others to lower it, one last warning advises instead."""
    is_torn = all(any(each.endswith(advice) for each in warnings) for advice in (LOWER, RAISE))
    if not (is_torn or _NEITHER in warnings):
        return list(warnings)
    return [*(without_advice(each) for each in warnings if each != _NEITHER), _NEITHER]
