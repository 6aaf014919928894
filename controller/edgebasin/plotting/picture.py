"""A finished figure, and its ways out: a file, bytes, or a notebook."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgebasin.support.errors import EdgebasinError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("svg", "png", "pdf")
_NOTEBOOK_DPI = 200  # shown at half that, so that it is sharp on a dense screen


def check_picture_path(path: str | Path) -> None:
    """Refuse a path that no picture could be written to, before any time goes into planning."""
    path = Path(path)
    if path.suffix.lower()[1:] not in FORMATS:
        raise EdgebasinError(f"{path}: a picture's name must end in .svg, .png or .pdf")
    if not path.parent.is_dir():
        raise EdgebasinError(f"{path}: there is no folder {path.parent}")
    if path.is_dir():
        raise EdgebasinError(f"{path}: is a folder")


class Picture:
    """A drawing that a notebook shows. Its Matplotlib `figure` may be changed before saving."""

    def __init__(self, figure: "Figure") -> None:
        self.figure = figure

    def to_bytes(self, format: str = "png", dpi: float = 240) -> bytes:
        """The content of an "svg", "png" or "pdf" file; the same each time."""
        from edgebasin.plotting.style import render

        if format not in FORMATS:
            raise EdgebasinError(f"a picture's format is svg, png or pdf, not {format!r}")
        return render(self.figure, format, dpi)

    def save(self, path: str | Path) -> None:
        """Write a file in the format that its name ends in."""
        check_picture_path(path)
        content = self.to_bytes(Path(path).suffix.lower()[1:])
        try:
            Path(path).write_bytes(content)
        except OSError as error:
            raise EdgebasinError(f"{path}: cannot be written: {error.strerror}") from None

    def __repr__(self) -> str:
        return "<Picture of {:.1f} by {:.1f} inches>".format(*self.figure.get_size_inches())

    def _repr_png_(self) -> tuple[bytes, dict[str, Any]]:
        width = round(self.figure.get_figwidth() * _NOTEBOOK_DPI / 2)
        return self.to_bytes("png", _NOTEBOOK_DPI), {"width": width}
