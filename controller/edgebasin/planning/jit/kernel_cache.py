"""Where compiled kernels are kept. Imports no Numba, so asking is cheap.

Numba notices a change only in the file that defines a function, not in the files of the functions
that it calls. So the cache's folder is named after the state of every kernel file.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

SOURCES = Path(__file__).parents[1] / "kernels"
_PREFIX = f"kernels-{sys.implementation.cache_tag}-"
_MARKER = "complete"
_TRIAL = "trial/passed"  # in a folder, so that it is copied with the kernels


def is_complete() -> bool:
    """Whether every kernel is cached for the present sources, Numba and processor."""
    return (directory() / _MARKER).exists()


def passed_trial() -> bool:
    """Whether Numba's private names are known to work in this installation."""
    return (directory() / _TRIAL).exists()


def mark_trial_passed() -> None:
    """Spare later processes the trial."""
    with suppress(OSError):
        (directory() / _TRIAL).parent.mkdir(exist_ok=True)
        (directory() / _TRIAL).touch()


@contextmanager
def sole_compiler() -> Iterator[None]:
    """Wait for a process that is compiling already, rather than do its work a second time."""
    with ExitStack() as held:
        if not is_complete():
            with suppress(ImportError, OSError):  # with no locks here, both compile
                import fcntl

                fcntl.flock(held.enter_context((directory() / "lock").open("a")), fcntl.LOCK_EX)
        yield


def mark_complete() -> None:
    """Record that every kernel is cached, and drop this installation's outdated kernels."""
    with suppress(OSError):  # a full disk costs only a compilation next time
        (directory() / _MARKER).touch()
    for other in directory().parent.glob(f"{_PREFIX}*"):
        if other != directory():
            shutil.rmtree(other, ignore_errors=True)


@cache
def directory() -> Path:
    """The first place that can be written: the user's choice, the package, the user's cache."""
    name = _PREFIX + _digest(_fingerprint())
    installation = Path("edgebasin", _digest(f"{SOURCES} {sys.prefix}"))
    beside_sources = SOURCES / "__pycache__" / installation.name
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    places = [Path(chosen) / installation] if chosen else []
    places += [beside_sources, user_cache / installation]
    folder = next((place / name for place in places if _is_ours(place / name)), None)
    if folder is None:
        folder = Path(tempfile.mkdtemp(prefix="edgebasin-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        folder /= name
        folder.mkdir()
    # Numba reads only a cache that it can write, so one in a read-only package is copied.
    installed = beside_sources / name
    with suppress(OSError):
        if not (folder / _MARKER).exists() and (installed / _MARKER).exists():
            _copy(installed, folder)
    return folder


def _is_ours(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return folder.is_absolute() and os.access(folder, os.W_OK)


def _copy(origin: Path, target: Path) -> None:
    for file in origin.glob("*/*"):
        (target / file.parent.name).mkdir(exist_ok=True)
        shutil.copyfile(file, target / file.parent.name / file.name)
    (target / _MARKER).touch()


def _fingerprint() -> str:
    """Everything that makes Numba compile again: the sources, Numba itself and the processor."""
    numba = find_spec("numba")
    files = [*sorted(SOURCES.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    files += [*([Path(numba.origin or "")] if numba else [])]
    parts = [f"{file.name} {file.stat().st_size} {file.stat().st_mtime_ns}" for file in files]
    return "\n".join([*parts, *_processor()])


def _processor() -> Iterator[str]:
    """What Numba compiles for. Code for its "generic" processor may be copied to other machines."""
    yield (name := os.environ.get("NUMBA_CPU_NAME", ""))
    yield os.environ.get("NUMBA_CPU_FEATURES", "")
    if name != "generic":
        with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
            yield next((line for line in lines if line.startswith(("flags", "Features"))), "")


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:12]
