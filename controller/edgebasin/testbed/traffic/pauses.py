"""Keeping Python's garbage collector from holding up the sources and sinks.

A full collection looks at all that a run has recorded, which takes tenths of a second. The report
would show that as a gap in every stream, and as latency.
"""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = 1000  # partial collections for each full one; not never, since a run may have no end
_lock = threading.Lock()
_before: list[int] = []  # the threshold that each user found, so the first is the program's own


@contextmanager
def few_pauses() -> Iterator[None]:
    """Put off full collections until the last of its users, on whatever thread, has left."""
    with _lock:
        young, middle, full = gc.get_threshold()
        _before.append(full)
        gc.set_threshold(young, middle, max(full, _RARELY))
    try:
        yield
    finally:
        with _lock:
            gc.set_threshold(young, middle, _before.pop())
