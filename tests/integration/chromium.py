"""Which Chromium the tests use. Run as a program, this fails unless one starts."""

import os
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-sync", "--disable-background-networking"]


def _is_snap(path):
    """A snap's command is a link to `snap`, and Ubuntu's chromium-browser a script that runs it."""
    with Path(path).open("rb") as file:
        start = file.read(65536)
    return Path(path).resolve().name == "snap" or (start[:2] == b"#!" and b"/snap/bin/" in start)


def on_path():
    """The first that is not a snap. A snap needs snapd, which a test's namespaces hide."""
    found = (shutil.which(name, path=folder) for name in _NAMES for folder in os.get_exec_path())
    return next((path for path in found if path and not _is_snap(path)), None)


def launch(playwright):
    """With none on the PATH, Playwright starts its own download, which ./run test fetches."""
    return playwright.chromium.launch(executable_path=on_path(), args=_QUIET)


if __name__ == "__main__":
    with sync_playwright() as driver:
        launch(driver).close()
