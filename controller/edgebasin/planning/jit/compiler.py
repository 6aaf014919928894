"""How kernels are compiled.

Kernels allocate nothing: Python hands them every array. That lets Numba leave out reference
counting, which would otherwise take much of both the compile time and the run time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from edgebasin.errors import EdgebasinError
from edgebasin.planning.jit import kernel_cache

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """An entry point for Python, cached on disk. It lets other threads run."""
    compiled = _compiled(function, nogil=True)
    config: Any = numba.config
    users_own, config.CACHE_DIR = config.CACHE_DIR, str(kernel_cache.directory())
    try:
        compiled._cache = _QuickCache(function)
    finally:
        config.CACHE_DIR = users_own
    return cast(_F, compiled)


def routine(function: _F) -> _F:
    """Callable only from other compiled code."""
    return cast(_F, _compiled(function, no_cpython_wrapper=True))


def inline(function: _F) -> _F:
    """A routine that is called too often to pay for passing its arguments."""
    return cast(_F, _compiled(function, no_cpython_wrapper=True, forceinline=True))


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    """Takes all whole numbers as int64, or Numba would compile again for each size and constant."""
    compiled: Any = numba.njit(function, **options, **_OPTIONS)
    if not hasattr(compiled, "get_call_template"):
        raise EdgebasinError("the planner's kernels must be compiled: unset NUMBA_DISABLE_JIT")
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(_widened, args)), kws)
    return compiled


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


class _QuickCache(FunctionCache):
    """Loads a kernel without first starting the compiler, which would double the start-up time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)
