"""Two operations on LANES whole numbers at once, as plain loops. `simd_llvm` has the fast form.

Arguments come in pairs: a flat array and the position of the first lane in it.
"""

import numpy as np
from numpy.typing import NDArray

LANES = 32
MAX_ENTRY = 1 << 29  # no entry is higher, so a sum of two cannot overflow

_Entries = NDArray[np.int32]


def lower_to_sum(target: _Entries, at: int, a: _Entries, a_at: int, b: _Entries, b_at: int) -> None:
    """target = min(target, a + b)"""
    for lane in range(LANES):
        target[at + lane] = min(target[at + lane], a[a_at + lane] + b[b_at + lane])


def lower_across(
    target: _Entries,
    at: int,
    origin: _Entries,
    origin_at: int,
    rates: NDArray[np.float32],
    rates_at: int,
    price: np.float32,
) -> bool:
    """target = min(target, origin + rates * price), rounded down; true if any lane fell."""
    fell = False
    for lane in range(LANES):
        candidate = origin[origin_at + lane] + int(min(rates[rates_at + lane] * price, MAX_ENTRY))
        if candidate < target[at + lane]:
            target[at + lane] = candidate
            fell = True
    return fell
