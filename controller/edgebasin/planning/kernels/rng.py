"""Random numbers from a seed that the caller holds, so that threads and callers stay apart."""

import numpy as np

from edgebasin.planning.jit.compiler import inline
from edgebasin.planning.kernels.arrays import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_SHIFT, _DROP = np.uint64(32), np.uint64(11)


@inline
def scrambled(value: int) -> float:
    """A number in [0, 1) that depends on `value` alone."""
    mixed = np.uint64(value) * _GOLDEN
    mixed = (mixed ^ (mixed >> _SHIFT)) * _GOLDEN
    mixed = (mixed ^ (mixed >> _SHIFT)) * _GOLDEN
    return float(mixed >> _DROP) * 2.0**-53


@inline
def uniform(counter: Array) -> float:
    """The next number in [0, 1). It advances the counter."""
    counter[0] += 1
    return scrambled(counter[0])


@inline
def below(counter: Array, limit: int) -> int:
    """The next whole number from 0 to `limit` - 1."""
    return int(uniform(counter) * limit)
