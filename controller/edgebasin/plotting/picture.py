"""A finished figure, and its ways out: a file, bytes, or a notebook."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgebasin.plotting.files import DPI, FORMATS, write_picture
from edgebasin.support.errors import EdgebasinError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTEBOOK_DPI = 200  # shown at half that, so that it is sharp on a dense screen


class Picture:
    """A drawing that a notebook shows. Its Matplotlib `figure` may be changed before saving."""

    def __init__(self, figure: "Figure") -> None:
        self.figure = figure

    def to_bytes(self, format: str = "png", dpi: float = DPI) -> bytes:
        """The content of an "svg", "png" or "pdf" file; the same each time."""
        from edgebasin.plotting.style import render

        if format not in FORMATS:
            raise EdgebasinError(f"a picture's format is svg, png or pdf, not {format!r}")
        return render(self.figure, format, dpi)

    def save(self, path: str | Path) -> None:
        """Write a file in the format that its name ends in."""
        write_picture(path, self.to_bytes)

    def __repr__(self) -> str:
        return "<Picture of {:.1f} by {:.1f} inches>".format(*self.figure.get_size_inches())

    def _repr_png_(self) -> tuple[bytes, dict[str, Any]]:
        width = round(self.figure.get_figwidth() * _NOTEBOOK_DPI / 2)
        return self.to_bytes("png", _NOTEBOOK_DPI), {"width": width}
