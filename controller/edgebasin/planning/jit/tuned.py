"""Compiling with Numba's private names. `compiler` falls back to plain `njit` if this fails.

Kernels allocate nothing: Python hands them every array. That lets Numba leave out reference
counting, which would otherwise take much of both the compile time and the run time.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

from edgebasin.planning.jit import simd
from edgebasin.planning.jit.simd_llvm import lower_across, lower_to_sum

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point, cached in the folder that Numba is set to at this moment."""
    compiled = _compiled(function, nogil=True, cache=True)
    compiled._cache = _QuickCache(function)
    return compiled


def routine(function: Callable[..., Any], **options: bool) -> Any:
    """A function without the wrapper through which Python would call it."""
    return _compiled(function, no_cpython_wrapper=True, **options)


def works() -> bool:
    """Compile a small kernel that uses every private name, and compare it with the plain loops."""
    table = np.arange(3 * simd.LANES, 0, -1, dtype=np.int32)
    rates, expected = np.linspace(0, 1, simd.LANES, dtype=np.float32), table.copy()
    simd.lower_to_sum(expected, 0, expected, simd.LANES, expected, 2 * simd.LANES)
    simd.lower_across(expected, simd.LANES, expected, 2 * simd.LANES, rates, 0, np.float32(50))
    kernel(_probe)(table, rates)
    return bool((table == expected).all())


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    """Takes all whole numbers as int64, or Numba would compile again for each size and constant."""
    compiled: Any = numba.njit(function, **options, **_OPTIONS)
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)
    return compiled


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


class _QuickCache(FunctionCache):
    """Loads a kernel without first starting the compiler, which would double the start-up time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # `works` cannot try this in a process whose compiler has not started
            return super().load_overload(sig, target_context)


def _lane(row: int) -> int:
    return row * simd.LANES


_probe_lane = routine(_lane, forceinline=True)


def _probe(table: Any, rates: Any) -> None:
    lower_to_sum(table, 0, table, _probe_lane(1), table, _probe_lane(2))
    lower_across(table, _probe_lane(1), table, _probe_lane(2), rates, 0, np.float32(50))
