"""The decorators that compile kernels, in the best of three ways that is open.

1. Tuned, with Numba's private names, if a trial shows that they work in this Numba.
2. Plain `njit` and plain loops, which take longer to compile and to run.
3. Not at all, under NUMBA_DISABLE_JIT=1, so that a debugger can step through the kernels.

All three give the same plans.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np

from edgebasin.planning.jit import kernel_cache, simd

_F = TypeVar("_F", bound=Callable[..., Any])

JIT_ENABLED = not numba.config.DISABLE_JIT


@contextmanager
def _our_cache() -> Iterator[None]:
    users_own, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(kernel_cache.directory())
    try:
        yield
    finally:
        numba.config.CACHE_DIR = users_own


def _tuning_works() -> bool:
    """The trial compiles, so a pass is remembered for as long as the kernels are."""
    try:
        from edgebasin.planning.jit import tuned

        if not kernel_cache.passed_trial():
            with _our_cache():
                if not tuned.works():
                    return False
            kernel_cache.mark_trial_passed()
    except Exception:  # a private name that has changed can fail in any way
        return False
    return True


TUNED = JIT_ENABLED and _tuning_works()


def kernel(function: _F) -> _F:
    """An entry point for Python, cached on disk. It lets other threads run."""
    if not JIT_ENABLED:
        return np.errstate(all="ignore")(function)  # compiled code wraps round in silence too
    with _our_cache():
        if TUNED:
            return cast(_F, tuned.kernel(function))
        return cast(_F, numba.njit(function, error_model="numpy", nogil=True, cache=True))


def routine(function: _F) -> _F:
    """Callable only from other compiled code."""
    return cast(_F, tuned.routine(function) if TUNED else numba.njit(function, error_model="numpy"))


def inline(function: _F) -> _F:
    """A routine that is called too often to pay for passing its arguments."""
    return cast(_F, tuned.routine(function, forceinline=True)) if TUNED else routine(function)


if TUNED:
    from edgebasin.planning.jit import simd_llvm, tuned

lower_to_sum = simd_llvm.lower_to_sum if TUNED else routine(simd.lower_to_sum)
lower_across = simd_llvm.lower_across if TUNED else routine(simd.lower_across)
