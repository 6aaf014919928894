"""How kernels are compiled.

Kernels allocate nothing: Python hands them every array. That lets Numba leave out reference
counting, which would otherwise take much of both the compile time and the run time.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from edgebasin.provisioning import kernel_cache

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """An entry point for Python, cached on disk. It lets other threads run."""
    config: Any = numba.config
    users_own, config.CACHE_DIR = config.CACHE_DIR, str(kernel_cache.directory())
    try:
        return cast(_F, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    finally:
        config.CACHE_DIR = users_own


def routine(function: _F) -> _F:
    """Callable only from other compiled code."""
    return cast(_F, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inline(function: _F) -> _F:
    """A routine that is called too often to pay for passing its arguments."""
    return cast(_F, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))
