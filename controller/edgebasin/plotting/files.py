"""The files that pictures are written to. Imports no Matplotlib, so checking is cheap."""

from collections.abc import Callable
from pathlib import Path

from edgebasin.support.errors import EdgebasinError

FORMATS = ("svg", "png", "pdf")
DPI = 240


def check_picture_path(path: str | Path) -> None:
    """Refuse a path that no picture could be written to, before any time goes into planning."""
    path = Path(path)
    if path.suffix.lower()[1:] not in FORMATS:
        raise EdgebasinError(f"{path}: a picture's name must end in .svg, .png or .pdf")
    if not path.parent.is_dir():
        raise EdgebasinError(f"{path}: there is no folder {path.parent}")
    if path.is_dir():
        raise EdgebasinError(f"{path}: is a folder")


def write_picture(path: str | Path, render: Callable[[str], bytes]) -> None:
    """Write what `render` makes for the format that the file's name ends in."""
    check_picture_path(path)
    content = render(Path(path).suffix.lower()[1:])
    try:
        Path(path).write_bytes(content)
    except OSError as error:
        raise EdgebasinError(f"{path}: cannot be written: {error.strerror}") from None
