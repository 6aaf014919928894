"""Rounding to significant digits, in a chosen direction."""

import math
from collections.abc import Callable


def significant(value: float, digits: int, whole: Callable[[float], int] = round) -> float:
    """`whole` may be `math.floor` or `math.ceil`. A value that has so few digits stays as it is."""
    unit = 10.0 ** (math.floor(math.log10(value or 1)) + 1 - digits)
    return float(f"{whole(round(value / unit, 6)) * unit:.{digits}g}")
