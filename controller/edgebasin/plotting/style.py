"""What every figure shares: type, colours, and saving."""

import io
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

from edgebasin.plotting import fonts
from edgebasin.plotting.files import DPI, write_picture

log = logging.getLogger(__name__)

WIDTH = 7.0  # inches: the text width of a two-column paper
PAGE_HEIGHT = 9.0  # inches: its text height, less a caption
INK, MUTED, FAINT = "#1c2430", "#66707d", "#d3d8de"
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9",
)  # fmt: skip

_SETTINGS: dict[Any, Any] = {
    "font.size": 7.5,
    "font.family": "sans-serif",
    "text.color": INK,
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "text.usetex": False,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e7eaee",
    "grid.linewidth": 0.5,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "edgebasin",
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_drawing = threading.RLock()  # Matplotlib's settings are the whole process's


def _is_not_about_weight(record: logging.LogRecord) -> bool:
    """Many fonts for other scripts have no bold, and the user can do nothing about that."""
    return "font weight" not in str(record.msg)


@contextmanager
def _house_style() -> Iterator[list[warnings.WarningMessage]]:
    with _drawing, matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        font_log = logging.getLogger("matplotlib.font_manager")
        font_log.addFilter(_is_not_about_weight)
        try:
            yield caught
        finally:
            font_log.removeFilter(_is_not_about_weight)


@contextmanager
def figure(height: float, *paths: Path, width: float = WIDTH, **options: Any) -> Iterator[Figure]:
    """A figure in the house style, written to each of `paths` at the end of the block."""
    with _house_style():
        drawn = Figure(figsize=(width, height), facecolor="white", **options)
        yield drawn
    for path in paths:
        write_picture(path, lambda format: render(drawn, format, DPI))


def render(drawn: Figure, format: str, dpi: float) -> bytes:
    """The figure as a file's content, with no date in it."""
    content = io.BytesIO()
    with _house_style() as caught:
        others = set()
        for text in drawn.findobj(Text):
            if len(families := fonts.families(text.get_text())) > 1:
                text.set_fontfamily(families)
                others.update(families[1:])
        if format == "pdf" and any(map(fonts.has_postscript_outlines, others)):
            matplotlib.rcParams["pdf.fonttype"] = 3
        drawn.savefig(content, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    if format != "svg" and any("missing from" in str(warning.message) for warning in caught):
        log.warning(
            "no installed font has all the characters of the names; install one, such as"
            " fonts-noto-cjk, or draw to SVG"
        )
    return content.getvalue()


def short(text: str, most: int = 28) -> str:
    """`text`, cut to `most` characters with an ellipsis."""
    return text if len(text) <= most else text[: most - 1] + "…"


def short_algorithm(name: str, most: int) -> str:
    """As `short`, but a plug-in's folders and file go first: its function says more."""
    for shorter in (name, name.rpartition("/")[2], name.rpartition(".py:")[2]):
        if len(shorter) <= most:
            break
    return short(shorter, most)


def amount(value: float) -> str:
    """Three significant digits, without an exponent for the sizes that costs have."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
