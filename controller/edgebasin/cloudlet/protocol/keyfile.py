"""The network's key, from which every agent's key is derived."""

import contextlib
import os
import tempfile
from pathlib import Path

from edgebasin.support.errors import EdgebasinError

_KEY_BYTES = 32


def network_key(state: Path) -> bytes:
    """Read the key in the state folder. Whoever asks first, controller or Mininet, makes it."""
    path = state / "network.key"
    try:
        if not path.exists():
            _create(path)
        text = path.read_text(errors="replace")
    except OSError as error:
        raise EdgebasinError(
            f"{error.filename or path}: {error.strerror}; name another folder in EDGEBASIN_STATE"
        ) from None
    with contextlib.suppress(ValueError):
        if len(key := bytes.fromhex(text)) == _KEY_BYTES:
            return key
    raise EdgebasinError(
        f"{path} is damaged. Delete it to make a new key, then give the agents new keys"
    )


def existing_key(state: Path) -> bytes:
    """Read the key of a controller that is running."""
    path = state / "network.key"
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises if it may not look)
        raise EdgebasinError(
            f"the controller's key {path} cannot be found from here. If the controller runs on"
            " another machine, copy that file into a folder, and name the folder with --state"
        )
    return network_key(state)


def _create(path: Path) -> None:
    made = [] if path.parent.exists() else [path.parent]
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(os.urandom(_KEY_BYTES).hex() + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        if os.geteuid() == 0 and "SUDO_UID" in os.environ:
            # Mininet runs under sudo, and the controller usually does not.
            for owned in (*made, Path(draft.name)):
                os.chown(owned, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))
        with contextlib.suppress(FileExistsError):
            os.link(draft.name, path)
